"""Read SciPy and NumPy matrices, and .npz files. Each node's id is the index of its row."""

import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import psutil
import pyarrow as pa

from ....errors import InputError
from ....options import Reading
from ...arrow import from_numpy
from ...batch import Batch, EdgeSplit
from ...files import File
from ...table import BATCH_ROWS
from ..converted import EDGE_COLUMNS, Converted, spool_edges
from ..size_limits import check_unpacked_size

MAX_GRAPH_NODES = 2**31 - 1  # node numbers are 32-bit integers
_DRIVER_BYTES_PER_NODE = 60  # the memory that the driver needs for each node


@dataclass(frozen=True)
class _NodeRangeSplit:
    """A split that declares a range of nodes, as self-loops of weight 0."""

    nodes: range

    @property
    def size(self) -> int:
        return len(self.nodes)

    def batches(self) -> Iterator[Batch]:
        ids = from_numpy(np.arange(self.nodes.start, self.nodes.stop))
        yield Batch(ids, ids, np.zeros(len(ids)))


def check_node_count(nodes: int, label: str, bytes_each: int = _DRIVER_BYTES_PER_NODE) -> None:
    """Refuse a declared number of nodes that cannot fit in memory, before allocating for it."""
    limit = min(MAX_GRAPH_NODES, psutil.virtual_memory().total // bytes_each)
    if nodes > limit:
        raise InputError(
            f"{label} declares {nodes:,} nodes, and a job on this machine can have at most "
            f"{limit:,}. Check its size, or list only its edges in a table."
        )


def declared_nodes(nodes: range | None, label: str) -> list[EdgeSplit]:
    """Return splits that declare these nodes, so that they exist even if they have no edge."""
    if not nodes:
        return []
    check_node_count(len(nodes), label)
    return [_NodeRangeSplit(nodes[k : k + BATCH_ROWS]) for k in range(0, len(nodes), BATCH_ROWS)]


def matrix_edges(matrix: Any, drop_invalid: bool, bipartite: bool | None = None) -> pa.Table:
    """Return the edges of a sparse or dense matrix.

    With `drop_invalid`, a negative or non-finite weight is passed on, for the caller to deal with.
    """
    from scipy.sparse import coo_array

    if matrix.ndim != 2 or not (bipartite or matrix.shape[0] == matrix.shape[1]):
        raise InputError(
            f"A matrix of edges must be square, but this one is {matrix.shape}. "
            "Give a list of edges as a table. If its rows and its columns are two kinds of node, "
            "add --bipartite."
        )
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"A matrix of edges must hold real numbers, not {matrix.dtype}.")
    entries = coo_array(matrix, dtype=np.float64)
    weights = entries.data
    if not drop_invalid and not (valid := (weights >= 0) & (weights < np.inf)).all():
        at = int(np.argmin(valid))
        raise InputError(
            f"The matrix holds {weights[at]} at ({entries.row[at]}, {entries.col[at]}). "
            "Weights must be finite and not negative."
        )
    nonzero = weights != 0  # a stored zero is not an edge, even when weights are ignored
    columns = [entries.row.astype(np.int64), entries.col.astype(np.int64), weights]
    arrays = [from_numpy(column[nonzero]) for column in columns]
    return pa.Table.from_arrays(arrays, EDGE_COLUMNS)


def convert_npz(file: File, reading: Reading, folder: str) -> Converted:
    """Convert a file from `scipy.sparse.save_npz`."""
    from scipy.sparse import load_npz

    try:
        with file.open() as source:
            with zipfile.ZipFile(source) as archive:
                size = sum(member.file_size for member in archive.infolist())
            check_unpacked_size(size, file, "If you trust it, save it with compressed=False.")
            source.seek(0)
            matrix = load_npz(source)
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
    except InputError:
        raise
    except (ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile, zlib.error):
        raise InputError(
            f"{file} is damaged, or holds no sparse matrix. Write it with scipy.sparse.save_npz."
        ) from None
    rows = matrix_edges(matrix, True, reading.bipartite)  # weights are checked later, row by row
    nodes = [] if reading.bipartite else declared_nodes(range(matrix.shape[0]), str(file))
    return spool_edges(rows, nodes, "a SciPy matrix", file, folder)

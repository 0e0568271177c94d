"""Edges that are already in Python: tables, and sparse matrices.

They are written to the work directory and read back like any other Parquet, so that a lost task
can start again and no large object passes through the scheduler.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import InputError
from ..options import Reading
from ..runtime.runner import Runner
from ..runtime.storage import writing
from .arrow import from_numpy
from .batch import BATCH_ROWS, Batch
from .columns import Columns, choose_columns


@dataclass(frozen=True)
class DeclaredNodes:
    """Nodes that exist whether or not an edge names them, as rows of weight 0."""

    nodes: range

    @property
    def size(self) -> int:
        return len(self.nodes)

    def batches(self) -> Iterator[Batch]:
        for first in self.nodes[::BATCH_ROWS]:
            ids = from_numpy(np.arange(first, min(first + BATCH_ROWS, self.nodes.stop)))
            yield Batch(ids, ids, np.zeros(len(ids)), rows_read=0)


def spool_matrix(matrix: Any, path: str) -> DeclaredNodes:
    """Write a sparse or dense matrix, whose entry (i, j) is the edge i → j."""
    from scipy.sparse import coo_array

    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"A matrix of edges must be square, but this one is {matrix.shape}.")
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"A matrix of edges must hold real numbers, not {matrix.dtype}.")
    entries = coo_array(matrix, dtype=np.float64)
    weights = entries.data
    if not (valid := (weights >= 0) & (weights < np.inf)).all():
        at = int(np.argmin(valid))
        raise InputError(
            f"The matrix holds {weights[at]} at ({entries.row[at]}, {entries.col[at]}). "
            "Weights must be finite and not negative."
        )
    linked = weights > 0  # a stored zero is no edge, even when weights are ignored
    columns = [entries.row.astype(np.int64), entries.col.astype(np.int64), weights]
    arrays = [from_numpy(column[linked]) for column in columns]
    _write(pa.Table.from_arrays(arrays, ["src", "dst", "weight"]), path)
    return DeclaredNodes(range(matrix.shape[0]))


def spool_table(
    table: Any, reading: Reading, folder: str, runner: Runner
) -> tuple[Columns, dict[str, str]]:
    """Write the chosen columns of a pandas, Dask or Arrow table. Returns each file's label."""
    if hasattr(table, "to_delayed") and hasattr(table, "columns"):
        columns = choose_columns(list(map(str, table.columns)), reading, "the table")
        labels = {f"{folder}/{k}": f"the table's partition {k}" for k in range(table.npartitions)}
        from dask import delayed

        write = delayed(partial(_write_frame, columns=columns), name="spool")
        runner.compute([write(*pair) for pair in zip(table.to_delayed(), labels, strict=True)])
        return columns, labels
    path = f"{folder}/0"
    if hasattr(table, "iloc") and hasattr(table, "columns"):
        columns = choose_columns(list(map(str, table.columns)), reading, "the table")
        _write_frame(table, path, columns)
    elif hasattr(table, "__arrow_c_stream__"):
        table = pa.table(table)
        columns = choose_columns(table.column_names, reading, "the table")
        _write(table.select(columns.names), path)
    else:
        raise InputError(
            f"Cannot take edges from a {type(table).__name__}. Give a path, a pandas, Dask or "
            "Arrow table, or a square matrix."
        )
    return columns, {path: "the table"}


def _write_frame(frame: Any, path: str, columns: Columns) -> None:
    arrays = {}
    for name in columns.names:
        try:
            arrays[name] = pa.array(frame.iloc[:, list(map(str, frame.columns)).index(name)])
        except (pa.ArrowException, OverflowError) as error:
            raise InputError(
                f"Column {name!r} has no single type ({error}). Convert it with astype."
            ) from None
    _write(pa.table(arrays), path)


def _write(table: pa.Table, path: str) -> None:
    with writing(path) as file:
        pq.write_table(
            table, file, row_group_size=BATCH_ROWS, compression="none", use_dictionary=False
        )

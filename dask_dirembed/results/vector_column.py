"""The column `vector` of a result of `features`: a fixed-size list of float32 for each node."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from ..errors import InputError
from ..io.arrow import from_numpy, to_mask, to_numpy
from ..io.nodes.node_table import NodeSplit
from ..io.table import Cells
from .columns import side_names, table_of
from .stored_result import StoredResult

VECTOR = "vector"
# Older releases of pyarrow cannot read a null fixed-size list from Parquet (Arrow's GH-35692).
_PYARROW_FOR_NULLS = 26


def vector_table(ids: pa.Array, values: dict[str, np.ndarray]) -> pa.Table:
    """Return the rows of a result. A vector of NaN becomes null."""
    X = values[VECTOR]
    present = ~np.isnan(X[:, 0])
    validity = None if present.all() else pa.py_buffer(np.packbits(present, bitorder="little"))
    vectors = pa.Array.from_buffers(
        pa.list_(pa.float32(), X.shape[1]), len(X), [validity], children=[from_numpy(X.ravel())]
    )
    side = {"side": side_names(values["side"])} if "side" in values else {}
    return table_of(node=ids, **side, vector=vectors)


def as_matrix(vectors: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """Return a column of vectors as rows, with NaN for each null."""
    X = np.full((len(vectors), vectors.type.list_size), np.nan, np.float32)
    first = 0
    for chunk in vectors.chunks if isinstance(vectors, pa.ChunkedArray) else [vectors]:
        rows = X[first : first + len(chunk)]
        rows[to_mask(chunk.is_valid())] = to_numpy(chunk.flatten()).reshape(-1, X.shape[1])
        first += len(chunk)
    return X


def require_null_vectors() -> None:
    """Raise if this pyarrow could not read back a result in which some vectors are null."""
    if int(pa.__version__.partition(".")[0]) < _PYARROW_FOR_NULLS:
        raise InputError(
            f"Some nodes get a null vector, which pyarrow {pa.__version__} cannot read from "
            f"Parquet. Upgrade it to {_PYARROW_FOR_NULLS} or later, or leave out the nodes that "
            "have no edge to another node."
        )


@dataclass(frozen=True)
class _VectorSplit(NodeSplit):
    """A part of a result whose numbers are in the one column `vector`."""

    dimensions: int = 0

    @property
    def width(self) -> int:
        return self.dimensions

    @property
    def dtype(self) -> type[np.floating[Any]]:
        return np.float32

    def numbers(self, cells: Cells) -> np.ndarray:
        return as_matrix(cells.arrays[VECTOR])


def vector_splits(result: StoredResult[Any]) -> list[NodeSplit]:
    """Return a result's vectors as a table of nodes, to be joined with a graph's nodes."""
    splits = result.node_splits([VECTOR])
    return [_VectorSplit(**vars(split), dimensions=result.dimensions) for split in splits]

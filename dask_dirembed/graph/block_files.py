"""How a block's rows of A and S are stored, in as few bytes as lose nothing.

In a row of S the entries of A come first, except that a self-loop is last in both. So A needs no
columns of its own. S is stored doubled where that makes it small whole numbers, as counts do.
"""

from functools import partial
from typing import Literal

import numpy as np

from ..blocks.terms import Block
from ..blocks.tiles import Csr
from ..storage.arrays import Arrays
from .pieces import narrowed

MatrixName = Literal["A", "S"]
_COUNTS = np.uint8, np.uint16


def packed(A: Csr, S: Csr) -> dict[str, np.ndarray]:
    """Return the arrays to store. The two matrices may have unused room at their ends."""
    entries = S[0][-1]
    values = narrowed(S[2][:entries], np.float32)
    if values.dtype == np.float32 and values.max(initial=0) < 2**15:
        doubled = narrowed(2 * values, *_COUNTS)
        values = doubled if doubled.dtype.kind == "u" else values
    return {
        "A_indptr": A[0],
        "A_values": narrowed(A[2][: A[0][-1]], *_COUNTS, np.float32),
        "S_indptr": S[0],
        "S_indices": S[1][:entries],
        "S_values": values,
    }


def holds_counts(path: str) -> bool:
    return Arrays(path).part("S_values", 0, 0).dtype.kind == "u"


def stored_block(path: str, name: MatrixName, first_row: int) -> Block:
    """Return a block that reads its file whenever it is used."""
    indices = partial(_array, path, "S_indices")
    return Block(
        partial(_array, path, f"{name}_indptr"),
        indices if name == "S" else partial(_directed_indices, path, first_row),
        partial(_values, path, name),
    )


def _array(path: str, name: str) -> np.ndarray:
    return Arrays(path)[name]


def _values(path: str, name: MatrixName) -> np.ndarray:
    values = _array(path, f"{name}_values")
    if values.dtype.kind == "f":
        return values
    return np.asarray(np.multiply(values, 0.5 if name == "S" else 1, dtype=np.float32))


def _directed_indices(path: str, first_row: int) -> np.ndarray:
    stored = Arrays(path)
    indptr, indices, directed = stored["S_indptr"], stored["S_indices"], stored["A_indptr"]
    lengths, kept = np.diff(indptr), np.diff(directed)
    rows = np.flatnonzero(kept)
    loops = np.zeros_like(kept)
    loops[rows] = indices[indptr[rows + 1] - 1] == first_row + rows
    runs = np.column_stack([kept - loops, lengths - kept, loops]).ravel()
    return np.asarray(indices[np.repeat(np.tile([True, False, True], len(kept)), runs)])

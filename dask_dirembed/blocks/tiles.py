"""A layout for products with a single vector, when the graph has no locality.

CSR would jump all over a vector that is far larger than the cache. Here a block's entries are
sorted into tiles, each of which touches only as much of the operand as the first-level cache holds.
An entry's row and column within its tile share 32 bits, so a tile is no larger than CSR.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike

from .compiled import kernel
from .shelf import Fetch, Shelf
from .simd import pointer, prefetch

_COLUMN_BITS, _ROW_BITS = 12, 20
_COLUMNS = 1 << _COLUMN_BITS


class Tiles(NamedTuple):
    """`starts[r, c]` is the first entry of a tile, and `starts[r, c + 1]` its end."""

    starts: np.ndarray
    places: Fetch
    values: Fetch

    @classmethod
    def of(
        cls,
        csr: tuple[np.ndarray, ...],
        left: np.ndarray,
        right: np.ndarray,
        dtype: DTypeLike,
        shelf: Shelf,
    ) -> Self:
        """diag(left) B diag(right), for the CSR block B."""
        indptr, indices, values = csr
        starts = np.zeros(
            (1 + (len(left) >> _ROW_BITS), 2 + (len(right) >> _COLUMN_BITS)), np.int64
        )
        _count(indptr, indices, starts)
        starts = starts.cumsum().reshape(starts.shape)
        places, scaled = np.empty(len(values), np.uint32), np.empty(len(values), dtype)
        _sort(indptr, indices, values, left, right, starts.copy(), places, scaled)
        return cls(starts, shelf.keep(places), shelf.keep(scaled))

    def multiply_vector(self, x: np.ndarray, out: np.ndarray) -> None:
        _multiply(self.starts, self.places(), self.values(), x, out)


@kernel
def _count(indptr: np.ndarray, indices: np.ndarray, starts: np.ndarray) -> None:
    for row in range(len(indptr) - 1):
        for entry in range(indptr[row], indptr[row + 1]):
            starts[row >> _ROW_BITS, (indices[entry] >> _COLUMN_BITS) + 1] += 1


@kernel
def _sort(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    cursor: np.ndarray,
    places: np.ndarray,
    scaled: np.ndarray,
) -> None:
    for row in range(len(left)):
        for entry in range(indptr[row], indptr[row + 1]):
            prefetch(pointer(right), np.int64(indices[min(entry + 32, len(indices) - 1)]))
            column = indices[entry]
            to = cursor[row >> _ROW_BITS, column >> _COLUMN_BITS]
            cursor[row >> _ROW_BITS, column >> _COLUMN_BITS] = to + 1
            places[to] = (row << _COLUMN_BITS) | (column & (_COLUMNS - 1))
            scaled[to] = (left[row] * values[entry]) * right[column]


@kernel
def _multiply(
    starts: np.ndarray, places: np.ndarray, values: np.ndarray, x: np.ndarray, out: np.ndarray
) -> None:
    out[:] = 0
    line = 64 // x.itemsize
    for r in range(starts.shape[0]):
        y = out[r << _ROW_BITS :]
        for c in range(starts.shape[1] - 1):
            operand = x[c << _COLUMN_BITS :]
            first, end = np.uint64(starts[r, c]), np.uint64(starts[r, c + 1])
            # Meanwhile fetch the next tile's operand in order, which is far quicker than at random.
            # The position counts in 256ths of an element.
            ahead = _COLUMNS << 8
            step = min(line << 8, ahead // max(1, starts[r, c + 1] - starts[r, c]))
            for entry in range(first, end):
                prefetch(pointer(operand), ahead >> 8)
                ahead += step
                place = places[entry]
                row, column = np.uint32(place >> _COLUMN_BITS), np.uint32(place & (_COLUMNS - 1))
                y[row] += values[entry] * operand[column]

"""A layout for products with a single vector, when the graph has no locality.

CSR would jump all over a vector that is far larger than the cache. Here the entries of a strip of
rows are sorted into tiles, each of which touches only as much of the operand as the first-level
cache holds. An entry's row and column within its tile share 32 bits, so a tile is no larger than
CSR.

The layout is close to that of Buluç, Fineman, Frigo, Gilbert and Leiserson, "Parallel sparse
matrix-vector and matrix-transpose-vector multiplication using compressed sparse blocks", SPAA 2009.
Our tiles are tall, not square, and keep their entries in row order, since no product with the
transpose is needed.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike

from ..jit.compiler import inlined, kernel
from ..jit.lookahead import FAR_AHEAD, prefetch_indexed
from ..jit.simd import pointer, prefetch
from .partition import RowPartition
from .spill import Fetch, SpillBuffer

Csr = tuple[np.ndarray, np.ndarray, np.ndarray]

_COLUMN_BITS = 12
_ROW_BITS = 20
TILE_COLUMNS = 1 << _COLUMN_BITS
_AT_ONCE = 8
_ENTRIES_AHEAD = 384
# A strip's rows of the result should stay in the cache.
_MAX_STRIP_ROWS = 1 << _ROW_BITS
# With this many strips each, threads end at about the same time.
_TURNS = 8


def strips(rows: RowPartition, entries: int, columns: int) -> list[range]:
    """Runs of a rank's blocks that are best tiled as one.

    Each reads the whole operand, and repays that once it has about an entry for two columns.
    """
    blocks = len(rows.slices)
    wanted = round(columns / 2 * blocks / max(1, entries))
    most = min(_MAX_STRIP_ROWS * blocks // rows.count, blocks // (_TURNS * rows.comm.threads))
    length = max(1, min(wanted, most))
    return [range(first, min(first + length, blocks)) for first in range(0, blocks, length)]


class Tiles(NamedTuple):
    """A strip's entries, sorted by tile.

    `starts[r, c]` is the first entry of a tile, and `starts[r, c + 1]` its end.
    """

    starts: np.ndarray
    places: Fetch
    values: Fetch

    @classmethod
    def scaled(
        cls,
        blocks: Sequence[Csr],
        left: np.ndarray,
        right: np.ndarray,
        dtype: DTypeLike,
        spill: SpillBuffer,
    ) -> Self:
        """diag(left) B diag(right), where B is the CSR blocks one below the other."""
        return cls._of(blocks, left, right, len(right), dtype, spill)

    @classmethod
    def of_counts(cls, blocks: Sequence[Csr], columns: int, spill: SpillBuffer) -> Self:
        """2 B, whose entries are whole numbers, in a byte each if they fit."""
        twice = np.full(sum(len(indptr) - 1 for indptr, _, _ in blocks), 2.0)
        fit = all(2 * values.max(initial=0) < 256 for *_, values in blocks)
        return cls._of(blocks, twice, None, columns, np.uint8 if fit else np.float32, spill)

    @classmethod
    def _of(
        cls,
        blocks: Sequence[Csr],
        left: np.ndarray,
        right: np.ndarray | None,
        columns: int,
        dtype: DTypeLike,
        spill: SpillBuffer,
    ) -> Self:
        first_rows = np.cumsum([0, *(len(indptr) - 1 for indptr, _, _ in blocks[:-1])])
        starts = np.zeros((1 + (len(left) >> _ROW_BITS), 2 + (columns >> _COLUMN_BITS)), np.int64)
        for (indptr, indices, _), first_row in zip(blocks, first_rows, strict=True):
            _count(indptr, indices, first_row, starts)
        starts = starts.cumsum().reshape(starts.shape)
        cursor = starts.copy()
        entries = starts[-1, -1]
        places, scaled = np.empty(entries, np.uint32), np.empty(entries, dtype)
        for csr, first_row in zip(blocks, first_rows, strict=True):
            _sort(csr, first_row, left, right, cursor, places, scaled)
        return cls(starts, spill.keep(places), spill.keep(scaled))

    def cut(self, first: int, end: int) -> list[np.ndarray]:
        """Return the starts, places and values of some columns of tiles."""
        starts = self.starts[:, first : end + 1]
        runs = [slice(row[0], row[-1]) for row in starts]
        before = np.cumsum([0, *(run.stop - run.start for run in runs[:-1])])
        arrays = [[array[run] for run in runs] for array in (self.places(), self.values())]
        joined = [parts[0] if len(parts) == 1 else np.concatenate(parts) for parts in arrays]
        return [starts - starts[:, :1] + before[:, None], *joined]

    def multiply_vector(self, x: np.ndarray, out: np.ndarray) -> None:
        _multiply(self.starts, self.places(), self.values(), x, out)


@kernel("u4[:], u4[:], int, i8[:, :]")
def _count(indptr: np.ndarray, indices: np.ndarray, first_row: int, starts: np.ndarray) -> None:
    """Count a block's entries in each tile (r, c) into `starts[r, c + 1]`."""
    for k in range(len(indptr) - 1):
        counts = starts[(first_row + k) >> _ROW_BITS]
        for entry in range(indptr[k], indptr[k + 1]):
            counts[np.uint64(indices[entry] >> _COLUMN_BITS) + np.uint64(1)] += 1


@kernel(
    "(u4[:], u4[:], V[:]), int, f8[:], f8[:], i8[:, :], u4[:], X[:]",
    "(u4[:], u4[:], f4[:]), int, f8[:], None, i8[:, :], u4[:], u1[:]",
    "(u4[:], u4[:], f4[:]), int, f8[:], None, i8[:, :], u4[:], f4[:]",
)
def _sort(
    csr: Csr,
    first_row: int,
    left: np.ndarray,
    right: np.ndarray | None,
    cursors: np.ndarray,
    places: np.ndarray,
    scaled: np.ndarray,
) -> None:
    """Scale a block's entries, and write each at the cursor of its tile."""
    indptr, indices, values = csr
    for k in range(len(indptr) - 1):
        row = first_row + k
        cursor = pointer(cursors[row >> _ROW_BITS])
        gain = left[row]
        for entry in range(indptr[k], indptr[k + 1]):
            column = indices[entry]
            to = np.uint64(cursor[column >> _COLUMN_BITS])
            cursor[column >> _COLUMN_BITS] += 1
            places[to] = (row << _COLUMN_BITS) | (column & (TILE_COLUMNS - 1))
            if right is None:
                scaled[to] = gain * values[entry]
            else:
                prefetch_indexed(pointer(right), pointer(indices), entry + FAR_AHEAD, len(indices))
                scaled[to] = (gain * values[entry]) * right[column]


@inlined
def _add_term(tile: Any, entry: int) -> None:
    places, values, operand, y = tile
    place = np.int64(places[entry])
    y[place >> _COLUMN_BITS] += values[entry] * operand[place & (TILE_COLUMNS - 1)]


@inlined
def _add_terms(tile: Any, entry: int, end: int, line: int, fetches: int) -> None:
    """Add a tile's entries to the product, and meanwhile prefetch the next tile's operand.

    Fetching it in order is far quicker than at random.
    """
    places, values, operand, _ = tile
    # The position counts in 256ths of an element.
    ahead = TILE_COLUMNS << 8
    step = min(line << 8, ahead // max(1, (end - entry) // _AT_ONCE * fetches))
    while entry + _AT_ONCE <= end:
        for _ in range(fetches):
            prefetch(operand, ahead >> 8)
            ahead += step
        # Amid so many jumps, the processor does not see these two streams by itself.
        prefetch(places, entry + _ENTRIES_AHEAD)
        prefetch(values, entry + _ENTRIES_AHEAD)
        for k in range(_AT_ONCE):
            _add_term(tile, entry + k)
        entry += _AT_ONCE
    for rest in range(entry, end):
        _add_term(tile, rest)


@kernel(
    "i8[:, :], u4[:], X[:], X[:], X[:]",
    "i8[:, :], u4[:], u1[:], X[:], X[:]",
    "i8[:, :], u4[:], f4[:], f8[:], f8[:]",
)
def _multiply(
    starts: np.ndarray, places: np.ndarray, values: np.ndarray, x: np.ndarray, out: np.ndarray
) -> None:
    out[:] = 0
    line = 64 // x.itemsize
    for r in range(starts.shape[0]):
        y = pointer(out[r << _ROW_BITS :])
        for c in range(starts.shape[1] - 1):
            tile = pointer(places), pointer(values), pointer(x[c << _COLUMN_BITS :]), y
            first, end = starts[r, c], starts[r, c + 1]
            # A constant number of fetches is unrolled. A sparse tile needs more, for every line.
            if (end - first) // _AT_ONCE * 2 * line >= TILE_COLUMNS:
                _add_terms(tile, first, end, line, 2)
            else:
                _add_terms(tile, first, end, line, _AT_ONCE)

"""Cache blocking for sparse matrix-vector products, when the matrix has no locality.

CSR would read a vector that is far larger than the cache at random. Here the entries of a *strip*
of consecutive rows are sorted into *tiles*, each of which touches only as much of the vector as the
first-level cache holds. An entry's row and column within its tile are packed into 32 bits, so tiles
take no more memory than CSR.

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

# How the 32 bits of a packed index are divided, which sets the size of a tile.
_COLUMN_BITS = 12
_ROW_BITS = 20
TILE_COLUMNS = 1 << _COLUMN_BITS
_UNROLL = 8  # entries in one pass of the inner loop
_ENTRIES_AHEAD = 384  # the prefetch distance in a tile's own arrays
# A strip's rows of the result should stay in the cache.
_MAX_STRIP_ROWS = 1 << _ROW_BITS
# The fewest strips for each thread, so that the threads finish at about the same time.
_STRIPS_PER_THREAD = 8


def strips(rows: RowPartition, entries: int, columns: int) -> list[range]:
    """Return the ranges of a rank's blocks that are best tiled together.

    Each strip reads the whole vector, which is worthwhile once it has about one entry for every two
    columns.
    """
    blocks = len(rows.slices)
    ideal_length = round(columns / 2 * blocks / max(1, entries))
    max_length = min(
        _MAX_STRIP_ROWS * blocks // rows.count, blocks // (_STRIPS_PER_THREAD * rows.comm.threads)
    )
    length = max(1, min(ideal_length, max_length))
    return [range(first, min(first + length, blocks)) for first in range(0, blocks, length)]


class Tiles(NamedTuple):
    """A strip's entries, sorted by tile.

    The entries of tile (r, c) run from `starts[r, c]` to `starts[r, c + 1]`.
    """

    starts: np.ndarray
    packed_indices: Fetch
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
        """Tile diag(left) B diag(right), where B is the CSR blocks stacked vertically."""
        return cls._of(blocks, left, right, len(right), dtype, spill)

    @classmethod
    def of_counts(cls, blocks: Sequence[Csr], columns: int, spill: SpillBuffer) -> Self:
        """Tile 2 B, for a B of integers and half-integers. Entries take a byte each if they fit."""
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
        packed_indices, scaled = np.empty(entries, np.uint32), np.empty(entries, dtype)
        for csr, first_row in zip(blocks, first_rows, strict=True):
            _sort(csr, first_row, left, right, cursor, packed_indices, scaled)
        return cls(starts, spill.keep(packed_indices), spill.keep(scaled))

    def cut(self, first: int, end: int) -> list[np.ndarray]:
        """Return the starts, packed indices and values of a range of tile columns."""
        starts = self.starts[:, first : end + 1]
        spans = [slice(row[0], row[-1]) for row in starts]
        before = np.cumsum([0, *(span.stop - span.start for span in spans[:-1])])
        arrays = [
            [array[span] for span in spans] for array in (self.packed_indices(), self.values())
        ]
        joined = [parts[0] if len(parts) == 1 else np.concatenate(parts) for parts in arrays]
        return [starts - starts[:, :1] + before[:, None], *joined]

    def multiply_vector(self, x: np.ndarray, out: np.ndarray) -> None:
        _multiply(self.starts, self.packed_indices(), self.values(), x, out)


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
    packed_indices: np.ndarray,
    scaled: np.ndarray,
) -> None:
    """Scale a block's entries, and write each at the cursor of its tile."""
    indptr, indices, values = csr
    for k in range(len(indptr) - 1):
        row = first_row + k
        cursor = pointer(cursors[row >> _ROW_BITS])
        row_factor = left[row]
        for entry in range(indptr[k], indptr[k + 1]):
            column = indices[entry]
            to = np.uint64(cursor[column >> _COLUMN_BITS])
            cursor[column >> _COLUMN_BITS] += 1
            packed_indices[to] = (row << _COLUMN_BITS) | (column & (TILE_COLUMNS - 1))
            if right is None:
                scaled[to] = row_factor * values[entry]
            else:
                prefetch_indexed(pointer(right), pointer(indices), entry + FAR_AHEAD, len(indices))
                scaled[to] = (row_factor * values[entry]) * right[column]


@inlined
def _add_term(tile: Any, entry: int) -> None:
    packed_indices, values, operand, y = tile
    packed = np.int64(packed_indices[entry])
    y[packed >> _COLUMN_BITS] += values[entry] * operand[packed & (TILE_COLUMNS - 1)]


@inlined
def _add_terms(tile: Any, entry: int, end: int, line: int, prefetches: int) -> None:
    """Add a tile's entries to the product, and meanwhile prefetch the next tile's operand.

    Prefetching it sequentially is far quicker than loading it at random. `line` is the number of
    its elements in a cache line, and each pass of the unrolled loop issues `prefetches` prefetches.
    """
    packed_indices, values, operand, _ = tile
    # The prefetch position is in fixed point, in units of 1/256 of an element.
    ahead = TILE_COLUMNS << 8
    step = min(line << 8, ahead // max(1, (end - entry) // _UNROLL * prefetches))
    while entry + _UNROLL <= end:
        for _ in range(prefetches):
            prefetch(operand, ahead >> 8)
            ahead += step
        # Among the random accesses, the hardware prefetcher misses these two sequential streams.
        prefetch(packed_indices, entry + _ENTRIES_AHEAD)
        prefetch(values, entry + _ENTRIES_AHEAD)
        for k in range(_UNROLL):
            _add_term(tile, entry + k)
        entry += _UNROLL
    for rest in range(entry, end):
        _add_term(tile, rest)


@kernel(
    "i8[:, :], u4[:], X[:], X[:], X[:]",
    "i8[:, :], u4[:], u1[:], X[:], X[:]",
    "i8[:, :], u4[:], f4[:], f8[:], f8[:]",
)
def _multiply(
    starts: np.ndarray,
    packed_indices: np.ndarray,
    values: np.ndarray,
    x: np.ndarray,
    out: np.ndarray,
) -> None:
    """out = B x, for a strip B that has been sorted into tiles."""
    out[:] = 0
    line = 64 // x.itemsize
    for r in range(starts.shape[0]):
        y = pointer(out[r << _ROW_BITS :])
        for c in range(starts.shape[1] - 1):
            tile = pointer(packed_indices), pointer(values), pointer(x[c << _COLUMN_BITS :]), y
            first, end = starts[r, c], starts[r, c + 1]
            # A constant count lets the loop be unrolled. A sparse tile needs more prefetches for
            # each entry, to cover every cache line of the next operand.
            if (end - first) // _UNROLL * 2 * line >= TILE_COLUMNS:
                _add_terms(tile, first, end, line, 2)
            else:
                _add_terms(tile, first, end, line, _UNROLL)

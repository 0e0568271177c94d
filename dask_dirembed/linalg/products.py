"""Products of a distributed sparse matrix with one vector, or with a block of vectors.

A product with one vector is prepared once, and then writes out = M x. It reads the CSR rows in
order (`by_rows`) or, for a matrix without locality, cache-sized tiles on one rank (`by_tiles`) or
on several (`on_a_grid`).

A product with a block writes out = alpha M X + beta Y + gamma Z. `block_product` selects its
implementation.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from . import sparse_kernels
from .halo import look_up
from .partition import RowPartition
from .spill import SpillBuffer
from .terms import Block, MatrixTerms
from .tiles import TILE_COLUMNS, Tiles, strips

Strip = tuple[Tiles, slice]
"""The tiles of some consecutive rows, and the slice of those rows."""

# The temporary memory that sorting into tiles takes for each entry.
_TILING_BYTES = 16

Product = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Given x and `out`, writes M x into `out`, and returns `out`."""
_RowProduct = tuple[Callable[[np.ndarray, np.ndarray], None], slice]
"""A function that writes some rows of a product, and the slice of those rows."""
_Scales = tuple[np.ndarray | None, np.ndarray | None]
"""The left and the right scale, or None if the stored values include them."""

# If a block's halo is larger than this and covers much of the graph, it is exchanged one column at
# a time, unless every rank has memory for all of it.
_SMALL_HALO_BYTES = 1 << 24
# Measured on graphs without locality: an operand of this size stays in the last-level cache, and
# prefetching its rows only takes time.
_CACHED_BYTES = 1 << 23


def _column_bounds(rows: RowPartition, members: range) -> np.ndarray:
    """Divide the columns among some ranks in proportion to their work, at block boundaries."""
    shares = np.cumsum([0, *(rows.comm.shares[rank] for rank in members)])
    return np.asarray(rows.bounds[shares * (len(rows.bounds) - 1) // shares[-1]])


class RankGrid:
    """A two-dimensional decomposition of a matrix without locality, for products with a vector.

    With whole rows, each of W ranks would need nearly the whole vector. Here the ranks form about
    √W groups. The members of a group pool their rows, and each takes one range of the columns. A
    rank then receives only that range of the vector, and sends partial sums to the other members:
    about 2 / √W of a vector in all.

    After Hendrickson, Leland and Plimpton, "An efficient parallel algorithm for matrix-vector
    multiplication", Int. J. High Speed Comput. 7(1), 1995. We allow any number of unequal ranks.
    """

    def __init__(self, rows: RowPartition) -> None:
        self._rows = rows
        comm = rows.comm
        count = math.isqrt(comm.size)
        # The groups are interleaved so that, if the ranks have equal shares, each one's own rows
        # lie within its range of columns.
        groups = [range(first, comm.size, count) for first in range(count)]
        column_ranges: dict[int, tuple[int, int]] = {}
        for members in groups:
            bounds = _column_bounds(rows, members)
            column_ranges |= {rank: (bounds[k], bounds[k + 1]) for k, rank in enumerate(members)}
        self._members = groups[comm.rank % count]
        self._bounds = _column_bounds(rows, self._members)
        first, end = column_ranges[comm.rank]
        self._width = end - first

        def overlap(owner: int, column_range: tuple[int, int], origin: int) -> slice:
            low = max(column_range[0], rows.rank_bounds[owner])
            return slice(
                low - origin, max(low, min(column_range[1], rows.rank_bounds[owner + 1])) - origin
            )

        sent = {
            rank: overlap(comm.rank, column_range, rows.start)
            for rank, column_range in column_ranges.items()
        }
        received = {rank: overlap(rank, (first, end), first) for rank in column_ranges}
        self._sent = {rank: s for rank, s in sent.items() if s.stop > s.start}
        self._received = {rank: s for rank, s in received.items() if s.stop > s.start}
        # Each range of columns starts a new tile, so that a strip can be cut between ranges.
        self._first_tiles = np.cumsum([0, *(-(-np.diff(self._bounds) // TILE_COLUMNS))])
        self.columns = int(self._first_tiles[-1]) * TILE_COLUMNS
        self._strips: dict[int, list[Strip]] = {rank: [] for rank in self._members}

    def numbers(self, nodes: np.ndarray) -> np.ndarray:
        """Return the column index of each node in the strips that `distribute` takes."""
        column_range = np.searchsorted(self._bounds, nodes, "right") - 1
        return (
            nodes - self._bounds[column_range] + TILE_COLUMNS * self._first_tiles[column_range]
        ).astype(np.uint32)

    def distribute(self, strips: Sequence[Strip], spill: SpillBuffer) -> None:
        """Send each member of the group its columns of these strips, and receive ours of theirs."""
        comm = self._rows.comm
        parts = {
            rank: [(tiles.cut(*self._first_tiles[k : k + 2]), s) for tiles, s in strips]
            for k, rank in enumerate(self._members)
        }
        own = parts.pop(comm.rank)
        received_parts = comm.exchange(parts, parts, zero_copy=True)
        received_parts[comm.rank] = [([array.copy() for array in arrays], s) for arrays, s in own]
        for rank, their_strips in received_parts.items():
            for (starts, packed_indices, values), s in their_strips:
                self._strips[rank].append(
                    (Tiles(starts, spill.keep(packed_indices), spill.keep(values)), s)
                )

    def multiply(self, x: np.ndarray, out: np.ndarray) -> None:
        """out = B x. Other ranks may read x without a copy, so it must never change."""
        comm = self._rows.comm
        outgoing = {rank: x[s] for rank, s in self._sent.items()}
        pieces = {comm.rank: outgoing.pop(comm.rank)} if comm.rank in outgoing else {}
        pieces |= comm.exchange(outgoing, self._received.keys() - {comm.rank}, zero_copy=True)
        operand = np.empty(self._width, x.dtype)
        for rank, piece in pieces.items():
            operand[self._received[rank]] = piece

        # Each member's partial sums are sent while the next member's are computed.
        step = comm.next_step()
        others = sorted(set(self._members) - {comm.rank}, key=lambda k: (k - comm.rank) % comm.size)
        for rank in others:
            sums = np.empty(np.diff(self._rows.rank_bounds)[rank], out.dtype)
            comm.send(step, rank, self._product(rank, operand, sums), zero_copy=True)
        self._product(comm.rank, operand, out)
        for sums in comm.receive(step, others).values():
            out += sums

    def _product(self, rank: int, operand: np.ndarray, out: np.ndarray) -> np.ndarray:
        self._rows.comm.map(
            lambda strip: strip[0].multiply_vector(operand, out[strip[1]]), self._strips[rank]
        )
        return out


def by_rows(M: MatrixTerms) -> Product:
    """Return a product that reads the CSR rows in order. With NumPy's kernels, x can be a block."""

    def multiply_block(block: Block, x: np.ndarray, out: np.ndarray) -> None:
        M.rows.kernels.multiply_vector(*block.arrays(), x, out)

    products = (partial(multiply_block, block) for block in M.blocks)
    return partial(
        _multiply_row_ranges, M, [*zip(products, M.rows.slices, strict=True)], M.pending_scales
    )


def by_tiles(M: MatrixTerms, dtype: DTypeLike) -> Product:
    """Sort a scaled matrix into tiles on a single rank, and return the product with them."""
    assert M.right is not None
    tiled = M.rows.comm.map(partial(_tile, M, None, M.right, dtype, M.spill), _strips(M))
    parts = [(tiles.multiply_vector, s) for tiles, s in tiled]
    return partial(_multiply_row_ranges, M, parts, _vector_scales(M, dtype))


def on_a_grid(M: MatrixTerms, dtype: DTypeLike) -> Product:
    """Distribute a scaled matrix's tiles over a grid of ranks, and return the product with them."""
    rows = M.rows
    threads = rows.comm.threads
    left, right = _vector_scales(M, dtype)
    block_ranges = _strips(M)
    grid = RankGrid(rows)
    numbers = grid.numbers(np.r_[rows.start : rows.stop, M.halo.nodes])
    right_by_column = np.zeros(grid.columns)
    if not M.holds_counts:
        right_by_column[numbers] = M.right
    tile = partial(_tile, M, numbers, right_by_column, dtype, SpillBuffer())
    rounds = max(rows.comm.all_gather(-(-len(block_ranges) // threads)))
    for first in range(0, rounds * threads, threads):
        grid.distribute(rows.comm.map(tile, block_ranges[first : first + threads]), M.spill)

    def multiply(x: np.ndarray, out: np.ndarray) -> np.ndarray:
        grid.multiply(x.copy() if right is None else x * right, out)
        constant_term = M.constant_term(x)
        rows.each(lambda s: _finish(M, s, left, constant_term, x, out))
        return out

    return multiply


def _strips(M: MatrixTerms) -> list[range]:
    """Return the ranges of blocks to tile together, or single blocks if memory is short."""
    block_ranges = strips(M.rows, M.own_entries, M.rows.count + len(M.halo.nodes))
    at_once = M.own_entries * min(1, M.rows.comm.threads / len(block_ranges))
    if M.spill.has_room(at_once * _TILING_BYTES):
        return block_ranges
    return [range(index, index + 1) for index in range(len(M.blocks))]


def _vector_scales(M: MatrixTerms, dtype: DTypeLike) -> _Scales:
    """Return the scales to apply to the vectors. Tiles of counts hold 2 B, without any scale."""
    assert M.left is not None
    assert M.right is not None
    if not M.holds_counts:
        return None, None
    return (M.left / 2).astype(dtype), M.right[: M.rows.count].astype(dtype)


def _tile(
    M: MatrixTerms,
    numbers: np.ndarray | None,
    right: np.ndarray,
    dtype: DTypeLike,
    spill: SpillBuffer,
    strip: range,
) -> Strip:
    """Sort a strip of blocks into tiles, with its columns renumbered by `numbers` if given."""
    assert M.left is not None
    s = slice(M.rows.slices[strip[0]].start, M.rows.slices[strip[-1]].stop)
    blocks = [M.blocks[index].arrays() for index in strip]
    if numbers is not None:
        blocks = [(indptr, look_up(numbers, indices), x) for indptr, indices, x in blocks]
    if M.holds_counts:
        return Tiles.of_counts(blocks, len(right), spill), s
    return Tiles.scaled(blocks, M.left[s], right, dtype, spill), s


def _multiply_row_ranges(
    M: MatrixTerms, parts: Sequence[_RowProduct], scales: _Scales, x: np.ndarray, out: np.ndarray
) -> np.ndarray:
    """out = M x, where each of `parts` computes one range of rows of the sparse term."""
    left, right = scales
    # Transposed, the scales broadcast over a vector and over a block alike.
    operand = M.halo.extend(x) if right is None else (M.halo.extend(x).T * right).T
    constant_term = M.constant_term(x)

    def multiply_rows(part: _RowProduct) -> None:
        product, s = part
        product(operand, out[s])
        _finish(M, s, left, constant_term, x, out)

    M.rows.comm.map(multiply_rows, parts)
    return out


def _finish(
    M: MatrixTerms,
    s: slice,
    left: np.ndarray | None,
    constant_term: Any,
    x: np.ndarray,
    out: np.ndarray,
) -> None:
    """Apply the left scale to rows s of the sparse product, and add the other terms of M x."""
    own = out[s].T
    if left is not None:
        own *= left[s]
    if M.constant:
        own += np.multiply.outer(constant_term, np.ones(1) if M.left is None else M.left[s])
    if M.diagonal is not None:
        own += M.diagonal[s] * x[s].T


class Combination(NamedTuple):
    """The other operands of alpha M X + beta Y + gamma Z. `beta` has a value for each column."""

    alpha: float
    beta: np.ndarray
    Y: np.ndarray
    gamma: float
    Z: np.ndarray


def block_product(
    M: MatrixTerms, X: np.ndarray
) -> Callable[[MatrixTerms, np.ndarray, Combination, np.ndarray], None]:
    """Return the implementation of the product that suits M and the block X."""
    if M.rows.uncompiled:
        return _by_scipy
    return _by_columns if halo_is_too_large(M, X) else _in_one_pass


def halo_is_too_large(M: MatrixTerms, X: np.ndarray) -> bool:
    """Whether some rank needs so much of X that it must be exchanged one column at a time."""
    largest = max(M.halo.sizes)
    fair_share = M.rows.total / M.rows.comm.size
    size = largest * X.shape[1] * X.itemsize
    if largest <= fair_share / 2 or size <= _SMALL_HALO_BYTES:
        return False
    # Three copies exist at once: the one sent, the one received and the assembled halo.
    return bool(M.rows.comm.all_reduce(int(not M.spill.has_room(3 * size))))


def _precision(M: MatrixTerms, X: np.ndarray) -> np.dtype:
    """Return the type of the sums: that of X if M is prescaled, and otherwise float64."""
    return X.dtype if M.pending_scales[0] is None else np.dtype(np.float64)


def _by_scipy(M: MatrixTerms, X: np.ndarray, combination: Combination, out: np.ndarray) -> None:
    alpha, beta, Y, gamma, Z = combination
    dtype = _precision(M, X)
    product = alpha * by_rows(M)(X.astype(dtype, copy=False), np.empty(out.shape, dtype))
    out[:] = product + beta.astype(dtype) * Y + gamma * Z if beta.any() or gamma else product


def _by_columns(M: MatrixTerms, X: np.ndarray, combination: Combination, out: np.ndarray) -> None:
    alpha, beta, Y, gamma, Z = combination
    multiply = by_rows(M)
    dtype = _precision(M, X)
    for k in range(X.shape[1]):
        product = multiply(np.ascontiguousarray(X[:, k], dtype), np.empty(len(out), dtype))
        out[:, k] = alpha * product + beta[k] * Y[:, k] + gamma * Z[:, k]


def _in_one_pass(M: MatrixTerms, X: np.ndarray, combination: Combination, out: np.ndarray) -> None:
    alpha, beta, Y, gamma, Z = combination
    left, right = M.pending_scales
    operand = X
    constant_term = np.zeros(X.shape[1]) + M.constant_term(X)
    if M.scattered and right is not None and X.dtype == right.dtype and M.spill.has_room(X.nbytes):
        # Scale X first, or each entry would miss the cache twice: for its scale and for its row.
        halo = M.halo.fetch(X, right[len(X) :])
        operand = M.rows.scaled(X, right)
        right = None
    else:
        halo = M.halo.fetch(X)
    kernel_constant_term = (np.zeros_like(constant_term) if M.prescaled else constant_term).astype(
        _precision(M, X)
    )

    misses_the_cache = M.scattered and X.nbytes + halo.nbytes > _CACHED_BYTES

    def multiply_rows(index: int, s: slice) -> None:
        sparse_kernels.multiply_block(
            *M.blocks[index].arrays(), None if left is None else left[s], right,
            operand, halo if len(halo) else None, M.needs_halo[s], kernel_constant_term,
            alpha, beta, Y[s], gamma, Z[s], misses_the_cache, s.start, out[s],
        )  # fmt: skip
        if M.constant and M.prescaled and M.left is not None:
            out[s] += np.outer(
                M.left[s].astype(out.dtype), (alpha * constant_term).astype(out.dtype)
            )
        if M.diagonal is not None:
            out[s] += alpha * M.diagonal[s, None] * X[s]

    M.rows.each_block(multiply_rows)

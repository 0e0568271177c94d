"""The ways to multiply by one vector. Each is prepared once, and then writes out = M x."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .grid import Grid, Strip
from .halo import look_up
from .spill import SpillBuffer
from .terms import Block, Terms
from .tiles import Tiles, strips

_TILING_BYTES = 16

Product = Callable[[np.ndarray, np.ndarray], np.ndarray]
_Part = tuple[Callable[[np.ndarray, np.ndarray], None], slice]
"""What writes some rows of a product, and which rows those are."""
_Scales = tuple[np.ndarray | None, np.ndarray | None]
"""The left and the right scale, where the stored values leave them out."""


def by_rows(M: Terms) -> Product:
    """Read the CSR rows in order, which needs no preparation. Uncompiled, x can be a block."""

    def multiply_block(block: Block, x: np.ndarray, out: np.ndarray) -> None:
        M.rows.kernels.multiply_vector(*block.arrays(), x, out)

    products = (partial(multiply_block, block) for block in M.blocks)
    return partial(_by_parts, M, [*zip(products, M.rows.slices, strict=True)], M.pending_scales)


def by_tiles(M: Terms, dtype: DTypeLike) -> Product:
    """On a single rank, sort a scaled matrix into tiles that keep the vector in the cache."""
    assert M.right is not None
    tiled = M.rows.comm.map(partial(_tile, M, None, M.right, dtype, M.spill), _strips(M))
    parts = [(tiles.multiply_vector, s) for tiles, s in tiled]
    return partial(_by_parts, M, parts, _left_out_of_the_tiles(M, dtype))


def on_a_grid(M: Terms, dtype: DTypeLike) -> Product:
    """Deal out a scaled matrix's tiles among the ranks, so that each needs less of the vector."""
    rows = M.rows
    threads = rows.comm.threads
    left, right = _left_out_of_the_tiles(M, dtype)
    runs = _strips(M)
    grid = Grid(rows)
    numbers = grid.numbers(np.r_[rows.start : rows.stop, M.halo.nodes])
    by_column = np.zeros(grid.columns)
    if not M.counted:
        by_column[numbers] = M.right
    tile = partial(_tile, M, numbers, by_column, dtype, SpillBuffer())
    turns = max(rows.comm.all_gather(-(-len(runs) // threads)))
    for first in range(0, turns * threads, threads):
        grid.deal(rows.comm.map(tile, runs[first : first + threads]), M.spill)

    def multiply(x: np.ndarray, out: np.ndarray) -> np.ndarray:
        grid.multiply(x.copy() if right is None else x * right, out)
        uniform = M.uniform(x)
        rows.each(lambda s: _finish(M, s, left, uniform, x, out))
        return out

    return multiply


def _strips(M: Terms) -> list[range]:
    """Return the runs of blocks to tile together, or single blocks if memory is short."""
    runs = strips(M.rows, M.own_entries, M.rows.count + len(M.halo.nodes))
    at_once = M.own_entries * min(1, M.rows.comm.threads / len(runs))
    if M.spill.has_room(at_once * _TILING_BYTES):
        return runs
    return [range(index, index + 1) for index in range(len(M.blocks))]


def _left_out_of_the_tiles(M: Terms, dtype: DTypeLike) -> _Scales:
    """Tiles of counts hold twice the values, as bytes, and leave the scales to the vectors."""
    assert M.left is not None
    assert M.right is not None
    if not M.counted:
        return None, None
    return (M.left / 2).astype(dtype), M.right[: M.rows.count].astype(dtype)


def _tile(
    M: Terms,
    numbers: np.ndarray | None,
    right: np.ndarray,
    dtype: DTypeLike,
    spill: SpillBuffer,
    strip: range,
) -> Strip:
    """Sort some blocks into tiles, with other `numbers` for their columns."""
    assert M.left is not None
    s = slice(M.rows.slices[strip[0]].start, M.rows.slices[strip[-1]].stop)
    blocks = [M.blocks[index].arrays() for index in strip]
    if numbers is not None:
        blocks = [(indptr, look_up(numbers, indices), x) for indptr, indices, x in blocks]
    if M.counted:
        return Tiles.of_counts(blocks, len(right), spill), s
    return Tiles.scaled(blocks, M.left[s], right, dtype, spill), s


def _by_parts(
    M: Terms, parts: Sequence[_Part], scales: _Scales, x: np.ndarray, out: np.ndarray
) -> np.ndarray:
    left, right = scales
    # Transposed, the scales broadcast over a vector and over a block alike.
    operand = M.halo.extend(x) if right is None else (M.halo.extend(x).T * right).T
    uniform = M.uniform(x)

    def multiply_rows(part: _Part) -> None:
        product, s = part
        product(operand, out[s])
        _finish(M, s, left, uniform, x, out)

    M.rows.comm.map(multiply_rows, parts)
    return out


def _finish(
    M: Terms, s: slice, left: np.ndarray | None, uniform: Any, x: np.ndarray, out: np.ndarray
) -> None:
    """Scale some rows of the sparse term's product, and add those of the other terms."""
    own = out[s].T
    if left is not None:
        own *= left[s]
    if M.constant:
        own += np.multiply.outer(uniform, np.ones(1) if M.left is None else M.left[s])
    if M.diagonal is not None:
        own += M.diagonal[s] * x[s].T

"""Send every edge to the row blocks of its two ends, through files in the work directory."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..blocks.compiled import kernel
from ..blocks.halo import look_up
from ..io.table import BATCH_ROWS
from ..runtime.arrays import Arrays, save_arrays
from ..runtime.runner import Runner, share_out
from .layout import Layout
from .pieces import Piece

Edges = tuple[np.ndarray, np.ndarray, np.ndarray]
_BLOCKS_PER_PIECE = 64
_TABLE_BITS = 14


def shuffle(runner: Runner, pieces: list[Piece], layout: Layout, folder: str) -> list[str]:
    """Write files in which the edges that touch each block lie together. Returns their paths."""
    sizes = [piece.rows for piece in pieces]
    # With many blocks, more pieces go in one file, so that each block's share stays worth a read.
    rows_per_file = BATCH_ROWS * -(-len(layout.bounds) // _BLOCKS_PER_PIECE)
    groups = share_out(pieces, sizes, -(-sum(sizes) // rows_per_file))
    paths = [f"{folder}/{k}" for k in range(len(groups))]
    runner.map(partial(_sort_edges, layout), zip(groups, paths, strict=True))
    return paths


def edges_of_block(paths: list[str], block: int) -> Iterator[Edges]:
    """The source rows, target rows and weights of the edges that touch a block."""
    for arrays in map(Arrays, paths):
        first, end = arrays.part("cuts", block, block + 2)
        source, target, weight = (
            arrays.part(name, first, end) for name in ("source", "target", "weight")
        )
        yield source, target, weight


def _sort_edges(layout: Layout, work: tuple[list[Piece], str]) -> None:
    pieces, path = work
    row = Arrays(layout.path)["row"]
    source, target, weight = (
        parts[0] if len(parts) == 1 else np.concatenate(parts)
        for parts in zip(*(piece.load() for piece in pieces), strict=True)
    )
    bounds = np.array(layout.bounds)
    shift = max(0, len(row).bit_length() - _TABLE_BITS)
    table = np.searchsorted(bounds, np.arange(0, len(row), 1 << shift), side="right") - 1
    edges = look_up(row, source), look_up(row, target), weight
    leaves, enters = (_block_of(ends, bounds, table.astype(np.uint32), shift) for ends in edges[:2])
    cuts = _count(leaves, enters, weight, len(bounds))
    out = (
        np.empty(cuts[-1], np.uint32),
        np.empty(cuts[-1], np.uint32),
        np.empty(cuts[-1], weight.dtype),
    )
    _place(edges, leaves, enters, cuts.copy(), out)
    save_arrays(path, cuts=cuts, source=out[0], target=out[1], weight=out[2])


@kernel
def _block_of(rows: np.ndarray, bounds: np.ndarray, table: np.ndarray, shift: int) -> np.ndarray:
    """A table of every 2^shift-th row's block is nearly always right, and spares a bisection."""
    blocks = np.empty(len(rows), np.uint32)
    for at in range(len(rows)):
        block = np.int64(table[rows[at] >> shift])
        while rows[at] >= bounds[block + 1]:
            block += 1
        blocks[at] = block
    return blocks


@kernel
def _count(leaves: np.ndarray, enters: np.ndarray, weight: np.ndarray, size: int) -> np.ndarray:
    cuts = np.zeros(size, np.int64)
    for at in range(len(weight)):
        if weight[at] > 0:
            cuts[leaves[at] + 1] += 1
            cuts[enters[at] + 1] += leaves[at] != enters[at]
    for block in range(1, size):
        cuts[block] += cuts[block - 1]
    return cuts


@kernel
def _place(
    edges: Edges, leaves: np.ndarray, enters: np.ndarray, cursor: np.ndarray, out: Edges
) -> None:
    (source, target, weight), (out_source, out_target, out_weight) = edges, out
    for at in range(len(weight)):
        if weight[at] > 0:
            to = cursor[leaves[at]]
            cursor[leaves[at]] += 1
            out_source[to], out_target[to], out_weight[to] = source[at], target[at], weight[at]
            if leaves[at] != enters[at]:
                to = cursor[enters[at]]
                cursor[enters[at]] += 1
                out_source[to], out_target[to], out_weight[to] = source[at], target[at], weight[at]

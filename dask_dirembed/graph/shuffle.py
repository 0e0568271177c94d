"""Send every edge to the row blocks of its two ends, through files in the work directory."""

from functools import partial
from itertools import pairwise
from posixpath import basename
from typing import Any

import numpy as np

from ..io.table import BATCH_ROWS
from ..jit.compiler import inlined, kernel
from ..jit.simd import pointer
from ..linalg.halo import look_up
from ..runtime.file_shuffle import Inbox, send, split_by_receiver
from ..runtime.runner import Runner, balanced_groups
from ..runtime.shared_files import shared_arrays
from .edge_pieces import Piece
from .layout import Layout

Edges = tuple[np.ndarray, np.ndarray, np.ndarray]
# A lookup from rows to blocks: the blocks' bounds, a table with the block of every 2^shift-th row,
# and that shift.
_Blocks = tuple[np.ndarray, np.ndarray, int]
# A sending task takes BATCH_ROWS edges for every this many blocks in the graph.
_BLOCKS_PER_BATCH = 64
_BYTES_PER_ROW = 56  # memory for an edge as read, as renumbered, and as sent to two blocks
_TABLE_BITS = 14  # log2 of the size of the table of blocks, which should stay in the cache


def shuffle(
    runner: Runner,
    pieces: list[Piece],
    layout: Layout,
    sections: list[int],
    task_bytes: float,
    folder: str,
) -> list[str]:
    """Send each block a shuffle partition with the edges that touch it.

    Returns the path prefix of each sending task's files. A task writes one file for each section
    (a range of blocks), so that a section's files can be deleted once it is built.
    """
    sizes = [piece.rows for piece in pieces]
    # With many blocks, put more edges in a file, so that each block's partition stays worth a read.
    rows_per_file = BATCH_ROWS * -(-len(layout.bounds) // _BLOCKS_PER_BATCH)
    rows_per_file = int(min(rows_per_file, max(BATCH_ROWS, task_bytes / _BYTES_PER_ROW)))
    groups = balanced_groups(pieces, sizes, -(-sum(sizes) // rows_per_file))
    names = [f"{folder}/{basename(group[0].path)}" for group in groups]
    runner.starmap(partial(_sort_edges, layout, sections), zip(groups, names, strict=True))
    return names


def section_files(names: list[str], section: int) -> list[str]:
    """Return one section's files, given the path prefixes that `shuffle` returned."""
    return [f"{name}.{section}" for name in names]


def edges_in(inbox: Inbox) -> list[Edges]:
    """The source rows, target rows and weights of the edges that touch a block."""
    return [(x["source"], x["target"], x["weight"]) for x in inbox.read()]


def _sort_edges(layout: Layout, sections: list[int], pieces: list[Piece], name: str) -> None:
    """Convert the pieces' nodes to rows, and write their edges, counting-sorted by block."""
    row = shared_arrays(layout.row_path)["row"]
    bounds = np.array(layout.bounds)
    shift = max(0, len(row).bit_length() - _TABLE_BITS)
    table = np.searchsorted(bounds, np.arange(0, len(row), 1 << shift), side="right") - 1
    blocks = bounds, table.astype(np.uint32), shift
    loaded = [piece.load() for piece in pieces]
    dtype = np.result_type(*(weight.dtype for *_, weight in loaded))
    batches = [
        (look_up(row, source), look_up(row, target), weight.astype(dtype, copy=False))
        for source, target, weight in loaded
    ]
    cuts = np.zeros(len(bounds), np.int64)
    for edges in batches:
        _count_edges(edges, blocks, cuts[1:])
    cursor = np.cumsum(cuts, out=cuts).copy()
    out = (
        np.empty(cuts[-1], np.uint32),
        np.empty(cuts[-1], np.uint32),
        np.empty(cuts[-1], dtype),
    )
    for edges in batches:
        _scatter_edges(edges, blocks, cursor, out)
    partitions = split_by_receiver({"source": out[0], "target": out[1], "weight": out[2]}, cuts)
    for section, (first, end) in enumerate(pairwise(sections)):
        send(section_files([name], section)[0], partitions[first:end])


@inlined
def _block_of(row: int, bounds: Any, table: Any, shift: int) -> Any:
    """Return a row's block. The table is nearly always right, and saves a binary search."""
    block = np.int64(table[row >> shift])
    while row >= bounds[block + 1]:
        block += 1
    return np.uint64(block)


@kernel("(u4[:], u4[:], W[:]), (i8[:], u4[:], int), i8[:]")
def _count_edges(edges: Edges, blocks: _Blocks, counts: np.ndarray) -> None:
    """Count the edges that touch each block. Those of weight 0 are dropped."""
    source, target, weight = edges
    lookup = pointer(blocks[0]), pointer(blocks[1]), blocks[2]
    for at in range(len(weight)):
        if weight[at] > 0:
            src_block, dst_block = _block_of(source[at], *lookup), _block_of(target[at], *lookup)
            counts[src_block] += 1
            counts[dst_block] += src_block != dst_block


@kernel("(u4[:], u4[:], W[:]), (i8[:], u4[:], int), i8[:], (u4[:], u4[:], W[:])")
def _scatter_edges(edges: Edges, blocks: _Blocks, cursor: np.ndarray, out: Edges) -> None:
    """Copy each edge to the partition of its source's block, and to that of its target's."""
    source, target, weight = edges
    out_source, out_target, out_weight = out
    lookup = pointer(blocks[0]), pointer(blocks[1]), blocks[2]
    for at in range(len(weight)):
        if weight[at] > 0:
            src_block, dst_block = _block_of(source[at], *lookup), _block_of(target[at], *lookup)
            to = np.uint64(cursor[src_block])
            cursor[src_block] += 1
            out_source[to] = source[at]
            out_target[to] = target[at]
            out_weight[to] = weight[at]
            if src_block != dst_block:
                to = np.uint64(cursor[dst_block])
                cursor[dst_block] += 1
                out_source[to] = source[at]
                out_target[to] = target[at]
                out_weight[to] = weight[at]

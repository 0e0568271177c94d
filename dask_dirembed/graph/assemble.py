"""Assemble one row block of A and of S = (A + Aᵀ)/2 in CSR, from the edges that touch it.

A counting sort groups the edges into two *segments* for each row: the edges that leave it, and
those that enter it. A hash table then sums each row's duplicates.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..jit.compiler import inlined, kernel
from ..jit.simd import pointer
from ..linalg.tiles import Csr
from ..runtime.file_shuffle import Inbox
from ..storage.arrays import Arrays, save_arrays
from .edge_pieces import narrowed
from .layout import Layout
from .node_values import send_values
from .shuffle import edges_in
from .stored_graph import packed

_OUT = 0  # The rows of `sums`: each node's outgoing, incoming and self-loop weight.
_IN = 1
_SELF = 2


@dataclass(frozen=True)
class BlockCounts:
    """What one block adds to the graph's counts."""

    edges: int  # distinct pairs i → j, not counting self-loops
    self_loops: int
    sinks: int
    stored_bytes: int  # what its rows of A and S take on disk
    held_bytes: int  # what its rows of S take in memory
    halo_rows: int  # the rows of other blocks that its product with S needs


def assemble(
    layout: Layout, keep_loops: bool, folder: str, sums_folder: str, block: int, inbox: Inbox
) -> BlockCounts:
    """Write a block of A and S to `folder`, and its nodes' weighted degrees to `sums_folder`.

    `inbox` has the edges that the shuffle sent to this block.
    """
    first, end = layout.bounds[block : block + 2]
    edges = edges_in(inbox)
    n = layout.bounds[-1]
    has_halo = block < layout.main_blocks and layout.main_blocks > 1
    sums = np.zeros((3, end - first))
    # Segment 2r holds the edges that leave row r, and segment 2r + 1 those that enter it.
    cursor = np.zeros(2 * (end - first) + 2, np.uint32)
    for source, target, weight in edges:
        _count_segments(source, target, weight, first, cursor, sums[_SELF])
    np.cumsum(cursor, out=cursor)
    neighbours = np.empty(cursor[-1], np.uint32)
    weights = np.empty(
        cursor[-1], np.result_type(np.uint8, *{weight.dtype for *_, weight in edges})
    )
    for source, target, weight in edges:
        _fill_segments(
            source,
            target,
            weight.astype(weights.dtype, copy=False),
            first,
            cursor,
            neighbours,
            weights,
        )
    del edges

    leaving = int((cursor[1:-1:2] - cursor[:-2:2]).sum())
    loops = sums[_SELF] if keep_loops else np.zeros(end - first)
    kept_loops = int(np.count_nonzero(loops))
    A, S = (_empty_csr(end - first, size + kept_loops) for size in (leaving, len(neighbours)))
    longest = int(np.diff(cursor[:-1:2]).max())
    table = np.full(max(1024, 4 << longest.bit_length()), -1, np.int32)
    _sum_duplicates(cursor, neighbours, weights, loops, first, A, S, sums, table)
    if not np.isfinite(sums.sum()):
        raise InputError("The weights overflow when they are added up. Divide them by a constant.")

    matrices = packed(A, S)
    nodes = Arrays(layout.path).part("node", first, end)
    by_node = np.argsort(nodes).astype(np.uint32)
    node_sums = {
        name: narrowed(x, np.uint8, np.float32)
        for name, x in zip(("out_weight", "in_weight", "self_weight"), sums, strict=True)
    }
    order = {"by_node": by_node, "node": nodes[by_node]}
    save_arrays(f"{folder}/{block}", **matrices, **order)
    send_values(sums_folder, block, order, node_sums, n)

    return BlockCounts(
        edges=int(A[0][-1]) - kept_loops,
        self_loops=int(np.count_nonzero(sums[_SELF])),
        sinks=int(np.count_nonzero(sums[_OUT] + loops == 0)),
        stored_bytes=sum(array.nbytes for array in matrices.values()),
        held_bytes=int(S[0][-1]) * (4 + max(4, matrices["S_values"].itemsize)),
        halo_rows=_count_halo(matrices["S_indices"], first, end, n) if has_halo else 0,
    )


def _empty_csr(rows: int, entries: int) -> Csr:
    return np.zeros(rows + 1, np.uint32), np.empty(entries, np.uint32), np.empty(entries)


@kernel("u4[:], int, int, int")
def _count_halo(columns: np.ndarray, first: int, end: int, n: int) -> int:
    """Count the distinct columns outside first..end. A bitmap is small enough for the cache."""
    seen = np.zeros(n // 8 + 1, np.uint8)
    count = 0
    for column in columns:
        if not first <= column < end:
            byte = seen[column >> 3]
            bit = 1 << (column & 7)
            seen[column >> 3] = byte | bit
            count += (byte & bit) == 0
    return count


@inlined
def _locate_edge(i: int, j: int, rows: int) -> tuple[Any, Any, bool]:
    """Return an edge's segment, its other end, and whether both ends are in the block.

    i and j count from the block's first row. If both are inside, the segment is the source's. This
    has no branches, since a processor cannot predict whether an edge leaves or enters.
    """
    # Each is negative exactly if that end lies outside the block.
    sign_i, sign_j = i | (rows - 1 - i), j | (rows - 1 - j)
    enters = np.int64(np.uint64(sign_i) >> np.uint64(63))
    own = i + (j - i) * enters
    return 2 * own + enters, i + j - own, (sign_i | sign_j) >= 0


@kernel("u4[:], u4[:], W[:], int, u4[:], f8[:]")
def _count_segments(
    source: np.ndarray,
    target: np.ndarray,
    weight: np.ndarray,
    first: int,
    cursor: np.ndarray,
    self_weight: np.ndarray,
) -> None:
    """Count each segment's edges into `cursor[2:]`, and add up the self-loops."""
    for at in range(len(source)):
        i, j = source[at] - first, target[at] - first
        if i == j:
            self_weight[i] += weight[at]
            continue
        segment, _, inside = _locate_edge(i, j, len(self_weight))
        pointer(cursor)[segment + 2] += 1
        if inside:
            pointer(cursor)[2 * j + 3] += 1


@kernel("u4[:], u4[:], W[:], int, u4[:], u4[:], W[:]")
def _fill_segments(
    source: np.ndarray,
    target: np.ndarray,
    weight: np.ndarray,
    first: int,
    cursor: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Fill the segments. Once all are full, segment k runs from cursor[k] to cursor[k + 1]."""
    rows = len(cursor) // 2 - 1
    ends = pointer(cursor[1:])
    for at in range(len(source)):
        i, j = source[at] - first, target[at] - first
        if i == j:
            continue
        segment, other, inside = _locate_edge(i, j, rows)
        to = ends[segment]
        neighbours[to] = first + other
        weights[to] = weight[at]
        ends[segment] = to + 1
        if inside:
            to = ends[2 * j + 1]
            neighbours[to] = source[at]
            weights[to] = weight[at]
            ends[2 * j + 1] = to + 1


@kernel(
    "u4[:], u4[:], W[:], f8[:], int, (u4[:], u4[:], f8[:]), (u4[:], u4[:], f8[:]), f8[:, :], i4[:]"
)
def _sum_duplicates(
    segments: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    loops: np.ndarray,
    first: int,
    A: Csr,
    S: Csr,
    sums: np.ndarray,
    table: np.ndarray,
) -> None:
    """Fill A, S and `sums` from the segments, summing the duplicate entries of each row.

    The entries of A come first in a row of S, so A's values are copied from there. `table` is a
    hash table from a column to its last position in S. A position before the current row counts as
    an empty slot, so the table is never cleared.
    """
    a_indptr, _, a_values = A
    s_indptr, s_indices, s_values = S
    slots = len(table)
    a_size = s_size = 0
    for row in range(len(loops)):
        row_start = s_size
        # A short row uses only the first 1024 slots, which stay in the cache.
        mask = slots - 1 if segments[2 * row + 2] - segments[2 * row] > 256 else 1023
        for side in (_OUT, _IN):
            total = 0.0
            for at in range(segments[2 * row + side], segments[2 * row + side + 1]):
                other = neighbours[at]
                slot = (np.int64(other) * 0x9E3779B1 >> 16) & mask
                while table[slot] >= row_start and s_indices[table[slot]] != other:
                    slot = (slot + 1) & mask
                if table[slot] < row_start:
                    table[slot] = s_size
                    s_indices[s_size] = other
                    s_values[s_size] = 0.0
                    s_size += 1
                s_values[table[slot]] += weights[at]
                total += weights[at]
            sums[side, row] = total
            if side == _OUT:
                for entry in range(row_start, s_size):
                    a_values[a_size] = s_values[entry]
                    a_size += 1
        for entry in range(row_start, s_size):
            s_values[entry] /= 2
        if loops[row] > 0:
            s_indices[s_size] = first + row
            a_values[a_size] = s_values[s_size] = loops[row]
            a_size += 1
            s_size += 1
        a_indptr[row + 1] = a_size
        s_indptr[row + 1] = s_size

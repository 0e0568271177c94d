"""Adjacency lists for Gaussian elimination on a graph: nodes are removed, and fill edges added.

The original edges stay in their CSR arrays, and only the fill is stored here. A weight is a float
or, in a directed graph, complex: the outgoing weight, plus i times the incoming weight.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ...jit.compiler import inlined, kernel
from ...jit.simd import pointer
from ...linalg.tiles import Csr

# A node's fill edges form a linked list of chunks, whose last slot points to the next chunk.
_SLOTS = 8
_EDGES_PER_CHUNK = _SLOTS - 1
# `AdjacencyLists.nodes` has four consecutive entries for each node: its degree, its first chunk,
# the slots used in that chunk, and its position in the current list of neighbours.
_DEGREE, _HEAD, _FILLED, _POSITION = range(4)
# The entries of `AdjacencyLists.counters`: the first chunk never used, and the free list's head.
_FRESH, _FREED = range(2)
_NONE = -1
_ELIMINATED = -2  # the position of an eliminated node

LISTS_TYPE = "AdjacencyLists(i4[:], i4[:], f8[:], i8[:], i4[:], f8[:], f8[:])"
DIRECTED_LISTS_TYPE = "AdjacencyLists(i4[:], i4[:], c8[:], i8[:], i4[:], c16[:], c16[:])"


class AdjacencyLists(NamedTuple):
    """The fill edges of an elimination in progress, and its workspace."""

    nodes: np.ndarray
    others: np.ndarray  # by chunk, the other end of each fill edge
    weights: np.ndarray
    counters: np.ndarray
    neighbours: np.ndarray  # of the node that was removed last
    neighbour_weights: np.ndarray
    sums: np.ndarray  # workspace for cumulative sums of their weights

    @classmethod
    def of(cls, degrees: np.ndarray, edges: int, dtype: DTypeLike) -> "AdjacencyLists":
        """Allocate lists for `edges` fill edges. Pages that are never written take no memory."""
        n = len(degrees)
        nodes = np.full((n, 4), _NONE, np.int32)
        nodes[:, _DEGREE] = degrees
        slots = _SLOTS * (2 * n + 2 * edges // _EDGES_PER_CHUNK)
        chunks = np.empty(slots, np.int32), np.empty(slots, dtype)
        wide = np.result_type(dtype, float)
        neighbours = np.empty(n, np.int32), np.empty(n, wide), np.empty(n + 1, wide)
        return cls(nodes.ravel(), *chunks, np.array([0, _NONE]), *neighbours)


@inlined
def pointers(adjacency: Any) -> Any:
    """Return the `state` that `remove` takes: pointers to the nodes, fill edges and neighbours."""
    lists = pointer(adjacency.others), pointer(adjacency.weights), pointer(adjacency.counters)
    return (
        pointer(adjacency.nodes),
        lists,
        (pointer(adjacency.neighbours), pointer(adjacency.neighbour_weights)),
    )


@inlined
def _add_neighbour(nodes: Any, neighbours: Any, count: int, other: Any, weight: Any) -> int:
    """Add an edge to the list of neighbours, unless its other end has been eliminated.

    Parallel edges are merged. Returns the new length of the list.
    """
    position = nodes[4 * other + _POSITION]
    if position == _ELIMINATED:
        return count
    nodes[4 * other + _DEGREE] -= 1
    if position != _NONE:
        neighbours[1][position] += weight
        return count
    nodes[4 * other + _POSITION] = count
    neighbours[0][count], neighbours[1][count] = other, weight
    return count + 1


@inlined
def remove(csr: Any, state: Any, node: Any) -> int:
    """Remove a node, write its distinct neighbours into `neighbours`, and return their number."""
    indptr, indices, values = csr
    nodes, (others, weights, counters), neighbours = state
    nodes[4 * node + _POSITION] = _ELIMINATED
    count = 0
    for entry in range(indptr[node], indptr[node + 1]):
        count = _add_neighbour(nodes, neighbours, count, np.int64(indices[entry]), values[entry])
    chunk, filled = np.int64(nodes[4 * node + _HEAD]), np.int64(nodes[4 * node + _FILLED])
    while chunk != _NONE:
        for slot in range(_SLOTS * chunk, _SLOTS * chunk + filled):
            count = _add_neighbour(nodes, neighbours, count, np.int64(others[slot]), weights[slot])
        following = np.int64(others[_SLOTS * chunk + _EDGES_PER_CHUNK])
        others[_SLOTS * chunk + _EDGES_PER_CHUNK] = counters[_FREED]
        counters[_FREED] = chunk
        chunk, filled = following, np.int64(_EDGES_PER_CHUNK)
    for k in range(count):
        nodes[4 * neighbours[0][k] + _POSITION] = _NONE
    return count


@inlined
def append(nodes: Any, lists: Any, node: Any, other: Any, weight: Any) -> None:
    """Add a fill edge to the list of `node`."""
    others, weights, counters = lists
    at = 4 * node
    if nodes[at + _HEAD] == _NONE or nodes[at + _FILLED] == _EDGES_PER_CHUNK:
        chunk = counters[_FREED]
        if chunk == _NONE:
            chunk = counters[_FRESH]
            counters[_FRESH] += 1
        else:
            counters[_FREED] = others[_SLOTS * chunk + _EDGES_PER_CHUNK]
        others[_SLOTS * chunk + _EDGES_PER_CHUNK] = nodes[at + _HEAD]
        nodes[at + _HEAD], nodes[at + _FILLED] = chunk, 0
    slot = _SLOTS * nodes[at + _HEAD] + nodes[at + _FILLED]
    others[slot], weights[slot] = other, weight
    nodes[at + _FILLED] += 1
    nodes[at + _DEGREE] += 1


@inlined
def total_weight(weight: Any) -> Any:
    return weight.real + weight.imag


@inlined
def sort_neighbours(neighbours: Any, count: int) -> None:
    """Shellsort the neighbours by increasing weight, an order that lowers the sampling variance."""
    others, weights = neighbours
    gap = 1
    while 9 * gap < count:
        gap = 3 * gap + 1
    while gap:
        for k in range(gap, count):
            other, weight = others[k], weights[k]
            at = k
            while at >= gap and total_weight(weights[at - gap]) > total_weight(weight):
                others[at], weights[at] = others[at - gap], weights[at - gap]
                at -= gap
            others[at], weights[at] = other, weight
        gap //= 3


@inlined
def draw_uniform(state: Any) -> Any:
    """Advance a linear congruential generator. Returns its state, and a number from [0, 1)."""
    state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return state, (state >> np.uint64(11)) * 2.0**-53


@inlined
def degree_of(nodes: Any, node: Any) -> Any:
    """Count a node's edges, of which several may lead to one neighbour."""
    return np.int64(nodes[4 * node + _DEGREE])


@inlined
def is_full(adjacency: Any, degree: int) -> Any:
    """Whether the fill from eliminating a node of this degree might not fit."""
    return _SLOTS * (adjacency.counters[_FRESH] + 2 * degree) > len(adjacency.others)


def max_remaining_edges(adjacency: AdjacencyLists, remaining: np.ndarray) -> int:
    """Return an upper bound on the number of edges among the remaining nodes."""
    return int(adjacency.nodes.reshape(-1, 4)[remaining, _DEGREE].clip(0).sum())


@kernel(
    f"(u4[:], u4[:], f8[:]), i8[:], {LISTS_TYPE}, (u4[:], u4[:], f8[:])",
    f"(u4[:], u4[:], c8[:]), i8[:], {DIRECTED_LISTS_TYPE}, (u4[:], u4[:], c8[:])",
)
def list_edges(csr: Csr, remaining: np.ndarray, adjacency: AdjacencyLists, out: Csr) -> None:
    """Write the edges among the remaining nodes, each once, as CSR rows. This empties the lists."""
    graph = pointer(csr[0]), pointer(csr[1]), pointer(csr[2])
    state = pointers(adjacency)
    indptr, indices, values = out
    for row in range(len(remaining)):
        count = remove(graph, state, np.int64(remaining[row]))
        for k in range(count):
            indices[indptr[row] + k] = adjacency.neighbours[k]
            values[indptr[row] + k] = adjacency.neighbour_weights[k]
        indptr[row + 1] = indptr[row] + count

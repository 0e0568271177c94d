"""A graph from which nodes are taken out one by one, and to which links are added meanwhile.

A weight is a float or, in a directed graph, complex: what leaves, plus i times what enters.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ...jit.compiler import inlined, kernel
from ...jit.simd import pointer
from ...linalg.tiles import Csr

# A node's new links go in a list of chunks. The last slot of a chunk names the next chunk.
_SLOTS = 8
_LINKS = _SLOTS - 1
# The columns of `Work.nodes`, and the entries of `Work.counters`.
_DEGREE, _HEAD, _FILLED, _PLACE = range(4)
_FRESH, _FREED = range(2)
_NONE = -1
_GONE = -2

WORK = "Work(i4[:], i4[:], f8[:], i8[:], i4[:], f8[:], f8[:])"
DIRECTED_WORK = "Work(i4[:], i4[:], c8[:], i8[:], i4[:], c16[:], c16[:])"


class Work(NamedTuple):
    """The state of an elimination."""

    nodes: np.ndarray
    others: np.ndarray  # by chunk, the far ends of new links
    weights: np.ndarray
    counters: np.ndarray
    near: np.ndarray  # the neighbours of one node
    near_weights: np.ndarray
    sums: np.ndarray

    @classmethod
    def of(cls, degrees: np.ndarray, links: int, dtype: DTypeLike) -> "Work":
        """Make room for so many new links. Only what is used takes memory."""
        n = len(degrees)
        nodes = np.full((n, 4), _NONE, np.int32)
        nodes[:, _DEGREE] = degrees
        slots = _SLOTS * (2 * n + 2 * links // _LINKS)
        chunks = np.empty(slots, np.int32), np.empty(slots, dtype)
        wide = np.result_type(dtype, float)
        near = np.empty(n, np.int32), np.empty(n, wide), np.empty(n + 1, wide)
        return cls(nodes.ravel(), *chunks, np.array([0, _NONE]), *near)


@inlined
def pointers(work: Any) -> Any:
    lists = pointer(work.others), pointer(work.weights), pointer(work.counters)
    return pointer(work.nodes), lists, (pointer(work.near), pointer(work.near_weights))


@inlined
def _note(nodes: Any, near: Any, count: int, other: Any, weight: Any) -> int:
    """Add a link to the list of neighbours, unless its far end is gone. Returns their count."""
    place = nodes[4 * other + _PLACE]
    if place == _GONE:
        return count
    nodes[4 * other + _DEGREE] -= 1
    if place != _NONE:
        near[1][place] += weight
        return count
    nodes[4 * other + _PLACE] = count
    near[0][count], near[1][count] = other, weight
    return count + 1


@inlined
def remove(csr: Any, state: Any, node: Any) -> int:
    """Take a node out, list its neighbours once each, and count them."""
    indptr, indices, values = csr
    nodes, (others, weights, counters), near = state
    nodes[4 * node + _PLACE] = _GONE
    count = 0
    for entry in range(indptr[node], indptr[node + 1]):
        count = _note(nodes, near, count, np.int64(indices[entry]), values[entry])
    chunk, filled = np.int64(nodes[4 * node + _HEAD]), np.int64(nodes[4 * node + _FILLED])
    while chunk != _NONE:
        for slot in range(_SLOTS * chunk, _SLOTS * chunk + filled):
            count = _note(nodes, near, count, np.int64(others[slot]), weights[slot])
        following = np.int64(others[_SLOTS * chunk + _LINKS])
        others[_SLOTS * chunk + _LINKS] = counters[_FREED]
        counters[_FREED] = chunk
        chunk, filled = following, np.int64(_LINKS)
    for k in range(count):
        nodes[4 * near[0][k] + _PLACE] = _NONE
    return count


@inlined
def append(nodes: Any, lists: Any, node: Any, other: Any, weight: Any) -> None:
    others, weights, counters = lists
    at = 4 * node
    if nodes[at + _HEAD] == _NONE or nodes[at + _FILLED] == _LINKS:
        chunk = counters[_FREED]
        if chunk == _NONE:
            chunk = counters[_FRESH]
            counters[_FRESH] += 1
        else:
            counters[_FREED] = others[_SLOTS * chunk + _LINKS]
        others[_SLOTS * chunk + _LINKS] = nodes[at + _HEAD]
        nodes[at + _HEAD], nodes[at + _FILLED] = chunk, 0
    slot = _SLOTS * nodes[at + _HEAD] + nodes[at + _FILLED]
    others[slot], weights[slot] = other, weight
    nodes[at + _FILLED] += 1
    nodes[at + _DEGREE] += 1


@inlined
def size_of(weight: Any) -> Any:
    return weight.real + weight.imag


@inlined
def sort_near(near: Any, count: int) -> None:
    """Shellsort the neighbours, lightest first. Sampling in that order varies least."""
    others, weights = near
    gap = 1
    while 9 * gap < count:
        gap = 3 * gap + 1
    while gap:
        for k in range(gap, count):
            other, weight = others[k], weights[k]
            at = k
            while at >= gap and size_of(weights[at - gap]) > size_of(weight):
                others[at], weights[at] = others[at - gap], weights[at - gap]
                at -= gap
            others[at], weights[at] = other, weight
        gap //= 3


@inlined
def draw(state: Any) -> Any:
    """Advance a linear congruential generator. Returns its state, and a number from [0, 1)."""
    state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return state, (state >> np.uint64(11)) * 2.0**-53


@inlined
def degree_of(nodes: Any, node: Any) -> Any:
    """Count a node's links, of which several may lead to one neighbour."""
    return np.int64(nodes[4 * node + _DEGREE])


@inlined
def is_full(work: Any, degree: int) -> Any:
    """Whether there may be no room to link so many neighbours."""
    return _SLOTS * (work.counters[_FRESH] + 2 * degree) > len(work.others)


def most_links_left(work: Work, standing: np.ndarray) -> int:
    return int(work.nodes.reshape(-1, 4)[standing, _DEGREE].clip(0).sum())


@kernel(
    f"(u4[:], u4[:], f8[:]), i8[:], {WORK}, (u4[:], u4[:], f8[:])",
    f"(u4[:], u4[:], c8[:]), i8[:], {DIRECTED_WORK}, (u4[:], u4[:], c8[:])",
)
def list_links(csr: Csr, standing: np.ndarray, work: Work, out: Csr) -> None:
    """Write the links among the nodes that are left, each once, as a CSR row for each node."""
    graph = pointer(csr[0]), pointer(csr[1]), pointer(csr[2])
    state = pointers(work)
    indptr, indices, values = out
    for row in range(len(standing)):
        count = remove(graph, state, np.int64(standing[row]))
        for k in range(count):
            indices[indptr[row] + k] = work.near[k]
            values[indptr[row] + k] = work.near_weights[k]
        indptr[row + 1] = indptr[row] + count

"""Kernels that eliminate nodes from a graph's Laplacian, and that solve with the factor.

Eliminating a node links all of its neighbours. Where they are many, we keep a random sample of
those links, whose expected weights are right. After Gao, Kyng and Spielman, "Robust and practical
solution of Laplacian equations by approximate elimination", arXiv:2303.00709, 2023. We space a
node's samples evenly, and sweep the nodes in order under a rising limit on their degree, which
suits the cache better than a priority queue.
"""

from typing import Any, NamedTuple

import numpy as np

from ...blocks.tiles import Csr
from ...jit.compiler import inlined, kernel
from ...jit.simd import load, pointer, store, zeros

_SAMPLES = 2
# A node's new links go in a list of chunks. The last slot of a chunk names the next chunk.
_SLOTS = 8
_LINKS = _SLOTS - 1
# The columns of `Work.nodes`, and the entries of `Work.counters`.
_DEGREE, _HEAD, _FILLED, _PLACE = range(4)
_FRESH, _FREED = range(2)
_NONE = -1
_GONE = -2

_WORK = "Work(i4[:], i4[:], f8[:], i8[:], i4[:], f8[:], f8[:])"
_FACTOR = "Factor(i4[:], f8[:], i8[:], i4[:], f4[:])"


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
    def of(cls, degrees: np.ndarray, links: int) -> "Work":
        """Make room for so many new links. Only what is used takes memory."""
        n = len(degrees)
        nodes = np.full((n, 4), _NONE, np.int32)
        nodes[:, _DEGREE] = degrees
        slots = _SLOTS * (2 * n + 2 * links // _LINKS)
        chunks = np.empty(slots, np.int32), np.empty(slots)
        near = np.empty(n, np.int32), np.empty(n), np.empty(n + 1)
        return cls(nodes.ravel(), *chunks, np.array([0, _NONE]), *near)


class Factor(NamedTuple):
    """For each eliminated node in turn, its inverse pivot and its column of multipliers."""

    order: np.ndarray
    inverse_pivots: np.ndarray
    starts: np.ndarray
    others: np.ndarray
    multipliers: np.ndarray

    @classmethod
    def room(cls, n: int, entries: int) -> "Factor":
        columns = np.zeros(n + 1, np.int64), np.empty(entries, np.int32)
        # Rounding these moves a smooth vector's energy only by the square of the rounding.
        multipliers = np.empty(entries, np.float32)
        return cls(np.empty(n, np.int32), np.empty(n), *columns, multipliers)

    def first(self, count: int) -> "Factor":
        """Return a copy of the first columns."""
        entries = self.starts[count]
        sizes = count, count, count + 1, entries, entries
        return Factor(*(array[:size].copy() for array, size in zip(self, sizes, strict=True)))


@inlined
def _pointers(work: Any) -> Any:
    lists = pointer(work.others), pointer(work.weights), pointer(work.counters)
    return pointer(work.nodes), lists, (pointer(work.near), pointer(work.near_weights))


@inlined
def _note(nodes: Any, near: Any, count: int, other: Any, weight: float) -> int:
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
def _remove(csr: Any, state: Any, node: Any) -> int:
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
def _append(nodes: Any, lists: Any, node: Any, other: Any, weight: float) -> None:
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
def _sort(near: Any, count: int) -> None:
    """Shellsort the neighbours, lightest first. Sampling in that order varies least."""
    others, weights = near
    gap = 1
    while 9 * gap < count:
        gap = 3 * gap + 1
    while gap:
        for k in range(gap, count):
            other, weight = others[k], weights[k]
            at = k
            while at >= gap and weights[at - gap] > weight:
                others[at], weights[at] = others[at - gap], weights[at - gap]
                at -= gap
            others[at], weights[at] = other, weight
        gap //= 3


@inlined
def _link_onward(state: Any, sums: Any, k: int, count: int, pivot: float, chance: float) -> None:
    """Link neighbour k to the heavier ones: to all if they are few, or else to a sample."""
    nodes, lists, (others, weights) = state
    heavier = count - k - 1
    share = (sums[count] - sums[k + 1]) / _SAMPLES
    for sample in range(min(heavier, _SAMPLES)):
        chosen = k + 1 + sample
        weight = weights[chosen]
        if heavier > _SAMPLES:
            target = sums[k + 1] + (sample + chance) * share
            chosen, width, weight = k + 1, heavier, share
            while width > 1:
                half = width >> 1
                chosen += half if sums[chosen + half] <= target else 0
                width -= half
        weight *= weights[k] / pivot
        _append(nodes, lists, np.int64(others[k]), np.int64(others[chosen]), weight)
        _append(nodes, lists, np.int64(others[chosen]), np.int64(others[k]), weight)


@kernel(f"(u4[:], u4[:], f8[:]), f8[:], f8[:], i4[:], {_WORK}, {_FACTOR}")
def eliminate(
    csr: Csr, ground: np.ndarray, unit: np.ndarray, waiting: np.ndarray, work: Work, out: Factor
) -> int:
    """Eliminate the `waiting` nodes of diag(W 1 + ground) - W, while there is room. Counts them.

    The factor is for vectors that are multiplied by `unit`. `ground` becomes that of the rest.
    """
    graph = pointer(csr[0]), pointer(csr[1]), pointer(csr[2])
    state = _pointers(work)
    nodes, (_, _, counters), near = state
    sums, others, multipliers = pointer(work.sums), pointer(out.others), pointer(out.multipliers)
    done = size = 0
    left = len(waiting)
    limit = 2
    random = np.uint64(len(ground))
    while left:
        kept = 0
        for at in range(left):
            node = np.int64(waiting[at])
            degree = np.int64(nodes[4 * node + _DEGREE])
            if degree > limit:
                waiting[kept] = node
                kept += 1
                continue
            chunks = counters[_FRESH] + 2 * degree
            if size + degree > len(out.others) or _SLOTS * chunks > len(work.others):
                return done
            count = _remove(graph, state, node)
            _sort(near, count)
            sums[0] = 0
            for k in range(count):
                sums[k + 1] = sums[k] + near[1][k]
            pivot = max(sums[count] + ground[node], 1e-300)
            for k in range(count):
                other = near[0][k]
                ground[other] += near[1][k] / pivot * ground[node]
                others[size + k] = other
                multipliers[size + k] = near[1][k] / pivot * (unit[node] / unit[other])
                random = random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                _link_onward(state, sums, k, count, pivot, (random >> np.uint64(11)) * 2.0**-53)
            size += count
            out.order[done] = node
            # The last node's pivot is next to nothing. Leaving it out fixes the constant.
            out.inverse_pivots[done] = unit[node] / pivot * unit[node] if count else 0.0
            done += 1
            out.starts[done] = size
        if 8 * kept > 7 * left:
            limit += 1 + limit // 4
        left = kept
    return done


def most_links_left(work: Work, standing: np.ndarray) -> int:
    return int(work.nodes.reshape(-1, 4)[standing, _DEGREE].clip(0).sum())


@kernel(f"(u4[:], u4[:], f8[:]), i8[:], {_WORK}, (u4[:], u4[:], f8[:])")
def list_links(csr: Csr, standing: np.ndarray, work: Work, out: Csr) -> None:
    """Write the links among the nodes that are left, each once, as a CSR row for each node."""
    graph = pointer(csr[0]), pointer(csr[1]), pointer(csr[2])
    state = _pointers(work)
    indptr, indices, values = out
    for row in range(len(standing)):
        count = _remove(graph, state, np.int64(standing[row]))
        for k in range(count):
            indices[indptr[row] + k] = work.near[k]
            values[indptr[row] + k] = work.near_weights[k]
        indptr[row + 1] = indptr[row] + count


@inlined
def _forward(factor: Any, count: int, X: Any, width: int, zero: Any) -> None:
    order, _, starts, others, multipliers = factor
    for step in range(count):
        own = load(X[0], order[step] * width + X[1], zero)
        for entry in range(starts[step], starts[step + 1]):
            at = others[entry] * width + X[1]
            store(X[0], at, load(X[0], at, zero) + multipliers[entry] * own)


@inlined
def _backward(factor: Any, count: int, X: Any, width: int, zero: Any) -> None:
    order, inverse_pivots, starts, others, multipliers = factor
    for step in range(count - 1, -1, -1):
        at = order[step] * width + X[1]
        total = inverse_pivots[step] * load(X[0], at, zero)
        for entry in range(starts[step], starts[step + 1]):
            total += multipliers[entry] * load(X[0], others[entry] * width + X[1], zero)
        store(X[0], at, total)


@kernel(f"{_FACTOR}, X[:, :], bool")
def substitute(factor: Factor, X: np.ndarray, forward: bool) -> None:
    """Solve in place with the factor, or with its pivots and its transpose.

    The width of X is a multiple of 8.
    """
    columns = (
        pointer(factor.order), pointer(factor.inverse_pivots), pointer(factor.starts),
        pointer(factor.others), pointer(factor.multipliers),
    )  # fmt: skip
    count, width = len(factor.order), X.shape[1]
    for column in range(0, width, 16):
        # The lanes of a load must be a constant.
        if forward and column + 16 <= width:
            _forward(columns, count, (pointer(X), column), width, zeros(X, 16))
        elif forward:
            _forward(columns, count, (pointer(X), column), width, zeros(X, 8))
        elif column + 16 <= width:
            _backward(columns, count, (pointer(X), column), width, zeros(X, 16))
        else:
            _backward(columns, count, (pointer(X), column), width, zeros(X, 8))

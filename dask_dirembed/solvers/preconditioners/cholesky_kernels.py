"""Kernels that eliminate nodes from a graph's Laplacian, and that solve with the factor.

Eliminating a node links all of its neighbours. Where they are many, we keep a random sample of
those links, whose expected weights are right. After Gao, Kyng and Spielman, "Robust and practical
solution of Laplacian equations by approximate elimination", arXiv:2303.00709, 2023. We space a
node's samples evenly, and sweep the nodes in order under a rising limit on their degree, which
suits the cache better than a priority queue.
"""

from typing import Any, NamedTuple

import numpy as np

from ...jit.compiler import inlined, kernel
from ...jit.simd import load, pointer, store, zeros
from ...linalg.tiles import Csr
from .adjacency_lists import (
    WORK,
    Work,
    append,
    degree_of,
    draw,
    is_full,
    pointers,
    remove,
    sort_near,
)

_SAMPLES = 2
_FACTOR = "Factor(i4[:], f8[:], i8[:], i4[:], f4[:])"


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
        append(nodes, lists, np.int64(others[k]), np.int64(others[chosen]), weight)
        append(nodes, lists, np.int64(others[chosen]), np.int64(others[k]), weight)


@kernel(f"(u4[:], u4[:], f8[:]), f8[:], f8[:], i4[:], {WORK}, {_FACTOR}")
def eliminate(
    csr: Csr, ground: np.ndarray, unit: np.ndarray, waiting: np.ndarray, work: Work, out: Factor
) -> int:
    """Eliminate the `waiting` nodes of diag(W 1 + ground) - W, while there is room. Counts them.

    The factor is for vectors that are multiplied by `unit`. `ground` becomes that of the rest.
    """
    graph = pointer(csr[0]), pointer(csr[1]), pointer(csr[2])
    state = pointers(work)
    nodes, _, near = state
    sums, others, multipliers = pointer(work.sums), pointer(out.others), pointer(out.multipliers)
    done = size = 0
    left = len(waiting)
    limit = 2
    random = np.uint64(len(ground))
    while left:
        kept = 0
        for at in range(left):
            node = np.int64(waiting[at])
            degree = degree_of(nodes, node)
            if degree > limit:
                waiting[kept] = node
                kept += 1
                continue
            if size + degree > len(out.others) or is_full(work, degree):
                return done
            count = remove(graph, state, node)
            sort_near(near, count)
            sums[0] = 0
            for k in range(count):
                sums[k + 1] = sums[k] + near[1][k]
            pivot = max(sums[count] + ground[node], 1e-300)
            for k in range(count):
                other = near[0][k]
                ground[other] += near[1][k] / pivot * ground[node]
                others[size + k] = other
                multipliers[size + k] = near[1][k] / pivot * (unit[node] / unit[other])
                random, chance = draw(random)
                _link_onward(state, sums, k, count, pivot, chance)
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

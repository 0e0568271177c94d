"""Kernels for approximate Cholesky elimination on a graph Laplacian, and its triangular solves.

Eliminating a node adds a clique of fill edges among its neighbours. Where they are many, we keep an
unbiased random sample of the clique. After Gao, Kyng and Spielman, "Robust and practical solution
of Laplacian equations by approximate elimination", arXiv:2303.00709, 2023. We sample
systematically, and sweep the nodes in order under a rising limit on their degree, which suits the
cache better than a priority queue.
"""

from typing import Any, NamedTuple

import numpy as np

from ...jit.compiler import inlined, kernel
from ...jit.simd import load, pointer, store, zeros
from ...linalg.tiles import Csr
from .adjacency_lists import (
    LISTS_TYPE,
    AdjacencyLists,
    append,
    degree_of,
    draw_uniform,
    is_full,
    pointers,
    remove,
    sort_neighbours,
)

# The number of fill edges that are sampled for each neighbour of an eliminated node.
_SAMPLES = 2
_FACTOR = "CholeskyFactor(i4[:], f8[:], i8[:], i4[:], f4[:])"


class CholeskyFactor(NamedTuple):
    """For each eliminated node in turn, its inverse pivot and its column of multipliers.

    The columns are compressed, with the pointers `starts` and the row indices `others`.
    """

    order: np.ndarray
    inverse_pivots: np.ndarray
    starts: np.ndarray
    others: np.ndarray
    multipliers: np.ndarray

    @classmethod
    def allocate(cls, n: int, entries: int) -> "CholeskyFactor":
        columns = np.zeros(n + 1, np.int64), np.empty(entries, np.int32)
        # float32 suffices: rounding errors in these change a smooth vector's energy only to second
        # order.
        multipliers = np.empty(entries, np.float32)
        return cls(np.empty(n, np.int32), np.empty(n), *columns, multipliers)

    def truncated(self, count: int) -> "CholeskyFactor":
        """Return a copy of the first columns."""
        entries = self.starts[count]
        sizes = count, count, count + 1, entries, entries
        return CholeskyFactor(
            *(array[:size].copy() for array, size in zip(self, sizes, strict=True))
        )


@inlined
def _add_fill(state: Any, sums: Any, k: int, count: int, pivot: float, uniform: float) -> None:
    """Add the fill from neighbour k to the heavier neighbours: all, or a sample if they are many.

    `sums` holds the prefix sums of the weights, and `uniform` is the sample's offset in [0, 1).
    """
    nodes, lists, (others, weights) = state
    heavier = count - k - 1
    sample_weight = (sums[count] - sums[k + 1]) / _SAMPLES
    for sample in range(min(heavier, _SAMPLES)):
        chosen = k + 1 + sample
        weight = weights[chosen]
        if heavier > _SAMPLES:
            target = sums[k + 1] + (sample + uniform) * sample_weight
            chosen, width, weight = k + 1, heavier, sample_weight
            while width > 1:
                half = width >> 1
                chosen += half if sums[chosen + half] <= target else 0
                width -= half
        weight *= weights[k] / pivot  # w_k w_j / pivot
        append(nodes, lists, np.int64(others[k]), np.int64(others[chosen]), weight)
        append(nodes, lists, np.int64(others[chosen]), np.int64(others[k]), weight)


@kernel(f"(u4[:], u4[:], f8[:]), f8[:], f8[:], i4[:], {LISTS_TYPE}, {_FACTOR}")
def eliminate(
    csr: Csr,
    excess: np.ndarray,
    scaling: np.ndarray,
    interior: np.ndarray,
    lists: AdjacencyLists,
    out: CholeskyFactor,
) -> int:
    """Eliminate the `interior` nodes of diag(W 1 + excess) - W, and return how many were.

    `csr` holds W. Stops when no interior node is left, or `out` is full. `out` receives the factor
    for vectors that are multiplied by `scaling`. `excess` and `lists` are overwritten with those of
    the Schur complement, and `interior` is overwritten as workspace.
    """
    graph = pointer(csr[0]), pointer(csr[1]), pointer(csr[2])
    state = pointers(lists)
    nodes, _, neighbours = state
    sums, others, multipliers = pointer(lists.sums), pointer(out.others), pointer(out.multipliers)
    eliminated = size = 0
    remaining = len(interior)
    max_degree = 2
    rng_state = np.uint64(len(excess))
    while remaining:
        deferred = 0
        for at in range(remaining):
            node = np.int64(interior[at])
            degree = degree_of(nodes, node)
            if degree > max_degree:
                interior[deferred] = node
                deferred += 1
                continue
            if size + degree > len(out.others) or is_full(lists, degree):
                return eliminated
            count = remove(graph, state, node)
            sort_neighbours(neighbours, count)
            sums[0] = 0
            for k in range(count):
                sums[k + 1] = sums[k] + neighbours[1][k]
            pivot = max(sums[count] + excess[node], 1e-300)
            for k in range(count):
                other = neighbours[0][k]
                excess[other] += neighbours[1][k] / pivot * excess[node]
                others[size + k] = other
                multipliers[size + k] = neighbours[1][k] / pivot * (scaling[node] / scaling[other])
                rng_state, uniform = draw_uniform(rng_state)
                _add_fill(state, sums, k, count, pivot, uniform)
            size += count
            out.order[eliminated] = node
            # The last pivot of a singular Laplacian is nearly 0. Dropping it fixes the solution's
            # free constant.
            out.inverse_pivots[eliminated] = scaling[node] / pivot * scaling[node] if count else 0.0
            eliminated += 1
            out.starts[eliminated] = size
        if 8 * deferred > 7 * remaining:  # this sweep eliminated less than an eighth
            max_degree += 1 + max_degree // 4
        remaining = deferred
    return eliminated


@inlined
def _forward(factor: Any, count: int, X: Any, width: int, zero: Any) -> None:
    """Substitute forward in one SIMD vector of columns. X is (pointer, first column)."""
    order, _, starts, others, multipliers = factor
    for step in range(count):
        own = load(X[0], order[step] * width + X[1], zero)
        for entry in range(starts[step], starts[step + 1]):
            at = others[entry] * width + X[1]
            store(X[0], at, load(X[0], at, zero) + multipliers[entry] * own)


@inlined
def _backward(factor: Any, count: int, X: Any, width: int, zero: Any) -> None:
    """Substitute back, with the same arguments as `_forward`."""
    order, inverse_pivots, starts, others, multipliers = factor
    for step in range(count - 1, -1, -1):
        at = order[step] * width + X[1]
        total = inverse_pivots[step] * load(X[0], at, zero)
        for entry in range(starts[step], starts[step + 1]):
            total += multipliers[entry] * load(X[0], others[entry] * width + X[1], zero)
        store(X[0], at, total)


@kernel(f"{_FACTOR}, X[:, :], bool")
def substitute(factor: CholeskyFactor, X: np.ndarray, forward: bool) -> None:
    """Overwrite X by forward substitution, or by back substitution with the pivots.

    The width of X is a multiple of 8.
    """
    columns = (
        pointer(factor.order), pointer(factor.inverse_pivots), pointer(factor.starts),
        pointer(factor.others), pointer(factor.multipliers),
    )  # fmt: skip
    count, width = len(factor.order), X.shape[1]
    for column in range(0, width, 16):
        # The width of a SIMD vector must be a compile-time constant.
        if forward and column + 16 <= width:
            _forward(columns, count, (pointer(X), column), width, zeros(X, 16))
        elif forward:
            _forward(columns, count, (pointer(X), column), width, zeros(X, 8))
        elif column + 16 <= width:
            _backward(columns, count, (pointer(X), column), width, zeros(X, 16))
        else:
            _backward(columns, count, (pointer(X), column), width, zeros(X, 8))

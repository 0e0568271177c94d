"""Kernels for approximate Gaussian elimination on a Markov chain, and for its triangular solves.

Eliminating a node adds a fill edge from each of its in-neighbours to each of its out-neighbours. We
keep an unbiased random sample of that fill, as `preconditioners/cholesky_kernels.py` does for a
Laplacian. An edge and its reverse are sampled together, so a reversible chain stays reversible.

A pivot is computed as the sum of the weight that leaves its node, so nothing is ever subtracted.
This is the GTH algorithm: Grassmann, Taksar and Heyman, "Regenerative analysis and steady state
distributions for Markov chains", Oper. Res. 33(5), 1985.

An edge's weight is complex: the outgoing weight, plus i times the incoming weight.
"""

from typing import Any, NamedTuple

import numpy as np

from ...jit.compiler import inlined, kernel
from ...jit.lookahead import NEAR_AHEAD, prefetch_indexed
from ...jit.simd import load, pointer, store, zeros
from ...linalg.tiles import Csr
from ..preconditioners.adjacency_lists import (
    DIRECTED_LISTS_TYPE,
    AdjacencyLists,
    append,
    degree_of,
    draw_uniform,
    is_full,
    pointers,
    remove,
    sort_neighbours,
    total_weight,
)
from .chain_kernels import LANES

# When a node with at most this many neighbours is eliminated, each of them gets two samples.
_FEW_NEIGHBOURS = 40
# On a graph of high dimension, degrees would grow during the elimination. So where neighbours get
# one sample each, the fill is thinned further: a neighbour that is among the lightest
# `_LIGHT_FRACTION`, and whose degree exceeds `_HIGH_DEGREE`, keeps its sample only with the
# probability `_KEEP_PROBABILITY`.
_HIGH_DEGREE = 32
_LIGHT_FRACTION = 0.9
_KEEP_PROBABILITY = 2 / 3
_FACTORS = "LUFactors(i4[:], f8[:], i8[:], i4[:], f8[:], f8[:])"


class LUFactors(NamedTuple):
    """For each eliminated node in turn: its inverse pivot, its column of L and its row of U.

    L and U share one compressed pattern, with the pointers `starts` and the indices `others`.
    """

    order: np.ndarray
    inverse_pivots: np.ndarray
    starts: np.ndarray
    others: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def allocate(cls, n: int, entries: int) -> "LUFactors":
        """Return empty factors. Pages that are never written take no memory."""
        pattern = np.zeros(n + 1, np.int64), np.empty(entries, np.int32)
        return cls(np.empty(n, np.int32), np.empty(n), *pattern, *np.empty((2, entries)))

    def transposed(self) -> "LUFactors":
        return self._replace(lower=self.upper, upper=self.lower)


@inlined
def _fill_between(one: complex, other: complex) -> complex:
    """Return the fill between two neighbours of a node, from their normalised edge weights."""
    return complex(one.imag * other.real, one.real * other.imag)


@inlined
def _add_fill(
    state: Any,
    suffix_sums: Any,
    k: int,
    count: int,
    fill_weight: float,
    samples: int,
    uniform: float,
) -> int:
    """Add the fill from neighbour k to the heavier neighbours, and return how many edges that is.

    If there are more of them than `samples`, they are sampled systematically, at the offset
    `uniform`. `suffix_sums` are those of the normalised weights, and `fill_weight` scales the fill.
    """
    nodes, lists, (others, weights) = state
    heavier = count - k - 1
    sample_weight = total_weight(_fill_between(weights[k], suffix_sums[k + 1])) / samples
    added = 0
    for sample in range(min(heavier, samples)):
        chosen = k + 1 + sample
        if heavier > samples:
            target = (sample + 1 - uniform) * sample_weight
            chosen, width = k + 1, heavier
            while width > 1:
                half = width >> 1
                chosen += half * (
                    total_weight(_fill_between(weights[k], suffix_sums[chosen + half])) >= target
                )
                width -= half
        edge = _fill_between(weights[k], weights[chosen])
        if total_weight(edge) > 0:
            edge *= fill_weight * (sample_weight / total_weight(edge) if heavier > samples else 1.0)
            one, other = np.int64(others[k]), np.int64(others[chosen])
            append(nodes, lists, one, other, edge)
            append(nodes, lists, other, one, complex(edge.imag, edge.real))
            added += 1
    return added


@kernel(
    f"(u4[:], u4[:], c8[:]), f8[:], f8[:], i4[:], float, float, {DIRECTED_LISTS_TYPE}, {_FACTORS}"
)
def eliminate(
    csr: Csr,
    excess: np.ndarray,
    scaling: np.ndarray,
    interior: np.ndarray,
    min_pivot: float,
    edge_budget: float,
    lists: AdjacencyLists,
    out: LUFactors,
) -> int:
    """Eliminate the `interior` nodes of diag(scaling) M, and return how many were eliminated.

    `csr` holds the off-diagonal weights, and `excess` what each diagonal entry has beyond their
    sum. Nodes are taken in sweeps under a rising limit on their degree, until none is left or `out`
    is full.

    `out` receives the factors of M itself. `excess` and `lists` are overwritten with those of the
    Schur complement, and `interior` is overwritten as workspace.

    Where a node has many neighbours, they get a second sample only while the number of edges is
    within `edge_budget` times the square root of the number of remaining nodes. That keeps the size
    of the factors nearly linear in the edges.
    """
    graph = pointer(csr[0]), pointer(csr[1]), pointer(csr[2])
    state = pointers(lists)
    nodes, _, neighbours = state
    suffix_sums = pointer(lists.sums)
    eliminated = size = 0
    remaining = len(interior)
    edge_count = len(csr[1]) // 2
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
            edge_count -= degree
            total = 0j
            for k in range(count):
                total += neighbours[1][k]
            # Sampling can drop every edge out of a region. A minimum pivot keeps the factors from
            # becoming singular there.
            own_excess = max(excess[node], min_pivot - total.real)
            own_excess = own_excess if own_excess + total.real else 1.0
            pivot = total.real + own_excess  # GTH: a sum of non-negative terms
            for k in range(count):
                other, edge = neighbours[0][k], neighbours[1][k]
                excess[other] += edge.imag * (own_excess / pivot)
                out.others[size + k] = other
                out.lower[size + k] = edge.imag / pivot * (scaling[node] / scaling[other])
                out.upper[size + k] = edge.real / pivot
            size += count
            out.order[eliminated] = node
            out.inverse_pivots[eliminated] = scaling[node] / pivot
            eliminated += 1
            out.starts[eliminated] = size
            if total.real == 0 or total.imag == 0:
                continue

            for k in range(count):
                neighbours[1][k] = complex(
                    neighbours[1][k].real / total.real, neighbours[1][k].imag / total.imag
                )
            sort_neighbours(neighbours, count)
            within_budget = edge_count <= edge_budget * np.sqrt(len(excess) - eliminated)
            samples = 2 if count <= _FEW_NEIGHBOURS or within_budget else 1
            fill_weight = total.real / pivot * total.imag
            suffix_sums[count] = 0
            for k in range(count - 1, -1, -1):
                suffix_sums[k] = suffix_sums[k + 1] + neighbours[1][k]
            for k in range(count - 1):
                rng_state, uniform = draw_uniform(rng_state)
                light = samples == 1 and k < _LIGHT_FRACTION * count
                keep_probability = (
                    _KEEP_PROBABILITY
                    if light and degree_of(nodes, neighbours[0][k]) > _HIGH_DEGREE
                    else 1.0
                )
                if uniform < keep_probability:
                    edge_count += _add_fill(
                        state,
                        suffix_sums,
                        k,
                        count,
                        fill_weight / keep_probability,
                        samples,
                        uniform / keep_probability,
                    )
        if 8 * deferred > 7 * remaining:  # this sweep eliminated less than an eighth
            max_degree += 1 + max_degree // 4
        remaining = deferred
    return eliminated


@kernel(f"{_FACTORS}, f8[:, :], bool")
def substitute(factors: LUFactors, X: np.ndarray, forward: bool) -> None:
    """Overwrite X by forward substitution with L, or by back substitution with the pivots and U."""
    order, starts, others = pointer(factors.order), pointer(factors.starts), pointer(factors.others)
    lower, upper, x = pointer(factors.lower), pointer(factors.upper), pointer(X)
    count, width = len(factors.order), X.shape[1]
    entries = starts[count]
    zero = zeros(X, 4)
    for position in range(count):
        step = position if forward else count - 1 - position
        for column in range(0, width, LANES):
            own = order[step] * width + column
            value = load(x, own, zero)
            if forward:
                for entry in range(starts[step], starts[step + 1]):
                    prefetch_indexed(x, others, entry + NEAR_AHEAD, entries, width)
                    at = others[entry] * width + column
                    store(x, at, load(x, at, zero) + lower[entry] * value)
            else:
                value = factors.inverse_pivots[step] * value
                for entry in range(starts[step + 1] - 1, starts[step] - 1, -1):
                    prefetch_indexed(x, others, entry - NEAR_AHEAD, entries, width)
                    value += upper[entry] * load(x, others[entry] * width + column, zero)
                store(x, own, value)

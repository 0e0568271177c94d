"""Kernels that eliminate nodes from a chain, and that solve with the factors.

Eliminating a node links all that enter it to all that it leads to. As for a Laplacian, in
`preconditioners/elimination.py`, we keep a sample of those links whose expected weights are right.
A link and its reverse are drawn together, so a reversible walk stays so. A pivot is the sum of what
leaves its node, and nothing is ever subtracted: after Grassmann, Taksar and Heyman, "Regenerative
analysis and steady state distributions for Markov chains", Oper. Res. 33(5), 1985.
"""

from typing import Any, NamedTuple

import numpy as np

from ...jit.compiler import inlined, kernel
from ...jit.lookahead import NEAR_AHEAD, prefetch_indexed
from ...jit.simd import load, pointer, store, zeros
from ...linalg.tiles import Csr
from ..preconditioners.adjacency_lists import (
    DIRECTED_WORK,
    Work,
    append,
    degree_of,
    draw,
    is_full,
    pointers,
    remove,
    size_of,
    sort_near,
)
from .chain_kernels import LANES

_FEW_NEIGHBOURS = 40
# In many dimensions, degrees would grow as the nodes go. So where a node gets only one sample, its
# lighter neighbours may get none, if they have many other links.
_WELL_LINKED = 32
_LIGHT_SHARE = 0.9
_SURVIVAL = 2 / 3
_FACTORS = "Factors(i4[:], f8[:], i8[:], i4[:], f8[:], f8[:])"


class Factors(NamedTuple):
    """For each eliminated node in turn: its inverse pivot, its column of L and its row of U."""

    order: np.ndarray
    inverse_pivots: np.ndarray
    starts: np.ndarray
    others: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def room(cls, n: int, entries: int) -> "Factors":
        """Make room. Only what is used takes memory."""
        pattern = np.zeros(n + 1, np.int64), np.empty(entries, np.int32)
        return cls(np.empty(n, np.int32), np.empty(n), *pattern, *np.empty((2, entries)))

    def transposed(self) -> "Factors":
        return self._replace(lower=self.upper, upper=self.lower)


@inlined
def _between(one: complex, other: complex) -> complex:
    """The link between two neighbours of a node, from their shares of what leaves and enters it."""
    return complex(one.imag * other.real, one.real * other.imag)


@inlined
def _link_onward(
    state: Any, tails: Any, k: int, count: int, through: float, samples: int, chance: float
) -> int:
    """Link neighbour k to the heavier ones: to all if they are few, or else to a sample."""
    nodes, lists, (others, shares) = state
    heavier = count - k - 1
    each = size_of(_between(shares[k], tails[k + 1])) / samples
    made = 0
    for sample in range(min(heavier, samples)):
        chosen = k + 1 + sample
        if heavier > samples:
            target = (sample + 1 - chance) * each
            chosen, width = k + 1, heavier
            while width > 1:
                half = width >> 1
                chosen += half * (size_of(_between(shares[k], tails[chosen + half])) >= target)
                width -= half
        link = _between(shares[k], shares[chosen])
        if size_of(link) > 0:
            link *= through * (each / size_of(link) if heavier > samples else 1.0)
            one, other = np.int64(others[k]), np.int64(others[chosen])
            append(nodes, lists, one, other, link)
            append(nodes, lists, other, one, complex(link.imag, link.real))
            made += 1
    return made


@kernel(f"(u4[:], u4[:], c8[:]), f8[:], f8[:], i4[:], float, float, {DIRECTED_WORK}, {_FACTORS}")
def eliminate(
    csr: Csr,
    ground: np.ndarray,
    unit: np.ndarray,
    waiting: np.ndarray,
    least_pivot: float,
    allowance: float,
    work: Work,
    out: Factors,
) -> int:
    """Eliminate the `waiting` nodes of diag(unit) M, while there is room. Counts them.

    The factors are those of M itself. `ground` becomes that of the rest. A node with many
    neighbours gets a second sample only while the links are within `allowance` times the root of
    the nodes that are left, which keeps the factors nearly linear in the edges.
    """
    graph = pointer(csr[0]), pointer(csr[1]), pointer(csr[2])
    state = pointers(work)
    nodes, _, near = state
    tails = pointer(work.sums)
    done = size = 0
    left = len(waiting)
    links = len(csr[1]) // 2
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
            links -= degree
            total = 0j
            for k in range(count):
                total += near[1][k]
            # A sample can miss the way out of a region, which must not trap the walk for good.
            leak = max(ground[node], least_pivot - total.real)
            leak = leak if leak + total.real else 1.0
            pivot = total.real + leak
            for k in range(count):
                other, link = near[0][k], near[1][k]
                ground[other] += link.imag * (leak / pivot)
                out.others[size + k] = other
                out.lower[size + k] = link.imag / pivot * (unit[node] / unit[other])
                out.upper[size + k] = link.real / pivot
            size += count
            out.order[done] = node
            out.inverse_pivots[done] = unit[node] / pivot
            done += 1
            out.starts[done] = size
            if total.real == 0 or total.imag == 0:
                continue

            for k in range(count):
                near[1][k] = complex(near[1][k].real / total.real, near[1][k].imag / total.imag)
            sort_near(near, count)
            sparse = links <= allowance * np.sqrt(len(ground) - done)
            samples = 2 if count <= _FEW_NEIGHBOURS or sparse else 1
            through = total.real / pivot * total.imag
            tails[count] = 0
            for k in range(count - 1, -1, -1):
                tails[k] = tails[k + 1] + near[1][k]
            for k in range(count - 1):
                random, chance = draw(random)
                light = samples == 1 and k < _LIGHT_SHARE * count
                odds = _SURVIVAL if light and degree_of(nodes, near[0][k]) > _WELL_LINKED else 1.0
                if chance < odds:
                    links += _link_onward(
                        state, tails, k, count, through / odds, samples, chance / odds
                    )
        if 8 * kept > 7 * left:
            limit += 1 + limit // 4
        left = kept
    return done


@kernel(f"{_FACTORS}, f8[:, :], bool")
def substitute(factors: Factors, X: np.ndarray, forward: bool) -> None:
    """Solve in place with L, or with the pivots and U."""
    order, starts, others = pointer(factors.order), pointer(factors.starts), pointer(factors.others)
    lower, upper, x = pointer(factors.lower), pointer(factors.upper), pointer(X)
    count, width = len(factors.order), X.shape[1]
    entries = starts[count]
    zero = zeros(X, 4)
    for turn in range(count):
        step = turn if forward else count - 1 - turn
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

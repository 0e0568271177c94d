"""The linked pairs of nodes: which way each leans, and a random draw for holding it out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ...jit.compiler import inlined, kernel
from ...linalg.matrix import Matrix
from ...linalg.spill import Fetch
from ...linalg.terms import Block
from ...manifest.direction_keys import Unit

# Derived: as many as a byte holds.
DRAWS = 256
# Derived: a standard error from so many independent sums is itself right to within 5%.
CLUSTERS = 256


class HeldOut(NamedTuple):
    """Observations of pairs' leans. `i` and `j` are places among a rank's rows and halo."""

    i: np.ndarray
    j: np.ndarray
    weight: np.ndarray
    lean: np.ndarray
    pair_lean: np.ndarray  # of all that pair's weight, of which an observation may be only a part
    draw: np.ndarray
    cluster: np.ndarray  # observations in different clusters are independent


@dataclass(frozen=True)
class Pairs:
    """For each block, the lean (A - S) / S and the draw of every entry of S.

    A draw depends only on the two nodes and the seed, and so not on the rank or the layout.
    """

    S: Matrix
    leans: list[Fetch]
    draws: list[Fetch]
    nodes: np.ndarray  # of the rank's rows, and then of its halo
    unit: Unit = "pairs"  # what is held out whole
    hidden: range = range(0)  # the draws of pairs that a fit is to pass over

    @classmethod
    def of(cls, A: Matrix, S: Matrix, nodes: np.ndarray, seed: int, count: int = DRAWS) -> Self:
        """`nodes` numbers the rank's rows, and the draws lie below `count`."""
        nodes = S.halo.extend(nodes)
        salt = seed * 0x2545F4914F6CDD1D % 2**63

        def of_block(index: int, s: slice) -> tuple[Fetch, Fetch]:
            indptr, indices, weights = S.blocks[index].arrays()
            leans = _directed_values(A, S, index)
            np.divide(leans - weights, weights, leans, where=weights > 0)
            draws = np.empty(len(indices), np.uint8)
            _draw(indptr, indices, nodes, s.start, salt, count, draws)
            return S.spill.keep(leans.astype(np.float32)), S.spill.keep(draws)

        leans, draws = zip(*S.rows.each_block(of_block), strict=True)
        return cls(S, list(leans), list(draws), nodes)

    def drawn(self, draws: range) -> HeldOut:
        """Return the observations whose draws lie in a range, each once."""

        def of_block(index: int, s: slice) -> HeldOut:
            indptr, indices, weights = self.S.blocks[index].arrays()
            drawn = self.draws[index]()
            entries = np.flatnonzero(within(drawn, draws))
            i = s.start + np.searchsorted(indptr, entries, "right") - 1
            once = self.nodes[i] < self.nodes[indices[entries]]
            i, entries = i[once], entries[once]
            j = indices[entries]
            lean = self.leans[index]()[entries]
            mixed = self.nodes[i] * np.uint32(0x9E3779B1) + self.nodes[j] * np.uint32(0x85EBCA6B)
            cluster = (mixed >> 16) % CLUSTERS
            return HeldOut(
                i, j, weights[entries].astype(float), lean, lean, drawn[entries], cluster
            )

        return HeldOut(*map(np.concatenate, zip(*self.S.rows.each_block(of_block), strict=True)))

    def without(self, draws: range) -> "Pairs":
        """Return what a fit may see of the pairs, if some draws are held out."""
        return replace(self, hidden=draws)

    def capped(self, most: float) -> Self:
        """Return the same leans, on pairs that weigh no more than `most`."""
        S = self._with_values(lambda _, weights: np.minimum(weights, most))
        return replace(self, S=replace(S, counted=self.S.counted and not 2 * most % 1))

    def directed(self, shown: np.ndarray) -> Matrix:
        """Return an A with the same S, in which each draw's direction counts 1, 0 or -1 times."""
        factors = shown.astype(np.float32)
        return self._with_values(
            lambda k, weights: weights * (1 + factors[self.draws[k]()] * self.leans[k]())
        )

    def moved_without(self, draws: range, Phi: np.ndarray) -> np.ndarray:
        """Return coordinates as if some draws had given no link, to first order.

        Each node moves as the mean of its neighbours does when those no longer count.
        """
        S = self.S
        rest = self._links_without(draws)
        degree, left = S.row_sums()[:, None], rest.row_sums()[:, None]
        mean = S @ Phi / degree
        return np.asarray(Phi - mean + np.divide(rest @ Phi, left, mean.copy(), where=left > 0))

    def _links_without(self, draws: range) -> Matrix:
        return self._with_values(lambda k, weights: weights * ~within(self.draws[k](), draws))

    def squared_row_sums(self, unit: float) -> np.ndarray:
        """Return Σ_j (S_ij / unit)²."""

        def of_block(index: int, _: slice) -> np.ndarray:
            indptr, _indices, weights = self.S.blocks[index].arrays()
            return np.add.reduceat(
                np.square(weights / weights.dtype.type(unit)), indptr[:-1].astype(np.intp)
            )

        return np.concatenate(self.S.rows.each_block(of_block), dtype=float)

    def self_loops(self) -> np.ndarray:
        """Return the diagonal of S, where a self-loop is the last entry of its row."""

        def of_block(index: int, s: slice) -> np.ndarray:
            indptr, indices, weights = self.S.blocks[index].arrays()
            last = indptr[1:] - 1
            return np.where(indices[last] == np.arange(s.start, s.stop), weights[last], 0)

        return np.concatenate(self.S.rows.each_block(of_block))

    def _with_values(self, values: Callable[[int, np.ndarray], np.ndarray]) -> Matrix:
        """Return a matrix with the pattern of S, and other values for each block's weights."""

        def of_block(index: int, _: slice) -> Block:
            block = self.S.blocks[index]
            weights = block.values()
            own = values(index, weights).astype(weights.dtype, copy=False)
            return block._replace(values=self.S.spill.keep(own))

        return replace(self.S, blocks=self.S.rows.each_block(of_block), counted=False)


def within(draw: np.ndarray, draws: range) -> np.ndarray:
    return np.asarray((draw >= draws.start) & (draw < draws.stop))


def _directed_values(A: Matrix, S: Matrix, index: int) -> np.ndarray:
    """Return one block's values of A, on the pattern of S."""
    indptr, indices, weights = S.blocks[index].arrays()
    directed = A.blocks[index]
    first_row = S.rows.slices[index].start
    values = np.empty(len(indices))
    _spread(directed.indptr(), directed.values(), indptr, indices, weights, first_row, values)
    return values


@inlined
def _pair_hash(a: Any, b: Any, salt: Any) -> Any:
    """Return 32 random bits for two nodes, given as uint64 in either order."""
    mixed = (((min(a, b) << np.uint64(32)) | max(a, b)) ^ salt) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return np.int64(mixed >> np.uint64(32))


@kernel("u4[:], u4[:], u4[:], int, int, int, u1[:]")
def _draw(
    indptr: np.ndarray,
    indices: np.ndarray,
    nodes: np.ndarray,
    first_row: int,
    salt: int,
    count: int,
    out: np.ndarray,
) -> None:
    for row in range(len(indptr) - 1):
        own = np.uint64(nodes[first_row + row])
        for entry in range(indptr[row], indptr[row + 1]):
            out[entry] = (
                _pair_hash(own, np.uint64(nodes[indices[entry]]), np.uint64(salt)) * count >> 32
            )


@kernel("u4[:], X[:], u4[:], u4[:], V[:], int, f8[:]")
def _spread(
    a_indptr: np.ndarray,
    a_values: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    first_row: int,
    out: np.ndarray,
) -> None:
    """Write the values of A on the pattern of S.

    In a row of S, the entries of A come first, except that a self-loop is last in both.
    """
    for row in range(len(indptr) - 1):
        start, end = np.int64(indptr[row]), np.int64(indptr[row + 1])
        loop = end > start and indices[end - 1] == first_row + row
        directed = np.int64(a_indptr[row + 1]) - np.int64(a_indptr[row]) - loop
        for k in range(end - start):
            out[start + k] = a_values[a_indptr[row] + k] if k < directed else 0
        if loop:
            out[end - 1] = weights[end - 1]

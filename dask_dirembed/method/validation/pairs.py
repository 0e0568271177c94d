"""The linked pairs of nodes, as the observations of cross-validation.

A is the weight matrix, and S = (A + Aᵀ) / 2. Each pair has a weight S_ij, a *lean*
(A_ij - A_ji) / (A_ij + A_ji), and a *draw*: a small random integer that assigns it to a fold. A
fold holds out the pairs whose draws lie in a range.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ...jit.compiler import inlined, kernel
from ...linalg.matrix import Matrix
from ...linalg.spill import Fetch
from ...linalg.terms import Block
from ...manifest.direction_keys import Unit

# Derived: the number of different draws that fit in a byte.
DRAWS = 256
# Derived: a fold's observations are divided at random into this many *clusters*. The variation
# between them estimates a score's standard error to within 5%.
CLUSTERS = 256


class HeldOut(NamedTuple):
    """Held-out observations of leans. `i` and `j` index a rank's rows, followed by its halo."""

    i: np.ndarray
    j: np.ndarray
    weight: np.ndarray
    lean: np.ndarray
    pair_lean: np.ndarray  # the whole pair's lean; `lean` may be that of one walk's steps only
    draw: np.ndarray
    cluster: np.ndarray  # observations in different clusters are independent


@dataclass(frozen=True)
class Pairs:
    """For each row block, the lean (A - S) / S and the draw of every entry of S.

    A draw depends only on the two nodes and the seed, and so not on the rank or the layout.
    """

    S: Matrix
    leans: list[Fetch]
    draws: list[Fetch]
    nodes: np.ndarray  # the node numbers of the rank's rows, and then of its halo
    unit: Unit = "pairs"  # the independent unit, which is held out whole
    held_out_draws: range = range(0)  # a fit ignores the pairs with these draws

    @classmethod
    def of(cls, A: Matrix, S: Matrix, nodes: np.ndarray, seed: int, count: int = DRAWS) -> Self:
        """Compute the leans, and draws below `count`. `nodes` has the node at each of the rows."""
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

    def observations(self, draws: range) -> HeldOut:
        """Return the observations whose draws lie in a range, each once."""

        def of_block(index: int, s: slice) -> HeldOut:
            indptr, indices, weights = self.S.blocks[index].arrays()
            entry_draws = self.draws[index]()
            entries = np.flatnonzero(within(entry_draws, draws))
            i = s.start + np.searchsorted(indptr, entries, "right") - 1
            once = self.nodes[i] < self.nodes[indices[entries]]
            i, entries = i[once], entries[once]
            j = indices[entries]
            lean = self.leans[index]()[entries]
            hashed = self.nodes[i] * np.uint32(0x9E3779B1) + self.nodes[j] * np.uint32(0x85EBCA6B)
            cluster = (hashed >> 16) % CLUSTERS
            return HeldOut(
                i, j, weights[entries].astype(float), lean, lean, entry_draws[entries], cluster
            )

        return HeldOut(*map(np.concatenate, zip(*self.S.rows.each_block(of_block), strict=True)))

    def without(self, draws: range) -> "Pairs":
        """Return the training pairs that remain when these draws are held out."""
        return replace(self, held_out_draws=draws)

    def capped(self, cap: float) -> Self:
        """Return the same leans, with no weight above `cap`."""
        S = self._with_values(lambda _, weights: np.minimum(weights, cap))
        return replace(self, S=replace(S, holds_counts=self.S.holds_counts and not 2 * cap % 1))

    def adjacency_matrix(self, multipliers: np.ndarray) -> Matrix:
        """Return a weight matrix with the same S, but with the leans kept, removed or reversed.

        `multipliers` has a 1, 0 or -1 for each draw, by which its pairs' leans are multiplied.
        """
        factors = multipliers.astype(np.float32)
        return self._with_values(
            lambda k, weights: weights * (1 + factors[self.draws[k]()] * self.leans[k]())
        )

    def coordinates_without(self, draws: range, Phi: np.ndarray) -> np.ndarray:
        """Approximate, to first order, the coordinates of the graph without these draws' pairs.

        Each node moves by as much as the mean of its neighbours does when those pairs are removed.
        """
        S = self.S
        remaining = self.weights_without(draws)
        degree, remaining_degree = S.row_sums()[:, None], remaining.row_sums()[:, None]
        mean = S @ Phi / degree
        return np.asarray(
            Phi
            - mean
            + np.divide(remaining @ Phi, remaining_degree, mean.copy(), where=remaining_degree > 0)
        )

    def weights_without(self, draws: range) -> Matrix:
        return self._with_values(lambda k, weights: weights * ~within(self.draws[k](), draws))

    def difference_of_halves(self) -> Matrix:
        """Return the weights of one half of the draws, minus those of the other."""
        half = self.weights_without(range(DRAWS // 2))
        return self._with_values(lambda k, weights: 2 * half.blocks[k].values() - weights)

    def squared_row_sums(self, scale: float) -> np.ndarray:
        """Return Σ_j (S_ij / scale)²."""

        def of_block(index: int, _: slice) -> np.ndarray:
            indptr, _indices, weights = self.S.blocks[index].arrays()
            return np.add.reduceat(
                np.square(weights / weights.dtype.type(scale)), indptr[:-1].astype(np.intp)
            )

        return np.concatenate(self.S.rows.each_block(of_block), dtype=float)

    def self_loops(self) -> np.ndarray:
        """Return the diagonal of S. A self-loop is stored as the last entry of its row."""

        def of_block(index: int, s: slice) -> np.ndarray:
            indptr, indices, weights = self.S.blocks[index].arrays()
            last = indptr[1:] - 1
            return np.where(indices[last] == np.arange(s.start, s.stop), weights[last], 0)

        return np.concatenate(self.S.rows.each_block(of_block))

    def _with_values(self, values: Callable[[int, np.ndarray], np.ndarray]) -> Matrix:
        """Return a matrix with the pattern of S, and `values(block number, weights)` as entries."""

        def of_block(index: int, _: slice) -> Block:
            block = self.S.blocks[index]
            weights = block.values()
            own = values(index, weights).astype(weights.dtype, copy=False)
            return block._replace(values=self.S.spill.keep(own))

        return replace(self.S, blocks=self.S.rows.each_block(of_block), holds_counts=False)


def within(draw: np.ndarray, draws: range) -> np.ndarray:
    return np.asarray((draw >= draws.start) & (draw < draws.stop))


def _directed_values(A: Matrix, S: Matrix, index: int) -> np.ndarray:
    """Return one block's values of A, on the pattern of S."""
    indptr, indices, weights = S.blocks[index].arrays()
    block = A.blocks[index]
    first_row = S.rows.slices[index].start
    values = np.empty(len(indices))
    _align_values(block.indptr(), block.values(), indptr, indices, weights, first_row, values)
    return values


@inlined
def _pair_hash(a: Any, b: Any, salt: Any) -> Any:
    """Hash two uint64 node numbers to 32 bits, which do not depend on the order of the two."""
    hashed = (((min(a, b) << np.uint64(32)) | max(a, b)) ^ salt) * np.uint64(0x9E3779B97F4A7C15)
    hashed = (hashed ^ (hashed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return np.int64(hashed >> np.uint64(32))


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
    """Write each entry's draw, an integer below `count` that is the same for (i, j) and (j, i)."""
    for row in range(len(indptr) - 1):
        own = np.uint64(nodes[first_row + row])
        for entry in range(indptr[row], indptr[row + 1]):
            out[entry] = (
                _pair_hash(own, np.uint64(nodes[indices[entry]]), np.uint64(salt)) * count >> 32
            )


@kernel("u4[:], X[:], u4[:], u4[:], V[:], int, f8[:]")
def _align_values(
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
        from_A = np.int64(a_indptr[row + 1]) - np.int64(a_indptr[row]) - loop
        for k in range(end - start):
            out[start + k] = a_values[a_indptr[row] + k] if k < from_A else 0
        if loop:
            out[end - 1] = weights[end - 1]

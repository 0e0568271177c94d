"""The linked pairs of nodes: which way each leans, and a random draw for holding it out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ...blocks.matrix import Matrix
from ...blocks.spill import Fetch
from ...blocks.terms import Block
from ...jit.compiler import inlined, kernel

# Derived: as many as a byte holds.
DRAWS = 256


class HeldOut(NamedTuple):
    """Some pairs, each once, by their places among a rank's rows and halo."""

    i: np.ndarray
    j: np.ndarray
    weight: np.ndarray
    lean: np.ndarray
    draw: np.ndarray


@dataclass(frozen=True)
class Pairs:
    """For each block, the lean (A - S) / S and the draw of every entry of S.

    A draw depends only on the two nodes, and so not on the rank or the layout.
    """

    S: Matrix
    leans: list[Fetch]
    draws: list[Fetch]
    nodes: np.ndarray  # of the rank's rows, and then of its halo

    @classmethod
    def of(cls, A: Matrix, S: Matrix, nodes: np.ndarray, count: int = DRAWS) -> Self:
        """`nodes` numbers the rank's rows, and the draws lie below `count`."""
        nodes = S.halo.extend(nodes)

        def of_block(index: int, s: slice) -> tuple[Fetch, Fetch]:
            indptr, indices, weights = S.blocks[index].arrays()
            leans = _directed_values(A, S, index)
            np.divide(leans - weights, weights, leans, where=weights > 0)
            draws = np.empty(len(indices), np.uint8)
            _draw(indptr, indices, nodes, s.start, count, draws)
            return S.spill.keep(leans.astype(np.float32)), S.spill.keep(draws)

        leans, draws = zip(*S.rows.each_block(of_block), strict=True)
        return cls(S, list(leans), list(draws), nodes)

    def drawn(self, draws: range) -> HeldOut:
        """Return the pairs whose draws lie in a range."""

        def of_block(index: int, s: slice) -> HeldOut:
            indptr, indices, weights = self.S.blocks[index].arrays()
            drawn = self.draws[index]()
            entries = np.flatnonzero(_within(drawn, draws))
            i = s.start + np.searchsorted(indptr, entries, "right") - 1
            once = self.nodes[i] < self.nodes[indices[entries]]
            entries = entries[once]
            own = weights[entries].astype(float), self.leans[index]()[entries], drawn[entries]
            return HeldOut(i[once], indices[entries], *own)

        return HeldOut(*map(np.concatenate, zip(*self.S.rows.each_block(of_block), strict=True)))

    def half(self, number: int) -> Matrix:
        """Return A with the direction of half 0 or half 1 of the pairs. The rest are symmetric."""
        return self._times(
            lambda index: 1 + np.where(self.draws[index]() % 2 == number, self.leans[index](), 0)
        )

    def blind_to(self, draws: range) -> Matrix:
        """Return A with some pairs made symmetric, which hides their direction and nothing else."""
        return self._times(
            lambda index: 1 + np.where(_within(self.draws[index](), draws), 0, self.leans[index]())
        )

    def moved_without(self, draws: range, Phi: np.ndarray) -> np.ndarray:
        """Return coordinates as if some pairs had no link, to first order.

        Each node moves as the mean of its neighbours does when those pairs no longer count.
        """
        S = self.S
        rest = self._times(lambda index: ~_within(self.draws[index](), draws))
        degree, left = S.row_sums()[:, None], rest.row_sums()[:, None]
        mean = S @ Phi / degree
        return np.asarray(Phi - mean + np.divide(rest @ Phi, left, mean.copy(), where=left > 0))

    def self_loops(self) -> np.ndarray:
        """Return the diagonal of S, where a self-loop is the last entry of its row."""

        def of_block(index: int, s: slice) -> np.ndarray:
            indptr, indices, weights = self.S.blocks[index].arrays()
            last = indptr[1:] - 1
            return np.where(indices[last] == np.arange(s.start, s.stop), weights[last], 0)

        return np.concatenate(self.S.rows.each_block(of_block))

    def _times(self, factors: Callable[[int], np.ndarray]) -> Matrix:
        """Return S with each block's entries multiplied by some factors."""

        def of_block(index: int, _: slice) -> Block:
            block = self.S.blocks[index]
            return block._replace(values=self.S.spill.keep(block.values() * factors(index)))

        return replace(self.S, blocks=self.S.rows.each_block(of_block))


def _within(draw: np.ndarray, draws: range) -> np.ndarray:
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
def _pair_hash(a: Any, b: Any) -> Any:
    """Return 32 random bits for two nodes, given as uint64 in either order."""
    mixed = ((min(a, b) << np.uint64(32)) | max(a, b)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return np.int64(mixed >> np.uint64(32))


@kernel("u4[:], u4[:], u4[:], int, int, u1[:]")
def _draw(
    indptr: np.ndarray,
    indices: np.ndarray,
    nodes: np.ndarray,
    first_row: int,
    count: int,
    out: np.ndarray,
) -> None:
    for row in range(len(indptr) - 1):
        own = np.uint64(nodes[first_row + row])
        for entry in range(indptr[row], indptr[row + 1]):
            out[entry] = _pair_hash(own, np.uint64(nodes[indices[entry]])) * count >> 32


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

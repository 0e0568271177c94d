"""The matrix M = diag(d) - A of a walk, on the nodes from which it goes on.

d is A's row sums, and a little more if the walk can end at any step. So M⁻¹ has no negative entry.
Vectors are 0 wherever the walk stops.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse as sp

from ...linalg.halo import Halo
from ...linalg.matrix import Matrix
from ...linalg.partition import RowPartition
from ...linalg.tiles import Csr
from ...runtime.comm.communicator import cached_property
from . import chain_kernels

_DAMPING = 0.7


@dataclass(frozen=True)
class Chain:
    """A rank's rows of A and of Aᵀ. Columns count its own rows, and then the halo."""

    rows: RowPartition
    halo: Halo
    leaving: Csr
    entering: Csr
    weights: np.ndarray  # the row sums as they were given
    sums: np.ndarray  # and as they are here
    live: np.ndarray  # whether a walk goes on from each row
    ending: float = 0.0  # the odds that it ends before a step

    @classmethod
    def of(cls, A: Matrix) -> Self:
        """Return the walk that stops only at sinks. A's halo must also serve its transpose."""
        rows, halo = A.rows, A.halo
        weights = A.row_sums()
        # Powers of two bring every row's sum near 1, and round nothing.
        sums, exponents = np.frexp(weights)
        lengths = A.row_lengths()
        indptr = np.r_[0, np.cumsum(lengths)]
        indices, values = np.empty(indptr[-1], np.int32), np.empty(indptr[-1])

        def copy(index: int, s: slice) -> None:
            block, entries = A.blocks[index], slice(indptr[s.start], indptr[s.stop])
            indices[entries] = block.indices()
            powers = np.repeat(-exponents[s], lengths[s])
            np.ldexp(block.values(), powers, out=values[entries], dtype=float)

        rows.each_block(copy)
        leaving = indptr, indices, values
        return cls(rows, halo, leaving, _transposed(rows, halo, leaving), weights, sums, sums > 0)

    def stopping_at(self, stops: np.ndarray) -> Self:
        return replace(self, live=self.live & ~stops)

    def with_ending(self, odds: float) -> Self:
        return replace(self, ending=odds)

    def reaching(self, goals: np.ndarray) -> np.ndarray:
        """Mark the rows from which some path leads to a goal."""
        rows, comm = self.rows, self.rows.comm
        reached = np.zeros(rows.count + len(self.halo.nodes), bool)
        stack = np.empty(len(reached), np.int64)
        start = np.flatnonzero(goals)
        while comm.all_reduce(len(start)):
            found = chain_kernels.spread(self.entering, start, reached, stack)
            nodes = np.sort(self.halo.nodes[found - rows.count])
            by_owner = np.split(nodes, np.searchsorted(nodes, rows.rank_bounds[1:-1]))
            start = np.concatenate(comm.all_to_all(by_owner)) - rows.start
        return reached[: rows.count]

    @cached_property
    def diagonal(self) -> tuple[np.ndarray, np.ndarray]:
        """d as the sum of two floats, since all that M says of a long walk is in its last bits."""
        extra = self.ending * self.sums
        high = (self.sums + extra) * self.live
        ones = np.ones((self.rows.count + len(self.halo.nodes), chain_kernels.LANES))
        low = np.repeat(extra[:, None], chain_kernels.LANES, axis=1)
        self._residual(self.leaving, (high, np.zeros_like(high)), ones, low, low)
        return high, low[:, 0].copy()

    def residual(
        self, B: np.ndarray | None, X: np.ndarray, out: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        """out = B - M X, or the same with Mᵀ. B is 0 by default, and `out` may be B."""
        links = self.entering if transposed else self.leaving
        self._residual(links, self.diagonal, self.halo.extend(X), B, out)
        return out

    def _residual(
        self,
        links: Csr,
        diagonal: tuple[np.ndarray, np.ndarray],
        X: np.ndarray,
        B: np.ndarray | None,
        out: np.ndarray,
    ) -> None:
        given = (out, False) if B is None else (B, True)
        self.rows.each(
            lambda s: chain_kernels.residual(links, *diagonal, X, *given, s.start, s.stop, out)
        )

    @cached_property
    def _jacobi_steps(self) -> np.ndarray:
        return np.divide(_DAMPING, self.diagonal[0], np.zeros(self.rows.count), where=self.live)

    def jacobi(self, R: np.ndarray, X: np.ndarray | None, out: np.ndarray) -> np.ndarray:
        """Write where a damped Jacobi step leads from X, or from 0, whose residual is R."""
        steps = self._jacobi_steps
        keep, start = (0.0, R) if X is None else (1.0, X)
        self.rows.each(
            lambda s: chain_kernels.add_scaled_rows(steps[s], R[s], keep, start[s], out[s])
        )
        return out

    def product(self, X: np.ndarray, transposed: bool = False) -> np.ndarray:
        """A X or Aᵀ X, on all rows."""
        links = self.entering if transposed else self.leaving
        return np.asarray(_in_scipy(links, self.halo) @ self.halo.extend(X))


def _in_scipy(links: Csr, halo: Halo) -> sp.csr_array:
    indptr, indices, values = links
    count = len(indptr) - 1
    # SciPy would copy the indices to match a wider type.
    indptr = indptr.astype(np.int32 if len(indices) < 2**31 else np.int64)
    return sp.csr_array((values, indices, indptr), (count, count + len(halo.nodes)))


def _transposed(rows: RowPartition, halo: Halo, links: Csr) -> Csr:
    """Return a rank's rows of the transpose. Taken as 2S - A, small weights would lose digits."""
    T = _in_scipy(links, halo).T.tocsr()
    if rows.comm.size > 1:
        foreign = T[rows.count :].tocoo()
        nodes = halo.nodes[foreign.row]
        cuts = np.searchsorted(nodes, rows.rank_bounds[1:-1])
        triples = (np.split(x, cuts) for x in (nodes, rows.start + foreign.col, foreign.data))
        received = rows.comm.all_to_all(list(zip(*triples, strict=True)))
        row, column, values = map(np.concatenate, zip(*received, strict=True))
        places = row - rows.start, np.searchsorted(halo.nodes, column)
        beyond = sp.csr_array((values, places), (rows.count, len(halo.nodes)))
        T = sp.hstack([T[: rows.count], beyond], format="csr")
    return T.indptr.astype(np.int64), T.indices.astype(np.int32, copy=False), T.data

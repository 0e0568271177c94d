"""The matrix M = diag(d) - A of an absorbing Markov chain, restricted to its transient states.

A holds non-negative transition weights, and e the weights with which walks exit at each state. Let
d = (1 + killing_rate) (A 1 + e). So M = diag(d) (I - Q), where Q holds the transition probabilities
among the transient states. M is an M-matrix: M⁻¹ has no negative entry. Vectors keep a row for
every state, and are 0 at the absorbing ones.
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

# The damping factor of a Jacobi step.
_DAMPING = 0.7


@dataclass(frozen=True)
class Chain:
    """A rank's rows of A and of Aᵀ. Column indices count its own rows, and then the halo."""

    rows: RowPartition
    halo: Halo
    out_edges: Csr  # A, with each row scaled to a sum in [1/2, 1)
    in_edges: Csr  # Aᵀ
    unscaled_row_sums: np.ndarray  # before that scaling
    row_sums: np.ndarray  # A 1
    transient: np.ndarray  # whether each state is transient, not absorbing
    killing_rate: float = 0.0  # the odds p / (1 - p) that a walk is killed (ended) before a step
    exits: np.ndarray | float = 0.0  # e, scaled as the rows of A are

    @classmethod
    def of(cls, A: Matrix) -> Self:
        """Return the chain whose only absorbing states are the zero rows of A.

        A's halo must also cover the columns of its transpose.
        """
        rows, halo = A.rows, A.halo
        unscaled_row_sums = A.row_sums()
        # Scaling by powers of two brings every row's sum near 1 without rounding.
        row_sums, exponents = np.frexp(unscaled_row_sums)
        lengths = A.row_lengths()
        indptr = np.r_[0, np.cumsum(lengths)]
        indices, values = np.empty(indptr[-1], np.int32), np.empty(indptr[-1])

        def copy(index: int, s: slice) -> None:
            block, entries = A.blocks[index], slice(indptr[s.start], indptr[s.stop])
            indices[entries] = block.indices()
            powers = np.repeat(-exponents[s], lengths[s])
            np.ldexp(block.values(), powers, out=values[entries], dtype=float)

        rows.each_block(copy)
        out_edges = indptr, indices, values
        return cls(
            rows,
            halo,
            out_edges,
            _transposed(rows, halo, out_edges),
            unscaled_row_sums,
            row_sums,
            row_sums > 0,
        )

    def absorbing_at(self, absorbing: np.ndarray) -> Self:
        """Return the chain in which the states of a boolean mask are absorbing too."""
        return replace(self, transient=self.transient & ~absorbing)

    def with_killing_rate(self, rate: float) -> Self:
        return replace(self, killing_rate=rate)

    def with_exits(self, weights: np.ndarray) -> Self:
        """Return the chain in which walks also exit, with these weights in the units of A."""
        return replace(self, exits=np.ldexp(weights, -np.frexp(self.unscaled_row_sums)[1]))

    @property
    def losses(self) -> np.ndarray:
        """d - A 1: the weight with which a walk ends before its next step."""
        return np.asarray(self.killing_rate * (self.row_sums + self.exits) + self.exits)

    def reaching(self, targets: np.ndarray) -> np.ndarray:
        """Return a mask of the states from which a path leads into the mask `targets`."""
        rows, comm = self.rows, self.rows.comm
        reached = np.zeros(rows.count + len(self.halo.nodes), bool)
        stack = np.empty(len(reached), np.int64)
        frontier = np.flatnonzero(targets)
        while comm.all_reduce(len(frontier)):
            in_halo = chain_kernels.mark_reachable(self.in_edges, frontier, reached, stack)
            nodes = np.sort(self.halo.nodes[in_halo - rows.count])
            by_owner = np.split(nodes, np.searchsorted(nodes, rows.rank_bounds[1:-1]))
            frontier = np.concatenate(comm.all_to_all(by_owner)) - rows.start
        return reached[: rows.count]

    @cached_property
    def diagonal(self) -> tuple[np.ndarray, np.ndarray]:
        """The diagonal d as an unevaluated sum high + low, where low is the rounding error of high.

        If absorption is slow, M is nearly singular, and the solution depends on the last bits of d.
        """
        extra = self.losses
        high = (self.row_sums + extra) * self.transient
        ones = np.ones((self.rows.count + len(self.halo.nodes), chain_kernels.LANES))
        low = np.repeat(extra[:, None], chain_kernels.LANES, axis=1)
        self._residual(self.out_edges, (high, np.zeros_like(high)), ones, low, low)
        return high, low[:, 0].copy()

    def residual(
        self, B: np.ndarray | None, X: np.ndarray, out: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        """out = B - M X, or the same with Mᵀ. B is 0 by default, and `out` may be B."""
        edges = self.in_edges if transposed else self.out_edges
        self._residual(edges, self.diagonal, self.halo.extend(X), B, out)
        return out

    def _residual(
        self,
        edges: Csr,
        diagonal: tuple[np.ndarray, np.ndarray],
        X: np.ndarray,
        B: np.ndarray | None,
        out: np.ndarray,
    ) -> None:
        given = (out, False) if B is None else (B, True)
        self.rows.each(
            lambda s: chain_kernels.residual(edges, *diagonal, X, *given, s.start, s.stop, out)
        )

    @cached_property
    def _jacobi_step_lengths(self) -> np.ndarray:
        return np.divide(
            _DAMPING, self.diagonal[0], np.zeros(self.rows.count), where=self.transient
        )

    def jacobi(self, R: np.ndarray, X: np.ndarray | None, out: np.ndarray) -> np.ndarray:
        """Take a damped Jacobi step, out = X + ω R / d, where R is the residual of X.

        If X is None, it counts as 0.
        """
        steps = self._jacobi_step_lengths
        keep, start = (0.0, R) if X is None else (1.0, X)
        self.rows.each(
            lambda s: chain_kernels.add_scaled_rows(steps[s], R[s], keep, start[s], out[s])
        )
        return out

    def product(self, X: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Return A X or Aᵀ X, on absorbing rows too."""
        edges = self.in_edges if transposed else self.out_edges
        return np.asarray(_to_scipy(edges, self.halo) @ self.halo.extend(X))


def _to_scipy(edges: Csr, halo: Halo) -> sp.csr_array:
    indptr, indices, values = edges
    count = len(indptr) - 1
    # SciPy would copy the indices to match a wider type.
    indptr = indptr.astype(np.int32 if len(indices) < 2**31 else np.int64)
    return sp.csr_array((values, indices, indptr), (count, count + len(halo.nodes)))


def _transposed(rows: RowPartition, halo: Halo, edges: Csr) -> Csr:
    """Return a rank's rows of Aᵀ.

    Computing them from the symmetric part S, as 2S - A, would lose the digits of small weights.
    """
    T = _to_scipy(edges, halo).T.tocsr()
    if rows.comm.size > 1:
        in_other_ranks = T[rows.count :].tocoo()
        nodes = halo.nodes[in_other_ranks.row]
        cuts = np.searchsorted(nodes, rows.rank_bounds[1:-1])
        triples = (
            np.split(x, cuts) for x in (nodes, rows.start + in_other_ranks.col, in_other_ranks.data)
        )
        received = rows.comm.all_to_all(list(zip(*triples, strict=True)))
        row, column, values = map(np.concatenate, zip(*received, strict=True))
        places = row - rows.start, np.searchsorted(halo.nodes, column)
        halo_columns = sp.csr_array((values, places), (rows.count, len(halo.nodes)))
        T = sp.hstack([T[: rows.count], halo_columns], format="csr")
    return T.indptr.astype(np.int64), T.indices.astype(np.int32, copy=False), T.data

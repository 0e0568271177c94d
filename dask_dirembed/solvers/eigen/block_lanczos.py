"""Thick-restart block Lanczos on a Chebyshev polynomial p(M), for many eigenvectors.

It needs more products than `lanczos`, but each is several times cheaper as a column of a block, and
the basis is orthogonalised by matrix products. The polynomial lets several products share one
orthogonalisation. A block Krylov space holds as many directions of each eigenspace as the block is
wide, so there is no probe for repeated eigenvalues. If one has too many copies, the solver gives
up, and `lanczos` takes over.

After Zhou and Saad, "Block Krylov-Schur method for large symmetric eigenvalue problems", Numer.
Algorithms 47(4), 2008, with a filter as in Fang and Saad, "A filtered Lanczos procedure for extreme
and interior eigenvalue problems", SIAM J. Sci. Comput. 34(4), 2012. We keep the basis in float32.
"""

from typing import Any

import numpy as np

from ...linalg.matrix import Matrix
from ...linalg.partition import row_chunks
from .chebyshev import Chebyshev
from .lanczos import is_unsuitable
from .monitor import Monitor
from .problem import LANCZOS_BLOCK, Attempt, Outcome, Problem, block_basis_size
from .rayleigh_ritz import whiten
from .spectral_bounds import spectral_density, with_margins

# Measured on social graphs: a higher degree saves no time. The degree is odd, so that p is negative
# below the damped interval, and an error in that end of it does no harm.
_MAX_DEGREE = 7
# The most that p may amplify an eigenvector. That multiplies the rounding errors of the others.
_MAX_GROWTH = 1000
# The steps that estimate the spectrum's density. Few will do, since an upper end of the damped
# interval that is 0.1 too low costs only a sixth more products.
_DENSITY_STEPS = 20
# A block is rank deficient if its Gram matrix has an eigenvalue below this times the largest, or
# times 1, which is the size of p on most of the spectrum.
_RANK_THRESHOLD = 1e-6


class _InvariantSubspaceError(Exception):
    """Some direction of the block has no new product, as if the matrix had a low rank."""


class BlockKrylov:
    """An orthonormal basis, which grows by one block of vectors a step.

    Vectors are the columns of V, and the first is the trivial eigenvector. The basis B is the
    `size` columns that follow, and then comes the next block Q. The Lanczos relation is
    p(M) B = B T + Q coupling, where T = Bᵀ p(M) B.
    """

    def __init__(self, problem: Problem, attempt: Attempt) -> None:
        self.rows = rows = problem.rows
        self._M = problem.M.prescaled_as(np.float32)
        self.capacity = block_basis_size(problem.count)
        self.V = rows.zeros(1 + self.capacity + LANCZOS_BLOCK, np.float32)
        self.V[:, 0] = problem.trivial
        self._Q, self._W = (rows.zeros(LANCZOS_BLOCK, np.float32) for _ in range(2))
        if attempt.state is None or attempt.start is None:
            self.p = _design_filter(self._M, problem)
            self.T, self.coupling = np.zeros((0, 0)), np.zeros((LANCZOS_BLOCK, 0))
            rows.fill_random(self._W, problem.seed, attempt.number)
            self._append(first_coupled=0)
        else:
            self.p = Chebyshev(*attempt.state["filter"])
            self.T = np.diag(attempt.state["values"])
            self.coupling = np.array(attempt.state["coupling"])
            self.V[:, 1 : 1 + attempt.start.shape[1]] = attempt.start
            self._Q[:] = attempt.start[:, -LANCZOS_BLOCK:]

    def snapshot(self) -> tuple[np.ndarray, dict[str, Any]]:
        """Return what a resumed attempt continues from. This holds only after a restart."""
        state = {"values": self.T.diagonal().tolist(), "coupling": self.coupling.tolist()}
        return self.V[:, 1 : 1 + self.size + LANCZOS_BLOCK], state | {"filter": list(self.p)}

    @property
    def size(self) -> int:
        return len(self.T)

    def step(self) -> None:
        """Add Q to the basis, and make the next block from its product."""
        self._W, self._Q = self.p.apply(self._M, self._Q, self._W)
        coupled = np.flatnonzero(np.r_[self.coupling.any(axis=0), True])[0]
        unknown = np.zeros((LANCZOS_BLOCK, LANCZOS_BLOCK))
        self.T = np.block([[self.T, self.coupling.T], [self.coupling, unknown]])
        overlaps, factor = self._append(1 + coupled)
        diagonal = overlaps[-LANCZOS_BLOCK:]
        self.T[-LANCZOS_BLOCK:, -LANCZOS_BLOCK:] = (diagonal + diagonal.T) / 2
        self.coupling = np.c_[np.zeros((LANCZOS_BLOCK, self.size - LANCZOS_BLOCK)), factor]

    def ritz_pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the Ritz values of p(M) in decreasing order, and their coefficients."""
        values, Y = self.rows.comm.broadcast(np.linalg.eigh, self.T)
        return values[::-1], Y[:, ::-1]

    def restart(self, values: np.ndarray, Y: np.ndarray) -> None:
        """Shrink the basis to some Ritz vectors."""
        V, keep, weights = self.V, len(values), np.ascontiguousarray(Y, np.float32)

        def combine(s: slice) -> None:
            for chunk in row_chunks(s, V.shape[1]):
                V[chunk, 1 : 1 + keep] = V[chunk, 1 : 1 + self.size] @ weights
                V[chunk, 1 + keep : 1 + keep + LANCZOS_BLOCK] = self._Q[chunk]

        self.rows.each(combine)
        self.T, self.coupling = np.diag(values), self.coupling @ Y

    def _append(self, first_coupled: int) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormalise W against V, into Q. Returns its last overlaps, and F with W = Q F.

        In exact arithmetic W overlaps only with the columns from `first_coupled` on. A second pass
        over all columns removes what rounding has added.
        """
        rows, W, end = self.rows, self._W, 1 + self.size
        coupled = self.V[:, first_coupled:end]
        overlaps = self._overlaps(coupled)
        self._subtract(coupled, overlaps)
        first = self._orthonormalise(W)
        self._subtract(self.V[:, :end], self._overlaps(self.V[:, :end]))
        second = self._orthonormalise(self._Q)
        rows.each(lambda s: np.copyto(self.V[s, end : end + LANCZOS_BLOCK], self._Q[s]))
        return overlaps, second @ first

    def _orthonormalise(self, out: np.ndarray) -> np.ndarray:
        """Write an orthonormal basis of W's columns, and return F with W = out F."""
        (gram,) = self.rows.grams(symmetric=[(self._W, self._W)])
        C = self.rows.comm.broadcast(_orthonormalising, gram)
        if C is None:
            raise _InvariantSubspaceError
        self.rows.combine([self._W], C, out)
        return np.asarray(np.linalg.inv(C))

    def _overlaps(self, B: np.ndarray) -> np.ndarray:
        """Bᵀ W. A chunk of rows is summed in float32, and the chunks' sums in float64."""
        zero = np.zeros((B.shape[1], LANCZOS_BLOCK))

        def partial_sum(s: slice) -> np.ndarray:
            return sum((B[x].T @ self._W[x] for x in row_chunks(s, LANCZOS_BLOCK)), zero)

        return np.asarray(self.rows.sum(partial_sum))

    def _subtract(self, B: np.ndarray, C: np.ndarray) -> None:
        """W -= B C."""
        weights = C.astype(np.float32)

        def subtract(s: slice) -> None:
            for chunk in row_chunks(s, LANCZOS_BLOCK):
                self._W[chunk] -= B[chunk] @ weights

        self.rows.each(subtract)


def _orthonormalising(gram: np.ndarray) -> np.ndarray | None:
    smallest, *_, largest = np.linalg.eigvalsh(gram)
    return whiten(gram, 0) if smallest > _RANK_THRESHOLD * max(largest, 1) else None


def _design_filter(M: Matrix, problem: Problem) -> Chebyshev:
    """Return a polynomial that damps all but a few times as many eigenvalues as are requested."""
    nodes, weights = spectral_density(M, problem.seed, _DENSITY_STEPS)
    # By the Chebyshev-Markov-Stieltjes inequality, at least this many lie above each node.
    above = weights.sum() - np.cumsum(weights)
    low = max(float(with_margins(nodes)[0]), -1.0)
    high = float(nodes[above >= 2 * problem.count].max(initial=nodes[0]))
    filters = [Chebyshev(low, high, degree) for degree in range(_MAX_DEGREE, 0, -2)]
    return next((p for p in filters if p.inverse(np.array(_MAX_GROWTH)) >= 1), filters[-1])


def block_lanczos(problem: Problem, attempt: Attempt, monitor: Monitor) -> Outcome:
    """Return approximate eigenvectors, in float32, of shape (rows.count, count).

    Stops when every residual norm is within `attempt.margin` times its target. It gives up where
    `lanczos` does, and if an eigenvalue may have more copies than it can find. Overwrites nothing
    but the monitor's counts.
    """
    count = problem.count
    krylov = BlockKrylov(problem, attempt)
    keep = (krylov.capacity + count) // 2 // LANCZOS_BLOCK * LANCZOS_BLOCK
    while True:
        try:
            krylov.step()
        except _InvariantSubspaceError:
            return Outcome(krylov.V[:, 1 : 1 + count], converged=False)
        monitor.iterations += 1
        monitor.products += krylov.p.degree * LANCZOS_BLOCK
        if krylov.size < count:
            continue
        values, Y = krylov.ritz_pairs()
        laplacian_values = 1 - krylov.p.inverse(values[:count])
        # The residual for M is at most that for p(M), over the least slope of p from that value.
        slopes = np.maximum(values[:count] - 1, 1e-9) / (1 - laplacian_values - krylov.p.low)
        residuals = np.linalg.norm(krylov.coupling @ Y[:, :count], axis=0) / slopes
        converged = monitor.report(laplacian_values, residuals) <= attempt.margin
        is_full = krylov.size == krylov.capacity
        gives_up = (
            is_unsuitable(problem, attempt, laplacian_values)
            or (converged and _has_many_copies(problem, laplacian_values))
            or (is_full and values[count - 1] <= 1)  # the filter damps some requested vector
        )
        if converged or gives_up or monitor.exhausted:
            krylov.restart(values[:count], Y[:, :count])
            return Outcome(krylov.V[:, 1 : 1 + count], converged and not gives_up)
        if is_full:
            krylov.restart(values[:keep], Y[:, :keep])
            monitor.save_if_due(*krylov.snapshot())


def _has_many_copies(problem: Problem, laplacian_values: np.ndarray) -> bool:
    """Whether half a block of eigenvalues coincide, so that a further copy could be missing.

    Further copies of the last requested one would not change the answer.
    """
    targets = problem.targets(laplacian_values)
    earlier = laplacian_values[laplacian_values < laplacian_values[-1] - targets[-1] / 2]
    spans = earlier[LANCZOS_BLOCK // 2 :] - earlier[: -(LANCZOS_BLOCK // 2)]
    return bool(np.any(spans < targets[: len(spans)] / 10))

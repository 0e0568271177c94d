"""Solve with the matrix M of an absorbing Markov chain, and choose the preconditioner.

`chain` defines M = diag(d) - A and the killing rate. The first system to be solved is Mᵀ y = 1.
Then y_i d_i is the expected number of visits to state i, summed over walks from every transient
state. Scaling M's rows by y *balances* it: no state then receives more weight than it sends, which
is what `ApproximateLU` needs in order to be accurate.

The preconditioner is of one of three kinds:

- diagonal: Jacobi, for a chain that mixes quickly;
- guessed: an approximate LU factorisation whose row scaling is a cheap estimate of y;
- balanced: the same with y itself, if the estimate proves too poor.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...manifest.common import SolverRecord
from ...runtime.progress import SolverStep
from ...wording import counted
from ..preconditioners.multigrid import Correction
from ..snapshots import Snapshots
from .approximate_lu import ApproximateLU
from .chain import Chain
from .chain_kernels import LANES
from .refinement import Bounds, ChainSystem, refine

# The most matrix products that one solve may take, by the kind of preconditioner.
_MAX_PRODUCTS = {"diagonal": 400, "guessed": 80, "balanced": 600}
# `_balance` finds y by continuation. Each stage multiplies the mean lifetime of a walk, the inverse
# of the killing rate, by this factor.
_LIFETIME_FACTOR = 1000
# The continuation gives up at this mean lifetime, in steps, where float64 becomes too coarse.
_MAX_LIFETIME = 1e19
# The tolerance of each stage. A residual below the right-hand side, 1, proves that y is positive
# and that it balances M.
_CONTINUATION_TOL = 0.5
# The estimate of y clips the row sums to within this factor of their geometric mean.
_MAX_GUESS_RATIO = 1e6
# The Jacobi steps that smooth that estimate.
_GUESS_JACOBI_STEPS = 12


class StalledError(Exception):
    """The residual did not reach its bound within the allowed number of products."""


@dataclass(frozen=True)
class ChainSolution:
    """A solution, and the residual norm of each of its columns."""

    X: np.ndarray
    residuals: np.ndarray


class ChainSolver:
    """Solves systems with one chain, and reuses its factors. Unless `factored`, it uses Jacobi."""

    def __init__(self, chain: Chain, snapshots: Snapshots, factored: bool) -> None:
        self._chain = chain
        self._snapshots = snapshots
        self._kind = "guessed" if factored else "diagonal"
        self._factor: ApproximateLU | None = None
        self._factorizations = self._products = 0
        # Column 0 holds y, for the killing rate `_solved_rate`.
        self._Y = chain.rows.zeros(LANES)
        self._solved_rate: float | None = None
        self._start: np.ndarray | None = None  # the initial guess for `solve`, from a snapshot
        self._resumed_from: int | None = None
        if loaded := snapshots.load():
            vectors, self._resumed_from, state = loaded
            self._products, self._solved_rate = self._resumed_from, state["ending"]
            self._Y[:, 0] = vectors[:, 0]
            self._start = vectors[:, 1:] if vectors.shape[1] > 1 else None

    def visits(self, tolerance: float) -> ChainSolution:
        """Return y, of shape (rows.count,), with max |1 - Mᵀ y| ≤ `tolerance`.

        Call this before `solve`. Raises `StalledError` if the tolerance is not reached.
        """
        chain = self._chain
        if self._kind == "guessed" and self._solved_rate is None:
            self._refactor(chain, self._guess_scaling(), min_pivot=0.0)
        elif self._kind == "guessed":
            self._balance()
        residuals = self._solve(_visits_system(chain, tolerance), self._Y)
        self._solved_rate = chain.killing_rate
        return ChainSolution(self._Y[:, 0], residuals[:1])

    def solve(self, B: np.ndarray, bounds: Bounds) -> ChainSolution:
        """Solve M X = B, for B of shape (rows.count, k) with k a multiple of 4.

        Stops when max_i |r_i| / row_sums_i is within `bounds(X)` for each residual column r, or
        else raises `StalledError`. B is not overwritten.
        """
        chain = self._chain
        X = chain.rows.zeros(B.shape[1])
        if self._start is not None:
            X[:], self._start = self._start, None
        return ChainSolution(
            X,
            self._solve(ChainSystem(chain, False, B, chain.row_sums * chain.transient, bounds), X),
        )

    def solve_transposed(self, b: np.ndarray, tolerance: float) -> ChainSolution:
        """Return y, of shape (rows.count,), with max |b - Mᵀ y| ≤ `tolerance`."""
        Y = self._chain.rows.zeros(LANES)
        residuals = self._solve(_visits_system(self._chain, tolerance, b), Y)
        return ChainSolution(Y[:, 0], residuals[:1])

    @property
    def current_visits(self) -> np.ndarray:
        """The expected visits to each state according to the current y, converged or not."""
        return np.nan_to_num(self._Y[:, 0] * self._chain.row_sums)

    def record(self) -> SolverRecord:
        factored = f"{counted(self._factorizations, 'factorization')}, the last {self._kind}"
        return SolverRecord(
            requested="auto",
            name="bicgstab",
            reason=factored if self._factor else "walks mix quickly",
            preconditioner="elimination" if self._factor else "diagonal",
            resumed_from_iteration=self._resumed_from,
            checkpoint_seconds=round(self._snapshots.seconds, 3),
            iterations=self._products,
            products=self._products,
            history=[],
        )

    def _solve(self, system: ChainSystem, X: np.ndarray) -> np.ndarray:
        """Refine X in place. If a guessed factorisation stalls, start again with a balanced one."""
        try:
            return self._refine(system, X)
        except StalledError:
            if self._kind != "guessed":
                raise
        X[:] = 0
        self._balance()
        return self._refine(system, X)

    def _guess_scaling(self) -> np.ndarray:
        """Estimate y by a row scaling that balances M locally.

        It balances all of M if the weights were symmetric before `Chain` scaled their rows.
        """
        chain, rows = self._chain, self._chain.rows
        logs = np.log(chain.unscaled_row_sums, where=chain.transient, out=np.zeros(rows.count))
        total, count = rows.comm.all_reduce(np.array([logs.sum(), chain.transient.sum()]))
        max_log = np.log(_MAX_GUESS_RATIO)
        flux = np.exp(np.clip(logs - total / max(count, 1), -max_log, max_log)) * chain.transient
        Y, R, source = (rows.zeros(LANES) for _ in range(3))
        Y[:, 0] = flux / np.where(chain.transient, chain.row_sums, 1)
        # A small source keeps y positive at the states that no edge enters.
        source[:, 0] = flux / _GUESS_JACOBI_STEPS**2
        for _ in range(_GUESS_JACOBI_STEPS):
            chain.jacobi(chain.residual(source, Y, R, transposed=True), Y, Y)
        return Y[:, 0]

    def _balance(self) -> None:
        """Factorise with the true y, which is found by continuation in the killing rate.

        If the scaling is far from balance, the sampled factors have spurious regions that a walk
        can hardly leave. A high killing rate limits their effect, and its y nearly balances the
        chain with a somewhat lower rate. So the rate starts at 1, and is lowered in stages.
        """
        chain, Y = self._chain, self._Y
        self._kind = "balanced"
        if self._solved_rate is None:
            self._solved_rate = 1.0
            Y[:, 0] = chain.transient / np.where(chain.transient, chain.row_sums, 1)
        while self._solved_rate > chain.killing_rate:
            if self._solved_rate * _MAX_LIFETIME < _LIFETIME_FACTOR:
                raise StalledError
            previous_y = Y[:, 0].copy()
            stage = chain.with_killing_rate(
                max(self._solved_rate / _LIFETIME_FACTOR, chain.killing_rate)
            )
            self._refactor(stage, previous_y, min_pivot=1 / _LIFETIME_FACTOR)
            system = _visits_system(stage, _CONTINUATION_TOL)
            try:
                self._refine(system, Y)
            except StalledError:
                Y[:, 0] = previous_y
                raise
            # If y grew in proportion to the lifetime, killing still ends most walks somewhere, and
            # another stage is needed.
            killing_dominates = system.max_norms(Y, previous_y)[0] > _LIFETIME_FACTOR / 2
            self._solved_rate = stage.killing_rate if killing_dominates else chain.killing_rate
            self._save_if_due(None)
        self._refactor(chain, Y[:, 0], min_pivot=1 / _LIFETIME_FACTOR)

    def _refactor(self, chain: Chain, scaling: np.ndarray, min_pivot: float) -> None:
        self._factor = None  # to free its memory first
        self._factor = ApproximateLU.of(chain, scaling, min_pivot)
        self._factorizations += 1

    def _refine(self, system: ChainSystem, X: np.ndarray) -> np.ndarray:
        def report(residual_ratio: float, current: Callable[[], np.ndarray]) -> None:
            self._products += 1
            self._chain.rows.comm.report(SolverStep("bicgstab", self._products, residual_ratio, 1))
            if not system.transposed:
                self._save_if_due(current)

        residuals = refine(
            system, X, self._preconditioner(system), _MAX_PRODUCTS[self._kind], report
        )
        if residuals is None:
            raise StalledError
        return residuals

    def _preconditioner(self, system: ChainSystem) -> Correction:
        chain, width = system.chain, system.B.shape[1]
        if self._factor is None:
            return lambda R, out: chain.jacobi(R, None, out)
        correct = self._factor.correction(width, system.transposed)
        Z = chain.rows.zeros(width)
        # A Jacobi step smooths the error that sampling leaves in the factors.
        return lambda R, out: chain.jacobi(
            chain.residual(R, correct(R, Z), out, system.transposed), Z, out
        )

    def _save_if_due(self, current: Callable[[], np.ndarray] | None) -> None:
        if self._snapshots.due():
            vectors = np.hstack([self._Y[:, :1], *([current()] if current else [])])
            self._snapshots.save(vectors, float, self._products, {"ending": self._solved_rate})


def _visits_system(chain: Chain, tolerance: float, b: np.ndarray | float = 1) -> ChainSystem:
    """Return the system Mᵀ y = b, in column 0 of a block."""
    B = chain.rows.zeros(LANES)
    B[:, 0] = chain.transient * b
    return ChainSystem(chain, True, B, chain.transient * 1.0, lambda _: np.full(LANES, tolerance))

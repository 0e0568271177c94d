"""Find a walk's visits, and then solve for any right-hand sides with what those have taught."""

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
from .refinement import Bounds, System, refine

# The products that a solve may take with the diagonal alone, with a guessed factor, and at last.
_PATIENCE = {"diagonal": 400, "guessed": 80, "balanced": 600}
# Each stage of balancing lets walks last so many times longer, up to where float64 gives out.
_LONGER = 1000
_LONGEST = 1e19
# A residual of less than the source proves the visits positive, and the chain balanced.
_ROUGHLY = 0.5
_WIDEST_GUESS = 1e6
_GUESSING_STEPS = 12


class StalledError(Exception):
    """The residual stays beyond its bound."""


@dataclass(frozen=True)
class Solved:
    X: np.ndarray
    residuals: np.ndarray  # the largest in each column


class ChainSolver:
    """Solves with one chain, and keeps its factors. Unless `factored`, it uses the diagonal."""

    def __init__(self, chain: Chain, snapshots: Snapshots, factored: bool) -> None:
        self._chain = chain
        self._snapshots = snapshots
        self._kind = "guessed" if factored else "diagonal"
        self._factor: ApproximateLU | None = None
        self._factorizations = self._products = 0
        # The visits over the diagonal, in column 0, and the odds of ending for which they hold.
        self._Y = chain.rows.zeros(LANES)
        self._known_for: float | None = None
        self._start: np.ndarray | None = None
        self._resumed_from: int | None = None
        if loaded := snapshots.load():
            vectors, self._resumed_from, state = loaded
            self._products, self._known_for = self._resumed_from, state["ending"]
            self._Y[:, 0] = vectors[:, 0]
            self._start = vectors[:, 1:] if vectors.shape[1] > 1 else None

    def visits(self, tolerance: float) -> Solved:
        """Solve Mᵀ y = 1, to a residual of `tolerance`. Call this first."""
        chain = self._chain
        if self._kind == "guessed" and self._known_for is None:
            self._refactor(chain, self._guess(), least_pivot=0.0)
        elif self._kind == "guessed":
            self._balance()
        residuals = self._solve(_of_visits(chain, tolerance), self._Y)
        self._known_for = chain.ending
        return Solved(self._Y[:, 0], residuals[:1])

    def solve(self, B: np.ndarray, bounds: Bounds) -> Solved:
        """Solve M X = B, until each column's residual over the row sums is within its bound."""
        chain = self._chain
        X = chain.rows.zeros(B.shape[1])
        if self._start is not None:
            X[:], self._start = self._start, None
        return Solved(X, self._solve(System(chain, False, B, chain.sums * chain.live, bounds), X))

    @property
    def rough_visits(self) -> np.ndarray:
        """What is known of the visits so far."""
        return np.nan_to_num(self._Y[:, 0] * self._chain.sums)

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

    def _solve(self, system: System, X: np.ndarray) -> np.ndarray:
        """Refine X, and turn to a balanced factor if a guessed one is too poor."""
        try:
            return self._refine(system, X)
        except StalledError:
            if self._kind != "guessed":
                raise
        X[:] = 0
        self._balance()
        return self._refine(system, X)

    def _guess(self) -> np.ndarray:
        """Return a unit that balances each neighbourhood, and all of a symmetric graph."""
        chain, rows = self._chain, self._chain.rows
        logs = np.log(chain.weights, where=chain.live, out=np.zeros(rows.count))
        total, count = rows.comm.all_reduce(np.array([logs.sum(), chain.live.sum()]))
        widest = np.log(_WIDEST_GUESS)
        flux = np.exp(np.clip(logs - total / max(count, 1), -widest, widest)) * chain.live
        Y, R, source = (rows.zeros(LANES) for _ in range(3))
        Y[:, 0] = flux / np.where(chain.live, chain.sums, 1)
        source[:, 0] = flux / _GUESSING_STEPS**2  # or nodes that nothing enters would run dry
        for _ in range(_GUESSING_STEPS):
            chain.jacobi(chain.residual(source, Y, R, transposed=True), Y, Y)
        return Y[:, 0]

    def _balance(self) -> None:
        """Factor with the true visits, which are approached by way of ever longer lifetimes.

        A sampled factor that is far from balance has false traps. But a walk that soon ends cannot
        be trapped for long, and its visits nearly balance one that lasts somewhat longer.
        """
        chain, Y = self._chain, self._Y
        self._kind = "balanced"
        if self._known_for is None:
            self._known_for = 1.0
            Y[:, 0] = chain.live / np.where(chain.live, chain.sums, 1)
        while self._known_for > chain.ending:
            if self._known_for * _LONGEST < _LONGER:
                raise StalledError
            known = Y[:, 0].copy()
            shorter = chain.with_ending(max(self._known_for / _LONGER, chain.ending))
            self._refactor(shorter, known, least_pivot=1 / _LONGER)
            system = _of_visits(shorter, _ROUGHLY)
            try:
                self._refine(system, Y)
            except StalledError:
                Y[:, 0] = known
                raise
            # Where walks are still trapped, the visits have grown with the lifetime.
            trapped = system.largest(Y, known)[0] > _LONGER / 2
            self._known_for = shorter.ending if trapped else chain.ending
            self._offer(None)
        self._refactor(chain, Y[:, 0], least_pivot=1 / _LONGER)

    def _refactor(self, chain: Chain, unit: np.ndarray, least_pivot: float) -> None:
        self._factor = None  # to free its memory first
        self._factor = ApproximateLU.of(chain, unit, least_pivot)
        self._factorizations += 1

    def _refine(self, system: System, X: np.ndarray) -> np.ndarray:
        def watch(excess: float, current: Callable[[], np.ndarray]) -> None:
            self._products += 1
            self._chain.rows.comm.report(SolverStep("bicgstab", self._products, excess, 1))
            if not system.transposed:
                self._offer(current)

        residuals = refine(system, X, self._preconditioner(system), _PATIENCE[self._kind], watch)
        if residuals is None:
            raise StalledError
        return residuals

    def _preconditioner(self, system: System) -> Correction:
        chain, width = system.chain, system.B.shape[1]
        if self._factor is None:
            return lambda R, out: chain.jacobi(R, None, out)
        correct = self._factor.correction(width, system.transposed)
        Z = chain.rows.zeros(width)
        # A Jacobi step evens out the noise of sampling.
        return lambda R, out: chain.jacobi(
            chain.residual(R, correct(R, Z), out, system.transposed), Z, out
        )

    def _offer(self, current: Callable[[], np.ndarray] | None) -> None:
        if self._snapshots.due():
            vectors = np.hstack([self._Y[:, :1], *([current()] if current else [])])
            self._snapshots.save(vectors, float, self._products, {"ending": self._known_for})


def _of_visits(chain: Chain, tolerance: float) -> System:
    B = chain.rows.zeros(LANES)
    B[:, 0] = chain.live
    return System(chain, True, B, chain.live * 1.0, lambda _: np.full(LANES, tolerance))

"""LOBPCG with a preconditioner, in mixed precision.

Each iteration finds the best vectors in the span of the current ones X, their preconditioned
residuals W and the previous step P. Only X and its residual need float64: W and P are corrections.
The first column of X is the trivial eigenvector, held fixed, which keeps the rest clear of it.

After Knyazev, "Toward the optimal preconditioned eigensolver: locally optimal block preconditioned
conjugate gradient method", SIAM J. Sci. Comput. 23(2), 2001. We add the mixed precision, and drop
the directions that the basis barely spans.
"""

from dataclasses import replace

import numpy as np

from ..preconditioners.preconditioner import Preconditioner, cheapest, elimination_pays
from .monitor import Monitor
from .problem import Attempt, Outcome, Problem
from .rayleigh_ritz import ritz_pairs, whiten, widened

_PATIENCE = 25
_COARSE_STARTS = 3
_REVIEW_STEPS = 14
# For the spare columns to turn up any vector that a warm start lacks.
_MIN_WARM_ITERATIONS = 8
# Residuals are stored this much larger, or their squares would underflow in float32.
_LIFT = 2.0**20


def lobpcg(problem: Problem, attempt: Attempt, monitor: Monitor) -> Outcome:
    """Approximate eigenvectors. Changes its precision or its preconditioner if they fall short."""
    attempt = replace(attempt, preconditioner=attempt.preconditioner or cheapest(problem))
    preconditioner = None
    while True:
        assert attempt.preconditioner
        monitor.amend(attempt)
        # Multigrid's shift follows the eigenvalues, and it is cheap to set up.
        if not preconditioner or preconditioner.kind == "multigrid":
            shift = 1e-6 * attempt.max_laplacian_value
            preconditioner = Preconditioner(
                problem, attempt.preconditioner, shift, problem.block_width
            )
        state = _State(problem, attempt, preconditioner)
        attempt = replace(attempt, start=None)
        ending = _iterate(state, attempt, monitor)
        if isinstance(ending, Outcome):
            return ending
        attempt = ending
        del state, ending


def _iterate(state: "_State", attempt: Attempt, monitor: Monitor) -> Outcome | Attempt:
    """Return the outcome, or else a better attempt with which to go on."""
    problem = state.problem
    wanted = slice(1, 1 + problem.count)
    excesses = []
    steps = attempt.state["steps"] if attempt.state else 0
    while True:
        residuals = state.measure()
        monitor.products += state.products_per_step
        monitor.iterations += 1
        steps += 1
        excess = monitor.report(state.laplacian_values[wanted], residuals[wanted])
        excesses.append(excess)
        stalled = len(excesses) - 1 - int(np.argmin(excesses))
        searched = not attempt.warm or steps >= _MIN_WARM_ITERATIONS
        good_enough = searched and (excess <= attempt.margin or (excess <= 1 and stalled))
        if good_enough or monitor.exhausted:
            return Outcome(state.X[:, wanted], settled=searched and excess <= 1)

        dtype, kind = attempt.dtype, attempt.preconditioner
        if stalled > _PATIENCE:
            dtype = "float64"
        if kind == "multigrid" and len(excesses) % _REVIEW_STEPS == 0:
            kind = "elimination" if elimination_pays(problem, _steps_to_go(excesses)) else kind
        if (dtype, kind) != (attempt.dtype, attempt.preconditioner):
            return replace(
                attempt,
                dtype=dtype,
                preconditioner=kind,
                start=state.X[:, 1:],
                state={"steps": steps},
                max_laplacian_value=float(state.laplacian_values[problem.count]),
            )
        state.improve()
        monitor.offer(state.X[:, 1:], {"steps": steps})


def _steps_to_go(excesses: list[float]) -> float:
    """Predict the iterations that are left, from the rate of the last few."""
    recent = _REVIEW_STEPS // 2
    rate = np.log(excesses[-1 - recent] / excesses[-1]) / recent
    return float(np.log(excesses[-1]) / max(rate, 1e-2))


class _State:
    """The blocks that LOBPCG iterates, and the steps that update them."""

    def __init__(self, problem: Problem, attempt: Attempt, preconditioner: Preconditioner) -> None:
        self.problem = problem
        self.rows = problem.rows
        width = problem.block_width
        dtype = attempt.dtype
        self._in_float64 = dtype == "float64"
        self._threshold = 1e-10 if self._in_float64 else 1e-7
        baked = problem.M.baked_as(dtype)
        # Sums in float32 would move the Laplacian eigenvalues by 3e-8, and by far more at a hub.
        self._exact = baked if self._in_float64 else problem.M
        self._cycle = preconditioner.level(baked, dtype)
        # One for the residuals, one for W, and those that smooth.
        self.products_per_step = (2 + len(self._cycle.steps)) * width
        self.X = self.rows.zeros(width)
        self.laplacian_values = np.zeros(width)
        self.R, self.W, self.LW, self.P = (self.rows.zeros(width, dtype) for _ in range(4))
        self._PLP = np.zeros((width, width))
        self._start(attempt)

    def _start(self, attempt: Attempt) -> None:
        """Take the best vectors among those given and some smoothed random ones."""
        rows = self.rows
        X = self.X
        seed = [self.problem.seed, attempt.number]
        X[:, 0] = self.problem.trivial
        rows.fill_random(self.R, *seed)
        # Coarse corrections alone are cheap, and already bring out the smooth vectors.
        complete = attempt.start is not None and attempt.start.shape[1] == X.shape[1] - 1
        if self._cycle.correct and not complete:
            for _ in range(_COARSE_STARTS):
                self._clear_of_X(self._cycle.correct(self.R, self.W))
                C = rows.comm.broadcast(whiten, rows.grams((self.W, self.W))[0], 1e-5)
                zeros_first = widened(C[:, ::-1], X.shape[1])[:, ::-1]
                rows.combine([self.W], zeros_first, self.R)
        if attempt.start is not None:
            X[:, 1 : 1 + attempt.start.shape[1]] = attempt.start
            rows.combine(
                [X], rows.comm.broadcast(_orthonormal_after_first, rows.grams((X, X))[0]), X
            )
        if not complete:
            self.W, self.LW = self._cycle.solve(self.R, self.W, self.LW)
        while True:
            self.measure()
            rank = self._step()
            self.P[:] = 0
            self._PLP[:] = 0
            if rank == X.shape[1]:
                return
            # A small coarse graph, or a few very smooth vectors, can leave columns empty.
            seed.append(rank)
            rows.fill_random(self.W, *seed)

    def measure(self) -> np.ndarray:
        """Compute R = L X - X diag(laplacian_values), and return the length of each column."""
        X = self.X
        R = self.R
        self._exact.multiply(X, R, -_LIFT, plus=(_LIFT * (1 - self.laplacian_values), X))
        self._XX, self._RX, self._PX, RR = self.rows.grams((X, X), (R, X), (self.P, X), (R, R))
        return np.sqrt(RR.diagonal()) / _LIFT

    def improve(self) -> None:
        """Precondition the residuals, and take one step."""
        self.W, self.LW = self._cycle.solve(self.R, self.W, self.LW)
        self._step()

    def _clear_of_X(self, W: np.ndarray) -> None:
        """Make W orthogonal to X, in place.

        The cycle amplifies what X already holds, which would swamp what is new in W.
        """
        for _ in range(4):
            WX, WW = self.rows.grams((W, self.X), (W, W))
            lengths = np.sqrt(WW.diagonal())
            scale = np.diag(1 / np.where(lengths > 1e-15, lengths, np.inf))
            self.rows.combine([self.X], -WX.T @ scale, W, plus=(scale.diagonal(), W))
            # Where nearly all of a column cancels, rounding leaves the rest leaning on X.
            removed = np.square(scale @ WX).sum(axis=1)
            if removed[1:].max() < 0.9999:
                return

    def _step(self) -> int:
        """Replace X with the best vectors in the span of X, W and P. Returns how many there are."""
        rows = self.rows
        X = self.X
        R = self.R
        W = self.W
        LW = self.LW
        P = self.P
        width = X.shape[1]
        self._clear_of_X(W)
        if self._in_float64:
            # Carried over from the last step, this would lose the digits that tight targets need.
            (self._PLP,) = rows.grams((P, self._exact.multiply(P, LW, -1.0, plus=(1.0, P))))
        self._exact.multiply(W, LW, -1.0, plus=(1.0, W))
        WW, WP, PP, RW, RP, WLW, WLP = rows.grams(
            (W, W), (W, P), (P, P), (R, W), (R, P), (W, LW), (LW, P)
        )
        XX = self._XX
        XW = np.zeros((width, width))
        XP = self._PX.T
        laplacian_values = self.laplacian_values[:, None]
        # L X = R + X diag(laplacian_values), so it need not be kept.
        XLX = self._RX / _LIFT + laplacian_values * XX
        XLW = RW / _LIFT
        XLP = RP / _LIFT + laplacian_values * XP
        gram = np.block([[XX, XW, XP], [XW.T, WW, WP], [XP.T, WP.T, PP]])
        stiffness = np.block([[XLX, XLW, XLP], [XLW.T, WLW, WLP], [XLP.T, WLP.T, self._PLP]])
        self.laplacian_values, C = rows.comm.broadcast(
            _best_vectors, stiffness, gram, width, self._threshold
        )
        step = C[width:]
        self._PLP = step.T @ stiffness[width:, width:] @ step
        rows.combine([W, P], step, P)
        rows.combine([X], C[:width], X, plus=(1.0, P))
        return int(C.any(axis=0).sum())


def _clear_of_first(gram: np.ndarray) -> np.ndarray:
    """Coefficients that make the other vectors of a basis orthogonal to its first, a unit one."""
    return np.vstack([-gram[:1, 1:], np.eye(len(gram) - 1)])


def _orthonormal_after_first(gram: np.ndarray) -> np.ndarray:
    """Coefficients that keep a basis's first vector, and make the whole basis orthonormal."""
    rest = _clear_of_first(gram)
    C = rest @ whiten(rest.T @ gram @ rest, 1e-8)
    return widened(np.c_[np.eye(len(gram), 1), C], len(gram))


def _best_vectors(
    stiffness: np.ndarray, gram: np.ndarray, width: int, threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    """The first basis vector, then the best Ritz vectors that are orthogonal to it."""
    rest = _clear_of_first(gram)
    rest[:, width - 1] = 0  # the trivial vector's residual is only rounding
    rest[:, gram.diagonal()[1:] < 1e-28] = 0  # and so is a column this short
    laplacian_values, C = ritz_pairs(rest.T @ stiffness @ rest, rest.T @ gram @ rest, threshold)
    laplacian_values = widened(np.r_[0, laplacian_values][None], width)[0]
    return laplacian_values, widened(np.c_[np.eye(len(gram), 1), rest @ C], width)

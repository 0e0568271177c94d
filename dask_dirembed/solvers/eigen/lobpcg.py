"""LOBPCG, the locally optimal block preconditioned conjugate gradient eigensolver.

Each iteration applies Rayleigh-Ritz to the span of the current vectors X, their preconditioned
residuals W and the previous search directions P. Only X and the sums in its residual need float64,
since W and P are corrections. The first column of X is the trivial eigenvector. It is held fixed,
and the others are kept orthogonal to it.

After Knyazev, "Toward the optimal preconditioned eigensolver: locally optimal block preconditioned
conjugate gradient method", SIAM J. Sci. Comput. 23(2), 2001. We add the mixed precision, and drop
nearly dependent directions from the basis.
"""

from dataclasses import replace

import numpy as np

from ..preconditioners.preconditioner import Preconditioner, cheapest, elimination_pays
from .monitor import Monitor
from .problem import Attempt, Outcome, Problem
from .rayleigh_ritz import ritz_pairs, whiten, with_width

# The iterations without a new smallest residual after which float32 gives way to float64.
_MAX_STALLED_ITERATIONS = 25
# The coarse-grid corrections that are applied to the random starting vectors.
_INITIAL_COARSE_CORRECTIONS = 3
# The iterations between checks of whether a factorisation would be quicker than multigrid.
_REVIEW_INTERVAL = 14
# The fewest iterations after a warm start, so that the guard vectors can find an eigenvector that
# it lacks.
_MIN_WARM_ITERATIONS = 8
# Residuals are stored times this factor, or their squares would underflow in float32.
_RESIDUAL_SCALE = 2.0**20


def lobpcg(problem: Problem, attempt: Attempt, monitor: Monitor) -> Outcome:
    """Return approximate eigenvectors, in float64, of shape (rows.count, count).

    Stops when every residual norm is within `attempt.margin` times its target, or is within its
    target while the worst has stopped falling, or when the iterations run out. If convergence is
    slow, it restarts in float64 or with another preconditioner. Overwrites nothing but the
    monitor's counts and attempt.
    """
    attempt = replace(attempt, preconditioner=attempt.preconditioner or cheapest(problem))
    preconditioner = None
    while True:
        assert attempt.preconditioner
        monitor.amend(attempt)
        # Multigrid is rebuilt, since its shift depends on the eigenvalues and its set-up is cheap.
        if not preconditioner or preconditioner.kind == "multigrid":
            shift = 1e-6 * attempt.max_laplacian_value
            preconditioner = Preconditioner(
                problem, attempt.preconditioner, shift, problem.block_width
            )
        state = _Iterates(problem, attempt, preconditioner)
        attempt = replace(attempt, start=None)
        result = _iterate(state, attempt, monitor)
        if isinstance(result, Outcome):
            return result
        attempt = result
        del state, result


def _iterate(state: "_Iterates", attempt: Attempt, monitor: Monitor) -> Outcome | Attempt:
    """Iterate, and return the outcome, or else the attempt with which to restart."""
    problem = state.problem
    requested = slice(1, 1 + problem.count)
    residual_ratios = []
    steps = attempt.state["steps"] if attempt.state else 0
    while True:
        residuals = state.compute_residuals()
        monitor.products += state.products_per_step
        monitor.iterations += 1
        steps += 1
        residual_ratio = monitor.report(state.laplacian_values[requested], residuals[requested])
        residual_ratios.append(residual_ratio)
        stalled_iterations = len(residual_ratios) - 1 - int(np.argmin(residual_ratios))
        may_stop = not attempt.warm or steps >= _MIN_WARM_ITERATIONS
        good_enough = may_stop and (
            residual_ratio <= attempt.margin or (residual_ratio <= 1 and stalled_iterations)
        )
        if good_enough or monitor.exhausted:
            return Outcome(state.X[:, requested], converged=may_stop and residual_ratio <= 1)

        dtype, kind = attempt.dtype, attempt.preconditioner
        if stalled_iterations > _MAX_STALLED_ITERATIONS:
            dtype = "float64"
        if kind == "multigrid" and len(residual_ratios) % _REVIEW_INTERVAL == 0:
            kind = (
                "elimination"
                if elimination_pays(problem, _remaining_iterations(residual_ratios))
                else kind
            )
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
        monitor.save_if_due(state.X[:, 1:], {"steps": steps})


def _remaining_iterations(residual_ratios: list[float]) -> float:
    """Predict the remaining iterations from the recent rate of convergence."""
    recent = _REVIEW_INTERVAL // 2
    rate = np.log(residual_ratios[-1 - recent] / residual_ratios[-1]) / recent
    return float(np.log(residual_ratios[-1]) / max(rate, 1e-2))


class _Iterates:
    """The blocks that LOBPCG iterates, and the steps that update them."""

    def __init__(self, problem: Problem, attempt: Attempt, preconditioner: Preconditioner) -> None:
        self.problem = problem
        self.rows = problem.rows
        width = problem.block_width
        dtype = attempt.dtype
        self._in_float64 = dtype == "float64"
        self._dependence_threshold = 1e-10 if self._in_float64 else 1e-7
        prescaled = problem.M.prescaled_as(dtype)
        # Residuals use the stored matrix. Sums in float32 would move the Laplacian eigenvalues by
        # 3e-8, and by far more at a hub.
        self._accurate_M = prescaled if self._in_float64 else problem.M
        self._cycle = preconditioner.level(prescaled, dtype)
        # For each column: one product for the residual, one for L W, and one for each smoothing
        # step.
        self.products_per_step = (2 + len(self._cycle.damping_factors)) * width
        self.X = self.rows.zeros(width)
        self.laplacian_values = np.zeros(width)
        self.R, self.W, self.LW, self.P = (self.rows.zeros(width, dtype) for _ in range(4))
        self._PLP = np.zeros((width, width))
        self._start(attempt)

    def _start(self, attempt: Attempt) -> None:
        """Set X to the Ritz vectors of `attempt.start` together with smoothed random vectors."""
        rows = self.rows
        X = self.X
        seed = [self.problem.seed, attempt.number]
        X[:, 0] = self.problem.trivial
        rows.fill_random(self.R, *seed)
        # Coarse-grid corrections alone are cheap, and already amplify the smooth eigenvectors.
        start_fills_block = attempt.start is not None and attempt.start.shape[1] == X.shape[1] - 1
        if self._cycle.correct and not start_fills_block:
            for _ in range(_INITIAL_COARSE_CORRECTIONS):
                self._orthogonalize_to_X(self._cycle.correct(self.R, self.W))
                C = rows.comm.broadcast(whiten, rows.grams((self.W, self.W))[0], 1e-5)
                # Any empty columns go first, since the first column of W belongs to the trivial
                # vector and is ignored.
                zeros_first = with_width(C[:, ::-1], X.shape[1])[:, ::-1]
                rows.combine([self.W], zeros_first, self.R)
        if attempt.start is not None:
            X[:, 1 : 1 + attempt.start.shape[1]] = attempt.start
            rows.combine(
                [X], rows.comm.broadcast(_orthonormal_after_first, rows.grams((X, X))[0]), X
            )
        if not start_fills_block:
            self.W, self.LW = self._cycle.solve(self.R, self.W, self.LW)
        while True:
            self.compute_residuals()
            rank = self._step()
            self.P[:] = 0
            self._PLP[:] = 0
            if rank == X.shape[1]:
                return
            # A small coarse graph, or a few very smooth vectors, can leave columns empty.
            seed.append(rank)
            rows.fill_random(self.W, *seed)

    def compute_residuals(self) -> np.ndarray:
        """Compute the residuals R = L X - X diag(laplacian_values), and return their norms."""
        X = self.X
        R = self.R
        self._accurate_M.multiply(
            X, R, -_RESIDUAL_SCALE, plus=(_RESIDUAL_SCALE * (1 - self.laplacian_values), X)
        )
        self._XX, self._RX, self._PX, RR = self.rows.grams((X, X), (R, X), (self.P, X), (R, R))
        return np.sqrt(RR.diagonal()) / _RESIDUAL_SCALE

    def improve(self) -> None:
        """Set W to the preconditioned residuals, and take one step."""
        self.W, self.LW = self._cycle.solve(self.R, self.W, self.LW)
        self._step()

    def _orthogonalize_to_X(self, W: np.ndarray) -> None:
        """Make W orthogonal to X and normalise its columns, in place.

        The preconditioner amplifies the components along X, which would swamp the rest of W.
        """
        for _ in range(4):
            WX, WW = self.rows.grams((W, self.X), (W, W))
            norms = np.sqrt(WW.diagonal())
            scale = np.diag(1 / np.where(norms > 1e-15, norms, np.inf))
            self.rows.combine([self.X], -WX.T @ scale, W, plus=(scale.diagonal(), W))
            # If nearly all of a column cancels, rounding spoils its orthogonality, so repeat.
            removed = np.square(scale @ WX).sum(axis=1)
            if removed[1:].max() < 0.9999:
                return

    def _step(self) -> int:
        """Replace X with the lowest Ritz vectors in the span of [X W P], and count them."""
        rows = self.rows
        X = self.X
        R = self.R
        W = self.W
        LW = self.LW
        P = self.P
        width = X.shape[1]
        self._orthogonalize_to_X(W)
        if self._in_float64:
            # Recompute Pᵀ L P. Its recurrence would lose the digits that tight targets need.
            (self._PLP,) = rows.grams((P, self._accurate_M.multiply(P, LW, -1.0, plus=(1.0, P))))
        self._accurate_M.multiply(W, LW, -1.0, plus=(1.0, W))
        WW, WP, PP, RW, RP, WLW, WLP = rows.grams(
            (W, W), (W, P), (P, P), (R, W), (R, P), (W, LW), (LW, P)
        )
        XX = self._XX
        XW = np.zeros((width, width))
        XP = self._PX.T
        laplacian_values = self.laplacian_values[:, None]
        # L X = R + X diag(laplacian_values), so it need not be kept.
        XLX = self._RX / _RESIDUAL_SCALE + laplacian_values * XX
        XLW = RW / _RESIDUAL_SCALE
        XLP = RP / _RESIDUAL_SCALE + laplacian_values * XP
        gram = np.block([[XX, XW, XP], [XW.T, WW, WP], [XP.T, WP.T, PP]])
        ZLZ = np.block([[XLX, XLW, XLP], [XLW.T, WLW, WLP], [XLP.T, WLP.T, self._PLP]])
        self.laplacian_values, C = rows.comm.broadcast(
            _lowest_ritz_pairs, ZLZ, gram, width, self._dependence_threshold
        )
        step = C[width:]
        self._PLP = step.T @ ZLZ[width:, width:] @ step
        rows.combine([W, P], step, P)  # P ← [W P] C
        rows.combine([X], C[:width], X, plus=(1.0, P))  # X ← X C + P
        return int(C.any(axis=0).sum())


def _orthogonal_to_first(gram: np.ndarray) -> np.ndarray:
    """Coefficients that orthogonalise a basis against its first vector, which has unit norm."""
    return np.vstack([-gram[:1, 1:], np.eye(len(gram) - 1)])


def _orthonormal_after_first(gram: np.ndarray) -> np.ndarray:
    """Coefficients that keep a basis's first vector, and make the whole basis orthonormal."""
    rest = _orthogonal_to_first(gram)
    C = rest @ whiten(rest.T @ gram @ rest, 1e-8)
    return with_width(np.c_[np.eye(len(gram), 1), C], len(gram))


def _lowest_ritz_pairs(
    ZLZ: np.ndarray, gram: np.ndarray, width: int, threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return Ritz values and coefficients, given Zᵀ L Z and Zᵀ Z for a basis Z.

    The first basis vector stays first. The lowest Ritz vectors orthogonal to it follow.
    """
    rest = _orthogonal_to_first(gram)
    rest[:, width - 1] = 0  # W's first column, the trivial vector's residual, is rounding error
    rest[:, gram.diagonal()[1:] < 1e-28] = 0  # and so is any column with so small a norm
    laplacian_values, C = ritz_pairs(rest.T @ ZLZ @ rest, rest.T @ gram @ rest, threshold)
    laplacian_values = with_width(np.r_[0, laplacian_values][None], width)[0]
    return laplacian_values, with_width(np.c_[np.eye(len(gram), 1), rest @ C], width)

"""LOBPCG, the locally optimal block preconditioned conjugate gradient eigensolver.

Each iteration applies Rayleigh-Ritz to the span of the current vectors X, their preconditioned
residuals W and the previous search directions P. Only X and the sums in its residual need float64,
since W and P are corrections. The first column of X is the trivial eigenvector. It is held fixed,
and the others are kept orthogonal to it.

After Knyazev, "Toward the optimal preconditioned eigensolver: locally optimal block preconditioned
conjugate gradient method", SIAM J. Sci. Comput. 23(2), 2001. We add the mixed precision, and drop
nearly dependent directions from the basis. Leading vectors that have converged are *soft locked*:
they stay in X, but get no column in W or P.
"""

from dataclasses import replace

import numpy as np

from ...linalg.partition import LANES, narrower, padded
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


# Inner products among X and P follow from those of the previous step. In float32 they are measured
# afresh at this interval of iterations, so that rounding errors do not build up.
_MEASURING_INTERVAL = 4
# A vector is locked at this fraction of the residual at which the solver would stop. The others'
# steps still move it a little.
_LOCKING_MARGIN = 0.3
# Measured on meshes, crawls and package dependencies: float32 converges as float64 does while the
# residuals are over a thousand times the steps' rounding. Below this ratio it stalls or diverges.
_MIN_RESIDUAL_PER_ROUNDING = 100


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
        monitor.products += state.take_products()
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
        targets = problem.targets(state.laplacian_values)
        if stalled_iterations > _MAX_STALLED_ITERATIONS or state.is_too_coarse(residuals, targets):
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
        converged = residuals <= _LOCKING_MARGIN * attempt.margin * targets
        state.improve(locked=1 + int(np.argmin(converged[requested])))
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
        self._products = 0
        # Until the first step, X has only the columns that are known.
        known = 1 if attempt.start is None else 1 + attempt.start.shape[1]
        self.X = self.rows.zeros(min(width, padded(known)))
        self.laplacian_values = np.zeros(self.X.shape[1])
        self.R, self.W, self.LW, self._step_memory = (
            self.rows.zeros(width, dtype) for _ in range(4)
        )
        self.P = narrower(self._step_memory, 0)
        # Holds the columns of R, and then of P, that are not locked.
        has_room = not self.rows.comm.all_reduce(int(not problem.M.spill.has_room(self.R.nbytes)))
        self._unlocked = self.rows.zeros(width, dtype) if has_room else None
        # Zᵀ Z and Zᵀ L Z for Z = [X P], and the steps since they were measured.
        self._gram = self._ZLZ = np.zeros((0, 0))
        self._steps_since_measured = _MEASURING_INTERVAL
        self._start(attempt)

    def take_products(self) -> int:
        """Return the number of matrix-vector products since the last call."""
        products, self._products = self._products, 0
        return products

    def _start(self, attempt: Attempt) -> None:
        """Set X to the Ritz vectors of `attempt.start` together with smoothed random vectors."""
        rows = self.rows
        X, width = self.X, self.problem.block_width
        seed = [self.problem.seed, attempt.number]
        X[:, 0] = self.problem.trivial
        rows.fill_random(self.R, *seed)
        # Coarse-grid corrections alone are cheap, and already amplify the smooth eigenvectors.
        start_fills_block = attempt.start is not None and attempt.start.shape[1] == width - 1
        if self._cycle.correct and not start_fills_block:
            for _ in range(_INITIAL_COARSE_CORRECTIONS):
                self._orthogonalize_to_X(self._cycle.correct(self.R, self.W))
                C = rows.comm.broadcast(whiten, *rows.grams(symmetric=[(self.W, self.W)]), 1e-5)
                # Any empty columns go first, since the first column of W belongs to the trivial
                # vector and is ignored.
                zeros_first = with_width(C[:, ::-1], width)[:, ::-1]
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
            self._measure()
            rank = self._step(self.W, self.LW, self.P)
            self.P = narrower(self._step_memory, 0)
            self._steps_since_measured = _MEASURING_INTERVAL
            if rank == width:
                return
            # A small coarse graph, or a few very smooth vectors, can leave columns empty.
            seed.append(rank)
            rows.fill_random(self.W, *seed)

    def compute_residuals(self) -> np.ndarray:
        """Compute the residuals R = L X - X diag(laplacian_values), and return their norms."""
        X = self.X
        R = narrower(self.R, X.shape[1])
        self._accurate_M.multiply(
            X, R, -_RESIDUAL_SCALE, plus=(_RESIDUAL_SCALE * (1 - self.laplacian_values), X)
        )
        self._products += X.shape[1]
        return self.rows.norms(R) / _RESIDUAL_SCALE

    def is_too_coarse(self, residuals: np.ndarray, targets: np.ndarray) -> bool:
        """Whether the last step's rounding is near the size of the residuals, and matters.

        Steps normally shrink with the residuals. But if an eigenvalue has more copies than fit in
        the block, its vectors keep turning within their eigenspace, and each turn adds rounding.
        """
        if self._in_float64 or not self.P.shape[1]:
            return False
        rounding = np.finfo(self.P.dtype).epsneg * np.sqrt(
            np.abs(self._gram.diagonal()[len(targets) :])
        )
        matters = rounding > _LOCKING_MARGIN * targets
        return bool(np.any(matters & (residuals < _MIN_RESIDUAL_PER_ROUNDING * rounding)))

    def improve(self, locked: int) -> None:
        """Step along the preconditioned residuals, apart from up to `locked` leading ones."""
        if self._in_float64 or self._steps_since_measured >= _MEASURING_INTERVAL:
            self._measure()
        first = 0 if self._unlocked is None else locked // LANES * LANES
        R = self._columns_from(first, self.R)
        W, LW = self._cycle.solve(R, *(narrower(x, R.shape[1]) for x in (self.W, self.LW)))
        self._products += len(self._cycle.damping_factors) * R.shape[1]
        self._step(W, LW, self._columns_from(first, self.P))

    def _columns_from(self, first: int, block: np.ndarray) -> np.ndarray:
        """Return the last columns as a contiguous block, which the next call may overwrite."""
        if self._unlocked is None or not first or not block.shape[1]:
            return block
        columns = narrower(self._unlocked, block.shape[1] - first)
        self.rows.each(lambda s: np.copyto(columns[s], block[s, first:]))
        return columns

    def _orthogonalize_to_X(self, W: np.ndarray) -> None:
        """Make W orthogonal to X and normalise its columns, in place.

        The preconditioner amplifies the components along X, which would swamp the rest of W.
        """
        for _ in range(4):
            (WX,) = self.rows.grams((W, self.X))
            norms = self.rows.norms(W)
            scale = np.diag(1 / np.where(norms > 1e-15, norms, np.inf))
            self.rows.combine([self.X], -WX.T @ scale, W, plus=(scale.diagonal(), W))
            # If nearly all of a column cancels, rounding spoils its orthogonality, so repeat.
            removed = np.square(scale @ WX).sum(axis=1)
            if removed.max() < 0.9999:
                return

    def _measure(self) -> None:
        """Compute the inner products among X and P from the vectors themselves."""
        X, P, LP = self.X, self.P, narrower(self.LW, self.P.shape[1])
        if P.shape[1]:
            self._multiply(P, LP)
        R = narrower(self.R, X.shape[1])
        RX, PX, RP, XX, PP, PLP = self.rows.grams(
            (R, X), (P, X), (R, P), symmetric=[(X, X), (P, P), (P, LP)]
        )
        self._gram = _bordered(XX, PX.T, PP)
        # L X = R + X diag(laplacian_values), so it need not be kept.
        values = self.laplacian_values[:, None]
        XLX, XLP = RX / _RESIDUAL_SCALE + values * XX, RP / _RESIDUAL_SCALE + values * PX.T
        self._ZLZ = _bordered(XLX, XLP, PLP)
        self._steps_since_measured = 0

    def _multiply(self, block: np.ndarray, out: np.ndarray) -> None:
        """out = L block."""
        self._accurate_M.multiply(block, out, -1.0, plus=(1.0, block))
        self._products += block.shape[1]

    def _step(self, W: np.ndarray, LW: np.ndarray, P: np.ndarray) -> int:
        """Replace X with the lowest Ritz vectors in the span of [X P W], and count them.

        P is a copy of the last columns of the previous step, or that step itself. LW is workspace.
        """
        rows, X = self.rows, self.X
        width, known = self.problem.block_width, X.shape[1]
        used = np.r_[:known, len(self._gram) - P.shape[1] : len(self._gram)]
        gram, ZLZ = (x[np.ix_(used, used)] for x in (self._gram, self._ZLZ))
        if W.shape[1] == width:
            W[:, 0] = 0  # the trivial vector's residual is rounding error
        self._orthogonalize_to_X(W)
        self._multiply(W, LW)
        R = narrower(self.R, known)
        RW, PW, PLW, WW, WLW = rows.grams((R, W), (P, W), (P, LW), symmetric=[(W, W), (W, LW)])
        gram = _bordered(gram, np.r_[np.zeros_like(RW), PW], WW)
        ZLZ = _bordered(ZLZ, np.r_[RW / _RESIDUAL_SCALE, PLW], WLW)
        self.laplacian_values, C, self._gram, self._ZLZ = rows.comm.broadcast(
            _lowest_ritz_pairs, ZLZ, gram, known, width, self._dependence_threshold
        )
        self._steps_since_measured += 1
        self.P = self._step_memory
        self.X = X if known == width else rows.zeros(width)
        rows.combine([P, W], C[known:], self.P)  # P ← [P W] C
        rows.combine([X], C[:known], self.X, plus=(1.0, self.P))  # X ← X C + P
        return int(C.any(axis=0).sum())


def _bordered(A: np.ndarray, B: np.ndarray, D: np.ndarray) -> np.ndarray:
    return np.block([[A, B], [B.T, D]])


def _orthogonal_to_first(gram: np.ndarray) -> np.ndarray:
    """Coefficients that orthogonalise a basis against its first vector, which has unit norm."""
    return np.vstack([-gram[:1, 1:], np.eye(len(gram) - 1)])


def _orthonormal_after_first(gram: np.ndarray) -> np.ndarray:
    """Coefficients that keep a basis's first vector, and make the whole basis orthonormal."""
    rest = _orthogonal_to_first(gram)
    C = rest @ whiten(rest.T @ gram @ rest, 1e-8)
    return with_width(np.c_[np.eye(len(gram), 1), C], len(gram))


def _lowest_ritz_pairs(
    ZLZ: np.ndarray, gram: np.ndarray, known: int, width: int, threshold: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return Ritz values and coefficients, given Zᵀ L Z and Zᵀ Z for a basis Z.

    The first basis vector stays first, and the lowest Ritz vectors orthogonal to it follow. Also
    returns both matrices for the next basis [X P], where P is the part of X from beyond `known`.
    """
    rest = _orthogonal_to_first(gram)
    rest[:, gram.diagonal()[1:] < 1e-28] = 0  # a column with so small a norm is rounding error
    laplacian_values, C = ritz_pairs(rest.T @ ZLZ @ rest, rest.T @ gram @ rest, threshold)
    laplacian_values = with_width(np.r_[0, laplacian_values][None], width)[0]
    C = with_width(np.c_[np.eye(len(gram), 1), rest @ C], width)
    T = np.c_[C, C * (np.arange(len(C)) >= known)[:, None]]
    return laplacian_values, C, T.T @ gram @ T, T.T @ ZLZ @ T

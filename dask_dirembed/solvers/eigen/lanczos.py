"""Thick-restart Lanczos with locking, and a randomised check for missed eigenvectors.

It finds the largest eigenpairs of a symmetric matrix M, apart from the trivial one, which is known
beforehand (see `Problem`).

A Krylov space contains only one direction of each eigenspace, and no residual shows that an
eigenvalue is repeated. So the converged vectors are locked (deflated), and Lanczos starts again
from a random vector orthogonal to them. We call that run a *probe*. It goes on until it finds a
better eigenpair, or shows that there is very probably none above some threshold.

After Wu and Simon, "Thick-restart Lanczos method for large symmetric eigenvalue problems", SIAM J.
Matrix Anal. Appl. 22(2), 2000. We add the probes, and keep the basis in float32 where that
suffices.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .monitor import Monitor
from .problem import RESIDUAL_FLOOR, Attempt, Outcome, Problem

# The entries of each vector that are combined at a time, which bounds the temporary array.
_CHUNK_ENTRIES = 4096
# The attributes of `Krylov` that a snapshot saves.
_STATE = ("locked_laplacian_values", "T", "coupling", "probes", "overlaps", "draws")

# The small eigenproblem's cost grows as the cube of the basis. So for each multiple of this size,
# one more step is taken between two of its solves.
_BASIS_PER_EXTRA_STEP = 32

# The smallest residual target that is tried in float32, where residuals stall near 2e-7.
_MIN_FLOAT32_TARGET = 2e-6
# The accepted probability that a probe overlooks a copy of a repeated eigenvalue, because its
# random start is nearly orthogonal to that eigenvector.
_MISS_PROBABILITY = 1e-3
# The same for an eigenvector that a warm start lacks, and whose eigenvalue is only just above the
# last requested one. The probability falls exponentially for any that lies further above.
_WARM_MISS_PROBABILITY = 0.05
# Locking guard vectors requires a lower threshold for the probe. It may be lowered by at most this
# fraction of the gap between the threshold and the rest of the spectrum.
_MAX_SHIFT = 0.1


class Krylov:
    """A Lanczos basis, which grows by one vector a step and is orthogonal to the locked vectors.

    Vectors are the rows of V. With the basis B = V[locked:][:size] and the next vector
    v = V[locked + size], the Lanczos relation is M Bᵀ = Bᵀ T + v couplingᵀ, where T = B M Bᵀ.

    During a probe, each row of `probes` holds a threshold, and the accepted probability of missing
    an eigenvalue at or above it. An overlap is an inner product.
    """

    def __init__(self, problem: Problem, attempt: Attempt, dtype: DTypeLike) -> None:
        self.rows = problem.rows
        self._multiply = problem.M.vector_product(dtype)
        # A snapshot may come from workers that had memory for a larger basis.
        saved = attempt.start.shape[1] if attempt.state and attempt.start is not None else 0
        self.V = np.zeros((max(problem.basis_size, saved + 4) + 2, self.rows.count), dtype)
        self.V[0] = problem.trivial
        # Smaller overlaps are rounding errors, or are far below any residual target.
        self._negligible_overlap = max(float(np.finfo(dtype).eps) * 4, RESIDUAL_FLOOR / 300)
        self._seed = (problem.seed, attempt.number)
        self.draws = np.zeros((), int)  # counts the random vectors, and is part of their seed
        self.locked_laplacian_values = np.zeros(0)
        if attempt.state is None or attempt.start is None:
            self.begin(attempt.start)
        else:
            self.V[1 : 1 + attempt.start.shape[1]] = attempt.start.T
            for name, (shape, values) in attempt.state.items():
                setattr(self, name, np.reshape(values, shape))

    def snapshot(self) -> tuple[np.ndarray, dict[str, Any]]:
        """Return the vectors and the state from which a resumed attempt continues exactly."""
        arrays = {name: getattr(self, name) for name in _STATE}
        state = {name: (array.shape, array.ravel().tolist()) for name, array in arrays.items()}
        return self.V[1 : self.locked + self.size + 1].T, state

    @property
    def locked(self) -> int:
        """How many vectors come before the basis, the trivial one among them."""
        return 1 + len(self.locked_laplacian_values)

    @property
    def size(self) -> int:
        return len(self.T)

    @property
    def capacity(self) -> int:
        """How many vectors the basis can hold.

        Locked vectors take their room from the basis, so late steps cost what early ones do.
        """
        return len(self.V) - self.locked - 1

    def begin(
        self, start: np.ndarray | None = None, probes: Sequence[tuple[float, float]] = ()
    ) -> None:
        """Start an empty basis, from a random vector or from the sum of the columns of `start`."""
        self.T = np.zeros((0, 0))
        self.coupling = np.zeros(0)
        self.probes = np.reshape(probes, (-1, 2))
        # overlaps[i, j] is Lanczos polynomial i at threshold j. For an eigenvector with that
        # eigenvalue, it is the ratio of its overlaps with basis vector i and with the start vector.
        self.overlaps = np.ones((1, len(probes)))
        if start is None:
            self._draw(self.locked)
        else:
            self.V[self.locked] = start.sum(axis=1)
            self._orthonormalize(self.locked)

    def step(self) -> None:
        """Add a vector."""
        at = self.locked + self.size
        V = self.V
        # β_{k+1} v_{k+1} = M v_k - α_k v_k - β_k v_{k-1}, with reorthogonalisation
        self._multiply(V[at], V[at + 1])
        alpha, beta = self._orthonormalize_product(at + 1)
        self.invariant = beta < 30 * np.finfo(V.dtype).eps
        if self.invariant:
            beta = 0.0
            self._draw(at + 1)
        self.T = np.block([[self.T, self.coupling[:, None]], [self.coupling, alpha]])
        self.coupling = np.r_[np.zeros(self.size - 1), beta]
        # The same recurrence, with each threshold in the place of M.
        unnormalized = self.probes[:, 0] * self.overlaps[-1] - self.T[-1] @ self.overlaps
        self.overlaps = np.vstack(
            [self.overlaps, np.clip(unnormalized / max(beta, 1e-30), -1e100, 1e100)]
        )

    def find_ritz_pairs(self) -> None:
        """Set the Ritz `values` and their coefficients `Y`."""
        values, Y = self.rows.comm.broadcast(np.linalg.eigh, self.T)
        self.values = values[::-1]
        self.Y = Y[:, ::-1]

    @property
    def residuals(self) -> np.ndarray:
        """The residual norm of each Ritz pair."""
        return np.abs(self.coupling @ self.Y)

    def lock(self, kept: np.ndarray, new: int) -> None:
        """Keep the locked vectors with the indices `kept`, and lock the best `new` Ritz vectors."""
        C = self._selection(kept, new)
        self._combine(self.V[1:], C, out=self.V[1:])
        self.locked_laplacian_values = np.r_[
            self.locked_laplacian_values[kept], 1 - self.values[:new]
        ]

    def vectors(self, kept: np.ndarray, new: int) -> np.ndarray:
        """The vectors that `lock` would keep, as columns."""
        C = self._selection(kept, new)
        out = np.empty((C.shape[1], self.rows.count), self.V.dtype)
        self._combine(self.V[1:], C, out)
        return out.T

    def _selection(self, kept: np.ndarray, new: int) -> np.ndarray:
        """The coefficients, over V[1:], of some locked vectors and the best Ritz vectors."""
        locked_count = self.locked - 1
        C = np.zeros((locked_count + self.size, len(kept) + new))
        C[kept, np.arange(len(kept))] = 1
        C[locked_count:, len(kept) :] = self.Y[:, :new]
        return C

    def restart(self, requested: int) -> None:
        """Thick restart: shrink the basis to the `requested` Ritz vectors and some of the next."""
        keep = (self.capacity + requested) // 2 - 2
        Y = self.Y[:, :keep]
        self._combine(self.V[self.locked :], Y, out=self.V[self.locked :])
        self.V[self.locked + keep] = self.V[self.locked + self.size]
        self.T = np.diag(self.values[:keep])
        self.coupling = self.coupling @ Y
        self.overlaps = np.vstack([Y.T @ self.overlaps[:-1], self.overlaps[-1]])

    def _combine(self, V: np.ndarray, C: np.ndarray, out: np.ndarray) -> None:
        """Write the combinations C of the first vectors of V over the first vectors of `out`."""
        weights = np.ascontiguousarray(C.T, V.dtype)

        def combine(s: slice) -> None:
            for start in range(s.start, s.stop, _CHUNK_ENTRIES):
                some = slice(start, min(start + _CHUNK_ENTRIES, s.stop))
                out[: len(weights), some] = weights @ V[: len(C), some]

        self.rows.each(combine)

    def _draw(self, at: int) -> None:
        """Make V[at] a random unit vector, orthogonal to those before it."""
        self.draws += 1
        self.rows.fill_random(self.V[at], *self._seed, int(self.draws))
        self._orthonormalize(at)

    def _orthonormalize(self, at: int) -> tuple[float, float]:
        """Apply iterated classical Gram-Schmidt to V[at], and normalise it.

        Returns its overlap with the previous vector, and its norm before normalisation.
        """
        w = self.V[at]
        previous_overlap = 0.0
        for passes in range(1, 4):
            *overlaps, old_square = self.rows.sum(partial(self._overlaps, at))
            self.rows.each(partial(self._subtract, at, 0, np.array(overlaps)))
            square = self.rows.dot(w, w)
            previous_overlap += overlaps[-1]
            if passes > 1 and square > old_square / 2:  # little cancelled, so w is now orthogonal
                break
        norm = float(np.sqrt(square))
        self.rows.each(lambda s: np.multiply(w[s], 1 / max(norm, 1e-30), out=w[s]))
        return float(previous_overlap), norm

    def _orthonormalize_product(self, at: int) -> tuple[float, float]:
        """`_orthonormalize` for V[at] = M V[at - 1], whose large overlaps the recurrence gives."""
        w = self.V[at]
        previous_overlap = self.rows.dot(self.V[at - 1], w)
        recent = np.trim_zeros(np.r_[self.coupling, previous_overlap], "f")

        def measure(s: slice) -> np.ndarray:
            self._subtract(at, at - len(recent), recent, s)
            return self._overlaps(at, s)

        measured = self.rows.sum(measure)
        overlaps, square = measured[:-1], measured[-1]
        if overlaps @ overlaps >= square / 100:
            correction, norm = self._orthonormalize(at)
            return previous_overlap + correction, norm
        # Orthogonality is lost only toward converged vectors, and those come first.
        significant = np.flatnonzero(np.abs(overlaps) > self._negligible_overlap * np.sqrt(square))
        first, end = (significant[0], significant[-1] + 1) if len(significant) else (0, 0)
        removed = overlaps[first:end]
        norm = float(np.sqrt(square - removed @ removed))

        def finish(s: slice) -> None:
            self._subtract(at, first, removed, s)
            w[s] *= 1 / max(norm, 1e-30)

        self.rows.each(finish)
        if end == at:  # the overlap with the vector before was among those removed
            previous_overlap += overlaps[-1]
        return float(previous_overlap), norm

    def _overlaps(self, at: int, s: slice) -> np.ndarray:
        """Return the partial inner products, over rows s, of V[at] with each of V[: at + 1]."""
        overlaps = np.zeros(at + 1)
        self.rows.kernels.add_overlaps(self.V, at, s.start, s.stop, overlaps)
        return overlaps

    def _subtract(self, at: int, first: int, overlaps: np.ndarray, s: slice) -> None:
        """V[at] -= Σ_k overlaps[k] V[first + k], over rows s."""
        self.rows.kernels.subtract_combination(self.V, first, overlaps, at, s.start, s.stop)


def lanczos(problem: Problem, attempt: Attempt, monitor: Monitor) -> Outcome:
    """Return approximate eigenvectors, in `attempt.dtype`, of shape (rows.count, count).

    Stops when every residual norm is within `attempt.margin` times its target and a probe has ruled
    out a missed eigenvector. It gives up if the iterations run out, if float32 is too coarse for
    the targets, or if a Laplacian eigenvalue is below `attempt.min_laplacian_value`. Overwrites
    nothing but the monitor's counts.
    """
    krylov = Krylov(problem, attempt, attempt.dtype)
    while True:
        for _ in range(1 + krylov.size // _BASIS_PER_EXTRA_STEP):
            krylov.step()
            monitor.iterations += 1
            monitor.products += 1
            if krylov.invariant or krylov.size == krylov.capacity or monitor.exhausted:
                break
        krylov.find_ritz_pairs()
        kept, new = _select_best(problem, krylov.locked_laplacian_values, 1 - krylov.values)
        laplacian_values = np.r_[krylov.locked_laplacian_values[kept], 1 - krylov.values[:new]]
        complete = len(laplacian_values) == problem.count
        if _guards_may_mislead(problem, krylov, new):
            if monitor.exhausted:
                break
            krylov.lock(np.arange(problem.count), 0)
            krylov.begin(probes=_probes(problem, krylov.locked_laplacian_values, attempt.warm))
            continue
        if not new:
            if _nothing_was_missed(problem, krylov, attempt.warm):
                return Outcome(krylov.vectors(kept, new), converged=True)
        elif (
            monitor.report(laplacian_values[-new:], krylov.residuals[:new]) <= attempt.margin
            and complete
        ):
            probes = _probes(problem, laplacian_values, attempt.warm)
            if not probes:
                return Outcome(krylov.vectors(kept, new), converged=True)
            if monitor.exhausted:
                break
            lowest_threshold = min(value for value, _ in probes)
            guards, shift = _guards_to_lock(problem, krylov, lowest_threshold)
            krylov.lock(kept, new + guards)
            krylov.begin(probes=[(value - shift, probability) for value, probability in probes])
            monitor.save_if_due(*krylov.snapshot())
            continue
        if monitor.exhausted or (complete and is_unsuitable(problem, attempt, laplacian_values)):
            break
        if krylov.size == krylov.capacity:
            krylov.restart(new)
            monitor.save_if_due(*krylov.snapshot())
    return Outcome(krylov.vectors(kept, new), converged=False)


def is_unsuitable(problem: Problem, attempt: Attempt, laplacian_values: np.ndarray) -> bool:
    """Whether these eigenvalues call for float64, or for another solver."""
    smallest_target = 0.0 if attempt.dtype == "float64" else _MIN_FLOAT32_TARGET
    return bool(
        problem.targets(laplacian_values).min() < smallest_target
        or laplacian_values.min() < attempt.min_laplacian_value
    )


def _select_best(
    problem: Problem, locked_values: np.ndarray, ritz_values: np.ndarray
) -> tuple[np.ndarray, int]:
    """Select the best `problem.count` among the locked pairs and the Ritz pairs.

    Both are given as Laplacian eigenvalues. Returns the indices of the selected locked pairs, and
    the number of selected Ritz pairs. A tie goes to the locked pair.
    """
    if problem.leading and len(locked_values):
        ritz_values = ritz_values[ritz_values < _relevance_limit(problem, locked_values)]
    candidates = np.r_[locked_values - problem.targets(locked_values) / 2, ritz_values]
    best = np.argsort(candidates, kind="stable")[: problem.count]
    kept = np.sort(best[best < len(locked_values)])
    return kept, len(best) - len(kept)


def _guards_to_lock(problem: Problem, krylov: Krylov, threshold: float) -> tuple[int, float]:
    """Return how many guard vectors to lock for the first probe, and its threshold's shift.

    The guard vectors are the Ritz vectors that follow the requested ones. Locking them widens the
    gap between the threshold and the rest of the spectrum, which shortens the probe. But they are
    inexact, so locking them lowers a missed eigenvalue by up to Σ r²/d / (1 - Σ r²/d²), for their
    residual norms r and their distances d from the threshold.
    """
    max_guards = (problem.basis_size - problem.count) // 2 - 2
    candidates = slice(problem.count, problem.count + max_guards + 1)
    distances = threshold - krylov.values[candidates]
    residuals = krylov.residuals[candidates]
    if len(krylov.locked_laplacian_values) or not len(distances) or distances[0] <= 0:
        return 0, 0.0
    first_sums, second_sums = (
        np.r_[0, np.cumsum(residuals**2 / distances**k)[:-1]] for k in (1, 2)
    )
    shifts = first_sums[second_sums < 1] / (1 - second_sums[second_sums < 1])
    best = int(np.flatnonzero(shifts <= _MAX_SHIFT * distances[: len(shifts)])[-1])
    return best, float(shifts[best])


def _guards_may_mislead(problem: Problem, krylov: Krylov, new: int) -> bool:
    """Whether a probe has found a candidate eigenpair while guard vectors are locked.

    Those are inexact, so only a probe without them can confirm and refine the candidate.
    """
    if len(krylov.locked_laplacian_values) <= problem.count:
        return False
    return bool(new or krylov.values[0] >= krylov.probes[:, 0].min())


def _relevance_limit(problem: Problem, laplacian_values: np.ndarray) -> float:
    """Return the Laplacian eigenvalue below which a missed eigenvector would change the answer.

    It would then displace the last requested pair or, if `problem.leading` is set, become one of
    the first few pairs that matter.
    """
    increasing = np.sort(laplacian_values)[: problem.count]
    last = increasing[: problem.leading(increasing) + 1][-1] if problem.leading else increasing[-1]
    return float(last - problem.targets(last) / 2)


def _probes(
    problem: Problem, laplacian_values: np.ndarray, warm: bool
) -> list[tuple[float, float]]:
    """Return a probe's thresholds, as eigenvalues of M, each with its probability of a miss."""
    limit = _relevance_limit(problem, laplacian_values)
    may_repeat = laplacian_values[laplacian_values < limit]
    probes = []
    if len(may_repeat):
        probes.append((1 - may_repeat.max(), _MISS_PROBABILITY))
    if warm:
        probes.append((1 - limit, _WARM_MISS_PROBABILITY))
    return probes


def _nothing_was_missed(problem: Problem, krylov: Krylov, warm: bool) -> bool:
    """Whether the probe would by now have found any eigenvector at or above its thresholds.

    A unit eigenvector's overlaps with an orthonormal basis have a norm of at most 1. Through
    `Krylov.overlaps`, that bounds its overlap with the random start, which is typically 1/√n. The
    ratio of the bound to 1/√n is about the probability of so small an overlap.
    """
    probabilities = np.sqrt(problem.rows.total) / np.linalg.norm(krylov.overlaps, axis=0)
    ruled_out = probabilities < krylov.probes[:, 1]
    # The next eigenvalue may be too close to the last threshold to be ruled out in this way. Then
    # it is enough that the probe has converged to it.
    found_next = warm and krylov.residuals[0] < problem.targets(1 - krylov.values[0])
    return bool(krylov.invariant or ruled_out.all() or (found_next and ruled_out[:-1].all()))

"""Thick-restart Lanczos, with a search for the repeated eigenvalues that one vector cannot see.

A Krylov space holds one direction of each eigenspace, and no residual shows that there are more. So
converged vectors are locked, and a new random vector probes what is orthogonal to them, until it
either finds a better pair or shows that there is none.

After Wu and Simon, "Thick-restart Lanczos method for large symmetric eigenvalue problems", SIAM J.
Matrix Anal. Appl. 22(2), 2000. We add the probes, and keep the basis in float32 where that
suffices.

The basis that Lanczos builds, and the small matrix that it projects M onto.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .monitor import Monitor
from .problem import RESIDUAL_FLOOR, Attempt, Outcome, Problem

_COMBINED_AT_ONCE = 4096
_STATE = ("locked_laplacian_values", "T", "coupling", "probes", "overlaps", "draws")

# Residuals stall near 2e-7 in float32.
_MIN_FLOAT32_TARGET = 2e-6
# The chance that a random vector is so nearly orthogonal to a missed eigenvector as to hide it.
_MISS_CHANCE = 1e-3
# The same for a vector that a warm start lacks, and that barely outranks the last one. The chance
# falls off exponentially for any that outranks it by more.
_NEWCOMER_MISS_CHANCE = 0.05
# The share of its lead over the rest of the spectrum that a probe gives up to lock runners-up.
_MAX_SHIFT = 0.1


class Krylov:
    """A basis that grows by one product a step, kept orthogonal to the vectors locked before it.

    Vectors are the rows of V. With B = V[locked:][:size] and next = V[locked + size],
    M Bᵀ = Bᵀ T + next couplingᵀ.
    """

    def __init__(self, problem: Problem, attempt: Attempt, dtype: DTypeLike) -> None:
        self.rows = problem.rows
        self._multiply = problem.M.vector_product(dtype)
        # A snapshot may stem from workers that had room for more.
        saved = attempt.start.shape[1] if attempt.state and attempt.start is not None else 0
        self.V = np.zeros((max(problem.basis_size, saved + 4) + 2, self.rows.count), dtype)
        self.V[0] = problem.trivial
        # Overlaps this small are rounding, or else far below any residual that is asked for.
        self._slack = max(float(np.finfo(dtype).eps) * 4, RESIDUAL_FLOOR / 300)
        self._seed = (problem.seed, attempt.number)
        self.draws = np.zeros((), int)
        self.locked_laplacian_values = np.zeros(0)
        if attempt.state is None or attempt.start is None:
            self.begin(attempt.start)
        else:
            self.V[1 : 1 + attempt.start.shape[1]] = attempt.start.T
            for name, (shape, values) in attempt.state.items():
                setattr(self, name, np.reshape(values, shape))

    def snapshot(self) -> tuple[np.ndarray, dict[str, Any]]:
        """The vectors and the state from which an attempt goes on exactly as this one would."""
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
        """Start an empty basis, from random numbers or from a mix of approximate eigenvectors."""
        self.T = np.zeros((0, 0))
        self.coupling = np.zeros(0)
        # An eigenvector whose eigenvalue is a probe's overlaps each basis vector by this multiple
        # of its overlap with the first.
        self.probes = np.reshape(probes, (-1, 2))
        self.overlaps = np.ones((1, len(probes)))
        if start is None:
            self._draw(self.locked)
        else:
            self.V[self.locked] = start.sum(axis=1)
            self._orthonormalize(self.locked)

    def step(self) -> None:
        """Add a vector, and find the Ritz `values` and their coefficients `Y`."""
        at = self.locked + self.size
        V = self.V
        self._multiply(V[at], V[at + 1])
        diagonal, length = self._orthonormalize_product(at + 1)
        self.invariant = length < 30 * np.finfo(V.dtype).eps
        if self.invariant:
            length = 0.0
            self._draw(at + 1)
        self.T = np.block([[self.T, self.coupling[:, None]], [self.coupling, diagonal]])
        self.coupling = np.r_[np.zeros(self.size - 1), length]
        reach = self.probes[:, 0] * self.overlaps[-1] - self.T[-1] @ self.overlaps
        self.overlaps = np.vstack(
            [self.overlaps, np.clip(reach / max(length, 1e-30), -1e100, 1e100)]
        )
        values, Y = self.rows.comm.broadcast(np.linalg.eigh, self.T)
        self.values = values[::-1]
        self.Y = Y[:, ::-1]

    @property
    def residuals(self) -> np.ndarray:
        """The length of each Ritz pair's residual."""
        return np.abs(self.coupling @ self.Y)

    def lock(self, earlier: np.ndarray, new: int) -> None:
        """Keep only the `earlier` of the locked vectors, and the best `new` Ritz vectors."""
        C = self._selection(earlier, new)
        self._combine(self.V[1:], C, out=self.V[1:])
        self.locked_laplacian_values = np.r_[
            self.locked_laplacian_values[earlier], 1 - self.values[:new]
        ]

    def vectors(self, earlier: np.ndarray, new: int) -> np.ndarray:
        """The vectors that `lock` would keep, as columns."""
        C = self._selection(earlier, new)
        out = np.empty((C.shape[1], self.rows.count), self.V.dtype)
        self._combine(self.V[1:], C, out)
        return out.T

    def _selection(self, earlier: np.ndarray, new: int) -> np.ndarray:
        """The coefficients, over V[1:], of some locked vectors and the best Ritz vectors."""
        found = self.locked - 1
        C = np.zeros((found + self.size, len(earlier) + new))
        C[earlier, np.arange(len(earlier))] = 1
        C[found:, len(earlier) :] = self.Y[:, :new]
        return C

    def restart(self, wanted: int) -> None:
        """Shrink the basis to the `wanted` Ritz vectors, and some of the next best."""
        keep = (self.capacity + wanted) // 2 - 2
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
            for start in range(s.start, s.stop, _COMBINED_AT_ONCE):
                some = slice(start, min(start + _COMBINED_AT_ONCE, s.stop))
                out[: len(weights), some] = weights @ V[: len(C), some]

        self.rows.each(combine)

    def _draw(self, at: int) -> None:
        """Make V[at] a random unit vector, orthogonal to those before it."""
        self.draws += 1
        self.rows.fill_random(self.V[at], *self._seed, int(self.draws))
        self._orthonormalize(at)

    def _orthonormalize(self, at: int) -> tuple[float, float]:
        """Gram-Schmidt on V[at]. Returns its overlap with the vector before, and its length."""
        w = self.V[at]
        last = 0.0
        for done in range(1, 4):
            *overlaps, before = self.rows.sum(partial(self._overlaps, at))
            self.rows.each(partial(self._subtract, at, 0, np.array(overlaps)))
            square = self.rows.dot(w, w)
            last += overlaps[-1]
            if done > 1 and square > before / 2:
                break
        length = float(np.sqrt(square))
        self.rows.each(lambda s: np.multiply(w[s], 1 / max(length, 1e-30), out=w[s]))
        return float(last), length

    def _orthonormalize_product(self, at: int) -> tuple[float, float]:
        """`_orthonormalize` for V[at] = M V[at - 1], whose large overlaps the recurrence gives."""
        w = self.V[at]
        last = self.rows.dot(self.V[at - 1], w)
        recent = np.trim_zeros(np.r_[self.coupling, last], "f")

        def measure(s: slice) -> np.ndarray:
            self._subtract(at, at - len(recent), recent, s)
            return self._overlaps(at, s)

        measured = self.rows.sum(measure)
        overlaps, before = measured[:-1], measured[-1]
        if overlaps @ overlaps >= before / 100:
            more, length = self._orthonormalize(at)
            return last + more, length
        # Orthogonality is lost only toward converged vectors, and those come first.
        lost = np.flatnonzero(np.abs(overlaps) > self._slack * np.sqrt(before))
        first, end = (lost[0], lost[-1] + 1) if len(lost) else (0, 0)
        removed = overlaps[first:end]
        length = float(np.sqrt(before - removed @ removed))

        def finish(s: slice) -> None:
            self._subtract(at, first, removed, s)
            w[s] *= 1 / max(length, 1e-30)

        self.rows.each(finish)
        if end == at:  # the overlap with the vector before was among those removed
            last += overlaps[-1]
        return float(last), length

    def _overlaps(self, at: int, s: slice) -> np.ndarray:
        """What some rows add to the overlaps of V[at] with the vectors before it, and itself."""
        overlaps = np.zeros(at + 1)
        self.rows.kernels.add_overlaps(self.V, at, s.start, s.stop, overlaps)
        return overlaps

    def _subtract(self, at: int, first: int, overlaps: np.ndarray, s: slice) -> None:
        """Take multiples of the vectors from `first` on out of some rows of V[at]."""
        self.rows.kernels.subtract_combination(self.V, first, overlaps, at, s.start, s.stop)


def lanczos(problem: Problem, attempt: Attempt, monitor: Monitor) -> Outcome:
    """Approximate eigenvectors. Returns early if float32 proves too coarse for the targets."""
    krylov = Krylov(problem, attempt, attempt.dtype)
    smallest_target = 0.0 if attempt.dtype == "float64" else _MIN_FLOAT32_TARGET
    while True:
        krylov.step()
        monitor.iterations += 1
        monitor.products += 1
        earlier, new = _best(problem, krylov.locked_laplacian_values, 1 - krylov.values)
        laplacian_values = np.r_[krylov.locked_laplacian_values[earlier], 1 - krylov.values[:new]]
        complete = len(laplacian_values) == problem.count
        if _runners_up_may_mislead(problem, krylov, new):
            if monitor.exhausted:
                break
            krylov.lock(np.arange(problem.count), 0)
            krylov.begin(probes=_probes(problem, krylov.locked_laplacian_values, attempt.warm))
            continue
        if not new:
            if _nothing_was_missed(problem, krylov, attempt.warm):
                return Outcome(krylov.vectors(earlier, new), settled=True)
        elif (
            monitor.report(laplacian_values[-new:], krylov.residuals[:new]) <= attempt.margin
            and complete
        ):
            probes = _probes(problem, laplacian_values, attempt.warm)
            if not probes:
                return Outcome(krylov.vectors(earlier, new), settled=True)
            if monitor.exhausted:
                break
            lowest_probe = min(value for value, _ in probes)
            runners_up, shift = _runners_up(problem, krylov, lowest_probe)
            krylov.lock(earlier, new + runners_up)
            krylov.begin(probes=[(value - shift, chance) for value, chance in probes])
            monitor.offer(*krylov.snapshot())
            continue
        outmatched = (
            problem.targets(laplacian_values).min() < smallest_target
            or laplacian_values.min() < attempt.min_laplacian_value
        )
        if monitor.exhausted or (complete and outmatched):
            break
        if krylov.size == krylov.capacity:
            krylov.restart(new)
            monitor.offer(*krylov.snapshot())
    return Outcome(krylov.vectors(earlier, new), settled=False)


def _best(problem: Problem, found: np.ndarray, ritz_values: np.ndarray) -> tuple[np.ndarray, int]:
    """Which of the pairs found, and how many Ritz pairs, are the best. A tie goes to the former."""
    if problem.leading and len(found):
        ritz_values = ritz_values[ritz_values < _displacing(problem, found)]
    candidates = np.r_[found - problem.targets(found) / 2, ritz_values]
    best = np.argsort(candidates, kind="stable")[: problem.count]
    earlier = np.sort(best[best < len(found)])
    return earlier, len(best) - len(earlier)


def _runners_up(problem: Problem, krylov: Krylov, probe: float) -> tuple[int, float]:
    """How many of the next Ritz vectors the first probe locks too, and how much lower it looks.

    A probe is the quicker the further it lies above the rest of the spectrum. But these vectors are
    inexact, and locking them lowers a missed eigenvalue by up to Σ r²/d / (1 - Σ r²/d²), for
    residuals r and distances d.
    """
    most = (problem.basis_size - problem.count) // 2 - 2
    following = slice(problem.count, problem.count + most + 1)
    distances = probe - krylov.values[following]
    residuals = krylov.residuals[following]
    if len(krylov.locked_laplacian_values) or not len(distances) or distances[0] <= 0:
        return 0, 0.0
    lowered, lost = (np.r_[0, np.cumsum(residuals**2 / distances**k)[:-1]] for k in (1, 2))
    shifts = lowered[lost < 1] / (1 - lost[lost < 1])
    best = int(np.flatnonzero(shifts <= _MAX_SHIFT * distances[: len(shifts)])[-1])
    return best, float(shifts[best])


def _runners_up_may_mislead(problem: Problem, krylov: Krylov, new: int) -> bool:
    """Whether a probe has met something while runners-up are locked.

    Only a probe without them can judge and refine it.
    """
    if len(krylov.locked_laplacian_values) <= problem.count:
        return False
    return bool(new or krylov.values[0] >= krylov.probes[:, 0].min())


def _displacing(problem: Problem, laplacian_values: np.ndarray) -> float:
    """A missed vector matters only below this: if it displaces the last, or joins the leading."""
    found = np.sort(laplacian_values)[: problem.count]
    last = found[: problem.leading(found) + 1][-1] if problem.leading else found[-1]
    return float(last - problem.targets(last) / 2)


def _probes(
    problem: Problem, laplacian_values: np.ndarray, warm: bool
) -> list[tuple[float, float]]:
    """The eigenvalues at which to look for a missed vector, each with its allowed miss chance."""
    displacing = _displacing(problem, laplacian_values)
    may_repeat = laplacian_values[laplacian_values < displacing]
    probes = []
    if len(may_repeat):
        probes.append((1 - may_repeat.max(), _MISS_CHANCE))
    if warm:
        probes.append((1 - displacing, _NEWCOMER_MISS_CHANCE))
    return probes


def _nothing_was_missed(problem: Problem, krylov: Krylov, warm: bool) -> bool:
    """Whether an eigenvector at or above a probe would have shown itself by now.

    Its overlaps with an orthonormal basis have a length of at most 1. That bounds its overlap with
    the random start, which would typically be 1/√n.
    """
    chances = np.sqrt(problem.rows.total) / np.linalg.norm(krylov.overlaps, axis=0)
    ruled_out = chances < krylov.probes[:, 1]
    # The next eigenvalue may lie too close to the last probe for that. Then it is found instead.
    found_next = warm and krylov.residuals[0] < problem.targets(1 - krylov.values[0])
    return bool(krylov.invariant or ruled_out.all() or (found_next and ruled_out[:-1].all()))

"""Thick-restart Lanczos, with a search for the repeated eigenvalues that one vector cannot see.

A Krylov space holds one direction of each eigenspace, and no residual shows that there are more. So
converged vectors are locked, and a new random vector probes what is orthogonal to them, until it
either finds a better pair or shows that there is none.

After Wu and Simon, "Thick-restart Lanczos method for large symmetric eigenvalue problems", SIAM J.
Matrix Anal. Appl. 22(2), 2000. We add the probes, and keep the basis in float32 where that
suffices.
"""

import numpy as np

from .krylov import Krylov
from .monitor import Monitor
from .problem import Attempt, Outcome, Problem

# Residuals stall near 2e-7 in float32.
_MIN_FLOAT32_TARGET = 2e-6
# The chance that a random vector is so nearly orthogonal to a missed eigenvector as to hide it.
_MISS_CHANCE = 1e-3
# The same for a vector that a warm start lacks, and that barely outranks the last one. The chance
# falls off exponentially for any that outranks it by more.
_NEWCOMER_MISS_CHANCE = 0.05
# The share of its lead over the rest of the spectrum that a probe gives up to lock runners-up.
_MAX_SHIFT = 0.1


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

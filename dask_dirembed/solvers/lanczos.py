"""Thick-restart Lanczos, with a search for the repeated eigenvalues that one vector cannot see.

A Krylov space holds one direction of each eigenspace, and no residual shows that there are more.
So converged vectors are locked, and a new random vector probes what is orthogonal to them, until it
either finds a better pair or shows that there is none.
"""

import numpy as np

from .krylov import Krylov
from .monitor import Monitor
from .problem import Attempt, Outcome, Problem, basis_size

# Residuals stall near 2e-7 in float32.
_SMALLEST_FLOAT32_TARGET = 2e-6
# The chance that a random vector is so nearly orthogonal to a missed eigenvector as to hide it.
_MISS_CHANCE = 1e-3
# The same for a vector that a warm start lacks, and that barely outranks the last one. The chance
# falls off exponentially for any that outranks it by more.
_NEWCOMER_MISS_CHANCE = 0.05
# The share of its lead over the rest of the spectrum that a probe gives up to lock runners-up.
_MOST_SHIFT = 0.1


def lanczos(problem: Problem, attempt: Attempt, monitor: Monitor) -> Outcome:
    """Approximate eigenvectors. Returns early if float32 proves too coarse for the targets."""
    krylov = Krylov(problem, attempt, np.float64 if attempt.careful else np.float32)
    smallest_target = 0.0 if attempt.careful else _SMALLEST_FLOAT32_TARGET
    while True:
        krylov.step()
        monitor.iterations += 1
        monitor.products += 1
        earlier, new = _best(problem, krylov.locked_gaps, 1 - krylov.values)
        gaps = np.r_[krylov.locked_gaps[earlier], 1 - krylov.values[:new]]
        complete = len(gaps) == problem.count
        if _runners_up_may_mislead(problem, krylov, new):
            krylov.lock(np.arange(problem.count), 0)
            krylov.begin(probes=_probes(problem, krylov.locked_gaps, attempt.warm))
            continue
        if not new:
            if _nothing_was_missed(problem, krylov, attempt.warm):
                return Outcome(krylov.vectors(earlier, new), settled=True)
        elif monitor.report(gaps[-new:], krylov.residuals[:new]) <= attempt.margin and complete:
            if not (probes := _probes(problem, gaps, attempt.warm)):
                return Outcome(krylov.vectors(earlier, new), settled=True)
            runners_up, shift = _runners_up(problem, krylov, min(probes)[0])
            krylov.lock(earlier, new + runners_up)
            krylov.begin(probes=[(value - shift, chance) for value, chance in probes])
            monitor.offer(*krylov.snapshot())
            continue
        outmatched = problem.targets(gaps).min() < smallest_target or gaps.min() < attempt.least_gap
        if monitor.exhausted or (complete and outmatched):
            return Outcome(krylov.vectors(earlier, new), settled=False)
        if krylov.size == krylov.capacity:
            krylov.restart(new)
            monitor.offer(*krylov.snapshot())


def _best(problem: Problem, found: np.ndarray, ritz_gaps: np.ndarray) -> tuple[np.ndarray, int]:
    """Which of the pairs found, and how many Ritz pairs, are the best. A tie goes to the former."""
    candidates = np.r_[found - problem.targets(found) / 2, ritz_gaps]
    best = np.argsort(candidates, kind="stable")[: problem.count]
    earlier = np.sort(best[best < len(found)])
    return earlier, len(best) - len(earlier)


def _runners_up(problem: Problem, krylov: Krylov, probe: float) -> tuple[int, float]:
    """How many of the next Ritz vectors the first probe locks too, and how much lower it looks.

    A probe is the quicker the further it lies above the rest of the spectrum. But these vectors are
    inexact, and locking them lowers a missed eigenvalue by up to Σ r²/d / (1 - Σ r²/d²), for
    residuals r and distances d.
    """
    most = (basis_size(problem.count) - problem.count) // 2 - 2
    following = slice(problem.count, problem.count + most + 1)
    distances, residuals = probe - krylov.values[following], krylov.residuals[following]
    if len(krylov.locked_gaps) or not len(distances) or distances[0] <= 0:
        return 0, 0.0
    lowered, lost = (np.r_[0, np.cumsum(residuals**2 / distances**k)[:-1]] for k in (1, 2))
    shifts = lowered[lost < 1] / (1 - lost[lost < 1])
    best = int(np.flatnonzero(shifts <= _MOST_SHIFT * distances[: len(shifts)])[-1])
    return best, float(shifts[best])


def _runners_up_may_mislead(problem: Problem, krylov: Krylov, new: int) -> bool:
    """Whether a probe has met something, which only one without them can judge and refine."""
    if len(krylov.locked_gaps) <= problem.count:
        return False
    return bool(new or krylov.values[0] >= krylov.probes[:, 0].min())


def _probes(problem: Problem, gaps: np.ndarray, warm: bool) -> list[tuple[float, float]]:
    """The eigenvalues at which to look for a missed vector, each with the chance to leave."""
    # A vector matters only if it would displace the last one found.
    displacing = gaps.max() - problem.targets(gaps).max() / 2
    repeated = (
        [(1 - gaps[gaps < displacing].max(), _MISS_CHANCE)] if gaps.min() < displacing else []
    )
    return repeated + [(1 - displacing, _NEWCOMER_MISS_CHANCE)] * warm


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

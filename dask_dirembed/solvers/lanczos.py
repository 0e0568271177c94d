"""Thick-restart Lanczos, with a search for the repeated eigenvalues that one vector cannot see.

A Krylov space holds one direction of each eigenspace, and no residual shows that there are more.
So converged vectors are locked, and a new random vector probes what is orthogonal to them, until it
either finds a better pair or shows that there is none.
"""

from functools import partial

import numpy as np

from .krylov import Krylov
from .problem import Attempt, Monitor, Outcome, Problem

# Residuals stall near 2e-7 in float32.
_SMALLEST_FLOAT32_TARGET = 2e-6
# The chance that a random vector is so nearly orthogonal to a missed eigenvector as to hide it.
_MISS_CHANCE = 1e-3


def lanczos(problem: Problem, attempt: Attempt, monitor: Monitor) -> Outcome:
    """Approximate eigenvectors. Returns early if float32 proves too coarse for the targets."""
    krylov = Krylov(problem, attempt, np.float64 if attempt.careful else np.float32)
    smallest_target = 0.0 if attempt.careful else _SMALLEST_FLOAT32_TARGET
    margin = attempt.margin
    found = np.zeros(0)  # the gaps of the locked vectors
    while True:
        krylov.step()
        monitor.products += 1
        earlier, new = _best(problem, found, 1 - krylov.values)
        gaps = np.r_[found[earlier], 1 - krylov.values[:new]]
        vectors = partial(krylov.vectors, earlier, new)
        complete = len(gaps) == problem.count
        if not new:
            monitor.idle(vectors)
            if krylov.invariant or _nothing_at_probe(krylov):
                return Outcome(vectors(), settled=True)
        elif monitor.step(gaps[-new:], krylov.residuals[:new], vectors) <= margin and complete:
            # A second copy of an eigenvalue matters only if it would displace the last one found.
            clearly_better = gaps[gaps < gaps.max() - problem.targets(gaps).max() / 2]
            if not len(clearly_better):
                return Outcome(vectors(), settled=True)
            krylov.lock(earlier, new)
            krylov.begin()
            krylov.probe_at, found = 1 - clearly_better.max(), gaps
            continue
        outmatched = problem.targets(gaps).min() < smallest_target or gaps.min() < attempt.least_gap
        if monitor.exhausted or (complete and outmatched):
            return Outcome(vectors(), settled=False)


def _best(problem: Problem, found: np.ndarray, ritz_gaps: np.ndarray) -> tuple[np.ndarray, int]:
    """Which of the pairs found, and how many Ritz pairs, are the best. A tie goes to the former."""
    candidates = np.r_[found - problem.targets(found) / 2, ritz_gaps]
    best = np.argsort(candidates, kind="stable")[: problem.count]
    earlier = np.sort(best[best < len(found)])
    return earlier, len(best) - len(earlier)


def _nothing_at_probe(krylov: Krylov) -> bool:
    """Whether an eigenvector at or above the probe would have shown itself by now.

    Its overlaps with an orthonormal basis have a length of at most 1. That bounds its overlap with
    the random start, which would typically be 1/√n.
    """
    return bool(np.linalg.norm(krylov.overlaps) > np.sqrt(krylov.rows.total) / _MISS_CHANCE)

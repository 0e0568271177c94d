"""Subspace iteration from a random block, with a Chebyshev filter between Rayleigh-Ritz steps.

After Zhou, Saad, Tiago and Chelikowsky, "Self-consistent-field calculations using
Chebyshev-filtered subspace iteration", J. Comput. Phys. 219(1), 2006. Here the matrix is fixed, its
spectrum's ends are known, and each filter's degree follows from the residuals.
"""

import math

import numpy as np

from ...linalg.matrix import Matrix
from .monitor import Monitor
from .problem import Attempt, Outcome, Problem
from .rayleigh_ritz import Eigenpairs, rayleigh_ritz

_MAX_DEGREE = 200
# Gram matrices square a block's condition number, so one filter may stretch it only this far.
_MAX_GROWTH = 1e5


def randomized(problem: Problem, attempt: Attempt, monitor: Monitor) -> Outcome:
    """Approximate eigenvectors, iterated until their residuals meet the targets."""
    rows = problem.rows
    count = problem.count
    width = problem.block_width
    M = problem.M.baked_as(np.float64)
    X, spare = rows.zeros(width), rows.zeros(width)
    rows.fill_random(X, problem.seed, attempt.number)
    if attempt.start is not None:
        X[:, : attempt.start.shape[1]] = attempt.start
    # A vector that a warm start lacks has to grow out of the random spare columns.
    growth_owed = 30 * math.sqrt(rows.total) if attempt.warm else 0.0
    while True:
        pairs = rayleigh_ritz(problem, X, spare)
        monitor.products += width
        monitor.iterations += 1
        excess = monitor.report(pairs.laplacian_values[:count], pairs.residuals[:count])
        reduction = max(excess / attempt.margin, growth_owed)
        if reduction <= 1 or monitor.exhausted:
            return Outcome(X, settled=max(excess, growth_owed) <= 1)
        cut, degree, growth = _design_filter(pairs, count, reduction)
        X, spare = _apply_filter(M, X, spare, cut, degree)
        growth_owed /= growth
        monitor.products += degree * width
        monitor.offer(X)


def _design_filter(pairs: Eigenpairs, count: int, reduction: float) -> tuple[float, int, float]:
    """Choose a filter's cut and degree. Also returns how much it lifts the last wanted vector.

    The cut is the Laplacian eigenvalue above which the filter damps.
    """
    last_wanted = pairs.laplacian_values[count - 1]
    # Where one eigenvalue fills the block, the cut must still lie clear of it.
    cut = min(max(pairs.laplacian_values[-1], 1.05 * last_wanted, 1e-12), 1.9)

    def growth_rate(laplacian_value: float) -> float:
        return math.acosh(max(1 + 2 * (cut - laplacian_value) / (2 - cut), 1 + 1e-15))

    needed = math.acosh(2 * reduction) / growth_rate(last_wanted)
    safe = math.acosh(_MAX_GROWTH) / growth_rate(0.0)
    degree = max(1, math.ceil(min(needed, safe, _MAX_DEGREE)))
    return cut, degree, math.cosh(degree * growth_rate(last_wanted))


def _apply_filter(
    M: Matrix, X: np.ndarray, spare: np.ndarray, cut: float, degree: int
) -> tuple[np.ndarray, np.ndarray]:
    """The Chebyshev polynomial that is small on the eigenvalues from -1 to 1 - cut, times X."""
    centre = -cut / 2
    radius = 1 - cut / 2
    previous = X
    current = M.multiply(X, spare, 1 / radius, plus=(-centre / radius, X))
    for _ in range(degree - 1):
        shift = (-2 * centre / radius, current)
        M.multiply(current, previous, 2 / radius, plus=shift, and_plus=(-1.0, previous))
        previous, current = current, previous
    return current, previous

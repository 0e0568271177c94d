"""Subspace iteration from a random block, with a Chebyshev filter between Rayleigh-Ritz steps.

After Zhou, Saad, Tiago and Chelikowsky, "Self-consistent-field calculations using
Chebyshev-filtered subspace iteration", J. Comput. Phys. 219(1), 2006. Here the matrix is fixed, its
spectrum's ends are known, and each filter's degree follows from the residuals.
"""

import math

import numpy as np

from .chebyshev import Chebyshev
from .monitor import Monitor
from .problem import Attempt, Outcome, Problem
from .rayleigh_ritz import Eigenpairs, rayleigh_ritz

_MAX_DEGREE = 200  # of a filter's polynomial
# The most that one filter may amplify one direction over another. The Gram matrix of the block then
# has the square of this as its condition number.
_MAX_GROWTH = 1e5


def randomized(problem: Problem, attempt: Attempt, monitor: Monitor) -> Outcome:
    """Return Ritz vectors, in a float64 block of shape (rows.count, block_width).

    Stops when every residual norm is within `attempt.margin` times its target, or the iterations
    run out. After a warm start, the filters must also have amplified the last requested eigenvector
    by 30 √n. Overwrites nothing but the monitor's counts.
    """
    rows = problem.rows
    count = problem.count
    width = problem.block_width
    M = problem.M.prescaled_as(np.float64)
    X, workspace = rows.zeros(width), rows.zeros(width)
    rows.fill_random(X, problem.seed, attempt.number)
    if attempt.start is not None:
        X[:, : attempt.start.shape[1]] = attempt.start
    # An eigenvector that a warm start lacks must be amplified from its component in the random
    # guard vectors, which is about 1 / √n.
    growth_needed = 30 * math.sqrt(rows.total) if attempt.warm else 0.0
    while True:
        pairs = rayleigh_ritz(problem, X, workspace)
        monitor.products += width
        monitor.iterations += 1
        residual_ratio = monitor.report(pairs.laplacian_values[:count], pairs.residuals[:count])
        reduction = max(residual_ratio / attempt.margin, growth_needed)
        if reduction <= 1 or monitor.exhausted:
            return Outcome(X, converged=max(residual_ratio, growth_needed) <= 1)
        cutoff, degree, growth = _design_filter(pairs, count, reduction)
        X, workspace = Chebyshev(-1, 1 - cutoff, degree).apply(M, X, workspace)  # X ← p(M) X
        growth_needed /= growth
        monitor.products += degree * width
        monitor.save_if_due(X)


def _design_filter(pairs: Eigenpairs, count: int, reduction: float) -> tuple[float, int, float]:
    """Return a filter's cutoff, its degree, and its amplification of the last requested vector.

    The filter damps the Laplacian eigenvalues above the cutoff. It aims to divide the residuals by
    `reduction`.
    """
    last_requested = pairs.laplacian_values[count - 1]
    # If one repeated eigenvalue fills the block, the cutoff must still lie above it.
    cutoff = min(max(pairs.laplacian_values[-1], 1.05 * last_requested, 1e-12), 1.9)

    def growth_rate(laplacian_value: float) -> float:
        return math.acosh(max(1 + 2 * (cutoff - laplacian_value) / (2 - cutoff), 1 + 1e-15))

    needed_degree = math.acosh(2 * reduction) / growth_rate(last_requested)
    safe_degree = math.acosh(_MAX_GROWTH) / growth_rate(0.0)
    degree = max(1, math.ceil(min(needed_degree, safe_degree, _MAX_DEGREE)))
    return cutoff, degree, math.cosh(degree * growth_rate(last_requested))

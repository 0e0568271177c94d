"""The coordinates: eigenvectors of H_ss, by way of its symmetric twin."""

from typing import NamedTuple

import numpy as np

from ..manifest.common import SolverRecord
from ..options import Solving
from ..solvers.problem import Guess, Problem
from ..solvers.snapshots import Snapshots
from ..solvers.solve import solve
from .operators import Operators


class Coordinates(NamedTuple):
    """Φ in a block of a padded width, each column's 1 - λ and residual, and the solver's record."""

    Phi: np.ndarray
    laplacian_values: np.ndarray
    residuals: np.ndarray
    record: SolverRecord


def eigenproblem(operators: Operators, count: int, alpha: float, solving: Solving) -> Problem:
    """Return the symmetric problem whose eigenvectors give the coordinates."""
    M = operators.symmetric_twin(alpha)
    return Problem(M, np.sqrt(operators.stationary(alpha)), count, solving.tol, solving.seed)


def find_coordinates(
    operators: Operators,
    count: int,
    alpha: float,
    solving: Solving,
    guess: Guess | None = None,
    snapshots: Snapshots | None = None,
) -> Coordinates:
    """Solve for the first `count` coordinates of one component."""
    problem = eigenproblem(operators, count, alpha, solving)
    solution = solve(problem, solving, guess, snapshots)
    pairs = solution.pairs
    Phi = _normalized(problem, pairs.vectors)
    return Coordinates(Phi, pairs.laplacian_values, pairs.residuals, solution.record)


def _normalized(problem: Problem, U: np.ndarray) -> np.ndarray:
    """Return Φ = U / √π, in place, with each column's entry of largest magnitude positive."""
    rows = problem.rows

    def divide(s: slice) -> np.ndarray:
        U[s] /= problem.trivial[s, None]
        return _extremes(U[s])

    extremes = np.concatenate(rows.comm.all_gather(np.concatenate(rows.each(divide))))
    signs = np.where(extremes.max(axis=0) >= -extremes.min(axis=0), 1.0, -1.0)
    rows.combine([U], np.diag(signs), U)
    return U


def _extremes(X: np.ndarray) -> np.ndarray:
    """Return a few rows that hold each column's least and greatest entry."""
    # NumPy reduces long rows far quicker than short ones.
    whole = len(X) // 64 * 64
    long_rows = X[:whole].reshape(-1, 64 * X.shape[1])
    reduced = [long_rows.min(axis=0), long_rows.max(axis=0)] if whole else []
    return np.vstack([X[whole:], *(row.reshape(64, -1) for row in reduced)])

"""Linear systems in a graph's Laplacian, by flexible preconditioned conjugate gradients.

After Notay, "Flexible conjugate gradients", SIAM J. Sci. Comput. 22(4), 2000, with one direction
kept. That tolerates a multigrid cycle which is not symmetric.
"""

from collections.abc import Callable

import numpy as np

from ..errors import ConvergenceError
from ..linalg.partition import Locality
from .eigen.problem import Problem
from .preconditioners.preconditioner import Preconditioner, cheapest

# Keeps rounding from building up along the constants.
_SHIFT = 1e-10
_MAX_STEPS = 50_000
# Only with a cycle does the preconditioned residual measure the error itself.
_TOL_WITH_A_CYCLE = 1e-2
_TOL_WITHOUT = 1e-4


class LaplacianSolver:
    """Solves (I - M) x = b, for right-hand sides that are orthogonal to the null space."""

    def __init__(self, problem: Problem) -> None:
        self._rows = problem.rows
        self._multiply = problem.M.vector_product(np.float64)
        local = problem.rows.locality is Locality.LOCAL
        self._precondition = _cycle(problem) if local else np.copy
        self._tol = _TOL_WITH_A_CYCLE if local else _TOL_WITHOUT
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def solve(self, b: np.ndarray) -> np.ndarray:
        dot = self._rows.dot
        first = dot(b, self._precondition(b))
        x, product = self._last or (b, np.zeros_like(b))
        # The last solution is a good start for a system that is much like the last.
        share = dot(x, b) / max(dot(x, product), 1e-300) if self._last else 0.0
        x = share * x
        residual = b - share * product
        step = self._precondition(residual)
        error = dot(residual, step)
        for _ in range(_MAX_STEPS):
            if abs(error) <= self._tol**2 * abs(first):
                self._last = x, b - residual
                return x
            change = (1 + _SHIFT) * step - self._multiply(step, np.empty_like(step))
            curvature = dot(step, change)
            length = dot(step, residual) / curvature
            x += length * step
            residual -= length * change
            better = self._precondition(residual)
            error = dot(residual, better)
            step = better - dot(better, change) / curvature * step
        raise ConvergenceError(
            f"The potential did not converge in {_MAX_STEPS:,} steps. Drop the edges whose "
            "weights are next to nothing."
        )


def _cycle(problem: Problem) -> Callable[[np.ndarray], np.ndarray]:
    """Return a preconditioner for single vectors. Its kernels take them as a block's column."""
    rows = problem.rows
    preconditioner = Preconditioner(problem, cheapest(problem), _SHIFT, problem.block_width)
    level = preconditioner.level(problem.M.baked_as(np.float32), np.float32)
    R, X, spare = (rows.zeros(problem.block_width, np.float32) for _ in range(3))

    def precondition(residual: np.ndarray) -> np.ndarray:
        length = max(np.sqrt(rows.dot(residual, residual)), 1e-300)
        R[:, 0] = residual / length
        x = level.solve(R, X, spare)[0][:, 0] * np.float64(length)
        return np.asarray(x - rows.dot(problem.trivial, x) * problem.trivial)

    return precondition

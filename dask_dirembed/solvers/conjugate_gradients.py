"""Flexible preconditioned conjugate gradients (CG) for a normalised graph Laplacian.

After Notay, "Flexible conjugate gradients", SIAM J. Sci. Comput. 22(4), 2000. Each search direction
is made conjugate to the previous one explicitly, which tolerates a preconditioner that is not
symmetric, such as our multigrid cycle.
"""

from collections.abc import Callable

import numpy as np

from ..errors import ConvergenceError
from ..linalg.partition import Locality
from .eigen.problem import Problem
from .preconditioners.preconditioner import Preconditioner, cheapest

# Added to the singular Laplacian's diagonal, so that rounding errors cannot grow in its null space.
_SHIFT = 1e-10
_MAX_STEPS = 50_000
# Tolerances on the relative residual. The preconditioned residual estimates the error itself, while
# the plain residual can be far smaller than the error, and so needs a tighter tolerance.
_PRECONDITIONED_TOL = 1e-2
_UNPRECONDITIONED_TOL = 1e-4


class LaplacianSolver:
    """Solves (I - M) x = b for a sequence of right-hand sides, where M is a problem's matrix.

    A matrix with locality gets a preconditioner K ≈ (I - M)⁻¹. For any other, K = I.
    """

    def __init__(self, problem: Problem) -> None:
        self._rows = problem.rows
        self._multiply = problem.M.vector_product(np.float64)
        local = problem.rows.locality is Locality.LOCAL
        self._precondition = _vector_preconditioner(problem) if local else np.copy
        self._tol = _PRECONDITIONED_TOL if local else _UNPRECONDITIONED_TOL
        self._previous: tuple[np.ndarray, np.ndarray] | None = None

    def solve(self, b: np.ndarray) -> np.ndarray:
        """Return x, given this rank's rows of b, both of shape (rows.count,).

        b must be orthogonal to the null vector `problem.trivial`, and is not overwritten. The next
        call starts from the returned array, so the caller must not change it.

        Stops when |rᵀ K r| ≤ tol² |bᵀ K b| for the residual r, and raises `ConvergenceError` if
        that takes more than `_MAX_STEPS` iterations.
        """
        dot = self._rows.dot
        initial_rho = dot(b, self._precondition(b))
        x, product = self._previous or (b, np.zeros_like(b))
        # Start from the multiple of the previous solution that has the least error in the energy
        # norm. Below, L = I - M.
        multiple = dot(x, b) / max(dot(x, product), 1e-300) if self._previous else 0.0
        x = multiple * x
        r = b - multiple * product
        p = self._precondition(r)
        rho = dot(r, p)
        for _ in range(_MAX_STEPS):
            if abs(rho) <= self._tol**2 * abs(initial_rho):
                self._previous = x, b - r
                return x
            q = (1 + _SHIFT) * p - self._multiply(p, np.empty_like(p))  # q = L p
            curvature = dot(p, q)
            alpha = dot(p, r) / curvature  # α = pᵀ r / pᵀ L p
            x += alpha * p  # x ← x + α p
            r -= alpha * q  # r ← r - α L p
            z = self._precondition(r)  # z = K r
            rho = dot(r, z)
            p = z - dot(z, q) / curvature * p  # p ← z - (zᵀ L p / pᵀ L p) p
        raise ConvergenceError(
            f"Conjugate gradients did not converge in {_MAX_STEPS:,} iterations."
        )


def _vector_preconditioner(problem: Problem) -> Callable[[np.ndarray], np.ndarray]:
    """Return the function r ↦ K r. Its kernels take blocks, so r becomes column 0 of one."""
    rows = problem.rows
    preconditioner = Preconditioner(problem, cheapest(problem), _SHIFT, problem.block_width)
    level = preconditioner.level(problem.M.prescaled_as(np.float32), np.float32)
    R, X, workspace = (rows.zeros(problem.block_width, np.float32) for _ in range(3))

    def precondition(residual: np.ndarray) -> np.ndarray:
        norm = max(np.sqrt(rows.dot(residual, residual)), 1e-300)
        R[:, 0] = residual / norm
        x = level.solve(R, X, workspace)[0][:, 0] * np.float64(norm)
        return np.asarray(x - rows.dot(problem.trivial, x) * problem.trivial)

    return precondition

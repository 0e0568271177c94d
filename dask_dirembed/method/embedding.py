"""The outputs: coordinates, density, and the vector field that makes the edges asymmetric."""

import numpy as np

from ..blocks.rows import Rows
from ..options import Method, Solving
from ..solvers.problem import Problem
from .operators import Operators


def eigenproblem(operators: Operators, method: Method, solving: Solving) -> Problem:
    """The symmetric problem whose eigenvectors give the coordinates."""
    M, pi = operators.symmetric_twin(method.alpha), operators.stationary(method.alpha)
    return Problem(M, np.sqrt(pi), method.dimensions, solving.tol, solving.seed)


def coordinates(problem: Problem, U: np.ndarray) -> np.ndarray:
    """Φ = U / √π, in place, with each column's entry of largest magnitude positive."""
    rows = problem.rows

    def divide(s: slice) -> np.ndarray:
        U[s] /= problem.trivial[s, None]
        return _extremes(U[s])

    extremes = np.concatenate(rows.team.all_gather(np.concatenate(rows.each(divide))))
    signs = np.where(extremes.max(axis=0) >= -extremes.min(axis=0), 1.0, -1.0)
    rows.combine([U], np.diag(signs), U)
    return U


def _extremes(X: np.ndarray) -> np.ndarray:
    """A few rows that hold each column's least and greatest entry."""
    # NumPy reduces long rows far quicker than short ones.
    whole = len(X) // 64 * 64
    long_rows = X[:whole].reshape(-1, 64 * X.shape[1])
    reduced = [long_rows.min(axis=0), long_rows.max(axis=0)] if whole else []
    return np.vstack([X[whole:], *(row.reshape(64, -1) for row in reduced)])


def node_values(operators: Operators, Phi: np.ndarray, method: Method) -> dict[str, np.ndarray]:
    """Every output that the method defines, by the name of its columns."""
    alpha, rows, H_ss = method.alpha, operators.rows, operators.h_ss(method.alpha)
    # The product, and not Φ Λ: then a symmetric graph has no field, whatever the tolerance.
    diffused = H_ss @ Phi
    field = _half_difference(rows, operators.h_aa(alpha) @ Phi, diffused)
    if alpha != 1:
        diffused = operators.h_ss(1.0) @ Phi
    flow = _half_difference(rows, operators.h_aa(0.0) @ Phi, diffused)
    del diffused
    sources = divergence(operators)
    for _ in range(method.smooth):
        field, flow, sources = H_ss @ field, H_ss @ flow, H_ss @ sources
    wanted = slice(method.dimensions)
    return {
        "phi": Phi[:, wanted],
        "field": field[:, wanted],
        "flow": flow[:, wanted],
        "density": operators.density(),
        "stationary": operators.stationary(alpha),
        "divergence": sources,
    }


def divergence(operators: Operators) -> np.ndarray:
    """(A - S) q⁻¹ / S q⁻¹, which is +1 at a pure source and -1 at a pure sink."""
    w, Sw = operators.symmetric_weights(1.0)
    return np.asarray((operators.A @ w - Sw) / Sw)


def _half_difference(rows: Rows, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """(X - Y) / 2, in the place of X."""
    identity = np.eye(X.shape[1])
    rows.combine([X, Y], np.vstack([identity, -identity]) / 2, X)
    return X

"""BiCGStab, the stabilised biconjugate gradient method, for several right-hand sides at once.

Each column has its own recurrence, but the columns share every matrix product and every reduction
across the ranks.

After van der Vorst, "Bi-CGSTAB: a fast and smoothly converging variant of Bi-CG for the solution of
nonsymmetric linear systems", SIAM J. Sci. Stat. Comput. 13(2), 1992.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ...linalg.partition import RowPartition
from .chain_kernels import column_dots, update

Operator = Callable[[np.ndarray, np.ndarray], object]
"""Given X and `out`, writes A X into `out`."""


def bicgstab(
    rows: RowPartition,
    apply: Operator,
    R: np.ndarray,
    row_weights: np.ndarray,
    tolerances: np.ndarray,
    X: np.ndarray,
) -> Iterator[np.ndarray]:
    """Solve A D = R and add D to X, yielding the relative residuals after each product with A.

    Blocks hold this rank's rows in float64, and their width k is a multiple of 4.

    - `apply` multiplies by A, which must include any preconditioner.
    - R, of shape (rows.count, k), is the initial residual. It is overwritten with the current one.
    - `row_weights`, of shape (rows.count,), define the inner product (x, y) = Σ_i w_i x_i y_i.
    - `tolerances`, of shape (k,), hold each column's relative tolerance.
    - X, of shape (rows.count, k), is the initial guess. It is overwritten with the solution.

    A column has converged once ‖r‖ ≤ tolerance ‖r₀‖ in the weighted norm. It is then left
    unchanged, as is one that breaks down by a division by zero. The iterator ends when no column is
    active. It has no limit on the iterations, so the caller must set one.
    """
    width = R.shape[1]
    ones = np.ones(width)

    def dots(*pairs: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        return np.asarray(
            rows.sum(lambda s: [column_dots(A[s], row_weights[s], B[s]) for A, B in pairs])
        )

    def add(A: np.ndarray, scales: np.ndarray, B: np.ndarray, keep: np.ndarray = ones) -> None:
        """A ← A diag(keep) + B diag(scales)."""
        rows.each(lambda s: update(keep, A[s], scales, B[s]))

    def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
        """Divide, and deactivate the columns that break down. Inactive columns get 0."""
        with np.errstate(all="ignore"):
            quotient = numerator / denominator
        active[:] &= np.isfinite(quotient)
        return np.where(active, quotient, 0)

    def advance(step_length: np.ndarray, direction: np.ndarray, product: np.ndarray) -> np.ndarray:
        """Update X and R, and deactivate the columns that have converged."""
        add(X, step_length, direction)
        add(R, -step_length, product)
        relative_residuals = np.sqrt(dots((R, R))[0] / np.maximum(initial_squares, 1e-300))
        active[:] &= relative_residuals > tolerances
        return np.asarray(relative_residuals)

    shadow, P = rows.copy(R, width), rows.copy(R, width)  # r̂ = p = r₀
    V, T = rows.zeros(width), rows.zeros(width)
    initial_squares = rho = dots((R, R))[0]
    active = (initial_squares > 0) & (tolerances < 1)
    while active.any():
        apply(P, V)  # v = A p
        alpha = ratio(rho, dots((shadow, V))[0])  # α = ρ / (r̂, v)
        yield advance(alpha, P, V)  # x ← x + α p; s = r - α v, stored in R
        if not active.any():
            return
        apply(R, T)  # t = A s
        omega = ratio(*dots((T, R), (T, T)))  # ω = (t, s) / (t, t)
        yield advance(omega, R, T)  # x ← x + ω s; r = s - ω t
        previous_rho, rho = rho, dots((shadow, R))[0]  # ρ = (r̂, r)
        beta = ratio(ratio(rho, previous_rho) * alpha, omega)  # β = (ρ / ρ_old) (α / ω)
        add(P, -omega, V)
        add(P, ones, R, keep=beta)  # p ← r + β (p - ω v)

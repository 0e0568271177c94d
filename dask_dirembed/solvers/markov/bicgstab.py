"""BiCGStab on a block of columns, which share every product and every sum over the ranks.

After van der Vorst, "Bi-CGSTAB: a fast and smoothly converging variant of Bi-CG for the solution of
nonsymmetric linear systems", SIAM J. Sci. Stat. Comput. 13(2), 1992.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ...linalg.partition import RowPartition
from .chain_kernels import column_dots, update

Operator = Callable[[np.ndarray, np.ndarray], object]
"""Given X and `out`, writes a product into that."""


def bicgstab(
    rows: RowPartition,
    apply: Operator,
    R: np.ndarray,
    weights: np.ndarray,
    goals: np.ndarray,
    X: np.ndarray,
) -> Iterator[np.ndarray]:
    """Add the solution for R to X. After each product, yields the share that is left of R.

    A column rests once its share is within its goal, or if the method breaks down on it.
    """
    width = R.shape[1]
    ones = np.ones(width)

    def dots(*pairs: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        return np.asarray(
            rows.sum(lambda s: [column_dots(A[s], weights[s], B[s]) for A, B in pairs])
        )

    def add(A: np.ndarray, scales: np.ndarray, B: np.ndarray, keep: np.ndarray = ones) -> None:
        rows.each(lambda s: update(keep, A[s], scales, B[s]))

    def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            quotient = above / below
        active[:] &= np.isfinite(quotient)
        return np.where(active, quotient, 0)

    def advance(length: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
        add(X, length, step)
        add(R, -length, change)
        left = np.sqrt(dots((R, R))[0] / np.maximum(first, 1e-300))
        active[:] &= left > goals
        return np.asarray(left)

    shadow, P = rows.copy(R, width), rows.copy(R, width)
    V, T = rows.zeros(width), rows.zeros(width)
    first = rho = dots((R, R))[0]
    active = (first > 0) & (goals < 1)
    while active.any():
        apply(P, V)
        alpha = ratio(rho, dots((shadow, V))[0])
        yield advance(alpha, P, V)
        if not active.any():
            return
        apply(R, T)
        omega = ratio(*dots((T, R), (T, T)))
        yield advance(omega, R, T)
        before, rho = rho, dots((shadow, R))[0]
        beta = ratio(ratio(rho, before) * alpha, omega)
        add(P, -omega, V)
        add(P, ones, R, keep=beta)

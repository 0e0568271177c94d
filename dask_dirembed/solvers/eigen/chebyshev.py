"""Chebyshev polynomials of a matrix, which damp an interval of its spectrum."""

from typing import NamedTuple

import numpy as np

from ...linalg.matrix import Matrix


class Chebyshev(NamedTuple):
    """The polynomial p of a degree that is at most 1 on [low, high], and grows fastest above it."""

    low: float
    high: float
    degree: int

    def apply(
        self, M: Matrix, X: np.ndarray, workspace: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Overwrite both blocks, and return them with the one that holds p(M) X first."""
        centre, radius = (self.high + self.low) / 2, (self.high - self.low) / 2
        previous = X
        current = M.multiply(X, workspace, 1 / radius, plus=(-centre / radius, X))
        # T_{k+1}(t) = 2 t T_k(t) - T_{k-1}(t), for t = (M - centre) / radius
        for _ in range(self.degree - 1):
            shift = (-2 * centre / radius, current)
            M.multiply(current, previous, 2 / radius, plus=shift, and_plus=(-1.0, previous))
            previous, current = current, previous
        return current, previous

    def inverse(self, values: np.ndarray) -> np.ndarray:
        """Return where p takes some values above 1. Any smaller value gives `high`."""
        t = np.cosh(np.arccosh(np.maximum(values, 1)) / self.degree)
        return np.asarray(self.high + (t - 1) * (self.high - self.low) / 2)

"""The diffusion operators. Each is diag · (S or A) · diag, so two stored matrices serve them all.

Vectors hold one team member's rows of the largest component.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..blocks.matrix import Matrix
from ..errors import InputError


@dataclass(frozen=True)
class Walk:
    """A transition matrix. From a row in `stays`, the walker does not move."""

    moves: Matrix
    stays: np.ndarray | None = None

    def __matmul__(self, X: np.ndarray) -> np.ndarray:
        moved = self.moves @ X
        if self.stays is not None:
            moved[self.stays] = X[self.stays]
        return moved


class Operators:
    """The operators of A + c 11ᵀ, where c = regularization · sum(A) / n²."""

    def __init__(self, A: Matrix, S: Matrix, regularization: float) -> None:
        self.rows = rows = S.rows
        degree = S.row_sums()
        self._mean_degree = self.total(degree / rows.total)
        c = regularization * self._mean_degree / rows.total
        self.A, self.S = A.plus_constant(c), S.plus_constant(c)
        self.q = degree + c * rows.total
        self._weights: dict[float, tuple[np.ndarray, np.ndarray]] = {}

    def total(self, x: np.ndarray) -> float:
        """The sum over all nodes."""
        return float(self.rows.team.sum(x.sum()))

    @cached_property
    def _out_degree(self) -> np.ndarray:
        return self.A.row_sums()

    @cached_property
    def sinks(self) -> np.ndarray:
        return np.flatnonzero(self._out_degree == 0)

    @cached_property
    def p(self) -> np.ndarray:
        """Out-degrees. A sink takes its symmetric degree."""
        return np.where(self._out_degree == 0, self.q, self._out_degree)

    def _inverse_power(self, degree: np.ndarray, alpha: float) -> np.ndarray:
        # Every operator cancels a common factor, so this one keeps weights of any size in range.
        with np.errstate(over="ignore", divide="ignore"):
            power: np.ndarray = (self._mean_degree / degree) ** alpha
        if self.rows.team.sum(np.count_nonzero(~(power < 1e290))):
            raise InputError(
                "The nodes' degrees span more than 290 orders of magnitude, which float64 cannot "
                "follow. Drop the edges whose weights are next to nothing, or add --regularization."
            )
        return power

    def symmetric_weights(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        """w = q^-α and S w. With V = Q^-α S Q^-α, their product is V 1."""
        if alpha not in self._weights:
            w = self._inverse_power(self.q, alpha)
            self._weights[alpha] = w, self.S @ w
        return self._weights[alpha]

    def h_ss(self, alpha: float) -> Walk:
        """diag(V 1)⁻¹ V."""
        w, Sw = self.symmetric_weights(alpha)
        return Walk(self.S.scaled(1 / Sw, w))

    def h_aa(self, alpha: float) -> Walk:
        """diag(T 1)⁻¹ T, with T = P^-α A P^-α. At a sink the walker stays."""
        w = self._inverse_power(self.p, alpha)
        Aw = self.A @ w if alpha else self._out_degree
        return Walk(self.A.scaled(1 / np.where(Aw == 0, 1, Aw), w), self.sinks)

    def density(self) -> np.ndarray:
        """q / Σq."""
        return self.q / self.total(self.q)

    def stationary(self, alpha: float) -> np.ndarray:
        """π = V 1 / Σ V 1, the left eigenvector of H_ss."""
        w, Sw = self.symmetric_weights(alpha)
        row_sums = w * (Sw / self._mean_degree)
        return row_sums / self.total(row_sums)

    def symmetric_twin(self, alpha: float) -> Matrix:
        """M = D^-½ V D^-½, with D = diag(V 1). It has H_ss's eigenvalues, and √π for the first."""
        w, Sw = self.symmetric_weights(alpha)
        scale = np.sqrt(w) / np.sqrt(Sw)
        return self.S.scaled(scale, scale)

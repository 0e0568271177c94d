"""The four diffusion operators of a graph with weight matrix A and symmetric part S.

Each is S or A between two diagonal scalings, so those two stored matrices serve them all. The
notation is that of `docs/method.md`: q = S 1 holds the degrees, p = A 1 the out-degrees, and Q and
P are their diagonal matrices. Every vector holds one rank's rows.
"""

from copy import copy
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from ..errors import degree_range_error
from ..linalg.matrix import Matrix
from ..runtime.comm.communicator import cached_property

OperatorName = Literal["h_ss", "h_aa", "h_as", "h_sa"]
"""After `h_`, the first letter says whether the operator is normalised by the degrees of S or of A.
The second says which of the two matrices it multiplies by."""


@dataclass(frozen=True)
class DiffusionOperator:
    """The matrix `moves`, except that the rows listed in `stays` are those of the identity."""

    moves: Matrix
    stays: np.ndarray | None = None

    def __matmul__(self, X: np.ndarray) -> np.ndarray:
        moved = self.moves @ X
        if self.stays is not None:
            moved[self.stays] = X[self.stays]
        return moved

    def mean_step(self, x: np.ndarray, period: float) -> np.ndarray:
        """Return Σ_j H_ij (x_j - x_i), leaving out the terms in which x is NaN.

        With a `period`, differences wrap round, and the regularization's constant is left out.
        """
        known = ~np.isnan(x)
        if period:
            step = self.moves.wrapped_steps(x, period)
        else:
            filled = np.where(known, x, 0)
            step = known * (self.moves @ filled - filled * (self.moves @ known.astype(np.float64)))
        if self.stays is not None:
            step[self.stays] = 0
        return step


class Operators:
    """The operators of A + c 11ᵀ, where c = regularization · sum(A) / n²."""

    def __init__(self, A: Matrix, S: Matrix, regularization: float) -> None:
        self.rows = rows = S.rows
        degree = S.row_sums()
        self._mean_degree = self.total(degree / rows.component_size)
        c = regularization * self._mean_degree / rows.component_size
        self.A = A.plus_constant(c)
        self.S = S.plus_constant(c)
        self.q = degree + c * rows.component_size
        self._weights: dict[float, tuple[np.ndarray, np.ndarray]] = {}

    def total(self, x: np.ndarray) -> Any:
        """Return the sum of x over the connected component, on all ranks."""
        return self.rows.component_sum(x)

    def with_directions(self, A: Matrix) -> Self:
        """Return the operators of another A, which has the same symmetric part."""
        other = copy(self)
        other.A = A
        for name in ("out_degree", "sinks", "p"):
            vars(other).pop(name, None)
        return other

    @cached_property
    def out_degree(self) -> np.ndarray:
        return self.A.row_sums()

    @cached_property
    def sinks(self) -> np.ndarray:
        return np.flatnonzero(self.out_degree == 0)

    @cached_property
    def p(self) -> np.ndarray:
        """The out-degrees. A sink has none, and takes its degree q instead."""
        return np.where(self.out_degree == 0, self.q, self.out_degree)

    def _inverse_power(self, degree: np.ndarray, alpha: float) -> np.ndarray:
        # A common factor cancels in every operator, so scale by the mean degree to avoid overflow.
        with np.errstate(over="ignore", divide="ignore"):
            power: np.ndarray = (self._mean_degree / degree) ** alpha
        is_subnormal = (degree > 0) & (degree < np.finfo(float).tiny)  # its reciprocal overflows
        if self.rows.comm.all_reduce(np.count_nonzero(~(power < 1e290) | is_subnormal)):
            raise degree_range_error()
        self.S.halo.pin(power, all_ones=not alpha)
        return power

    def symmetric_weights(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        """Return w = q^-α and S w. With V = Q^-α S Q^-α, their product is V 1."""
        if alpha not in self._weights:
            w = self._inverse_power(self.q, alpha)
            self._weights[alpha] = w, self.S @ w
        return self._weights[alpha]

    def named(self, name: OperatorName, alpha: float) -> DiffusionOperator:
        operator: DiffusionOperator = getattr(self, name)(alpha)
        return operator

    def h_ss(self, alpha: float) -> DiffusionOperator:
        """diag(V 1)⁻¹ V."""
        w, Sw = self.symmetric_weights(alpha)
        return DiffusionOperator(self.S.scaled(1 / Sw, w))

    def h_aa(self, alpha: float) -> DiffusionOperator:
        """diag(T 1)⁻¹ T, with T = P^-α A P^-α. At a sink the walker stays."""
        return DiffusionOperator(self.A.scaled(*self._directed_scales(alpha)), self.sinks)

    def h_as(self, alpha: float) -> DiffusionOperator:
        """diag(T 1)⁻¹ P^-α S P^-α. At a sink, where T 1 is 0, the walker stays."""
        return DiffusionOperator(self.S.scaled(*self._directed_scales(alpha)), self.sinks)

    def h_sa(self, alpha: float) -> DiffusionOperator:
        """diag(V 1)⁻¹ Q^-α A Q^-α."""
        w, Sw = self.symmetric_weights(alpha)
        return DiffusionOperator(self.A.scaled(1 / Sw, w))

    def _directed_scales(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        w = self._inverse_power(self.p, alpha)
        Aw = self.A @ w if alpha else self.out_degree
        return 1 / np.where(Aw == 0, 1, Aw), w

    def density(self) -> np.ndarray:
        """Return the estimate of the sampling density, q / Σq."""
        return self.q / self.total(self.q)

    def stationary(self, alpha: float) -> np.ndarray:
        """Return π = V 1 / Σ V 1, the stationary distribution of H_ss."""
        w, Sw = self.symmetric_weights(alpha)
        row_sums = w * (Sw / self._mean_degree)
        return row_sums / self.total(row_sums)

    def symmetrized(self, alpha: float) -> Matrix:
        """Return M = D^-½ V D^-½, with D = diag(V 1), which is symmetric and similar to H_ss.

        Its leading eigenvector is √π, with the eigenvalue 1.
        """
        w, Sw = self.symmetric_weights(alpha)
        scale = np.sqrt(w) / np.sqrt(Sw)
        return self.S.scaled(scale, scale)

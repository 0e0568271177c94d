"""The geometry that the coordinates distort: the metric, its rank, and the field's true speed."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..jit.compiler import kernel
from ..linalg.block_diagonal import ComponentPartition
from ..linalg.jacobi import inverse_factors
from ..linalg.partition import LANES, RowPartition
from .diffusion import DiffusionOperator

# Derived: a share of so many nodes has a standard error below 1%.
_SAMPLED_NODES = 4000
# Guess: the least and the most that is put down to curvature.
_CURVATURE_SHARE = 0.02, 0.1


@dataclass(frozen=True)
class Metric:
    """G_i[k, l] = ½ (H_ss(φ_k φ_l) - H_ss φ_k · H_ss φ_l)_i, for k ≤ l."""

    rows: RowPartition
    d: int
    G: np.ndarray
    rounding: np.ndarray  # of that difference

    @classmethod
    def of(cls, H_ss: DiffusionOperator, Phi: np.ndarray, diffused: np.ndarray, d: int) -> Self:
        rows = H_ss.moves.rows
        pairs = np.transpose(np.triu_indices(d)).copy()
        G = np.empty((rows.count, len(pairs)))
        products = rows.zeros(LANES)

        def add_columns(first: int) -> None:
            some = pairs[first : first + LANES]
            rows.each(lambda s: _multiply_pairs(Phi[s], some, products[s]))
            means = H_ss @ products
            rows.each(lambda s: _half_covariances(means[s], diffused[s], some, first, G[s]))

        for first in range(0, len(pairs), LANES):
            add_columns(first)
        return cls(rows, d, G, 1e-13 * (1 + np.einsum("ij,ij->i", diffused, diffused)))

    def dimension(self, laplacian_values: np.ndarray) -> Any:
        """Return the rank of G at a typical node. For many components, all is given by row."""
        rows = self.rows
        if isinstance(rows, ComponentPartition):
            return np.repeat(_typical_ranks(self.G, laplacian_values, rows.starts), rows.sizes)
        step = 1 + rows.total // _SAMPLED_NODES
        sample = rows.gather(self.G[-rows.start % step :: step])
        return int(
            rows.comm.broadcast(_typical_ranks, sample, laplacian_values[None], np.zeros(1, int))[0]
        )

    def inverse(self, rank: Any) -> "InverseMetric":
        factors = np.zeros((self.rows.count, np.max(rank), self.d))
        self.rows.each(lambda s: inverse_factors(self.G[s], self.rounding[s], factors[s]))
        if np.ndim(rank):
            factors[np.arange(factors.shape[1]) >= rank[:, None]] = 0
        return InverseMetric(factors)


@dataclass(frozen=True)
class InverseMetric:
    """G⁺ = Bᵀ B at each node."""

    B: np.ndarray

    def __matmul__(self, field: np.ndarray) -> np.ndarray:
        return np.einsum("irk,ir->ik", self.B, self._whitened(field))

    def speed(self, field: np.ndarray) -> np.ndarray:
        """√(fieldᵀ G⁺ field)."""
        return np.linalg.norm(self._whitened(field), axis=1)

    def _whitened(self, field: np.ndarray) -> np.ndarray:
        return np.einsum("irk,ik->ir", self.B, field[:, : self.B.shape[2]])


def _typical_ranks(
    packed: np.ndarray, laplacian_values: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """Count, for each run of rows, the directions that stand out at most of its nodes.

    Curvature leaks into the directions off the manifold, by about the largest 1 - λ in play. So
    each run of leading coordinates is judged apart, and the highest rank among them counts.
    """
    d = laplacian_values.shape[1]
    ranks = np.ones(len(starts), int)
    G = np.zeros((len(packed), d, d))
    G[:, *np.triu_indices(d)] = packed
    # The mean of G[k, k] is about 1 - λ_k.
    scale = np.sqrt(np.maximum(laplacian_values, 1e-12))
    G /= scale[:, :, None] * scale[:, None]
    for m in range(2, d + 1):
        values = np.linalg.eigvalsh(G[:, :m, :m], "U")
        largest = values[:, -1:]
        curvature = np.clip(2 * laplacian_values[:, m - 1 : m], *_CURVATURE_SHARE)
        votes = np.add.reduceat(
            (values > curvature * largest) & (largest > 1e-9), starts, dtype=int
        )
        ranks = np.maximum(ranks, np.sum(votes > votes[:, -1:] / 2, axis=1))
    return ranks


@kernel("f8[:, :], i8[:, :], f8[:, :]")
def _multiply_pairs(X: np.ndarray, pairs: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(X)):
        for k in range(len(pairs)):
            out[i, k] = X[i, pairs[k, 0]] * X[i, pairs[k, 1]]


@kernel("f8[:, :], f8[:, :], i8[:, :], int, f8[:, :]")
def _half_covariances(
    means: np.ndarray, X: np.ndarray, pairs: np.ndarray, first: int, out: np.ndarray
) -> None:
    for i in range(len(X)):
        for k in range(len(pairs)):
            out[i, first + k] = (means[i, k] - X[i, pairs[k, 0]] * X[i, pairs[k, 1]]) / 2

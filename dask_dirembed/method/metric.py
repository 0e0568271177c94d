"""The Riemannian metric of the embedding, which says how the coordinates distort lengths.

At each node, G is half the covariance of the coordinates Φ after one step of the random walk H_ss.
Its rank is the manifold's intrinsic dimension, and its pseudo-inverse G⁺ gives a vector's length
on the manifold. The length of the field is the column `speed`.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..jit.compiler import kernel
from ..linalg.block_diagonal import ComponentPartition
from ..linalg.jacobi import inverse_factors
from ..linalg.partition import LANES, RowPartition
from .diffusion import DiffusionOperator

# Derived: the sample size at which an estimated proportion has a standard error below 1%.
_SAMPLED_NODES = 4000
# Guess: the manifold's curvature gives G small spurious eigenvalues. These are the lower and the
# upper bound on the size, relative to G's largest eigenvalue, below which one counts as spurious.
_CURVATURE_SHARE = 0.02, 0.1


@dataclass(frozen=True)
class Metric:
    """G_i[k, l] = ½ (H_ss(φ_k φ_l) - H_ss φ_k · H_ss φ_l)_i, for k ≤ l."""

    rows: RowPartition
    d: int
    G: np.ndarray  # a row for each node, holding the upper triangle of its matrix
    rounding: np.ndarray  # the size of the rounding error in each node's matrix

    @classmethod
    def of(cls, H_ss: DiffusionOperator, Phi: np.ndarray, diffused: np.ndarray, d: int) -> Self:
        """Compute the metric of the first d coordinates. `diffused` is H_ss Φ."""
        rows = H_ss.moves.rows
        pairs = np.transpose(np.triu_indices(d)).copy()
        G = np.empty((rows.count, len(pairs)))
        products = rows.zeros(LANES)

        def add_columns(first: int) -> None:
            batch = pairs[first : first + LANES]
            rows.each(lambda s: _multiply_pairs(Phi[s], batch, products[s]))
            means = H_ss @ products
            rows.each(lambda s: _half_covariances(means[s], diffused[s], batch, first, G[s]))

        for first in range(0, len(pairs), LANES):
            add_columns(first)
        return cls(rows, d, G, 1e-13 * (1 + np.einsum("ij,ij->i", diffused, diffused)))

    def dimension(self, laplacian_values: np.ndarray) -> Any:
        """Return the intrinsic dimension: the numerical rank of the matrix G at a typical node.

        If the rows hold many components, the argument and the result have a row for each node.
        """
        rows = self.rows
        if isinstance(rows, ComponentPartition):
            return np.repeat(_typical_ranks(self.G, laplacian_values, rows.starts), rows.sizes)
        step = 1 + rows.total // _SAMPLED_NODES
        sample = rows.gather(self.G[-rows.start % step :: step])
        return int(
            rows.comm.broadcast(_typical_ranks, sample, laplacian_values[None], np.zeros(1, int))[0]
        )

    def inverse(self, rank: Any) -> "InverseMetric":
        """Return the pseudo-inverse of G, truncated to `rank`: one number, or one for each node."""
        factors = np.zeros((self.rows.count, np.max(rank), self.d))
        self.rows.each(lambda s: inverse_factors(self.G[s], self.rounding[s], factors[s]))
        if np.ndim(rank):
            factors[np.arange(factors.shape[1]) >= rank[:, None]] = 0
        return InverseMetric(factors)


@dataclass(frozen=True)
class InverseMetric:
    """The pseudo-inverse of the metric at each node, factored as G⁺ = Bᵀ B."""

    B: np.ndarray

    def __matmul__(self, field: np.ndarray) -> np.ndarray:
        return np.einsum("irk,ir->ik", self.B, self._whitened(field))

    def speed(self, field: np.ndarray) -> np.ndarray:
        """Return the field's length on the manifold, √(fieldᵀ G⁺ field)."""
        return np.linalg.norm(self._whitened(field), axis=1)

    def _whitened(self, field: np.ndarray) -> np.ndarray:
        return np.einsum("irk,ik->ir", self.B, field[:, : self.B.shape[2]])


def _typical_ranks(
    packed: np.ndarray, laplacian_values: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """Return each component's rank: the number of eigenvalues of G that are large at most nodes.

    `packed` holds the upper triangles of G, and `starts` the first row of each component.
    Curvature adds eigenvalues whose relative size is about the largest 1 - λ of the coordinates.
    So the rank is found for the first 2, 3, ... d coordinates in turn, and the highest is returned.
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

"""The geometry that the coordinates distort: the metric, its rank, and the field's true speed."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..blocks.compiled import kernel
from ..blocks.jacobi import solve_truncated
from ..blocks.rows import LANES, Rows
from .operators import Walk

_SAMPLED_NODES = 4000
# Curvature leaks into the directions off the manifold. This is the most that is put down to it.
_LEAST_SHARE_OF_A_DIMENSION = 0.05


@dataclass(frozen=True)
class Metric:
    """G_i[k, l] = ½ (H_ss(φ_k φ_l) - H_ss φ_k · H_ss φ_l)_i, for k ≤ l."""

    rows: Rows
    d: int
    G: np.ndarray
    rounding: np.ndarray  # of that difference

    @classmethod
    def of(cls, H_ss: Walk, Phi: np.ndarray, diffused: np.ndarray, d: int) -> Self:
        rows, pairs = H_ss.moves.rows, np.transpose(np.triu_indices(d)).copy()
        G, products = np.empty((rows.count, len(pairs))), rows.zeros(LANES)

        def add_columns(first: int) -> None:
            some = pairs[first : first + LANES]
            rows.each(lambda s: _multiply_pairs(Phi[s], some, products[s]))
            means = H_ss @ products
            rows.each(lambda s: _half_covariances(means[s], diffused[s], some, first, G[s]))

        for first in range(0, len(pairs), LANES):
            add_columns(first)
        return cls(rows, d, G, 1e-13 * np.einsum("ij,ij->i", diffused, diffused) + 1e-280)

    @staticmethod
    def column_names(d: int) -> list[str]:
        return [f"metric_{k + 1}_{m + 1}" for k, m in zip(*np.triu_indices(d), strict=True)]

    def dimension(self, gaps: np.ndarray) -> tuple[int, list[float]]:
        """The rank of G at a typical node, and the median ratios of its eigenvalues.

        The mean of G[k, k] is about the k-th gap, so the axes are first put on one footing.
        """
        rows, step = self.rows, 1 + self.rows.total // _SAMPLED_NODES
        sample = rows.gather(self.G[-rows.start % step :: step])

        def on_leader() -> tuple[int, list[float]]:
            full = np.zeros((len(sample), self.d, self.d))
            full[:, *np.triu_indices(self.d)] = sample
            scale = np.sqrt(np.maximum(gaps, 1e-12))
            values = np.linalg.eigvalsh(full / np.outer(scale, scale), "U")[:, ::-1]
            values = values[values[:, 0] > 1e-9 * values.max()]
            if not len(values):
                return 1, []
            ratios = np.median(np.maximum(values, 0) / values[:, :1], axis=0)
            return int(np.sum(ratios > _LEAST_SHARE_OF_A_DIMENSION)), ratios.tolist()

        return rows.team.decide(on_leader)

    def solve(self, field: np.ndarray, rank: int) -> np.ndarray:
        """G⁺ field, with the pseudo-inverse taken at `rank`."""
        out = np.empty((self.rows.count, self.d))
        self.rows.each(
            lambda s: solve_truncated(self.G[s], self.rounding[s], rank, field[s], out[s])
        )
        return out

    def speed(self, field: np.ndarray, rank: int) -> np.ndarray:
        """√(fieldᵀ G⁺ field)."""
        squares = np.einsum("ij,ij->i", field[:, : self.d], self.solve(field, rank))
        return np.sqrt(np.maximum(squares, 0))


@kernel
def _multiply_pairs(X: np.ndarray, pairs: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(X)):
        for k in range(len(pairs)):
            out[i, k] = X[i, pairs[k, 0]] * X[i, pairs[k, 1]]


@kernel
def _half_covariances(
    means: np.ndarray, X: np.ndarray, pairs: np.ndarray, first: int, out: np.ndarray
) -> None:
    for i in range(len(X)):
        for k in range(len(pairs)):
            out[i, first + k] = (means[i, k] - X[i, pairs[k, 0]] * X[i, pairs[k, 1]]) / 2

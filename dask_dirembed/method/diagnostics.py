"""Detect coordinates that are correct eigenvectors, but do not describe the graph as a whole.

An eigenvector may be localised on a few nodes, or the graph may have a bottleneck that nearly cuts
it in two. Throughout, φ is a coordinate, π the stationary distribution and n the number of nodes.
The number of nodes that a coordinate *covers* is its participation ratio, 1 / Σπ²φ⁴.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from ..linalg.partition import RowPartition
from .diffusion import Operators

# Guess: a coordinate is localised if it covers fewer than min(FEW_NODES, n / FEW_NODES) nodes.
FEW_NODES = 20
# Guess: a coordinate is also localised if its kurtosis is above this, so it covers under 2% of π.
_MAX_KURTOSIS = 50
# Guess: a graph whose first 1 - λ is larger than this mixes too quickly to have a bottleneck.
_MAX_BOTTLENECK_EIGENVALUE = 1e-2
# Guess: a ratio of successive 1 - λ that shows a bottleneck. Along a line the largest is 4.
_EIGENGAP_RATIO = 50
# Guess: across a bottleneck, φ₁ varies on a smaller share of π than this.
_MAX_BOTTLENECK_SHARE = 0.1


class Diagnosis(NamedTuple):
    # For each localised coordinate, numbered from 0, how many nodes it covers.
    localized: dict[int, float]
    nearly_cut: bool


class Moments(NamedTuple):
    """The fourth moments of each coordinate, which are large if it is localised."""

    concentration: np.ndarray  # Σπ²φ⁴, the inverse participation ratio: 1 / the nodes covered
    kurtosis: np.ndarray  # Σπφ⁴: 1 / the share of π covered

    @classmethod
    def of(cls, rows: RowPartition, pi: np.ndarray, Phi: np.ndarray) -> Self:
        def fourth_powers(s: slice) -> list[np.ndarray]:
            squares = Phi[s] * Phi[s]
            weighted = squares * pi[s, None]
            return [np.einsum("ij,ij->j", weighted, x) for x in (weighted, squares)]

        return cls(*rows.sum(fourth_powers))

    def on_few_nodes(self, n: int, d: int) -> dict[int, float]:
        """Map those of the first d coordinates that cover few nodes to the number they cover."""
        supports = 1 / np.maximum(self.concentration[:d], 1e-300)
        return {k: x for k, x in enumerate(supports) if x < min(FEW_NODES, n / FEW_NODES)}

    def find_localized(self, n: int, d: int) -> dict[int, float]:
        """Like `on_few_nodes`, but include the coordinates that cover only a small share of π."""
        few = self.on_few_nodes(n, d)
        localized = (k for k in range(d) if k in few or self.kurtosis[k] > _MAX_KURTOSIS)
        return {k: 1 / self.concentration[k] for k in localized}


def diagnose(
    operators: Operators, alpha: float, Phi: np.ndarray, laplacian_values: np.ndarray
) -> Diagnosis:
    """Look for localised coordinates and for a bottleneck."""
    pi = operators.stationary(alpha)

    def varying_share() -> float:
        H = operators.h_ss(alpha)
        phi = Phi[:, 0].copy()
        energy = np.maximum(H @ (phi * phi) - 2 * phi * (H @ phi) + phi * phi, 0)
        return float(operators.total(pi * np.sqrt(energy)) ** 2 / operators.total(pi * energy))

    moments = Moments.of(operators.rows, pi, Phi)
    return diagnose_from_moments(operators.rows.total, laplacian_values, moments, varying_share)


def diagnose_from_moments(
    n: int, laplacian_values: np.ndarray, moments: Moments, varying_share: Callable[[], float]
) -> Diagnosis:
    """Like `diagnose`, for a caller that computes the sums over the nodes itself.

    `varying_share` returns the share of π on which φ₁ varies: the participation ratio of its mean
    squared step from each node. It is called only if the eigenvalues leave the answer open.
    """
    localized = moments.find_localized(n, len(laplacian_values))
    return Diagnosis(localized, _is_nearly_cut(n, laplacian_values, varying_share))


def _is_nearly_cut(
    n: int, laplacian_values: np.ndarray, varying_share: Callable[[], float]
) -> bool:
    """Whether there is a bottleneck. A small 1 - λ is no proof: a large manifold has one too."""
    if laplacian_values[0] >= _MAX_BOTTLENECK_EIGENVALUE:
        return False
    below_gap_of_a_path = laplacian_values[0] < 1 / n**2
    if below_gap_of_a_path or np.any(
        laplacian_values[1:] > _EIGENGAP_RATIO * laplacian_values[:-1]
    ):
        return True
    # On a manifold φ changes a little everywhere. Across a bottleneck it changes all at once.
    return varying_share() < _MAX_BOTTLENECK_SHARE

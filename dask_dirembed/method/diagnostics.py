"""Signs that correct coordinates may still not describe the graph as a whole."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from ..linalg.partition import RowPartition
from ..options import Method
from ..wording import first_few
from .diffusion import Operators

# Guess: a coordinate on fewer nodes than this, and on a smaller share than its inverse, is a spike.
_HANDFUL = 20
# Guess: so is one that covers under 2% of the weight.
_MAX_KURTOSIS = 50
# Guess: people look at no more coordinates than these.
_LEADING = 8
# Guess: a graph whose first 1 - λ is larger mixes too well to be nearly cut.
_CROWDED_BELOW = 1e-2
# Guess: far above the ratio of 4 between a line's first two 1 - λ.
_EIGENGAP_RATIO = 50
# Guess: the share of the weight on which φ₁ changes, across a bottleneck.
_FEW_NODES_CARRY_THE_CHANGE = 0.1


class Diagnosis(NamedTuple):
    localized: list[int]  # the numbers of the coordinates that mark only a few nodes
    nearly_cut: bool
    warnings: list[str]


class Moments(NamedTuple):
    """Σπ²φ⁴ and Σπφ⁴ by coordinate: the inverses of the nodes and of the π that it covers."""

    concentration: np.ndarray
    kurtosis: np.ndarray

    @classmethod
    def of(cls, rows: RowPartition, pi: np.ndarray, Phi: np.ndarray) -> Self:
        def fourth_powers(s: slice) -> list[np.ndarray]:
            squares = Phi[s] * Phi[s]
            weighted = squares * pi[s, None]
            return [np.einsum("ij,ij->j", weighted, x) for x in (weighted, squares)]

        return cls(*rows.sum(fourth_powers))

    def localized(self, n: int, d: int) -> dict[int, float]:
        """Return those of the first d coordinates that cover a handful of nodes, and how many."""
        supports = 1 / np.maximum(self.concentration[:d], 1e-300)
        return {k: x for k, x in enumerate(supports) if x < min(_HANDFUL, n / _HANDFUL)}

    def spikes(self, n: int, d: int) -> dict[int, float]:
        """Like `localized`, but also list those that cover only a small share of the weight."""
        few = self.localized(n, d)
        narrow = (k for k in range(d) if k in few or self.kurtosis[k] > _MAX_KURTOSIS)
        return {k: 1 / self.concentration[k] for k in narrow}


def diagnose(
    operators: Operators, method: Method, Phi: np.ndarray, laplacian_values: np.ndarray
) -> Diagnosis:
    pi = operators.stationary(method.alpha)

    def evenness() -> float:
        H = operators.h_ss(method.alpha)
        phi = Phi[:, 0].copy()
        change = np.maximum(H @ (phi * phi) - 2 * phi * (H @ phi) + phi * phi, 0)
        return float(operators.total(pi * np.sqrt(change)) ** 2 / operators.total(pi * change))

    moments = Moments.of(operators.rows, pi, Phi)
    return judge(operators.rows.total, method, laplacian_values, moments, evenness)


def judge(
    n: int,
    method: Method,
    laplacian_values: np.ndarray,
    moments: Moments,
    evenness: Callable[[], float],
) -> Diagnosis:
    """Look for spikes and for a near cut. `evenness` finds the share of π on which φ₁ changes."""
    warnings = []
    spiky = moments.spikes(n, len(laplacian_values))
    # Among many coordinates, some late ones are bound to be spikes, and they do little harm.
    if spiky and min(spiky) < (2 if method.auto else _LEADING):
        listed = [f"phi_{k + 1} on about {support:,.0f}" for k, support in spiky.items()]
        few = "a handful" if max(spiky.values()) < _HANDFUL else "small groups"
        warnings.append(
            f"Some coordinates sit on {few} of the {n:,} nodes ({first_few(listed, 3)}), so they "
            "mark loosely attached parts and not the graph's shape."
        )
    nearly_cut = _is_nearly_cut(n, laplacian_values, evenness)
    if nearly_cut:
        warnings.append(
            f"The graph is nearly cut in two, so its eigenvalues crowd 1 (the first is "
            f"{laplacian_values[0]:.1e} below), and the leading coordinates only tell its "
            "parts apart."
        )
    if warnings and not method.auto:
        warnings[-1] += (
            " --auto looks for options that avoid this. Most often they are --alpha 0 and a "
            "--regularization between 0.01 and 0.1."
        )
    return Diagnosis([k + 1 for k in spiky], nearly_cut, warnings)


def _is_nearly_cut(n: int, laplacian_values: np.ndarray, evenness: Callable[[], float]) -> bool:
    """Whether there is a bottleneck. A small 1 - λ is no proof: a large manifold has one too."""
    if laplacian_values[0] >= _CROWDED_BELOW:
        return False
    below_any_path = laplacian_values[0] < 1 / n**2
    if below_any_path or np.any(laplacian_values[1:] > _EIGENGAP_RATIO * laplacian_values[:-1]):
        return True
    # On a manifold φ changes a little everywhere. Across a bottleneck it changes all at once.
    return evenness() < _FEW_NODES_CARRY_THE_CHANGE

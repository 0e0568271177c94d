"""Signs that correct coordinates may still not describe the graph as a whole."""

from typing import NamedTuple

import numpy as np

from ..blocks.partition import RowPartition
from ..options import Method
from ..wording import first_few
from .operators import Operators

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


def diagnose(
    operators: Operators, method: Method, Phi: np.ndarray, laplacian_values: np.ndarray
) -> Diagnosis:
    """Return what the manifest says of spikes and of a near cut, and warnings in plain words."""
    warnings = []
    alpha = method.alpha
    n = operators.rows.total
    pi = operators.stationary(alpha)
    spiky = spikes(operators.rows, pi, Phi, len(laplacian_values))
    # Among many coordinates, some late ones are bound to be spikes, and they do little harm.
    if spiky and min(spiky) < (2 if method.auto else _LEADING):
        listed = [f"phi_{k + 1} on about {support:,.0f}" for k, support in spiky.items()]
        few = "a handful" if max(spiky.values()) < _HANDFUL else "small groups"
        warnings.append(
            f"Some coordinates sit on {few} of the {n:,} nodes ({first_few(listed, 3)}), so they "
            "mark loosely attached parts and not the graph's shape."
        )
    nearly_cut = laplacian_values[0] < _CROWDED_BELOW and _is_nearly_cut(
        operators, alpha, pi, Phi[:, 0].copy(), laplacian_values
    )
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
    return Diagnosis([k + 1 for k in spiky], bool(nearly_cut), warnings)


def spikes(rows: RowPartition, pi: np.ndarray, Phi: np.ndarray, d: int) -> dict[int, float]:
    """Like `localized`, but also list those that cover only a small share of the weight."""
    supports, kurtosis = _fourth_moments(rows, pi, Phi)
    narrow = _is_a_handful(supports, rows.total) | (kurtosis > _MAX_KURTOSIS)
    return {k: supports[k] for k in range(d) if narrow[k]}


def localized(rows: RowPartition, pi: np.ndarray, Phi: np.ndarray, d: int) -> dict[int, float]:
    """Return 1 / Σu⁴ for those of the first d unit vectors u = √π φ that cover few nodes."""
    supports, _ = _fourth_moments(rows, pi, Phi)
    return {k: supports[k] for k in range(d) if _is_a_handful(supports[k], rows.total)}


def _is_a_handful(support: np.ndarray, n: int) -> np.ndarray:
    return support < min(_HANDFUL, n / _HANDFUL)


def _fourth_moments(
    rows: RowPartition, pi: np.ndarray, Phi: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return 1 / Σπ²φ⁴ and Σπφ⁴: roughly the nodes that φ covers, and 1 / their share of π."""

    def fourth_powers(s: slice) -> list[np.ndarray]:
        squares = Phi[s] * Phi[s]
        weighted = squares * pi[s, None]
        return [np.einsum("ij,ij->j", weighted, x) for x in (weighted, squares)]

    concentration, kurtosis = rows.sum(fourth_powers)
    return 1 / np.maximum(concentration, 1e-300), kurtosis


def _is_nearly_cut(
    operators: Operators,
    alpha: float,
    pi: np.ndarray,
    phi: np.ndarray,
    laplacian_values: np.ndarray,
) -> bool:
    """Whether there is a bottleneck. A small 1 - λ is no proof: a large manifold has one too."""
    below_any_path = laplacian_values[0] < 1 / operators.rows.total**2
    if below_any_path or np.any(laplacian_values[1:] > _EIGENGAP_RATIO * laplacian_values[:-1]):
        return True
    # On a manifold φ changes a little everywhere. Across a bottleneck it changes all at once.
    H = operators.h_ss(alpha)
    change = np.maximum(H @ (phi * phi) - 2 * phi * (H @ phi) + phi * phi, 0)
    spread = operators.total(pi * np.sqrt(change)) ** 2
    return spread < _FEW_NODES_CARRY_THE_CHANGE * operators.total(pi * change)

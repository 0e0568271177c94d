"""Signs that correct coordinates may still not describe the graph as a whole."""

import numpy as np

from ..blocks.rows import Rows
from .operators import Operators

_HANDFUL = 20
_CROWDED_GAP = 1e-2
_GAP_JUMP = 50
_FEW_NODES_CARRY_THE_CHANGE = 0.1
_REMEDY = "--regularization 0.25 (or more) ties such parts to the rest."


def diagnose(operators: Operators, alpha: float, Phi: np.ndarray, gaps: np.ndarray) -> list[str]:
    """Warnings, in plain words."""
    warnings = []
    n, pi = operators.rows.total, operators.stationary(alpha)
    if stuck := localized(operators.rows, pi, Phi, len(gaps)):
        listed = ", ".join(f"phi_{k + 1} on about {support:.0f}" for k, support in stuck.items())
        warnings.append(
            f"Some coordinates sit on a handful of the {n:,} nodes ({listed}), so they mark "
            f"loosely attached nodes and not the graph's shape. {_REMEDY}"
        )
    if gaps[0] < _CROWDED_GAP and _is_nearly_cut(operators, alpha, pi, Phi[:, 0].copy(), gaps):
        warnings.append(
            f"Eigenvalues crowd 1 (the first by {gaps[0]:.1e}) because the graph is nearly cut in "
            f"two, so the leading coordinates only tell its parts apart. {_REMEDY}"
        )
    return warnings


def localized(rows: Rows, pi: np.ndarray, Phi: np.ndarray, d: int) -> dict[int, float]:
    """Which of the first d unit vectors u = √π φ cover only a few nodes, and 1 / Σu⁴ for each."""

    def fourth_powers(s: slice) -> np.ndarray:
        squares = Phi[s] * Phi[s]
        squares *= pi[s, None]
        return np.asarray(np.einsum("ij,ij->j", squares, squares))

    support = 1 / np.maximum(rows.sum(fourth_powers)[:d], 1e-300)
    return {k: x for k, x in enumerate(support) if x < min(_HANDFUL, rows.total / _HANDFUL)}


def _is_nearly_cut(
    operators: Operators, alpha: float, pi: np.ndarray, phi: np.ndarray, gaps: np.ndarray
) -> bool:
    """A small gap alone proves nothing, since a large manifold has one too."""
    below_any_path = gaps[0] < 1 / operators.rows.total**2
    if below_any_path or np.any(gaps[1:] > _GAP_JUMP * gaps[:-1]):
        return True
    # On a manifold φ changes a little everywhere. Across a bottleneck it changes all at once.
    H = operators.h_ss(alpha)
    change = np.maximum(H @ (phi * phi) - 2 * phi * (H @ phi) + phi * phi, 0)
    spread = operators.total(pi * np.sqrt(change)) ** 2
    return spread < _FEW_NODES_CARRY_THE_CHANGE * operators.total(pi * change)

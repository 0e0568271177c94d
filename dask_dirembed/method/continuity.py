"""Carry an embedding on from an earlier one: start from its axes, and keep their signs."""

from typing import Any

import numpy as np

from .operators import Operators

_FILLING_STEPS = 2
_STEADY_CORRELATION = 0.9


def starting_vectors(
    operators: Operators, alpha: float, previous: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, int]:
    """√π Φ, where a new node takes the mean of its neighbours. Also counts the products taken."""
    H, Phi, known, products = operators.h_ss(alpha), previous.copy(), known.copy(), 0
    for _ in range(_FILLING_STEPS):
        if not operators.total(~known):
            break
        share = H @ known.astype(np.float64)
        reached = ~known & (share > 0)
        Phi[reached] = (H @ Phi)[reached] / share[reached, None]
        known |= reached
        products += 1 + Phi.shape[1]
    Phi *= np.sqrt(operators.stationary(alpha))[:, None]
    return Phi, products


def align(
    operators: Operators, Phi: np.ndarray, previous: np.ndarray, known: np.ndarray
) -> dict[str, Any]:
    """Flip the axes of Φ that run against the earlier ones, and say how far each has moved."""
    team, d = operators.rows.team, previous.shape[1]
    count = operators.total(known)
    new, old = Phi[known, :d], previous[known]
    for X in (new, old):
        X -= team.sum(X.sum(axis=0)) / count

    def dot(X: np.ndarray, Y: np.ndarray) -> np.ndarray:
        return team.sum(np.einsum("ij,ij->j", X, Y))

    correlation = dot(new, old) / np.maximum(np.sqrt(dot(new, new) * dot(old, old)), 1e-300)
    Phi[:, :d] *= np.where(correlation < 0, -1, 1)
    correlation = np.minimum(np.abs(correlation), 1)
    return {
        "nodes_matched": int(count),
        "correlations": correlation.tolist(),
        "angles_degrees": np.degrees(np.arccos(correlation)).tolist(),
    }


def warn_of_movement(record: dict[str, Any]) -> list[str]:
    moved = [
        f"phi_{k} (correlation {value:.2f})"
        for k, value in enumerate(record["correlations"], 1)
        if value < _STEADY_CORRELATION
    ]
    if not moved:
        return []
    return [
        f"Since the warm start, these axes have changed their meaning: {', '.join(moved)}. Axes "
        "with close eigenvalues can mix or swap places. Refit whatever relies on them."
    ]

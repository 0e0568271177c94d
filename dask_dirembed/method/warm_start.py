"""Carry an embedding on from an earlier one: start from its axes, and keep their signs."""

import numpy as np

from ..manifest.embedding import WarmStartRecord
from ..solvers.eigen.problem import Guess
from .diffusion import Operators

# Guess: few new nodes lie further from an old one.
_FILLING_STEPS = 2
# Guess: an axis that has turned by over 25° no longer means the same.
STEADY_CORRELATION = 0.9


def guess(
    operators: Operators,
    alpha: float,
    previous: np.ndarray,
    density: np.ndarray,
    eigenvalues: list[float],
) -> Guess:
    """Return √π Φ, where a new node takes the mean of its neighbours."""
    H = operators.h_ss(alpha)
    Phi = previous
    known = density > 0
    products = 0
    for _ in range(_FILLING_STEPS):
        if not operators.total(~known):
            break
        share = H @ known.astype(np.float64)
        reached = ~known & (share > 0)
        Phi[reached] = (H @ Phi)[reached] / share[reached, None]
        known |= reached
        products += 1 + Phi.shape[1]
    Phi *= np.sqrt(operators.stationary(alpha))[:, None]
    changed = ~np.isclose(density, operators.density(), rtol=1e-12, atol=0)
    return Guess(Phi, products, None if operators.total(changed) else 1 - np.array(eigenvalues))


def align(
    operators: Operators, Phi: np.ndarray, previous: np.ndarray, density: np.ndarray
) -> WarmStartRecord:
    """Flip the axes of Φ that run against the earlier ones, and say how far each has moved."""
    rows = operators.rows
    d = previous.shape[1]
    known = density > 0

    def moments(s: slice) -> list[np.ndarray]:
        new, old = Phi[s][known[s], :d], previous[s][known[s]]
        products = [np.einsum("ij,ij->j", *pair) for pair in ((new, old), (new, new), (old, old))]
        return [np.einsum("ij->j", new), np.einsum("ij->j", old), *products]

    count = operators.total(known)
    new, old, both, new_square, old_square = rows.sum(moments) / count
    variances = (new_square - new**2) * (old_square - old**2)
    correlation = (both - new * old) / np.sqrt(np.maximum(variances, 1e-300))
    signs = np.ones(Phi.shape[1])
    signs[:d][correlation < 0] = -1
    rows.combine([Phi], np.diag(signs), Phi)
    correlation = np.minimum(np.abs(correlation), 1)
    return {
        "nodes_matched": int(count),
        "correlations": correlation.tolist(),
        "angles_degrees": np.degrees(np.arccos(correlation)).tolist(),
    }


def keep_signs(operators: Operators, Phi: np.ndarray, previous: np.ndarray) -> None:
    """Flip the axes of each component that run against the earlier ones, which are 0 where new."""
    density = operators.density()
    for k in range(previous.shape[1]):
        agreement = operators.total(density * Phi[:, k] * previous[:, k])
        Phi[:, k] *= np.where(agreement < 0, -1, 1)


def warn_of_movement(record: WarmStartRecord) -> list[str]:
    moved = [
        f"phi_{k} (correlation {value:.2f})"
        for k, value in enumerate(record["correlations"], 1)
        if value < STEADY_CORRELATION
    ]
    if not moved:
        return []
    return [
        f"Since the warm start, these axes have changed their meaning: {', '.join(moved)}. Axes "
        "with close eigenvalues can mix or swap places. Refit whatever relies on them."
    ]

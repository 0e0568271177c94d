"""A warm start: begin the eigensolver at a previous result's axes, and keep their signs.

Throughout, `previous` holds the previous coordinates of this graph's nodes, and `density` their
previous density. Both are 0 at a new node.
"""

import numpy as np

from ..manifest.embedding import WarmStartRecord
from ..solvers.eigen.problem import Guess
from .diffusion import Operators

# Guess: new nodes get starting values if they are within this many hops of a known node. Few lie
# further away.
_FILLING_STEPS = 2
# Guess: an axis whose correlation with the previous one is lower, which is an angle of over 25°,
# no longer means the same.
STEADY_CORRELATION = 0.9


def initial_guess(
    operators: Operators,
    alpha: float,
    previous: np.ndarray,
    density: np.ndarray,
    eigenvalues: list[float],
) -> Guess:
    """Return the starting vectors √π Φ, in which a new node has the mean of its neighbours.

    Overwrites `previous`. `eigenvalues` are those of the previous result.
    """
    H = operators.h_ss(alpha)
    Phi = previous
    known = density > 0
    products = 0
    for _ in range(_FILLING_STEPS):
        if not operators.total(~known):
            break
        known_share = H @ known.astype(np.float64)
        reached = ~known & (known_share > 0)
        Phi[reached] = (H @ Phi)[reached] / known_share[reached, None]
        known |= reached
        products += 1 + Phi.shape[1]
    Phi *= np.sqrt(operators.stationary(alpha))[:, None]
    changed = ~np.isclose(density, operators.density(), rtol=1e-12, atol=0)
    return Guess(Phi, products, None if operators.total(changed) else 1 - np.array(eigenvalues))


def align_signs(
    operators: Operators, Phi: np.ndarray, previous: np.ndarray, density: np.ndarray
) -> WarmStartRecord:
    """Flip, in place, the axes that correlate negatively with the previous ones.

    Returns each axis's correlation, over the nodes that both results have.
    """
    rows = operators.rows
    d = previous.shape[1]
    known = density > 0

    def moments(s: slice) -> list[np.ndarray]:
        new, old = Phi[s][known[s], :d], previous[s][known[s]]
        products = [np.einsum("ij,ij->j", *pair) for pair in ((new, old), (new, new), (old, old))]
        return [np.einsum("ij->j", new), np.einsum("ij->j", old), *products]

    count = operators.total(known)
    new, old, cross, new_square, old_square = rows.sum(moments) / count
    variances = (new_square - new**2) * (old_square - old**2)
    correlation = (cross - new * old) / np.sqrt(np.maximum(variances, 1e-300))
    signs = np.ones(Phi.shape[1])
    signs[:d][correlation < 0] = -1
    rows.combine([Phi], np.diag(signs), Phi)
    correlation = np.minimum(np.abs(correlation), 1)
    return {
        "nodes_matched": int(count),
        "correlations": correlation.tolist(),
        "angles_degrees": np.degrees(np.arccos(correlation)).tolist(),
    }


def align_signs_by_component(operators: Operators, Phi: np.ndarray, previous: np.ndarray) -> None:
    """Flip, in place, each component's axes that point against the previous ones."""
    density = operators.density()
    for k in range(previous.shape[1]):
        agreement = operators.total(density * Phi[:, k] * previous[:, k])
        Phi[:, k] *= np.where(agreement < 0, -1, 1)


def moved_axes(record: WarmStartRecord) -> dict[int, float]:
    """Return the correlation of each axis that has changed its meaning, by its number from 1."""
    correlations = enumerate(record["correlations"], 1)
    return {k: value for k, value in correlations if value < STEADY_CORRELATION}

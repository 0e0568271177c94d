"""Estimate the ends and the density of a symmetric matrix's spectrum, by plain Lanczos.

Kuczyński and Woźniakowski bound the probability that Lanczos underestimates an extreme eigenvalue,
in "Estimating the largest eigenvalue by the power and Lanczos algorithms with a random start", SIAM
J. Matrix Anal. Appl. 13(4), 1992. We use a fixed number of steps and a fixed margin at both ends,
whatever the size of the matrix.
"""

import numpy as np

from ...linalg.matrix import Matrix

# After this many steps from a random start, the extreme Ritz values are almost certainly within the
# margin of the extreme eigenvalues. The margin is a fraction of the spectrum's width.
_STEPS = 60
_MARGIN = 0.05


def spectral_range(M: Matrix, seed: int) -> tuple[float, float]:
    """Return lower and upper bounds on the eigenvalues of M, which hold with high probability.

    Gershgorin's bounds would be far too wide on a graph with hubs.
    """
    return with_margins(spectral_density(M, seed, _STEPS)[0])


def with_margins(nodes: np.ndarray) -> tuple[float, float]:
    """Return an interval that should hold the spectrum, from the nodes of `spectral_density`."""
    margin = _MARGIN * (nodes[-1] - nodes[0])
    return nodes[0] - margin, nodes[-1] + margin


def spectral_density(M: Matrix, seed: int, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Return increasing nodes, and about how many eigenvalues of M each stands for.

    This is the Gauss quadrature of Lanczos from a random vector. Stops after `steps`, or when the
    Krylov space is invariant, and overwrites nothing.
    """
    rows = M.rows
    alphas = []
    betas = [0.0]
    previous = np.zeros(rows.count)
    v = np.empty(rows.count)
    rows.fill_random(v, seed)
    v /= np.sqrt(rows.dot(v, v))
    for _ in range(min(steps, rows.total)):
        # β_{k+1} v_{k+1} = M v_k - α_k v_k - β_k v_{k-1}
        w = M @ v - betas[-1] * previous
        alphas.append(rows.dot(v, w))
        w -= alphas[-1] * v
        betas.append(np.sqrt(rows.dot(w, w)))
        if betas[-1] <= 1e-10 * max(map(abs, alphas + betas)):
            break
        previous = v
        v = w / betas[-1]
    T = np.diag(alphas) + np.diag(betas[1:-1], -1)
    nodes, Y = rows.comm.broadcast(np.linalg.eigh, T)
    return nodes, rows.total * Y[0] ** 2

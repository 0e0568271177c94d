"""An interval that holds a symmetric matrix's eigenvalues, and is not much wider than they are.

Kuczyński and Woźniakowski bound the chance that Lanczos falls short of an end, in "Estimating the
largest eigenvalue by the power and Lanczos algorithms with a random start", SIAM J. Matrix Anal.
Appl. 13(4), 1992. We use fixed steps and a fixed margin at both ends, whatever the size.
"""

import numpy as np

from ...linalg.matrix import Matrix

# From a random start, this many Lanczos steps all but surely end within the margin of both ends.
_STEPS = 60
_MARGIN = 0.05


def spectral_range(M: Matrix, seed: int) -> tuple[float, float]:
    """Lower and upper bounds on the eigenvalues of M, from a few Lanczos steps.

    Gershgorin's bounds would be far too wide on a graph with hubs.
    """
    rows = M.rows
    diagonal = []
    below = [0.0]
    previous = np.zeros(rows.count)
    v = np.empty(rows.count)
    rows.fill_random(v, seed)
    v /= np.sqrt(rows.dot(v, v))
    for _ in range(min(_STEPS, rows.total)):
        w = M @ v - below[-1] * previous
        diagonal.append(rows.dot(v, w))
        w -= diagonal[-1] * v
        below.append(np.sqrt(rows.dot(w, w)))
        if below[-1] <= 1e-10 * max(map(abs, diagonal + below)):
            break
        previous = v
        v = w / below[-1]
    T = np.diag(diagonal) + np.diag(below[1:-1], -1)
    least, most = rows.comm.broadcast(np.linalg.eigvalsh, T)[[0, -1]]
    return least - _MARGIN * (most - least), most + _MARGIN * (most - least)

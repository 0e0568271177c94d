"""Algorithm 1 of Perrault-Joncas and Meilă (arXiv:1406.0013) on Dask arrays: `--solver dask`.

It embeds a directed graph by the eigenvectors of a random walk, and estimates a vector field from
the asymmetry of the weights. It shares no arithmetic with the other solvers, so it is an
independent check of them. The numbers in the comments are the paper's steps. `docs/method.md` has
the notation, and the reason for each departure from the paper.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import dask.array as da
import numpy as np

from ..options import Method

# Guess: the degree of the Chebyshev filter. Its products then outweigh the fixed cost of a *pass*
# (one step of subspace iteration), which is a QR factorisation and two rounds of tasks.
DEGREE = 16
# Derived: the filter damps the eigenvectors whose 1 - λ is above a cutoff. The cutoff must exceed
# the last wanted 1 - λ, even if all the guard vectors have that same eigenvalue. It must also be
# below 2, so that an interval is left to damp.
_CUTOFF_MARGIN = 1.05
_MAX_CUTOFF = 1.9

Operator = Callable[[da.Array], da.Array]


class Host(Protocol):
    """The services that the algorithm needs from the job that runs it."""

    def persist(self, *arrays: da.Array) -> list[da.Array]:
        """Compute and store some arrays, so that the task graph does not grow with each pass."""

    def fetch(self, *arrays: da.Array) -> list[Any]:
        """Compute some small arrays, and return them as NumPy arrays."""

    def has_converged(self, laplacian_values: np.ndarray, residuals: np.ndarray) -> bool:
        """End a pass, and say whether it has converged. Raises at the limit of passes."""


class LazyEmbedding(NamedTuple):
    values: dict[str, da.Array]  # the result's quantities, with a column or several each
    laplacian_values: np.ndarray
    residuals: np.ndarray
    H_ss: Operator


def embed(
    A: da.Array, S: da.Array, start: da.Array, d: int, method: Method, host: Host
) -> LazyEmbedding:
    """Embed a connected graph with the weights A, whose symmetric part is S (step 1).

    Both are chunked in the same row blocks as `start`, the random starting vectors.
    """
    n = len(start)
    ones = da.ones((n, 1), chunks=(start.chunks[0], 1))
    (mean_degree,) = host.fetch(A.dot(ones).mean())

    # No operator depends on the scale of the weights, so they can be divided by the mean degree.
    # The regularization is applied as a rank-one term, which keeps the matrices sparse.
    def times(B: da.Array, X: da.Array) -> Any:
        product = B.dot(X) / mean_degree
        return (
            product + method.regularization * X.mean(axis=0) if method.regularization else product
        )

    # 2 and 9. The degrees. A sink's out-degree is 0, so it takes its degree in S instead.
    q, out = host.persist(times(S, ones), times(A, ones))
    p = da.where(out > 0, out, q)

    # 3 to 5. V = Q^-α S Q^-α, with its rows scaled to sum to 1.
    def h_ss(alpha: float) -> Operator:
        return lambda X: times(S, q**-alpha * X) / times(S, q**-alpha)

    # 10 to 12. The same for T = P^-α A P^-α. At a sink the walker stays.
    def h_aa(alpha: float) -> Operator:
        total = da.where(out > 0, times(A, p**-alpha), 1)
        return lambda X: da.where(out > 0, times(A, p**-alpha * X) / total, X)

    # 7 and 8. V is symmetric, so its row sums are the left eigenvector.
    alpha = method.alpha
    row_sums = q**-alpha * times(S, q**-alpha)
    pi, scale = host.persist(row_sums / row_sums.sum(), q**-alpha / da.sqrt(row_sums))

    # 6. The eigenvectors, by way of a symmetric matrix that is similar to H_ss.
    U, laplacian_values, residuals = _leading_eigenvectors(
        lambda X: scale * times(S, scale * X), da.sqrt(pi), start, d, host
    )
    Phi = U / da.sqrt(pi)
    (Phi,) = host.persist(Phi * da.where(Phi.max(axis=0) >= -Phi.min(axis=0), 1, -1))

    # 13. The field, and the other outputs of the same operators.
    values = {
        "phi": Phi,
        "field": (h_aa(alpha)(Phi) - h_ss(alpha)(Phi)) / 2,
        "flow": (h_aa(0)(Phi) - h_ss(1)(Phi)) / 2,
        "density": q / q.sum(),
        "stationary": pi,
        "divergence": times(A, 1 / q) / times(S, 1 / q) - 1,
    }
    return LazyEmbedding(values, laplacian_values, residuals, h_ss(alpha))


def _leading_eigenvectors(
    M: Operator, trivial: da.Array, X: da.Array, d: int, host: Host
) -> tuple[da.Array, np.ndarray, np.ndarray]:
    """Return d eigenvectors after the `trivial` one, their 1 - λ, and their residuals.

    This is Chebyshev-filtered subspace iteration on the symmetric M, from a random block of vectors
    X. Its columns beyond the first d are guard vectors, which speed up convergence.
    """
    while True:
        basis, _ = da.linalg.qr(da.hstack([trivial, X]).rechunk({1: -1}))
        Q = basis[:, 1:]
        Q, LQ = host.persist(Q, Q - M(Q))
        (projected,) = host.fetch(Q.T @ LQ)
        laplacian_values, C = np.linalg.eigh((projected + projected.T) / 2)
        X = Q @ C
        (residuals,) = host.fetch(da.linalg.norm(LQ @ C - X * laplacian_values, axis=0))
        laplacian_values = np.clip(laplacian_values, 0, 2)
        if host.has_converged(laplacian_values[:d], residuals[:d]):
            return X[:, :d], laplacian_values[:d], residuals[:d]
        cutoff = max(laplacian_values[-1], _CUTOFF_MARGIN * laplacian_values[d - 1])
        X = _chebyshev(M, X, min(cutoff, _MAX_CUTOFF))


def _chebyshev(M: Operator, X: da.Array, cutoff: float) -> da.Array:
    """Apply the Chebyshev polynomial in M that stays within ±1 on [-1, 1 - cutoff]."""

    def shifted(Y: da.Array) -> Any:
        return (M(Y) + cutoff / 2 * Y) / (1 - cutoff / 2)

    previous, current = X, shifted(X)
    for _ in range(DEGREE - 1):
        previous, current = current, 2 * shifted(current) - previous
    return current

"""The paper's Algorithm 1 on Dask arrays, from top to bottom. `--solver dask` runs this.

It shares no arithmetic with the other solvers, which makes it a second opinion. The numbers are the
paper's steps, and `docs/method.md` gives the reason for each departure from them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import dask.array as da
import numpy as np

from ..options import Method

# Guess: so many products outweigh a pass's QR and its two rounds of tasks.
DEGREE = 16
# Derived: the filter must spare the last wanted eigenvalue, even if its copies fill the block, and
# must have an interval left to damp.
_CLEARANCE = 1.05
_MAX_CUT = 1.9

Operator = Callable[[da.Array], da.Array]


class Host(Protocol):
    """What the algorithm needs of the job around it."""

    def keep(self, *arrays: da.Array) -> list[da.Array]:
        """Compute some arrays, and return them with no history, so that no task graph grows."""

    def fetch(self, *arrays: da.Array) -> list[Any]:
        """Compute some small arrays."""

    def is_done(self, laplacian_values: np.ndarray, residuals: np.ndarray) -> bool:
        """End a pass, and say whether its residuals will do. Raises if they never will."""


class Embedded(NamedTuple):
    values: dict[str, da.Array]  # the result's quantities, with a column or several each
    laplacian_values: np.ndarray
    residuals: np.ndarray
    H_ss: Operator


def embed(
    A: da.Array, S: da.Array, start: da.Array, d: int, method: Method, host: Host
) -> Embedded:
    """Embed a connected graph. A and S (step 1) are in row blocks, like the random `start`."""
    n = len(start)
    ones = da.ones((n, 1), chunks=(start.chunks[0], 1))
    (mean_degree,) = host.fetch(A.dot(ones).mean())

    # Every operator cancels the unit of the weights. The regularization stays a rank-one term.
    def times(B: da.Array, X: da.Array) -> Any:
        product = B.dot(X) / mean_degree
        return (
            product + method.regularization * X.mean(axis=0) if method.regularization else product
        )

    # 2 and 9. The degrees. A sink has no out-degree, and takes its symmetric one.
    q, out = host.keep(times(S, ones), times(A, ones))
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
    pi, scale = host.keep(row_sums / row_sums.sum(), q**-alpha / da.sqrt(row_sums))

    # 6. The eigenvectors, by way of the symmetric twin of H_ss.
    U, laplacian_values, residuals = _leading_eigenvectors(
        lambda X: scale * times(S, scale * X), da.sqrt(pi), start, d, host
    )
    Phi = U / da.sqrt(pi)
    (Phi,) = host.keep(Phi * da.where(Phi.max(axis=0) >= -Phi.min(axis=0), 1, -1))

    # 13. The field, and what else follows from the same operators.
    values = {
        "phi": Phi,
        "field": (h_aa(alpha)(Phi) - h_ss(alpha)(Phi)) / 2,
        "flow": (h_aa(0)(Phi) - h_ss(1)(Phi)) / 2,
        "density": q / q.sum(),
        "stationary": pi,
        "divergence": times(A, 1 / q) / times(S, 1 / q) - 1,
    }
    return Embedded(values, laplacian_values, residuals, h_ss(alpha))


def _leading_eigenvectors(
    M: Operator, trivial: da.Array, X: da.Array, d: int, host: Host
) -> tuple[da.Array, np.ndarray, np.ndarray]:
    """Return d eigenvectors after the `trivial` one, their 1 - λ, and their residuals.

    This is subspace iteration from a random block X, whose spare columns speed up the others.
    """
    while True:
        basis, _ = da.linalg.qr(da.hstack([trivial, X]).rechunk({1: -1}))
        Q = basis[:, 1:]
        Q, LQ = host.keep(Q, Q - M(Q))
        (projected,) = host.fetch(Q.T @ LQ)
        laplacian_values, C = np.linalg.eigh((projected + projected.T) / 2)
        X = Q @ C
        (residuals,) = host.fetch(da.linalg.norm(LQ @ C - X * laplacian_values, axis=0))
        laplacian_values = np.clip(laplacian_values, 0, 2)
        if host.is_done(laplacian_values[:d], residuals[:d]):
            return X[:, :d], laplacian_values[:d], residuals[:d]
        cut = max(laplacian_values[-1], _CLEARANCE * laplacian_values[d - 1])
        X = _chebyshev(M, X, min(cut, _MAX_CUT))


def _chebyshev(M: Operator, X: da.Array, cut: float) -> da.Array:
    """Apply the polynomial in M that stays within ±1 on the eigenvalues from -1 to 1 - cut."""

    def shifted(Y: da.Array) -> Any:
        return (M(Y) + cut / 2 * Y) / (1 - cut / 2)

    before, now = X, shifted(X)
    for _ in range(DEGREE - 1):
        before, now = now, 2 * shifted(now) - before
    return now

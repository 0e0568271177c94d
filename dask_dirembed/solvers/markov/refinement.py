"""Iterative refinement, with residuals in extended precision and corrections from BiCGStab.

The solution is kept as an unevaluated sum of two float64 arrays, so its residual can fall below
what rounding to float64 allows. See Higham, "Accuracy and Stability of Numerical Algorithms",
second edition, SIAM, 2002, chapter 12.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from ..preconditioners.multigrid import Correction
from .bicgstab import bicgstab
from .chain import Chain
from .chain_kernels import accumulate, largest_ratios

# The most products and the smallest relative tolerance of one inner solve. Both are limited because
# the residual that BiCGStab updates drifts away from the true one.
_MAX_INNER_PRODUCTS = 60
_MIN_INNER_TOL = 1e-12
# The fraction of its bound to which an inner solve aims to reduce the residual.
_MARGIN = 0.03

Bounds = Callable[[np.ndarray], np.ndarray]
"""Given X, returns the bound on each column's residual."""

Callback = Callable[[float, Callable[[], np.ndarray]], None]
"""Called after each product, with the estimated residual / bound and a function that returns X."""


@dataclass(frozen=True)
class ChainSystem:
    """M X = B, or Mᵀ X = B, for a chain's matrix M.

    The norm of a residual column r is max_i |r_i| / row_scales_i. Rows with a scale of 0 are left
    out.
    """

    chain: Chain
    transposed: bool
    B: np.ndarray
    row_scales: np.ndarray
    bounds: Bounds

    def max_norms(self, X: np.ndarray, row_scales: np.ndarray) -> np.ndarray:
        """Return max_i |X_ik| / row_scales_i for each column k, over all ranks."""
        rows = self.chain.rows
        own = np.max(rows.each(lambda s: largest_ratios(X[s], row_scales[s])), axis=0)
        return np.asarray(np.max(rows.comm.all_gather(own), axis=0))


def refine(
    system: ChainSystem,
    X: np.ndarray,
    precondition: Correction,
    max_products: int,
    callback: Callback,
) -> np.ndarray | None:
    """Overwrite the initial guess X with the solution, and return each column's residual norm.

    X has the shape of `system.B`: (rows.count, k), for a multiple k of 4. `precondition`
    approximates M⁻¹, or M⁻ᵀ, and is applied on the left.

    Stops when every residual norm is within `system.bounds(X)`. The residual is that of the
    extended-precision solution, of which X is the rounding. Returns None if the bounds are not met
    within about `max_products` products, or if a residual is not finite.
    """
    chain = system.chain
    rows, width = chain.rows, X.shape[1]
    residual = partial(chain.residual, transposed=system.transposed)
    R, low, step = (rows.zeros(width) for _ in range(3))

    def apply(P: np.ndarray, out: np.ndarray) -> None:
        precondition(residual(None, P, out), out)

    while True:
        residual(system.B, X, R)
        residual(R, low, R)  # R = B - M (X + low)
        norms = system.max_norms(R, system.row_scales)
        residual_ratios = norms / system.bounds(X)
        if residual_ratios.max() <= 1:
            return norms
        if max_products <= 0 or not np.isfinite(residual_ratios).all():
            return None
        tolerances = np.where(
            residual_ratios > 1,
            np.maximum(_MARGIN / np.maximum(residual_ratios, 1), _MIN_INNER_TOL),
            1,
        )
        # Weight the rows so that errors count relative to X, or its largest entries would dominate.
        row_weights = np.concatenate(rows.each(lambda s: (1 + np.abs(X[s]) @ np.ones(width)) ** -2))
        step[:] = 0
        # `apply` multiplies by -M, so this solves M step = -R.
        iterations = bicgstab(rows, apply, precondition(R, R), row_weights, tolerances, step)
        for relative_residuals in islice(iterations, min(max_products, _MAX_INNER_PRODUCTS)):
            max_products -= 1
            callback(float(np.max(relative_residuals * residual_ratios)), lambda: X - step)
        max_products -= 1
        rows.each(lambda s: accumulate(X[s], low[s], -step[s]))  # X ← X - step

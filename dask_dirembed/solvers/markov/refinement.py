"""Solve with a chain until the residual, computed without rounding, is within given bounds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from ..preconditioners.multigrid import Correction
from .bicgstab import bicgstab
from .chain import Chain
from .chain_kernels import accumulate, largest_ratios

# A round's own estimate of its error drifts from the truth, so it is neither long nor very deep.
_PRODUCTS_IN_A_ROUND = 60
_DEEPEST_ROUND = 1e-12
_MARGIN = 0.03

Bounds = Callable[[np.ndarray], np.ndarray]
"""Given X, returns the bound on each column's residual."""

Watch = Callable[[float, Callable[[], np.ndarray]], None]
"""Is told after each product how far the residual exceeds its bound, and how to get X."""


@dataclass(frozen=True)
class System:
    """M X = B, or Mᵀ X = B. In each row, the residual is measured in that row's unit."""

    chain: Chain
    transposed: bool
    B: np.ndarray
    units: np.ndarray
    bounds: Bounds

    def largest(self, X: np.ndarray, units: np.ndarray) -> np.ndarray:
        rows = self.chain.rows
        own = np.max(rows.each(lambda s: largest_ratios(X[s], units[s])), axis=0)
        return np.asarray(np.max(rows.comm.all_gather(own), axis=0))


def refine(
    system: System, X: np.ndarray, precondition: Correction, most_products: int, watch: Watch
) -> np.ndarray | None:
    """Improve X in place. Returns each column's residual, or None if they stay beyond the bounds.

    That is the residual of a solution in twice the precision, of which X is the rounding.
    """
    chain = system.chain
    rows, width = chain.rows, X.shape[1]
    residual = partial(chain.residual, transposed=system.transposed)
    R, low, step = (rows.zeros(width) for _ in range(3))

    def apply(P: np.ndarray, out: np.ndarray) -> None:
        precondition(residual(None, P, out), out)

    while True:
        residual(system.B, X, R)
        residual(R, low, R)
        largest = system.largest(R, system.units)
        excess = largest / system.bounds(X)
        if excess.max() <= 1:
            return largest
        if most_products <= 0 or not np.isfinite(excess).all():
            return None
        goals = np.where(excess > 1, np.maximum(_MARGIN / np.maximum(excess, 1), _DEEPEST_ROUND), 1)
        # Errors count relatively, or those of the longest walks would hide all others.
        weights = np.concatenate(rows.each(lambda s: (1 + np.abs(X[s]) @ np.ones(width)) ** -2))
        step[:] = 0
        # `apply` multiplies by -M, so this finds the step's opposite.
        shares = bicgstab(rows, apply, precondition(R, R), weights, goals, step)
        for left in islice(shares, min(most_products, _PRODUCTS_IN_A_ROUND)):
            most_products -= 1
            watch(float(np.max(left * excess)), lambda: X - step)
        most_products -= 1
        rows.each(lambda s: accumulate(X[s], low[s], -step[s]))

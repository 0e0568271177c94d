"""The vector field that makes the edges asymmetric, the total flow, and the divergence.

The field and the flow are differences between the mean steps of a directed and a symmetric random
walk. The same formulas serve the embedded nodes, and new nodes that `transform` places later.
`diffusion.py` defines the operators H and the other symbols, and K is H_sa - H_ss.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..linalg.partition import RowPartition
from ..options import Method
from .diffusion import OperatorName, Operators


class Transitions(Protocol):
    """One step of each diffusion operator, applied to the zero-padded coordinates Φ."""

    @property
    def rows(self) -> RowPartition: ...

    @property
    def Phi(self) -> np.ndarray: ...

    @property
    def diffused(self) -> np.ndarray:
        """H_ss Φ, at the method's α."""

    def mean(self, operator: OperatorName, alpha: float) -> np.ndarray:
        """Return H Φ, the mean of the coordinates after one step of H, as a new array."""

    def excess(self, alpha: float) -> np.ndarray:
        """Return H_sa 1 - 1: by how much each row sum of H_sa exceeds 1."""


@dataclass(frozen=True)
class GraphTransitions:
    """The transitions among the nodes that were embedded together."""

    operators: Operators
    Phi: np.ndarray
    diffused: np.ndarray

    @property
    def rows(self) -> RowPartition:
        return self.operators.rows

    def mean(self, operator: OperatorName, alpha: float) -> np.ndarray:
        return self.operators.named(operator, alpha) @ self.Phi

    def excess(self, alpha: float) -> np.ndarray:
        w, Sw = self.operators.symmetric_weights(alpha)
        return np.asarray((self.operators.A @ w - Sw) / Sw)


def field(transitions: Transitions, method: Method) -> np.ndarray:
    """Return the field (H_aa Φ - H_ss Φ) / 2, or with the skew estimator (K Φ - Φ K 1) / 2.

    The paper has Φ Λ in place of H_ss Φ. The two agree only at full convergence, and with H_ss Φ
    the field of a symmetric graph is zero at any tolerance.
    """
    rows = transitions.rows
    Phi = transitions.Phi
    moved = transitions.mean(_directed_operator(method), method.alpha)
    if method.estimator == "skew":
        # The rows of H_ss sum to 1, so K 1 = H_sa 1 - 1.
        excess = transitions.excess(method.alpha)
        rows.each(lambda s: np.subtract(moved[s], excess[s, None] * Phi[s], moved[s]))
    return _half_difference(rows, moved, transitions.diffused)


def flow(transitions: Transitions, method: Method) -> np.ndarray:
    """Return the total flow: the field plus the drift toward densely sampled regions."""
    diffused = transitions.diffused if method.alpha == 1 else transitions.mean("h_ss", 1.0)
    return _half_difference(transitions.rows, transitions.mean("h_aa", 0.0), diffused)


def divergence(transitions: Transitions) -> np.ndarray:
    """Return (A - S) q⁻¹ / S q⁻¹: +1 where edges only leave, and -1 where they only arrive."""
    return transitions.excess(1.0)


def smoothed(operators: Operators, X: np.ndarray, method: Method) -> np.ndarray:
    """Return X averaged over neighbours, `method.smooth` times."""
    H = operators.h_ss(method.alpha)
    for _ in range(method.smooth):
        X = H @ X
    return X


def at_positions(
    operators: Operators, x: np.ndarray, period: float, method: Method
) -> tuple[np.ndarray, np.ndarray]:
    """Return the field and the flow along a known position x, which is NaN where it is unknown.

    If x has a `period`, as a longitude does, each step is taken the shorter way round.
    """
    known = ~np.isnan(x)
    H_ss = operators.h_ss(method.alpha)
    if operators.rows.comm.all_reduce(np.count_nonzero(np.abs(x) > period)):
        period = 0  # values beyond the period cannot be angles
    # Centre x, since a large offset, as in timestamps, would cancel the digits of the steps.
    count = operators.total(known.astype(np.float64))
    x = x - operators.total(np.where(known, x, 0)) / np.maximum(count, 1)
    of_field = operators.named(_directed_operator(method), method.alpha), H_ss
    of_flow = operators.h_aa(0.0), operators.h_ss(1.0)
    drifts = []
    for directed, symmetric in (of_field, of_flow):
        drift = (directed.mean_step(x, period) - symmetric.mean_step(x, period)) / 2
        for _ in range(method.smooth):
            known_share = H_ss @ known.astype(np.float64)
            drift = np.divide(H_ss @ drift, known_share, drift, where=known & (known_share > 0))
        drifts.append(np.where(known, drift, np.nan))
    return drifts[0], drifts[1]


def _directed_operator(method: Method) -> OperatorName:
    return "h_sa" if method.estimator == "skew" else "h_aa"


def _half_difference(rows: RowPartition, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """Return (X - Y) / 2. Overwrites X."""

    def subtract(s: slice) -> None:
        X[s] -= Y[s]
        X[s] /= 2

    rows.each(subtract)
    return X

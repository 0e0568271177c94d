"""Absorption probabilities, hitting times and expected visits of an absorbing Markov chain.

Each solves a linear system in the chain's M-matrix M, or in its transpose. M⁻¹ has no negative
entry, so a residual r bounds the error: |x - x̂| ≤ M⁻¹ |r|. If each entry of r is at most ρ times
the total weight leaving its node, that bound is ρ times the expected number of steps. The
right-hand side for the visits is all ones, so there a residual of at most ρ bounds the relative
error by ρ. See `docs/fates.md`.
"""

from dataclasses import dataclass

import numpy as np

from ...linalg.matrix import Matrix
from ...solvers.markov.chain import Chain
from ...solvers.markov.chain_kernels import LANES
from ...solvers.markov.chain_solver import ChainSolver

# Guess: well below the sampling noise of any real graph.
TOLERANCE = 1e-6


@dataclass(frozen=True)
class Absorption:
    probabilities: np.ndarray  # a column for each label, and a last one for reaching no target
    steps: np.ndarray
    visits: np.ndarray
    error: float  # a bound: absolute for the probabilities, and relative for steps and visits


def absorbing_chain(A: Matrix, is_target: np.ndarray, lifetime: float | None) -> Chain:
    """Return the chain in which targets and sinks are absorbing.

    With a `lifetime`, each step may also kill the walk. Without one, nodes that cannot reach a
    target are absorbing too, so that every walk ends.
    """
    chain = Chain.of(A).absorbing_at(is_target)
    if lifetime is None:
        return chain.absorbing_at(~chain.reaching(is_target))
    return chain.with_killing_rate(1 / (lifetime - 1))


def right_hand_side_width(labels: int) -> int:
    """Count the right-hand sides (one for each label, one for the steps), padded to `LANES`."""
    return -(-(labels + 1) // LANES) * LANES


def find_fates(chain: Chain, solver: ChainSolver, label: np.ndarray, labels: int) -> Absorption:
    """Solve for this rank's rows.

    `labels` is the number of labels. `label` has the index of each target's label, and -1 for a
    node that is not a target.
    """
    rows = chain.rows
    visited = solver.visits(TOLERANCE)
    arrivals = 1 + chain.product(visited.X, transposed=True)

    indicators = rows.zeros(right_hand_side_width(labels))
    indicators[label >= 0, label[label >= 0]] = 1
    B = chain.product(indicators)
    B[:, labels] = chain.row_sums
    del indicators

    def longest(X: np.ndarray) -> float:
        """Return an upper bound on the expected number of steps from any node."""
        own = np.abs(X[:, labels]).max(initial=1)
        return float(np.max(rows.comm.all_gather(own))) / (1 - TOLERANCE)

    def bounds(X: np.ndarray) -> np.ndarray:
        """Return the residual that each column may have, for its error to meet `TOLERANCE`."""
        allowed = np.full(X.shape[1], TOLERANCE / (2 * labels * longest(X)))
        allowed[labels] = TOLERANCE
        return allowed

    solved = solver.solve(B, bounds)
    X, residuals = solved.X, solved.residuals
    # The probability of reaching no target inherits the errors of all the others, and normalising
    # them to sum to 1 may double that.
    error = max(2 * residuals[:labels].sum() * longest(X), residuals[labels], *visited.residuals)
    probabilities = np.maximum(X[:, : labels + 1], 0)
    probabilities[label >= 0, label[label >= 0]] = 1
    total = probabilities[:, :labels].sum(axis=1)
    probabilities[:, labels] = np.maximum(1 - total, 0)
    probabilities /= np.maximum(total, 1)[:, None]
    visits = np.where(
        chain.transient, visited.X * chain.row_sums * (1 + chain.killing_rate), arrivals
    )
    return Absorption(probabilities, X[:, labels].copy(), visits / rows.total, float(error))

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
from ...solvers.markov.chain_solver import ChainSolver, StalledError

# Guess: well below the sampling noise of any real graph.
TOLERANCE = 1e-6
# Guess: the absolute error of the visits from given starts. Many of those are 0, so it cannot be
# relative, and it is set lower because most are far below 1.
_VISITS_TOLERANCE = 1e-12
# Derived: a residual is computed in twice the precision of float64, so this times the size of the
# solution is its own rounding error.
_RESIDUAL_ROUNDING = np.finfo(float).eps ** 2


@dataclass(frozen=True)
class Absorption:
    probabilities: np.ndarray  # a column for each label, and a last one for reaching no target
    steps: np.ndarray
    visits: np.ndarray
    lost: np.ndarray  # the share of the walks that end at each node, at no target
    starts: np.ndarray  # the share that start there
    error: float  # a bound: absolute for the probabilities, and relative for steps and visits


def absorbing_chain(
    A: Matrix, is_target: np.ndarray, exits: np.ndarray | None, lifetime: float | None
) -> tuple[Chain, np.ndarray | None]:
    """Return the chain in which targets and sinks are absorbing, and walks exit with some weights.

    With a `lifetime`, each step may also kill the walk. Without one, nodes that can reach neither a
    target nor an exit are absorbing too, so that every walk ends. The second value then marks the
    nodes that can reach no target.
    """
    chain = Chain.of(A).absorbing_at(is_target)
    if exits is not None:
        chain = chain.with_exits(exits)
    if lifetime is not None:
        return chain.with_killing_rate(1 / (lifetime - 1)), None
    stranded = ~chain.reaching(is_target)
    endless = stranded if exits is None else ~chain.reaching(is_target | (exits > 0))
    return chain.absorbing_at(endless), stranded


def right_hand_side_width(labels: int) -> int:
    """Count the right-hand sides (one for each label, one for the steps), padded to `LANES`."""
    return -(-(labels + 1) // LANES) * LANES


def find_fates(
    chain: Chain, solver: ChainSolver, label: np.ndarray, labels: int, starts: np.ndarray | None
) -> Absorption:
    """Solve for this rank's rows.

    `labels` is the number of labels. `label` has the index of each target's label, and -1 for a
    node that is not a target. `starts` has the probability that a walk starts at each node, or
    is None if all are equally likely.
    """
    rows = chain.rows
    visited = solver.visits(TOLERANCE)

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
    if (rounding := _RESIDUAL_ROUNDING * longest(X)) > TOLERANCE:
        raise StalledError
    error = float(max(error, rounding))
    probabilities = np.maximum(X[:, : labels + 1], 0)
    probabilities[label >= 0, label[label >= 0]] = 1
    total = probabilities[:, :labels].sum(axis=1)
    probabilities[:, labels] = np.maximum(1 - total, 0)
    probabilities /= np.maximum(total, 1)[:, None]
    d = chain.row_sums + chain.losses
    if starts is None:
        starts, y = np.full(rows.count, 1 / rows.total), visited.X / rows.total
    else:
        # A residual of ρ changes a node's visits by at most ρ times those from all nodes together.
        most = max(rows.comm.all_gather(np.max(visited.X * d, initial=1)))
        y = np.maximum(solver.solve_transposed(starts, _VISITS_TOLERANCE / most).X, 0)
    visits = np.where(chain.transient, y * d, starts + chain.product(y, transposed=True))
    lost = np.where(chain.transient, y * chain.exits, visits * (label < 0))
    return Absorption(probabilities, X[:, labels].copy(), visits, lost, starts, error)

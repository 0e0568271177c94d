"""Where a walker ends, after how many steps, and where it goes meanwhile: see `docs/fates.md`.

M⁻¹ has no negative entry, so a residual r bounds the error: |x - x̂| ≤ M⁻¹ |r|. If r is within ρ
times each row's sum, that is ρ times the expected steps. The visits have 1 on their right side, so
there a residual of ρ is a relative error of at most ρ.
"""

from dataclasses import dataclass

import numpy as np

from ...linalg.matrix import Matrix
from ...solvers.markov.chain import Chain
from ...solvers.markov.chain_kernels import LANES
from ...solvers.markov.chain_solver import ChainSolver

# Guess: finer than any use, and than the sampling noise of any graph.
TOLERANCE = 1e-6


@dataclass(frozen=True)
class Fates:
    chances: np.ndarray  # for each label, and then for none
    steps: np.ndarray
    visits: np.ndarray
    error: float  # of any chance, and relatively of any steps or visits


def walk_on(A: Matrix, is_target: np.ndarray, lifetime: float | None) -> Chain:
    """Return the walk that stops at targets and sinks, and by its lifetime or where it is lost."""
    chain = Chain.of(A).absorbing_at(is_target)
    if lifetime is None:
        return chain.absorbing_at(~chain.reaching(is_target))
    return chain.with_killing_rate(1 / (lifetime - 1))


def width_for(labels: int) -> int:
    """Return the width of the block that holds the steps, and a chance for each label."""
    return -(-(labels + 1) // LANES) * LANES


def find_fates(chain: Chain, solver: ChainSolver, label: np.ndarray, labels: int) -> Fates:
    """`label` is each row's number from 0, or -1 if it is no target."""
    rows = chain.rows
    visited = solver.visits(TOLERANCE)
    arrivals = 1 + chain.product(visited.X, transposed=True)

    marks = rows.zeros(width_for(labels))
    marks[label >= 0, label[label >= 0]] = 1
    B = chain.product(marks)
    B[:, labels] = chain.row_sums
    del marks

    def longest(X: np.ndarray) -> float:
        own = np.abs(X[:, labels]).max(initial=1)
        return float(np.max(rows.comm.all_gather(own))) / (1 - TOLERANCE)

    def bounds(X: np.ndarray) -> np.ndarray:
        allowed = np.full(X.shape[1], TOLERANCE / (2 * labels * longest(X)))
        allowed[labels] = TOLERANCE
        return allowed

    solved = solver.solve(B, bounds)
    X, residuals = solved.X, solved.residuals
    # The chance of none has the errors of all the others, and making them sum to 1 may double that.
    error = max(2 * residuals[:labels].sum() * longest(X), residuals[labels], *visited.residuals)
    chances = np.maximum(X[:, : labels + 1], 0)
    chances[label >= 0, label[label >= 0]] = 1
    total = chances[:, :labels].sum(axis=1)
    chances[:, labels] = np.maximum(1 - total, 0)
    chances /= np.maximum(total, 1)[:, None]
    visits = np.where(
        chain.transient, visited.X * chain.row_sums * (1 + chain.killing_rate), arrivals
    )
    return Fates(chances, X[:, labels].copy(), visits / rows.total, float(error))

"""Run an eigensolver, verify its residuals in float64, and try again if they are too large."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...errors import ConvergenceError
from ...manifest.common import SolverRecord
from ...options import Solving
from ...runtime.memory import release_unused
from ..snapshots import Snapshots
from .block_lanczos import block_lanczos
from .lanczos import lanczos
from .lapack import dense
from .lobpcg import lobpcg
from .monitor import Monitor
from .problem import Attempt, Guess, Outcome, Problem
from .rayleigh_ritz import Eigenpairs, verify
from .selection import first_attempt, next_attempt
from .subspace_iteration import randomized

_SOLVERS: dict[str, Callable[[Problem, Attempt, Monitor], Outcome]] = {
    "dense": dense,
    "lanczos": lanczos,
    "lobpcg": lobpcg,
    "randomized": randomized,
}
_DEFAULT_ITERATIONS = {"dense": 1, "lanczos": 100_000, "lobpcg": 2000, "randomized": 2000}
_MAX_ATTEMPTS = 8


@dataclass(frozen=True)
class Solution:
    """Verified eigenpairs, and the record of how they were found."""

    pairs: Eigenpairs
    record: SolverRecord


def solve(
    problem: Problem,
    solving: Solving,
    guess: Guess | None = None,
    snapshots: Snapshots | None = None,
) -> Solution:
    """Return verified eigenpairs, starting from a snapshot, or else a guess, or else at random.

    Stops when every residual norm, recomputed in float64 from the stored matrix, is within
    `problem.targets`. Raises `ConvergenceError` if the iterations or the attempts run out.
    """
    monitor = Monitor(problem, snapshots)

    def accept(pairs: Eigenpairs) -> Solution:
        monitor.report(pairs.laplacian_values, pairs.residuals, final=True)
        monitor.replace_snapshot(pairs.vectors[:, : problem.count])
        return Solution(pairs, monitor.record(solving.solver))

    attempt = monitor.resume()
    if attempt is None:
        attempt = first_attempt(problem, solving.solver)
        if guess is not None:
            pairs = verify(problem, guess.vectors)
            monitor.products += guess.products + problem.count
            if _meets_targets(problem, pairs) and _eigenvalues_unchanged(problem, pairs, guess):
                monitor.begin(replace(attempt, reason="the warm start had already converged"), 0)
                return accept(pairs)
            attempt = replace(
                attempt,
                start=pairs.vectors[:, : len(pairs.laplacian_values)],
                warm=True,
                in_blocks=False,
            )

    while True:
        limit = solving.max_iterations or monitor.iterations + _DEFAULT_ITERATIONS[attempt.solver]
        monitor.begin(attempt, limit)
        solver = block_lanczos if attempt.in_blocks else _SOLVERS[attempt.solver]
        vectors, converged = solver(problem, attempt, monitor)
        # Give the memory of the solver's copy of M back to the system. Its pieces are too small
        # for the allocator to reuse.
        release_unused()
        pairs = verify(problem, vectors)
        del vectors
        monitor.products += problem.count
        if converged and _meets_targets(problem, pairs):
            return accept(pairs)
        if monitor.exhausted or attempt.number + 1 == _MAX_ATTEMPTS:
            targets = problem.targets(pairs.laplacian_values)
            raise ConvergenceError(
                not_converged(attempt.solver, monitor.iterations, pairs.residuals, targets)
            )
        attempt = next_attempt(attempt, pairs, converged)


def _meets_targets(problem: Problem, pairs: Eigenpairs) -> bool:
    complete = len(pairs.laplacian_values) == problem.count
    return complete and bool(np.all(pairs.residuals <= problem.targets(pairs.laplacian_values)))


def _eigenvalues_unchanged(problem: Problem, pairs: Eigenpairs, guess: Guess) -> bool:
    """Whether the eigenvalues equal those of the guess, within the targets.

    If the matrix has changed, the guess may hold eigenvectors that are not the leading ones.
    """
    if guess.laplacian_values is None:
        return False
    moved = np.abs(pairs.laplacian_values - guess.laplacian_values[: problem.count])
    return bool(np.all(moved <= problem.targets(pairs.laplacian_values)))


def not_converged(solver: str, iterations: int, residuals: np.ndarray, targets: np.ndarray) -> str:
    """Return the message for a solver that has failed, with its residuals and the remedies."""

    def listed(values: np.ndarray) -> str:
        return ", ".join(f"{value:.1e}" for value in values)

    caveat = " It had not yet ruled out a missed eigenvector." * bool(np.all(residuals <= targets))
    return (
        f"The {solver} solver did not converge in {iterations} iterations.{caveat}\n"
        f"  residuals: {listed(residuals)}\n"
        f"  targets:   {listed(targets)}\n"
        "Raise --max-iterations or --tol, try another --solver, or add --regularization 0.01."
    )

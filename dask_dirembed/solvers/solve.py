"""Choose a solver, run it, and accept its vectors only once their residuals are verified."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..blocks.rows import padded
from ..errors import ConvergenceError
from .dense import dense
from .lanczos import lanczos
from .lobpcg import lobpcg
from .problem import Attempt, Monitor, Outcome, Problem, basis_size, block_width
from .randomized import randomized
from .ritz import Eigenpairs, verify

_SOLVERS: dict[str, Callable[[Problem, Attempt, Monitor], Outcome]] = {
    "dense": dense,
    "lanczos": lanczos,
    "lobpcg": lobpcg,
    "randomized": randomized,
}
_DEFAULT_ITERATIONS = {"dense": 1, "lanczos": 100_000, "lobpcg": 2000, "randomized": 2000}
_DENSE_UP_TO = 400
_LANCZOS_LEAST_GAP = 1e-3
_SMALLEST_FLOAT32_TOL = 1e-5
_CHEAP_UP_TO = 20_000
_MOST_ATTEMPTS = 8


@dataclass(frozen=True)
class Solution:
    """Verified eigenpairs, and the record of how they were found."""

    pairs: Eigenpairs
    record: dict[str, Any]


def solve(
    problem: Problem, requested: str, max_iterations: int | None, local: bool | None
) -> Solution:
    """`local` says whether the graph's links stay within small neighbourhoods, if that is known."""
    name, reason = _choose(
        requested, problem.count, problem.rows.total, local, problem.M.constant > 0
    )
    attempt = Attempt(
        careful=problem.tol < _SMALLEST_FLOAT32_TOL,
        # Where it costs little, aim lower: that also tells close eigenvalues apart.
        margin=0.1 if problem.rows.total <= _CHEAP_UP_TO else 0.9,
        least_gap=_LANCZOS_LEAST_GAP if requested == "auto" else -np.inf,
    )
    monitor = Monitor(problem)
    for number in range(1, _MOST_ATTEMPTS + 1):
        monitor.solver = name
        monitor.limit = max_iterations or monitor.iterations + _DEFAULT_ITERATIONS[name]
        outcome = _SOLVERS[name](problem, attempt, monitor)
        pairs, settled = verify(problem, outcome.vectors), outcome.settled
        del outcome
        monitor.products += problem.count
        if settled and _converged(problem, pairs):
            monitor.report(pairs.gaps, pairs.residuals, final=True)
            return Solution(pairs, {"requested": requested, "reason": reason} | monitor.record())
        if monitor.exhausted:
            break
        start, largest = pairs.vectors[:, : len(pairs.gaps)], pairs.gaps[-1]
        attempt = replace(attempt, start=start, largest_gap=largest, number=number)
        if name == "lanczos" and pairs.gaps[0] < attempt.least_gap:
            name = "lobpcg"
            reason = f"Lanczos met a gap below {_LANCZOS_LEAST_GAP:g}, which it resolves slowly"
        else:
            margin = attempt.margin / 3 if settled else attempt.margin
            attempt = replace(attempt, careful=True, margin=margin)
    raise ConvergenceError(_explain(problem, pairs, monitor))


def bytes_per_row(requested: str, count: int, n: int, local: bool | None, worst: bool) -> float:
    """The memory that a solver's vectors take for each row."""
    width, size = block_width(count), 8 if worst else 4
    by_solver = {
        "dense": 3 * 8 * n,
        "lanczos": size * (basis_size(count) + 2 * count + 2),
        "lobpcg": width * (8 + 4 * size) + 30,
        "randomized": 16 * width,
    }
    name, _ = _choose(requested, count, n, local, regularized=False)
    may_hand_over = worst and requested == "auto"
    return max(by_solver[name], by_solver["lobpcg"] * may_hand_over) + 8 * padded(count) * worst


def _choose(
    requested: str, count: int, n: int, local: bool | None, regularized: bool
) -> tuple[str, str]:
    if requested != "dense" and n <= max(3 * block_width(count), basis_size(count) + count + 4, 45):
        return "dense", f"{n} nodes are too few for an iterative solver's basis"
    if requested != "auto":
        return requested, "it was asked for"
    if n <= _DENSE_UP_TO:
        return "dense", f"the graph has only {n} nodes"
    if regularized:
        return "lanczos", "regularization keeps the eigenvalues away from 1"
    if local is None:
        return "lanczos", "the graph is small, so products are cheap"
    if local:
        return "lobpcg", "links are local, so gaps are small and coarse graphs approximate well"
    return "lanczos", "links are not local, so gaps should be wide"


def _converged(problem: Problem, pairs: Eigenpairs) -> bool:
    complete = len(pairs.gaps) == problem.count
    return complete and bool(np.all(pairs.residuals <= problem.targets(pairs.gaps)))


def _explain(problem: Problem, pairs: Eigenpairs, monitor: Monitor) -> str:
    def listed(values: np.ndarray) -> str:
        return ", ".join(f"{value:.1e}" for value in values)

    doubt = " It had not yet ruled out a repeated eigenvalue." if _converged(problem, pairs) else ""
    return (
        f"The {monitor.solver} solver did not converge in {monitor.iterations} iterations.{doubt}\n"
        f"  residuals: {listed(pairs.residuals)}\n"
        f"  targets:   {listed(problem.targets(pairs.gaps))}\n"
        "Raise --max-iterations or --tol, try another --solver, or add --regularization 0.25."
    )

"""The eigenproblem that every solver is given, and the record that they all keep."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..blocks.matrix import Matrix
from ..blocks.rows import Rows, padded
from ..runtime.progress import SolverStep

RESIDUAL_FLOOR = 1e-11


def block_width(count: int) -> int:
    """How many vectors a block solver iterates. Spare ones speed up the wanted."""
    return padded(count + max(4, count // 4))


def basis_size(count: int) -> int:
    """How many vectors Lanczos builds up before it restarts."""
    return max(2 * count + 8, 32)


@dataclass(frozen=True)
class Problem:
    """The `count` largest eigenpairs of M, apart from the known pair (1, `trivial`).

    M is symmetric with no negative entry. Solvers speak of gaps, 1 - eigenvalue, which are the
    eigenvalues of the Laplacian L = I - M and lie in [0, 2].
    """

    M: Matrix
    trivial: np.ndarray
    count: int
    tol: float
    seed: int

    @property
    def rows(self) -> Rows:
        return self.M.rows

    @property
    def block_width(self) -> int:
        return block_width(self.count)

    def targets(self, gaps: np.ndarray) -> np.ndarray:
        """The residual that each unit vector must reach."""
        return np.maximum(self.tol * gaps, RESIDUAL_FLOOR)


@dataclass(frozen=True)
class Attempt:
    """How a solver is to go about one try."""

    start: np.ndarray | None = None  # approximate eigenvectors, if any are known
    largest_gap: float = 0.0  # among those
    careful: bool = False  # float64 throughout
    margin: float = 0.9  # the share of the targets to aim for
    number: int = 0  # varies the random vectors
    least_gap: float = 0.0  # Lanczos gives up on smaller gaps, which another solver does better


class Outcome(NamedTuple):
    """A solver's vectors, the wanted ones first, and whether it believes that it is done."""

    vectors: np.ndarray
    settled: bool


Vectors = Callable[[], np.ndarray]
"""Forms the solver's current approximations to the wanted eigenvectors."""


@dataclass
class Monitor:
    """Counts a solve's work, reports it, and says when the iterations have run out."""

    problem: Problem
    solver: str = ""
    limit: int = 0
    iterations: int = 0
    products: int = 0  # with a single vector; a block counts once for each column
    history: list[dict[str, float]] = field(default_factory=list)
    _started: float = field(default_factory=time.perf_counter)

    @property
    def exhausted(self) -> bool:
        return self.iterations >= self.limit

    def step(self, gaps: np.ndarray, residuals: np.ndarray, vectors: Vectors) -> float:
        """Record an iteration. Returns the largest ratio of a residual to its target."""
        self.iterations += 1
        return self.report(gaps, residuals)

    def report(self, gaps: np.ndarray, residuals: np.ndarray, final: bool = False) -> float:
        targets = self.problem.targets(gaps)
        worst = int(np.argmax(residuals / targets))
        step = SolverStep(
            self.solver, self.iterations, residuals[worst].item(), targets[worst].item(), final
        )
        self.problem.rows.team.report(step)
        self.history.append(
            {"iteration": step.iteration, "residual": step.residual, "target": step.target}
            | {"seconds": round(time.perf_counter() - self._started, 4)}
        )
        return step.residual / step.target

    def idle(self, vectors: Vectors) -> None:
        """Record an iteration that left the wanted vectors as they were."""
        self.iterations += 1

    def record(self) -> dict[str, Any]:
        """The solve's history for the manifest, thinned to a few hundred points."""
        stride = 1 + len(self.history) // 600
        return {
            "name": self.solver,
            "iterations": self.iterations,
            "products": self.products,
            "history": self.history[::-stride][::-1],
        }

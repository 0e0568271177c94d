"""The convergence history of an eigensolver: its progress reports, snapshots and work counts."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from ...manifest.common import SolverPoint, SolverRecord
from ...runtime.progress import SolverStep
from ..snapshots import Snapshots
from .problem import Attempt, Problem

# The most points of the convergence history that the manifest keeps.
_HISTORY_POINTS = 600


class Monitor:
    """Counts iterations and products, reports progress, saves snapshots and limits iterations."""

    def __init__(self, problem: Problem, snapshots: Snapshots | None) -> None:
        self._problem = problem
        self._snapshots = snapshots
        self._attempt = Attempt()
        self._limit = 0
        self._started = time.perf_counter()
        self._history: list[SolverPoint] = []
        self._resumed_from: int | None = None
        self.iterations = 0
        self.products = 0  # matrix-vector products; a block counts once for each column

    def resume(self) -> Attempt | None:
        """Restore the counts from the last snapshot, if there is one, and return its attempt."""
        loaded = self._snapshots.load() if self._snapshots else None
        if loaded is None:
            return None
        vectors, self.iterations, state = loaded
        self._resumed_from = self.iterations
        self.products = state["monitor"]["products"]
        self._history = state["monitor"]["history"]
        self._started -= self._history[-1]["seconds"]
        return replace(Attempt(**state["attempt"]), start=vectors)

    def begin(self, attempt: Attempt, limit: int) -> None:
        """Start an attempt, which may run until the solve has taken `limit` iterations."""
        self._attempt = replace(attempt, start=None)
        self._limit = limit

    def amend(self, attempt: Attempt) -> None:
        """Record that a solver has changed its own settings, such as its preconditioner."""
        self.begin(attempt, self._limit)

    @property
    def exhausted(self) -> bool:
        return self.iterations >= self._limit

    def report(
        self, laplacian_values: np.ndarray, residuals: np.ndarray, final: bool = False
    ) -> float:
        """Report the residual that is largest relative to its target, and return that ratio."""
        targets = self._problem.targets(laplacian_values)
        worst = int(np.argmax(residuals / targets))
        residual, target = float(residuals[worst]), float(targets[worst])
        step = SolverStep(self._attempt.solver, self.iterations, residual, target, final)
        self._problem.rows.comm.report(step)
        seconds = round(time.perf_counter() - self._started, 4)
        self._history.append(
            {
                "iteration": step.iteration,
                "residual": residual,
                "target": target,
                "seconds": seconds,
            }
        )
        return residual / target

    def save_if_due(self, vectors: np.ndarray, state: dict[str, Any] | None = None) -> None:
        """Save a solver's vectors and its own `state`, if a snapshot is due."""
        if self._snapshots and self._snapshots.due():
            self._save(self._snapshots, vectors, state)

    def replace_snapshot(self, vectors: np.ndarray) -> None:
        """Save the answer in place of a solver's basis, which is several times as large."""
        if self._snapshots and self._snapshots.seconds:
            self._save(self._snapshots, vectors, None)

    def _save(
        self, snapshots: Snapshots, vectors: np.ndarray, state: dict[str, Any] | None
    ) -> None:
        attempt = replace(self._attempt, state=state)
        record = {"attempt": vars(attempt), "monitor": self.record(attempt.solver)}
        snapshots.save(vectors, attempt.dtype, self.iterations, record)

    def record(self, requested: str) -> SolverRecord:
        """The solver, the reason for it and its work, for the manifest."""
        return SolverRecord(
            requested=requested,
            name=self._attempt.solver,
            reason=self._attempt.reason,
            preconditioner=self._attempt.preconditioner,
            resumed_from_iteration=self._resumed_from,
            checkpoint_seconds=round(self._snapshots.seconds, 3) if self._snapshots else 0.0,
            iterations=self.iterations,
            products=self.products,
            history=subsample_history(self._history),
        )


def subsample_history(history: list[SolverPoint]) -> list[SolverPoint]:
    """Return at most `_HISTORY_POINTS` evenly spaced points of a history."""
    stride = 1 + len(history) // _HISTORY_POINTS
    return history[::-stride][::-1]  # counted from the end, to keep the last point

"""Progress reports of a running job: its stages, tasks, solver iterations and notes."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

logger = logging.getLogger("dask_dirembed")

NOTES_TOPIC = "dirembed-notes"
_listener: Callable[[str], None] = logger.info


def announce(text: str) -> None:
    """Show a note in the latest job's progress, from any thread of the driver or of a worker."""
    _listener(text)


def listen(listener: Callable[[str], None]) -> None:
    """Set the function to which `announce` passes notes in this process."""
    global _listener
    _listener = listener


@dataclass(frozen=True)
class SolverStep:
    """The state of a solve, for the eigenvector that is furthest from its target."""

    solver: str
    iteration: int
    residual: float
    target: float
    final: bool = False

    def __str__(self) -> str:
        return (
            f"{self.solver} iteration {self.iteration}: "
            f"residual {self.residual:.1e}, target {self.target:.1e}"
        )


@dataclass(frozen=True)
class Status:
    """What a long computation is doing now. The next one replaces it."""

    text: str


ProgressEvent = SolverStep | Status | str
"""What a rank can report to the driver. Plain text is a note for the user."""


class Progress:
    """Sends a job's progress to the `dask_dirembed` logger. Subclasses also display it."""

    def stage(self, name: str) -> None:
        """A stage begins."""
        logger.info("stage: %s", name)

    def tasks(self, done: int, total: int) -> None:
        """Part of the stage's current round of tasks has finished."""

    def solver(self, step: SolverStep) -> None:
        """The solver has finished an iteration."""
        logger.debug("%s", step)

    def status(self, text: str) -> None:
        """Report progress that has no residual to show, such as a trial of a model."""
        logger.debug("%s", text)

    def resumed(self, stage: str) -> None:
        """An earlier run had finished this stage."""
        self.note(f"resuming from a checkpoint, after the {stage} stage")

    def note(self, text: str) -> None:
        """Tell the user of a decision or a finding."""
        logger.info("%s", text)

    def long_wait(self, text: str) -> None:
        """Report a long wait. It is a warning, so it shows even if logging is not configured."""
        logger.warning("%s", text)

"""What a running job tells whoever is watching."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

logger = logging.getLogger("dask_dirembed")

NOTES_TOPIC = "dirembed-notes"
_listener: Callable[[str], None] = logger.info


def announce(text: str) -> None:
    """Pass a note to the user of the latest job, from any thread of the driver or of a worker."""
    _listener(text)


def listen(listener: Callable[[str], None]) -> None:
    """Have this process's announcements go to a function."""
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


News = SolverStep | Status | str
"""What a rank can tell the driver. Plain text is a note."""


class Progress:
    """Sends a job's news to the `dask_dirembed` logger. Subclasses also draw it."""

    def stage(self, name: str) -> None:
        """A stage begins."""
        logger.info("stage: %s", name)

    def tasks(self, done: int, total: int) -> None:
        """Part of the stage's current round of tasks has finished."""

    def solver(self, step: SolverStep) -> None:
        """The solver has finished an iteration."""
        logger.debug("%s", step)

    def status(self, text: str) -> None:
        """The stage has moved on, in some way that has no residual."""
        logger.debug("%s", text)

    def resumed(self, stage: str) -> None:
        """An earlier run had finished this stage."""
        self.note(f"resuming from a checkpoint, after the {stage} stage")

    def note(self, text: str) -> None:
        """Something was decided or found."""
        logger.info("%s", text)

    def long_wait(self, text: str) -> None:
        """The job is held up. As a warning, this shows even where nobody has set up logging."""
        logger.warning("%s", text)

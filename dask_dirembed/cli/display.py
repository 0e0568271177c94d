"""Show progress on standard error: bars on a terminal, plain lines in a log."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import printable
from ..runtime.progress import Progress, SolverStep

_SECONDS_BETWEEN_LINES = 2.0


@contextmanager
def display(quiet: bool) -> Iterator[Progress]:
    """Yield the kind of progress display that suits standard error, or a silent one if `quiet`."""
    if quiet:
        yield Progress()
    elif sys.stderr.isatty():
        bars = _ProgressBars()
        with bars.live:
            yield bars
            bars.finish_stage()
    else:
        yield _LogLines()


class _LogLines(Progress):
    def __init__(self) -> None:
        self._started = self._last_line = time.monotonic()
        self._last_step = -math.inf

    def stage(self, name: str) -> None:
        self.note(f"stage: {name}")

    def solver(self, step: SolverStep) -> None:
        due = time.monotonic() - self._last_step >= _SECONDS_BETWEEN_LINES
        if due or step.final:
            self._last_step = time.monotonic()
            self.note(str(step))

    def tasks(self, done: int, total: int) -> None:
        self.status(f"{done:,} of {total:,} tasks")

    def status(self, text: str) -> None:
        if time.monotonic() - self._last_line >= _SECONDS_BETWEEN_LINES:
            self.note(text)

    def note(self, text: str) -> None:
        self._last_line = time.monotonic()
        seconds = self._last_line - self._started
        print(f"[{seconds:7.1f} s] {printable(text)}", file=sys.stderr, flush=True)

    long_wait = note


class _ProgressBars(Progress):
    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console

        self.live = progress.Progress(
            progress.TextColumn("{task.description:<9}"),
            progress.BarColumn(bar_width=16),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.fields[detail]}", markup=False),
            console=Console(stderr=True),
            refresh_per_second=5,
        )
        self._bar: progress.TaskID | None = None
        self._decades = 1.0  # the most powers of ten by which a residual has exceeded its target

    def stage(self, name: str) -> None:
        self.finish_stage()
        self._bar = self.live.add_task(name, total=None, detail="")

    def finish_stage(self) -> None:
        if self._bar is not None:
            self.live.update(self._bar, total=1, completed=1)

    def tasks(self, done: int, total: int) -> None:
        # The 0.01 keeps the bar from filling, which would stop its clock although the stage may
        # have more rounds of tasks.
        if self._bar is not None:
            self.live.update(self._bar, total=total + 0.01, completed=done)

    def solver(self, step: SolverStep) -> None:
        """Advance the bar, which shows the fall of the residual on a logarithmic scale."""
        decades_left = math.log10(max(step.residual / step.target, 1))
        self._decades = max(self._decades, decades_left)
        if self._bar is not None:
            total = self._decades + 0.01
            done = self._decades - decades_left
            self.live.update(self._bar, total=total, completed=done, detail=str(step))

    def status(self, text: str) -> None:
        if self._bar is not None:
            self.live.update(self._bar, detail=printable(text))

    def note(self, text: str) -> None:
        self.live.console.print(printable(text), markup=False, highlight=False)

    long_wait = note

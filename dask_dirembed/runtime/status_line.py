"""Show a Python function's progress on one line, in a terminal or a notebook."""

import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import copy_context

import dask

from .progress import Progress, SolverStep

# A job that ends sooner shows nothing.
_QUIET_SECONDS = 2.0
_SECONDS_BETWEEN_UPDATES = 0.5


@contextmanager
def status_line() -> Iterator[Progress]:
    """Yield a Progress that also updates a status line, if there is a terminal or a notebook."""
    show = _notebook_display() or (
        _show_in_terminal if sys.stderr and sys.stderr.isatty() else None
    )
    if show is None or not dask.config.get("dirembed.progress", True):
        yield Progress()
        return
    line = _StatusLine()
    finished = threading.Event()
    # The thread needs our context variables, which tell a notebook which cell the output is for.
    ticker = threading.Thread(target=copy_context().run, args=(line.keep_showing, show, finished))
    ticker.start()
    try:
        yield line
    finally:
        finished.set()
        ticker.join()


class _StatusLine(Progress):
    _stage = "start"
    _detail = ""

    def stage(self, name: str) -> None:
        super().stage(name)
        self._stage, self._detail = name, ""

    def tasks(self, done: int, total: int) -> None:
        self._detail = f"{done:,} of {total:,} tasks"

    def solver(self, step: SolverStep) -> None:
        self.status(str(step))

    def status(self, text: str) -> None:
        super().status(text)
        self._detail = text

    def keep_showing(self, show: Callable[[str], None], finished: threading.Event) -> None:
        started = time.monotonic()
        if finished.wait(_QUIET_SECONDS):
            return
        while not finished.is_set():
            show(f"[{time.monotonic() - started:.0f} s] {self._stage}  {self._detail}")
            finished.wait(_SECONDS_BETWEEN_UPDATES)
        show("")


def _show_in_terminal(text: str) -> None:
    width = shutil.get_terminal_size().columns - 1
    print(f"\r{text:<{width}.{width}}\r", end="", file=sys.stderr, flush=True)


def _notebook_display() -> Callable[[str], None] | None:
    ipython = sys.modules.get("IPython")
    if ipython is None or not hasattr(ipython.get_ipython(), "kernel"):
        return None
    handle = ipython.display.DisplayHandle()
    send = handle.display

    def show(text: str) -> None:
        nonlocal send
        send({"text/plain": text}, raw=True)
        send = handle.update

    return show

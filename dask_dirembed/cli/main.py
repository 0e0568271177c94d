"""The entry point of `dirembed`: process settings, signal handling and the exit status."""

import gc
import io
import os
import signal
import sys
from types import FrameType

from ..errors import DirembedError
from .command_line import app


class _Stopped(BaseException):
    """Unwinds the job on a signal, so that its cluster and partial output are cleaned up."""


def _stop(number: int, _: FrameType | None) -> None:
    # A batch queue repeats its SIGTERM, which must not interrupt the clean-up. A second Ctrl-C is
    # deliberate, and does end the process.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    raise _Stopped(number)


def main() -> None:
    """Run the command that the arguments name."""
    # The job has its own threads. Idle BLAS threads would only spin, and slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Collect garbage rarely: imports create millions of objects, and none of them is garbage.
    gc.set_threshold(1_000_000, 20, 100)
    # A Windows pipe has a legacy code page, which cannot hold every id.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    try:
        # On Windows, Click would expand every argument as a pattern, even the text of --where.
        app(prog_name="dirembed", windows_expand_args=False)
    except DirembedError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except _Stopped as stop:
        name = signal.Signals(stop.args[0]).name
        print(
            f"Stopped by {name}. Run the same command to resume from any checkpoint.",
            file=sys.stderr,
        )
        sys.exit(128 + stop.args[0])
    finally:
        # Python drops its signal handlers as it exits, so a late SIGTERM would change the exit
        # status.
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        gc.freeze()  # skips the garbage collection at exit, which would only take time

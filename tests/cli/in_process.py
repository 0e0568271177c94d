"""Run the command's `main` in the test's own process, which saves two seconds of imports.

Where the process itself is the subject, use `tests.helpers.dirembed` instead.
"""

import io
import os
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from subprocess import CompletedProcess
from unittest.mock import patch

import pytest

from dask_dirembed.cli import main


def dirembed_in_process(*arguments, status=0, cwd="."):
    """Run the command, check its exit status, and return what it printed."""
    command = ["dirembed", *map(str, arguments)]
    with (
        patch.multiple(sys, argv=command, excepthook=sys.excepthook),
        # `main` would change these for the rest of the test session.
        patch.object(main, "gc"),
        patch.object(main, "signal"),
        patch.dict(os.environ),
        chdir(cwd),
        redirect_stdout(io.StringIO()) as stdout,
        redirect_stderr(io.StringIO()) as stderr,
        pytest.raises(SystemExit) as stopped,
    ):
        main.main()
    done = CompletedProcess(command, stopped.value.code, stdout.getvalue(), stderr.getvalue())
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done

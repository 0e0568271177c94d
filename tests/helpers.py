"""Run the command in a subprocess, and check what it leaves behind."""

import json
import os
import re
import runpy
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
DIREMBED = [sys.executable, "-m", "dask_dirembed"]

# The environment, with `dirembed` and `dask` on the PATH.
WITH_TOOLS = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}

needs_real_graphs = pytest.mark.skipif(not SHARED.is_dir(), reason="the real graphs are absent")


def dirembed(*arguments, status=0, **options):
    """Run the command as a user would."""
    command = [*DIREMBED, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=550, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


class Job:
    """The command in the background, with its log read line by line."""

    def __init__(self, *arguments, on=(), command="embed", **options):
        command = [*on, *DIREMBED, command, *map(str, arguments)]
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        self.process = psutil.Popen(command, start_new_session=True, **pipes, **options)
        self.log = ""

    def until(self, pattern):
        """Read the log up to the first line that matches, and return the match."""
        for line in self.process.stderr:
            self.log += line
            if match := re.search(pattern, line):
                return match
        raise AssertionError(f"{pattern!r} never appeared in the log:\n{self.log}")

    def workers(self):
        """Local workers are forks of the job's fork server."""
        return [worker for child in self.process.children() for worker in child.children()]

    def finish(self):
        self.log += self.process.stderr.read()
        return self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        self.process.stderr.close()


def eventually(condition, seconds=30):
    """Wait until the condition holds, and fail if it does not in time."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def verify(edges, out):
    """Check a result's residuals with the independent jobs/baseline.py. Returns its manifest."""
    runpy.run_path(str(ROOT / "jobs/baseline.py"))["check"](str(edges), out)
    return json.loads((out / "_manifest.json").read_text())

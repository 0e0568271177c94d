"""How a Python function runs a workflow."""

from collections.abc import Callable
from typing import Any

from ..options import Options
from ..options.python_words import raise_warnings
from ..pipeline.job import run
from ..pipeline.workflow import Job, Workflow
from ..runtime.failures import expected_failures
from ..runtime.status_line import status_line
from ..storage import fs
from ..storage.workdir import temporary_folder


def call(
    open_workflow: Callable[[Job], Workflow],
    edges: Any,
    out: fs.Location | None,
    overwrite: bool,
    options: Options,
) -> str:
    """Run a workflow, and raise its warnings. Returns where its result is."""
    with expected_failures():
        out = f"{temporary_folder(options.compute.work_dir)}/result" if out is None else out
    with status_line() as progress:
        job = Job(edges, fs.normalized(out), options, overwrite, progress)
        finished = run(open_workflow, job)
    raise_warnings(finished.manifest["warnings"], depth=1)
    return job.out

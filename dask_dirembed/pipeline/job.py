"""Run a job: lock the output, start the cluster, call the command's workflow, and publish."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..io.edges.edge_input import files_of, open_files, open_source
from ..io.files import File
from ..jit.compiler import warm_up
from ..manifest.common import Manifest, Part
from ..options import Compute, Options
from ..options.keyword_messages import raise_warnings
from ..results import publish
from ..results.nesting import refuse_inside_inputs
from ..results.parts import Rows, write_part
from ..runtime.cluster import connect
from ..runtime.failures import expected_failures
from ..runtime.progress import Progress
from ..runtime.runner import Runner
from ..runtime.status_line import status_line
from ..storage import fs
from ..storage.workdir import remove_leftover_work, temporary_folder, work_directory
from .budget import JobLimits, check_local_limit
from .fingerprints import Fingerprints
from .journal import Journal
from .protocol import Job, Workflow
from .running_job import RunningJob


@dataclass(frozen=True)
class Finished:
    manifest: Manifest
    was_current: bool = False


def run(open_workflow: Callable[[Job], Workflow], job: Job) -> Finished:
    """Run a workflow, resuming from any checkpoint. Do nothing if its result is already current."""
    journal = Journal(job.progress)
    journal.stage("start")
    _refuse_nesting(job, job.edges if isinstance(job.edges, list | tuple) else [job.edges])
    with expected_failures(), publish.locked_output(job.out, job.overwrite, journal.note) as lock:
        workflow = open_workflow(job)
        _refuse_nesting(job, workflow.other_inputs)
        options = workflow.options
        stored = workflow.input_result
        opened = None if stored else open_files(job.edges, options.reading)
        files = [File.at(part.path) for part in stored.parts] if stored else files_of(opened)
        fingerprints = Fingerprints.of(
            files, options, workflow.previous_result, workflow.depends_on(), job.options
        )
        if manifest := fingerprints.current_manifest(job.out, workflow.kind):
            publish.refuse_stray_parts(job.out)
            remove_leftover_work(job.out, options.compute.work_dir, fingerprints.result)
            return Finished(manifest, was_current=True)
        with (
            publish.open_draft(lock, job.overwrite) as draft,
            work_directory(
                lock, options.compute.work_dir, bool(files), fingerprints.result
            ) as work,
            cluster(options.compute, journal, files, work.path, draft.folder) as runner,
        ):
            source = partial(open_source, runner, job.edges, opened, options.reading, work)
            limits = JobLimits(runner, work.path, draft.folder, workflow.footprint)
            running = RunningJob(runner, work, source, options, fingerprints, limits)
            computed = workflow.compute(running)
            journal.stage("write")
            tables = list(computed.tables)
            parts = runner.starmap(partial(_write_part, draft), enumerate(tables))
            manifest = journal.manifest(workflow.kind, running, computed, parts)
            draft.publish(manifest)
            return Finished(manifest)


def _refuse_nesting(job: Job, inputs: Sequence[Any]) -> None:
    refuse_inside_inputs(job.out, "The output", inputs)
    if work_dir := job.options.compute.work_dir:
        refuse_inside_inputs(fs.normalized(work_dir), "--work-dir", inputs)


@contextmanager
def cluster(
    compute: Compute, progress: Progress, files: list[File], *folders: str
) -> Iterator[Runner]:
    """Yield a runner, once its first workers have arrived and can see the files and folders."""
    check_local_limit(compute)
    numba_warm_up = threading.Thread(target=warm_up)
    # Numba warms up on another thread. That can overlap with the start of worker processes. But a
    # worker in this process would compete with it for the GIL, so it then waits until that is up.
    if compute.workers:
        numba_warm_up.start()
    with connect(compute, progress) as runner:
        if not compute.workers:
            numba_warm_up.start()
        runner.require(folders, {str(file): file.stamp for file in files})
        yield runner


def _write_part(draft: publish.Draft, number: int, rows: Callable[[], Rows]) -> Part:
    return write_part(rows(), f"{draft.folder}/{draft.part_name(number)}")


def call(
    open_workflow: Callable[[Job], Workflow],
    edges: Any,
    out: fs.Location | None,
    overwrite: bool,
    options: Options,
) -> str:
    """Run a workflow for a Python caller, and raise its warnings. Returns the result's path."""
    with expected_failures():
        out = f"{temporary_folder(options.compute.work_dir)}/result" if out is None else out
    with status_line() as progress:
        job = Job(edges, fs.normalized(out), options, overwrite, progress)
        finished = run(open_workflow, job)
    raise_warnings(finished.manifest["warnings"], depth=1)
    return job.out

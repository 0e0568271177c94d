"""Time a job's stages, and assemble its manifest. `docs/result.md` describes every key."""

import platform
import time
from dataclasses import asdict
from datetime import UTC, datetime
from importlib import import_module
from typing import Any, cast

from ..errors import redact
from ..manifest.common import Manifest, Part, Usage
from ..manifest.kinds import Kind
from ..results.stored_result import FORMAT, FORMAT_VERSION
from ..runtime.progress import Progress, SolverStep
from .protocol import Computed
from .running_job import RunningJob

_PACKAGES = ("dask_dirembed", "dask", "distributed", "numpy", "scipy", "pyarrow", "numba")
# These are written last, so that the short keys are easy to find.
_LONG_KEYS = ("parts", "solver", "placement_model")


class Journal(Progress):
    """Forwards progress to the user's display, and records what the manifest says about the run."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._seconds: dict[str, float] = {}
        self._current = ""
        self._since = time.perf_counter()
        self._resumed_after: str | None = None

    def tasks(self, done: int, total: int) -> None:
        self._progress.tasks(done, total)

    def solver(self, step: SolverStep) -> None:
        self._progress.solver(step)

    def status(self, text: str) -> None:
        self._progress.status(text)

    def note(self, text: str) -> None:
        self._progress.note(redact(text))

    def long_wait(self, text: str) -> None:
        self._progress.long_wait(redact(text))

    def resumed(self, stage: str) -> None:
        self._resumed_after = stage
        super().resumed(stage)

    def stage(self, name: str) -> None:
        """End the current stage, and begin another."""
        self._end_stage()
        self._current = name
        self._progress.stage(name)

    def _end_stage(self) -> None:
        now = time.perf_counter()
        if self._current:
            before = self._seconds.get(self._current, 0)  # a stage recurs if two inputs are read
            self._seconds[self._current] = round(before + now - self._since, 3)
        self._current = ""
        self._since = now

    def manifest(
        self, kind: Kind[Any], run: RunningJob, computed: Computed, parts: list[Part]
    ) -> Manifest:
        self._end_stage()
        runner = run.runner
        findings = run.findings
        reading = asdict(run.options.reading) | {"cell": findings.cell}
        tasks = Usage(dask_rounds=runner.rounds, dask_tasks=runner.tasks)
        versions = {name.replace("_", "-"): import_module(name).__version__ for name in _PACKAGES}
        common = Manifest(
            format=FORMAT,
            format_version=FORMAT_VERSION,
            kind=kind.name,
            created=datetime.now(UTC).isoformat(timespec="seconds"),
            fingerprint=run.fingerprints.result,
            parameters=computed.parameters | ({} if computed.input else reading),
            input=computed.input or run.source.record,
            counts=findings.counts | computed.counts,
            warnings=findings.warnings + computed.warnings,
            resumed_after=self._resumed_after,
            stage_seconds=self._seconds,
            compute=computed.usage | findings.usage | tasks,
            versions={"python": platform.python_version()} | versions,
            parts=parts,
        )
        entries = sorted({**common, **computed.record}.items(), key=lambda x: x[0] in _LONG_KEYS)
        return cast(Manifest, dict(entries))

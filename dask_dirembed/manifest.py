"""The record of a job that goes into its result. `docs/result.md` describes every key."""

import platform
import time
from dataclasses import asdict
from datetime import UTC, datetime
from importlib import import_module
from typing import Any

from .graph.stored import StoredGraph
from .io.edges import EdgeInput
from .options import Options
from .runtime.progress import Progress
from .runtime.runner import Runner

_PACKAGES = ("dask_dirembed", "dask", "distributed", "numpy", "scipy", "pyarrow", "numba")
_FILES_LISTED = 100


class Journal:
    """Times the stages, and writes up the job at its end."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._seconds: dict[str, float] = {}
        self._current, self._since = "", time.perf_counter()

    def stage(self, name: str) -> None:
        """End the current stage, and begin another."""
        self._end_stage()
        self._current = name
        self._progress.stage(name)

    def _end_stage(self) -> None:
        now = time.perf_counter()
        if self._current:
            self._seconds[self._current] = round(now - self._since, 3)
        self._current, self._since = "", now

    def manifest(
        self,
        options: Options,
        source: EdgeInput,
        graph: StoredGraph,
        found: dict[str, Any],
        runner: Runner,
        parts: list[dict[str, Any]],
    ) -> dict[str, Any]:
        self._end_stage()
        workers = runner.workers()
        return {
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "eigenvalues": found["eigenvalues"],
            "residuals": found["residuals"],
            "parameters": asdict(options.method)
            | asdict(options.solving)
            | asdict(options.reading),
            "input": {
                "files": source.files[:_FILES_LISTED],
                "file_count": len(source.files),
                "columns": asdict(source.columns),
            },
            "counts": graph.counts,
            "warnings": source.warnings + _left_out(graph.counts) + found["warnings"],
            "stage_seconds": self._seconds,
            "compute": {
                "workers": len(workers),
                "threads": sum(workers.values()),
                "partitions": graph.layout.main_blocks,
                "stored_bytes": graph.stored_bytes,
                "streamed_bytes": found["streamed_bytes"],
                "rows_exchanged": graph.foreign_rows,
                "rows_exchanged_between_workers": found["halo_rows"],
                "dask_rounds": runner.rounds,
                "dask_tasks": runner.tasks,
            },
            "versions": {"python": platform.python_version()}
            | {name.replace("_", "-"): import_module(name).__version__ for name in _PACKAGES},
            "parts": parts,
            "solver": found["solver"],
        }


def _left_out(counts: dict[str, int]) -> list[str]:
    if not counts["nodes_left_out"]:
        return []
    return [
        f"{counts['nodes_left_out']:,} of {counts['nodes']:,} nodes were left out, and have null "
        f"coordinates: they lie outside the largest of {counts['components']:,} weak components."
    ]

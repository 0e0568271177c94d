"""The options that say how the eigenvectors are found, and where the job runs."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from ..errors import InputError
from .group import Group, option

SolverName = Literal["auto", "lanczos", "randomized", "lobpcg", "dense", "dask"]


@dataclass(frozen=True)
class Solving(Group):
    """How the eigenvectors are found."""

    section = "Solver"

    solver: SolverName = option(
        "auto", "auto chooses from the graph. dask is a slow second opinion, on Dask arrays."
    )
    tol: float = option(1e-3, "Each residual ends below this times (1 - eigenvalue).")
    max_iterations: int | None = option(None, "Give up after this many iterations.", hashed=False)
    seed: int = option(0, "Seeds the random start.")
    warm_start: str | None = option(
        None,
        "Start from an earlier result, and keep the signs of its axes.",
        metavar="RESULT",
        hashed=False,  # that result's manifest is hashed instead
    )

    def __post_init__(self) -> None:
        self._path("warm_start")
        self._one_of("solver", SolverName)
        self._real("tol", math.ulp(0), 0.5, "above 0 and at most 0.5")
        self._whole("max_iterations", 1, optional=True)
        self._whole("seed", 0)


def _place(default: Any, help: str, **details: Any) -> Any:
    return option(default, help, hashed=False, **details)


@dataclass(frozen=True)
class Compute(Group):
    """Where the job runs. None of it changes the result by more than the tolerance."""

    section = "Compute"

    workers: int | None = _place(None, "Start this many worker processes. By default, use threads.")
    threads: int | None = _place(None, "Threads for each worker. By default, all cores.")
    memory_limit: str | int | None = _place(None, "For each worker, such as 4GB.", metavar="SIZE")
    partitions: int | None = _place(
        None, "Row blocks. By default, to suit the graph and the cluster."
    )
    scheduler: str | None = _place(None, "Use this running cluster.", metavar="ADDRESS")
    cluster: str | None = _place(
        None, "Get workers from a batch queue, as this profile says.", metavar="FILE.yaml"
    )
    work_dir: str | None = _place(
        None,
        "For intermediate files; all workers must see it. By default, beside the output.",
        metavar="DIR",
    )
    dashboard: bool | None = _place(
        None, "Serve Dask's dashboard on loopback. By default, on a terminal."
    )

    def __post_init__(self) -> None:
        for name in ("workers", "threads", "partitions"):
            self._whole(name, 1, optional=True)
        self._path("work_dir")
        if self.memory_limit is not None:
            self._require("memory_limit", _is_size(self.memory_limit), "a size such as 4GB")
        if bool(self.scheduler) + bool(self.cluster) + self.shapes_a_local_cluster > 1:
            raise InputError(
                "Choose one place to run: --scheduler, --cluster, or a local cluster that "
                "--workers, --threads and --memory-limit shape."
            )

    @property
    def threads_per_worker(self) -> int:
        """How many threads each worker of a local cluster gets."""
        from dask.system import CPU_COUNT

        return self.threads or max(1, CPU_COUNT // (self.workers or 1))

    @property
    def shapes_a_local_cluster(self) -> bool:
        return any(value is not None for value in (self.workers, self.threads, self.memory_limit))


def _is_size(value: str | int) -> bool:
    from dask.utils import parse_bytes

    try:
        return parse_bytes(value) > 1
    except (ValueError, TypeError, AttributeError):
        return False

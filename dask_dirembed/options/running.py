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
        "auto",
        "The eigensolver. auto chooses by the graph's size and structure. dask is a slow "
        "reference implementation on Dask arrays.",
    )
    tol: float = option(
        1e-3, "Stop when each eigenvector's residual norm is below this times (1 - eigenvalue)."
    )
    max_iterations: int | None = option(
        None, "Fail if the solver has not converged after this many iterations.", hashed=False
    )
    seed: int = option(0, "The seed for the random starting vectors, and for any random search.")
    warm_start: str | None = option(
        None,
        "Start the solver from this previous result, and keep the signs of its coordinates.",
        metavar="RESULT",
        hashed=False,  # that result's manifest is hashed instead
    )

    def __post_init__(self) -> None:
        self._require_path("warm_start")
        self._require_one_of("solver", SolverName)
        self._require_real("tol", math.ulp(0), 0.5, "above 0 and at most 0.5")
        self._require_integer("max_iterations", 1, optional=True)
        self._require_integer("seed", 0)


def _unhashed(default: Any, help: str, **details: Any) -> Any:
    """Declare an option that is not part of a result's fingerprint."""
    return option(default, help, hashed=False, **details)


@dataclass(frozen=True)
class Compute(Group):
    """Where the job runs. None of it changes the result by more than the tolerance."""

    section = "Compute"

    workers: int | None = _unhashed(
        None, "The number of local worker processes. By default, the job runs on threads."
    )
    threads: int | None = _unhashed(
        None, "The number of threads for each worker. By default, all cores are used."
    )
    memory_limit: str | int | None = _unhashed(
        None, "The memory limit of each worker, such as 4GB.", metavar="SIZE"
    )
    partitions: int | None = _unhashed(
        None,
        "The number of row blocks into which the matrix is split. By default, it is chosen from "
        "the sizes of the graph and the cluster.",
    )
    scheduler: str | None = _unhashed(
        None,
        "Run on the existing Dask cluster whose scheduler has this address.",
        metavar="ADDRESS",
    )
    cluster: str | None = _unhashed(
        None,
        "Start workers on a batch queue, such as Slurm, as this profile describes.",
        metavar="FILE.yaml",
    )
    work_dir: str | None = _unhashed(
        None,
        "The folder for intermediate files and checkpoints. All workers must be able to reach it. "
        "By default, it is next to the output.",
        metavar="DIR",
    )
    dashboard: bool | None = _unhashed(
        None, "Serve Dask's dashboard on localhost. By default, only when run in a terminal."
    )

    def __post_init__(self) -> None:
        for name in ("workers", "threads", "partitions"):
            self._require_integer(name, 1, optional=True)
        self._require_path("work_dir")
        if self.memory_limit is not None:
            self._require("memory_limit", _is_size(self.memory_limit), "a size such as 4GB")
        if bool(self.scheduler) + bool(self.cluster) + self.configures_local_cluster > 1:
            raise InputError(
                "Choose one place to run: --scheduler, --cluster, or a local cluster with "
                "--workers, --threads and --memory-limit."
            )

    @property
    def threads_per_worker(self) -> int:
        """How many threads each worker of a local cluster gets."""
        from dask.system import CPU_COUNT

        return self.threads or max(1, CPU_COUNT // (self.workers or 1))

    @property
    def configures_local_cluster(self) -> bool:
        return any(value is not None for value in (self.workers, self.threads, self.memory_limit))


def _is_size(value: str | int) -> bool:
    from dask.utils import parse_bytes

    try:
        return parse_bytes(value) > 1
    except (ValueError, TypeError, AttributeError):
        return False

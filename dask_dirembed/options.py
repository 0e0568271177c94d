"""Every choice that a job takes, with its default and its valid range. Imports nothing heavy."""

import math
import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, Self, get_args

from .errors import InputError

SolverName = Literal["auto", "lanczos", "randomized", "lobpcg", "dense"]
SelfLoops = Literal["drop", "keep"]
Components = Literal["largest", "error"]
Kind = Literal[
    "sphere", "manifold", "box3", "box4", "box5", "box6", "social", "roads", "citations", "hubs"
]


class _Group:
    """Options that belong together."""

    @classmethod
    def pick(cls, options: Mapping[str, Any]) -> Self:
        """Build the group from those of `options` that are its own."""
        names = {field.name for field in fields(cls)}  # type: ignore[arg-type]
        return cls(**{name: value for name, value in options.items() if name in names})

    def _require(self, name: str, holds: bool, wanted: str) -> None:
        if not holds:
            flag = "--" + name.replace("_", "-")
            raise InputError(f"{flag} must be {wanted}, not {getattr(self, name)!r}.")

    def _whole(self, name: str, least: int, optional: bool = False) -> None:
        value = getattr(self, name)
        if value is not None or not optional:
            whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
            self._require(name, whole and value >= least, f"a whole number from {least} up")
            object.__setattr__(self, name, int(value))

    def _real(self, name: str, least: float, most: float, wanted: str) -> None:
        value = getattr(self, name)
        real = isinstance(value, numbers.Real) and not isinstance(value, bool)
        self._require(name, real and math.isfinite(value) and least <= value <= most, wanted)
        object.__setattr__(self, name, float(value))

    def _path(self, name: str) -> None:
        if (value := getattr(self, name)) is not None:
            self._require(name, isinstance(value, str | os.PathLike), "a path or a URL")
            object.__setattr__(self, name, os.fspath(value))

    def _one_of(self, name: str, literal: Any) -> None:
        choices = get_args(literal)
        self._require(name, getattr(self, name) in choices, f"one of {', '.join(choices)}")


@dataclass(frozen=True)
class Reading(_Group):
    """How rows become a graph. A column is given by name, or by position from 1."""

    source: str | int | None = None
    target: str | int | None = None
    weight: str | int | None = None
    unweighted: bool = False
    self_loops: SelfLoops = "drop"
    components: Components = "largest"

    def __post_init__(self) -> None:
        self._one_of("self_loops", SelfLoops)
        self._one_of("components", Components)
        if self.unweighted and self.weight is not None:
            raise InputError("--weight and --unweighted contradict each other. Give only one.")


@dataclass(frozen=True)
class Method(_Group):
    """What is computed."""

    dimensions: int = 3
    alpha: float = 1.0
    regularization: float = 0.0
    smooth: int = 0

    def __post_init__(self) -> None:
        self._whole("dimensions", 1)
        self._real("alpha", 0, 1, "between 0 and 1")
        self._real("regularization", 0, math.inf, "a number from 0 up")
        self._whole("smooth", 0)


@dataclass(frozen=True)
class Solving(_Group):
    """How the eigenvectors are found."""

    solver: SolverName = "auto"
    tol: float = 1e-3
    max_iterations: int | None = None
    seed: int = 0
    warm_start: str | None = None

    def __post_init__(self) -> None:
        self._path("warm_start")
        self._one_of("solver", SolverName)
        self._real("tol", math.ulp(0), 0.5, "above 0 and at most 0.5")
        self._whole("max_iterations", 1, optional=True)
        self._whole("seed", 0)


@dataclass(frozen=True)
class Compute(_Group):
    """Where the job runs. None of it changes the result by more than the tolerance."""

    workers: int | None = None
    threads: int | None = None
    memory_limit: str | int | None = None
    partitions: int | None = None
    scheduler: str | None = None
    cluster: str | None = None
    work_dir: str | None = None
    dashboard: bool = False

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
        """For a local cluster."""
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


@dataclass(frozen=True)
class Options:
    """All options of one job."""

    reading: Reading
    method: Method
    solving: Solving
    compute: Compute

    @classmethod
    def of(cls, **options: Any) -> Self:
        """Sort flat keywords into their groups, and validate them."""
        return cls(
            Reading.pick(options),
            Method.pick(options),
            Solving.pick(options),
            Compute.pick(options),
        )


@dataclass(frozen=True)
class Generating(_Group):
    """Which example graph to make."""

    kind: Kind = "sphere"
    nodes: int = 4000
    seed: int = 0
    text_ids: bool = False

    def __post_init__(self) -> None:
        self._one_of("kind", Kind)
        self._whole("nodes", 20)
        self._whole("seed", 0)

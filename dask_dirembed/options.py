"""Every choice that a job takes, with its default and its valid range. Imports nothing heavy."""

import codecs
import math
import numbers
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, Self, TypedDict, get_args

from .errors import InputError

SolverName = Literal["auto", "lanczos", "randomized", "lobpcg", "dense"]
SelfLoops = Literal["drop", "keep"]
Components = Literal["largest", "each", "error"]
FieldEstimator = Literal["paper", "skew"]
CommunityMethod = Literal["embedding", "wcut"]
Arrows = Literal["field", "flow", "none"]
Decimal = Literal[".", ","]
Kind = Literal[
    "sphere",
    "dumbbell",
    "octant",
    "octant-normal",
    "careers",
    "manifold",
    "box3",
    "box4",
    "box5",
    "box6",
    "social",
    "roads",
    "citations",
    "hubs",
]

NAMED_NODE_WEIGHTS = ("regularized", "out-degree")

_EIGENVECTORS_FOR_AUTO = 17
_USUAL_NODES = {"dumbbell": 400, "octant": 5000, "octant-normal": 5000, "careers": 213}
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}


class _Group:
    """Options that belong together."""

    @classmethod
    def pick(cls, options: Mapping[str, Any]) -> Self:
        """Build the group from those of `options` that are its own."""
        names = {field.name for field in fields(cls)}  # type: ignore[arg-type]
        return cls(**{name: value for name, value in options.items() if name in names})

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def changed(self) -> dict[str, Any]:
        """The options that are not at their defaults."""
        defaults = vars(type(self)())
        return {name: value for name, value in vars(self).items() if value != defaults[name]}

    def _require(self, name: str, holds: bool, wanted: str) -> None:
        if not holds:
            flag = f"-{name}" if len(name) == 1 else "--" + name.replace("_", "-")
            raise InputError(f"{flag} must be {wanted}, not {getattr(self, name)!r}.")

    def _whole(self, name: str, least: int, optional: bool = False) -> None:
        value = getattr(self, name)
        if value is not None or not optional:
            whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
            self._require(name, whole and value >= least, f"a whole number from {least} up")
            self._set(name, int(value))

    def _real(self, name: str, least: float, most: float, wanted: str) -> None:
        value = getattr(self, name)
        real = isinstance(value, numbers.Real) and not isinstance(value, bool)
        self._require(name, real and math.isfinite(value) and least <= value <= most, wanted)
        self._set(name, float(value))

    def _path(self, name: str) -> None:
        if (value := getattr(self, name)) is not None:
            self._require(name, isinstance(value, str | os.PathLike), "a path or a URL")
            self._set(name, os.fspath(value))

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
    where: Sequence[str] = ()
    drop_invalid: bool = False
    walks: str | None = None
    wide_walks: str | None = None
    missing: str | None = None
    delimiter: str | None = None
    header: bool | None = None
    skip_lines: int = 0
    comments: bool = True
    decimal: Decimal | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        self._check_text()
        self._check_walks()
        self._set("where", [self.where] if isinstance(self.where, str) else list(self.where or ()))
        self._one_of("self_loops", SelfLoops)
        self._one_of("components", Components)
        if self.unweighted and self.weight is not None:
            raise InputError("--weight and --unweighted contradict each other. Give only one.")

    def _check_text(self) -> None:
        self._whole("skip_lines", 0)
        if self.decimal is not None:
            self._one_of("decimal", Decimal)
        if self.delimiter is not None:
            self._set("delimiter", _DELIMITERS.get(self.delimiter, self.delimiter))
            single = re.fullmatch(r"[\t\x01\x1f !#-~]", self.delimiter)
            self._require("delimiter", bool(single), "one ASCII character, or tab, or space")
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
                self._set("encoding", codecs.lookup(self.encoding).name.removesuffix("-sig"))
            except LookupError:
                self._require("encoding", False, "the name of an encoding, such as cp1251")

    def _check_walks(self) -> None:
        for name, joint in (("walks", ","), ("wide_walks", ":")):
            if isinstance(value := getattr(self, name), list | tuple):
                self._set(name, joint.join(map(str, value)))
        three = self.walks is None or len(self.walks.split(",")) == 3
        self._require("walks", three, "three columns, as in person,date,job")
        span = self.wide_walks is None or ":" in self.wide_walks
        self._require("wide_walks", span, "a first and a last column, as in jan:dec")
        ends = self.source is not None or self.target is not None
        if bool(self.walks) + bool(self.wide_walks) + ends > 1:
            raise InputError(
                "Choose one way to read the rows: --source and --target, --walks, or --wide-walks."
            )
        if self.missing is not None and not (self.walks or self.wide_walks):
            raise InputError("--missing marks a walk's gaps. To drop rows of edges, use --where.")


class ReadingKeywords(TypedDict, total=False):
    """The options of `Reading`, as the Python functions take them."""

    source: str | int | None
    target: str | int | None
    weight: str | int | None
    unweighted: bool
    self_loops: SelfLoops
    where: str | Sequence[str]
    drop_invalid: bool
    walks: str | Sequence[str | int] | None
    wide_walks: str | Sequence[str | int] | None
    missing: str | None
    delimiter: str | None
    header: bool | None
    skip_lines: int
    comments: bool
    decimal: Decimal | None
    encoding: str | None


@dataclass(frozen=True)
class Method(_Group):
    """What is computed."""

    dimensions: int | Literal["auto"] = 3
    alpha: float = 1.0
    regularization: float = 0.0
    smooth: int = 0
    estimator: FieldEstimator = "paper"
    metric: bool = False

    def __post_init__(self) -> None:
        if self.dimensions != "auto":
            self._whole("dimensions", 1)
        self._one_of("estimator", FieldEstimator)
        self._set("metric", bool(self.metric))
        self._real("alpha", 0, 1, "between 0 and 1")
        self._real("regularization", 0, math.inf, "a number from 0 up")
        self._whole("smooth", 0)

    @property
    def eigenvectors(self) -> int:
        """How many to compute, on a graph that has as many."""
        return _EIGENVECTORS_FOR_AUTO if self.dimensions == "auto" else self.dimensions


@dataclass(frozen=True)
class Positioning(_Group):
    """Known positions: a path or a table, and its columns as NODE,NAME=COLUMN,..."""

    positions: Any = None
    position_columns: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.position_columns, list | tuple):
            self._set("position_columns", ",".join(map(str, self.position_columns)))
        if self.position_columns is not None and self.positions is None:
            raise InputError(
                "--position-columns chooses among the columns of --positions. Add that."
            )


@dataclass(frozen=True)
class Clustering(_Group):
    """How communities are found. Without `regularization`, the graph decides."""

    k: int
    method: CommunityMethod = "embedding"
    node_weights: Any = None
    regularization: float | None = None

    def __post_init__(self) -> None:
        self._whole("k", 2)
        self._one_of("method", CommunityMethod)
        if self.regularization is not None:
            self._real("regularization", 0, math.inf, "a number from 0 up")
        if self.node_weights is not None and self.method != "wcut":
            raise InputError("--node-weights are those of WCut. Add --method wcut.")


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
    positioning: Positioning
    solving: Solving
    compute: Compute

    @classmethod
    def of(cls, **options: Any) -> Self:
        """Sort flat keywords into their groups, and validate them."""
        return cls(
            Reading.pick(options),
            Method.pick(options),
            Positioning.pick(options),
            Solving.pick(options),
            Compute.pick(options),
        )

    @classmethod
    def of_call(cls, reading: Mapping[str, Any], **options: Any) -> Self:
        """From the locals of a function that takes `**reading`."""
        for name in reading.keys() - ReadingKeywords.__annotations__.keys():
            raise TypeError(f"unexpected keyword argument {name!r}")
        return cls.of(**reading, **options)


@dataclass(frozen=True)
class View(_Group):
    """What a picture shows. `nodes` is a path or a table, and `mark` names nodes to point out."""

    axes: Any = None
    color: str | None = None
    nodes: Any = None
    node_id: str | None = None
    field: Arrows = "field"
    streamlines: bool = False
    mark: Sequence[str] = ()

    def __post_init__(self) -> None:
        self._one_of("field", Arrows)
        if not isinstance(self.color, str | None):
            raise InputError("`color` names a column. Give your own values as a table, in `nodes`.")
        self._set(
            "mark", [self.mark] if isinstance(self.mark, str) else list(map(str, self.mark or ()))
        )
        if self.axes is not None:
            names = self.axes.split(",") if isinstance(self.axes, str) else self.axes
            self._require("axes", isinstance(names, Sequence) and len(names) == 2, "two, as in 1,3")
            self._set("axes", tuple(str(name).strip() for name in names))


@dataclass(frozen=True)
class Generating(_Group):
    """Which example graph to make."""

    kind: Kind = "sphere"
    nodes: int = 0  # the paper's number, or else 4,000
    seed: int = 0
    text_ids: bool = False

    def __post_init__(self) -> None:
        self._one_of("kind", Kind)
        self._set("nodes", self.nodes or _USUAL_NODES.get(self.kind, 4000))
        self._whole("nodes", 20)
        self._whole("seed", 0)

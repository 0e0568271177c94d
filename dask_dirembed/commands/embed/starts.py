"""The three ways to start an embedding, as the driver sees them.

- A cold start uses no previous result.
- A warm start (`--warm-start`) begins the solve at a previous result's axes, and keeps their signs.
- A followed start (`--follow`) also keeps the previous result's options, rotates the new axes onto
  the previous ones, and reports what has changed.

`Embed.compute` calls the methods of `Start` in the order in which they stand here. Each start's
part in the solve runs on the workers, and is in `worker_starts.py`.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

from ...manifest.change import warn_of_change
from ...manifest.embedding import EMBEDDING, EmbeddingManifest, EmbeddingRecord
from ...method.procrustes import uses_guard_vectors
from ...options import Method, Options
from ...options.method_options import CHOSEN_BY_AUTO
from ...pipeline.budget import Footprint
from ...pipeline.context import JobContext
from ...pipeline.follow import (
    START_AFRESH,
    match_previous,
    open_previous,
    option_conflict,
    require_common_nodes,
    require_the_same_cells,
    require_within_limit,
)
from ...pipeline.inherited_options import BY_FOLLOW, inherit_reading, require_the_same_sides
from ...pipeline.protocol import Job
from ...results.columns import column_names
from ...results.stored_result import StoredResult
from ...runtime.checkpoints import fingerprint
from .comparison import Comparison, SavedValues
from .footprint import footprint
from .messages import warn_of_moved_axes, warn_of_unsuitable_previous
from .previous_fits import PreviousFits
from .worker_starts import (
    ColdWorkerStart,
    FollowedWorkerStart,
    PreviousAxes,
    WarmWorkerStart,
    WorkerStart,
)

# These options only add columns, so a run that follows a result may turn them on, but never off.
_SWITCHES = ("auto", "direction", "metric")


class Additions(NamedTuple):
    """What a start adds to the result."""

    folders: list[str]  # of further values for each node
    warnings: list[str]


class Start(ABC):
    """The steps of `embed` that depend on a previous result. The defaults make no use of one."""

    previous: StoredResult[EmbeddingManifest] | None = None

    def __init__(self, options: Options) -> None:
        self.options = options  # including any that are inherited from the previous result

    def footprint(self, options: Options, nodes: int) -> Footprint:
        """Return the memory and the disk that it takes to embed a component."""
        return footprint(options.method, options.solving, nodes)

    def check_input(self, context: JobContext) -> None:
        """Raise if the graph differs too much from the previous one."""
        return

    def advice(self, remedy: str) -> str:
        """Return advice to change an option, with a caveat if this start cannot change it."""
        return remedy

    @abstractmethod
    def for_ranks(self, context: JobContext, method: Method) -> WorkerStart:
        """Return the object that does this start's share of the solve, on the workers."""

    def previous_fits(self, context: JobContext) -> PreviousFits | None:
        """Return the fits whose hyperparameters the model of direction is to keep, if any."""
        return None

    def finish(self, context: JobContext, saved: SavedValues, record: EmbeddingRecord) -> Additions:
        """Complete `record`, once every node's values are saved."""
        return Additions([], [])


class ColdStart(Start):
    def for_ranks(self, context: JobContext, method: Method) -> WorkerStart:
        return ColdWorkerStart(method.alpha)


class WarmStart(Start):
    previous: StoredResult[EmbeddingManifest]

    def __init__(self, options: Options, previous: StoredResult[EmbeddingManifest]) -> None:
        require_the_same_sides(options.reading, previous)
        super().__init__(options)
        self.previous = previous

    def for_ranks(self, context: JobContext, method: Method) -> WorkerStart:
        axes = _match_axes(context, self.options, self.previous, method)
        return WarmWorkerStart(method.alpha, axes)

    def finish(self, context: JobContext, saved: SavedValues, record: EmbeddingRecord) -> Additions:
        record["warm_start"]["fingerprint"] = fingerprint(self.previous.manifest)
        return Additions([], warn_of_moved_axes(record["warm_start"]))


class FollowedStart(Start):
    previous: StoredResult[EmbeddingManifest]
    _comparison: Comparison  # which `check_input` begins, and `finish` completes

    def __init__(self, options: Options, previous: StoredResult[EmbeddingManifest]) -> None:
        super().__init__(_inherit_options(options, previous))
        self.previous = previous

    def footprint(self, options: Options, nodes: int) -> Footprint:
        return footprint(options.method, options.solving, nodes, follows=True)

    def check_input(self, context: JobContext) -> None:
        require_the_same_cells(context.graph, self.previous)
        self._comparison = Comparison.begin(context, self.options, self.previous)
        require_within_limit(self._comparison.change, self.options)

    def advice(self, remedy: str) -> str:
        return f"{remedy} But --follow keeps the options of the previous result. {START_AFRESH}"

    def for_ranks(self, context: JobContext, method: Method) -> WorkerStart:
        axes = _match_axes(context, self.options, self.previous, method)
        rotation = self.previous.manifest.get("rotation")
        used_guard_vectors = bool(rotation and uses_guard_vectors(rotation))
        return FollowedWorkerStart(method.alpha, axes, used_guard_vectors)

    def previous_fits(self, context: JobContext) -> PreviousFits | None:
        if not (record := self.previous.manifest.get("direction")):
            return None
        matched = match_previous(context, self.previous, PreviousFits.COLUMNS, "fits")
        return PreviousFits(record, matched)

    def finish(self, context: JobContext, saved: SavedValues, record: EmbeddingRecord) -> Additions:
        manifest = self.previous.manifest
        if "auto" in record:  # the inherited options keep their reasons
            record["auto"] = manifest.get("auto", {}) | record["auto"]
        folders, warnings = self._comparison.finish(context, saved, record)
        record["change"] = change = self._comparison.change
        require_within_limit(change, self.options)
        warnings += warn_of_change(change) + warn_of_unsuitable_previous(record, manifest)
        return Additions(folders, warnings)


def open_start(job: Job) -> Start:
    """Return the start that the job asks for. It is cold if there is no previous result yet."""
    options = job.options
    previous = open_previous(job, options.following.follow or options.solving.warm_start, EMBEDDING)
    if previous is None:
        return ColdStart(options)
    if options.following.follow:
        return FollowedStart(options, previous)
    return WarmStart(options, previous)


def _match_axes(
    context: JobContext, options: Options, previous: StoredResult[EmbeddingManifest], method: Method
) -> PreviousAxes:
    """Join the previous result's coordinates to the rows of this graph."""
    eigenvalues = previous.manifest["eigenvalues"]
    columns = column_names(PreviousAxes.QUANTITIES, min(method.eigenvectors, len(eigenvalues)))
    matched = match_previous(context, previous, columns, "previous")
    require_common_nodes(context, matched, options, previous)
    return PreviousAxes(matched, eigenvalues)


def _inherit_options(options: Options, previous: StoredResult[EmbeddingManifest]) -> Options:
    """Take the method's options from the previous result. Raises if the user gave other values."""
    manifest = previous.manifest
    inherited = Method.pick(manifest["parameters"] | {"dimensions": previous.dimensions})
    for name in CHOSEN_BY_AUTO:
        given, before = getattr(options.method, name), getattr(inherited, name)
        if name in options.explicit and given not in (before, "auto"):
            raise option_conflict(name, given, before, previous)
    switches = {name: True for name in _SWITCHES if getattr(options.method, name)}
    return replace(
        inherit_reading(options, previous, BY_FOLLOW),
        method=replace(inherited, **switches),  # type: ignore[arg-type]
        explicit=options.explicit.union(CHOSEN_BY_AUTO),
    )

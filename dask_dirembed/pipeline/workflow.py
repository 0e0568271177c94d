"""What the pipeline and a workflow expect of each other."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import pyarrow as pa

from ..graph.stored import StoredGraph
from ..manifest.common import Counts, Manifest, Usage
from ..manifest.kinds import Kind
from ..options import Options
from ..runtime.progress import Progress
from ..store.result import StoredResult
from .budget import Footprint
from .edges import Edges


@dataclass(frozen=True)
class Job:
    """What a user asks for, whichever the command."""

    edges: Any
    out: str  # normalized
    options: Options
    overwrite: bool
    progress: Progress


@dataclass(frozen=True)
class Computed:
    """A workflow's result: each of `tables` makes one of its parts. The rest is recorded."""

    tables: Sequence[Callable[[], pa.Table]]
    record: Mapping[str, object]  # the keys that are its kind's own
    parameters: dict[str, Any]  # its options as they finally were, apart from those for reading
    warnings: list[str] = field(default_factory=list)
    usage: Usage = field(default_factory=Usage)
    counts: Counts = field(default_factory=Counts)


class Workflow(ABC):
    """What a command computes.

    It opens its other inputs when it is made, so that they are checked before any cluster starts.
    """

    kind: ClassVar[Kind[Any]]
    started_from: StoredResult[Manifest] | None = None  # an earlier result, perhaps the output

    def __init__(self, job: Job) -> None:
        self.options = job.options

    def depends_on(self) -> list[Any]:
        """Return whatever changes the result, besides the edges and the common options."""
        return [self.kind.name]

    def footprint(self, nodes: int) -> Footprint:
        """Say what it holds beside a graph of so many nodes. A job that cannot fit ends early."""
        return Footprint("Reading")

    @abstractmethod
    def compute(self, edges: Edges) -> Computed: ...


def by_nodes(
    graph: StoredGraph, table: Callable[[int, int], pa.Table]
) -> list[Callable[[], pa.Table]]:
    """Return the parts of a result, from what gives its rows for a range of nodes."""
    return [partial(table, *nodes) for nodes in graph.node_ranges()]


def left_out(graph: StoredGraph, consequence: str) -> list[str]:
    """Return a warning about the nodes outside the largest component."""
    counts = graph.counts
    if not counts["nodes_left_out"]:
        return []
    return [
        f"{counts['nodes_left_out']:,} of {counts['nodes']:,} nodes were left out, and have "
        f"{consequence}: they lie outside the largest of {counts['components']:,} weak components."
    ]

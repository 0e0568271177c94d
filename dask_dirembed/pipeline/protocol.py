"""Name the few nodes that a manifest lists.

What the pipeline and a workflow expect of each other.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
import pyarrow as pa

from ..graph.ids.node_ids import NodeIds
from ..graph.node_values import part_starts
from ..graph.stored_graph import StoredGraph
from ..io.arrow import labels
from ..io.edges.grid_cells import places
from ..manifest.common import SIDES, Counts, InputRecord, Manifest, NamedNode, Usage
from ..manifest.kinds import Kind
from ..options import Options
from ..results.stored_result import StoredResult
from ..runtime.exchange import Inbox, deliver
from ..runtime.progress import Progress
from .budget import Footprint
from .context import JobContext
from .job_edges import Edges

MakeTable = Callable[[pa.Array, dict[str, np.ndarray]], pa.Table]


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

    tables: Iterable[Callable[[], pa.Table]]  # taken once, in the write stage
    record: Mapping[str, object]  # the keys that are its kind's own
    parameters: dict[str, Any]  # its options as they finally were, apart from those for reading
    warnings: list[str] = field(default_factory=list)
    usage: Usage = field(default_factory=Usage)
    counts: Counts = field(default_factory=Counts)
    input: InputRecord | None = None  # if no edges were read


class Workflow(ABC):
    """What a command computes.

    It opens its other inputs when it is made, so that they are checked before any cluster starts.
    """

    kind: ClassVar[Kind[Any]]
    started_from: StoredResult[Manifest] | None = None  # an earlier result, perhaps the output
    instead_of_edges: StoredResult[Manifest] | None = None  # a result that is its only input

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
    context: JobContext, folders: list[str], blocks: range, table: MakeTable
) -> Iterator[Callable[[], pa.Table]]:
    """Yield the parts of a result, from the values that some `blocks` saved in `folders`.

    `table` gets the ids and the values of a run of nodes, with NaN for those of other blocks.
    """
    graph = context.graph
    senders = [f"{graph.sums}/{block}" for block in graph.whole.blocks]
    senders += [f"{folder}/{block}" for folder in folders for block in blocks]
    inboxes = deliver(context.runner, senders, f"{context.work.fresh('relayed')}/values")
    nodes = pairwise(part_starts(len(graph.ids)))
    for work in zip(nodes, inboxes, strict=True):
        yield partial(_part, graph, table, *work)


def _part(graph: StoredGraph, table: MakeTable, nodes: tuple[int, int], inbox: Inbox) -> pa.Table:
    return table(*graph.node_values(inbox, *nodes))


def left_out(graph: StoredGraph, consequence: str) -> list[str]:
    """Return a warning about the nodes outside the largest component."""
    counts = graph.counts
    if not counts["nodes_left_out"]:
        return []
    return [
        f"{counts['nodes_left_out']:,} of {counts['nodes']:,} nodes were left out, and have "
        f"{consequence}: they lie outside the largest of {counts['components']:,} weak components."
    ]


def named(ids: NodeIds, nodes: np.ndarray) -> list[NamedNode]:
    listed = [NamedNode(node=node) for node in labels(ids.take(nodes))]
    if ids.first_target:
        for entry, side in zip(listed, ids.side_of(nodes), strict=True):
            entry["side"] = SIDES[side]
    return listed


def add_places(coordinates: list[str], listed: Sequence[NamedNode]) -> None:
    """Say where each node lies, if the nodes are the cells of tracks with these coordinates."""
    if coordinates and listed:
        where = places(coordinates, [entry["node"] for entry in listed])
        for entry, place in zip(listed, where, strict=True):
            entry["place"] = place

"""The interface between the job and each command's workflow, with helpers for its result."""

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
from ..io.edges.grid_cells import cell_labels
from ..manifest.common import SIDES, Counts, InputRecord, Manifest, NamedNode, Usage
from ..manifest.kinds import Kind
from ..options import Options
from ..results.parts import Rows
from ..results.stored_result import StoredResult
from ..runtime.file_shuffle import Inbox, deliver
from ..runtime.progress import Progress
from .budget import Footprint
from .context import JobContext
from .running_job import RunningJob

MakeTable = Callable[[pa.Array, dict[str, np.ndarray]], pa.Table]


@dataclass(frozen=True)
class Job:
    """The part of a user's request that all commands share."""

    edges: Any
    out: str  # the output's location, from `fs.normalized`
    options: Options
    overwrite: bool
    progress: Progress


@dataclass(frozen=True)
class Computed:
    """What a workflow returns: a function that makes each part, and entries for the manifest."""

    tables: Iterable[Callable[[], Rows]]  # each runs as one task of the write stage
    record: Mapping[str, object]  # the manifest keys that only this kind of result has
    parameters: dict[str, Any]  # the options that were finally used, apart from the reading options
    warnings: list[str] = field(default_factory=list)
    usage: Usage = field(default_factory=Usage)
    counts: Counts = field(default_factory=Counts)
    input: InputRecord | None = None  # if no edges were read


class Workflow(ABC):
    """What a command computes.

    The constructor opens any other inputs, so that they are checked before a cluster starts.
    """

    kind: ClassVar[Kind[Any]]
    previous_result: StoredResult[Manifest] | None = None  # the previous result, perhaps at `out`
    input_result: StoredResult[Manifest] | None = None  # a result that is read in place of edges
    other_inputs: Sequence[Any] = ()  # any tables besides the edges, as the user gave them

    def __init__(self, job: Job) -> None:
        self.options = job.options

    def depends_on(self) -> list[Any]:
        """Return whatever changes the result, besides the edges and the common options."""
        return [self.kind.name]

    def footprint(self, nodes: int) -> Footprint:
        """Estimate the memory needed beside the graph, so that a job that cannot fit ends early."""
        return Footprint("Reading")

    @abstractmethod
    def compute(self, run: RunningJob) -> Computed: ...


def node_table_parts(
    context: JobContext, folders: list[str], blocks: range, table: MakeTable
) -> Iterator[Callable[[], pa.Table]]:
    """Yield a function that makes each part of a result with one row per node, sorted by id.

    The values are those that the row blocks in `blocks` saved in `folders`, and NaN for the nodes
    of other blocks. `table` makes a part from the ids and the values of a range of nodes.
    """
    graph = context.graph
    senders = [f"{graph.sums}/{block}" for block in graph.whole.blocks]
    senders += [f"{folder}/{block}" for folder in folders for block in blocks]
    inboxes = deliver(context.runner, senders, f"{context.work.new_folder('relayed')}/values")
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
    """Return the entries by which a manifest lists a few nodes."""
    listed = [NamedNode(node=node) for node in labels(ids.take(nodes))]
    if ids.first_target:
        for entry, side in zip(listed, ids.side_of(nodes), strict=True):
            entry["side"] = SIDES[side]
    return listed


def add_places(coordinates: list[str], listed: Sequence[NamedNode]) -> None:
    """Add each node's location to its entry, if the nodes are the grid cells of tracks."""
    if coordinates and listed:
        where = cell_labels(coordinates, [entry["node"] for entry in listed])
        for entry, place in zip(listed, where, strict=True):
            entry["place"] = place

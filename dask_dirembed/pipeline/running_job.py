"""What a workflow is given: the cluster, the work directory, and the edges as rows or a graph."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import cached_property

from .. import __version__
from ..graph.build import EdgeEditor, ReadEdges, build_graph, read_edges
from ..graph.misreadings import EdgeUse
from ..io.edges.edge_input import EdgeInput
from ..manifest.common import Counts, Usage
from ..options import Options
from ..runtime.checkpoints import Checkpoints
from ..runtime.runner import Runner
from ..storage.workdir import WorkDir
from .budget import JobLimits
from .context import JobContext
from .fingerprints import Fingerprints


@dataclass(frozen=True)
class InputSummary:
    """What reading the edges and building the graph contribute to the manifest."""

    counts: Counts = field(default_factory=Counts)
    warnings: list[str] = field(default_factory=list)
    cell: str | None = None
    usage: Usage = field(default_factory=Usage)


@dataclass
class RunningJob:
    """A job whose cluster is up. The edges are read only when the workflow asks for them."""

    runner: Runner
    work: WorkDir
    open_source: Callable[[], EdgeInput]
    options: Options
    fingerprints: Fingerprints
    limits: JobLimits
    findings: InputSummary = field(default_factory=InputSummary)

    @cached_property
    def source(self) -> EdgeInput:
        return self.open_source()

    def read_rows(self) -> ReadEdges:
        """Read the rows, and number their nodes."""
        read = read_edges(self.runner, self.source, self.work, self.limits, EdgeUse.QUERIES)
        self.findings = InputSummary(read.rows, read.warnings, read.cell)
        return read

    def build_graph(
        self, use: EdgeUse = EdgeUse.WEIGHTS, edit: EdgeEditor | None = None
    ) -> JobContext:
        """Build the graph, or take it from its checkpoint."""
        runner = self.runner
        checkpoints = Checkpoints(self.work.path, self.fingerprints.graph, self.work.lock)
        checkpoints = checkpoints.also_keyed_on(__version__)
        if edit:  # the graph then depends on the command's own inputs too
            checkpoints = checkpoints.also_keyed_on(self.fingerprints.result)
        graph = build_graph(
            runner, self.source, self.options, self.work, checkpoints, self.limits, edit, use
        )
        usage = Usage(
            partitions=graph.layout.main_blocks,
            stored_bytes=graph.stored_bytes,
            rows_exchanged=graph.halo_rows,
        )
        self.findings = InputSummary(graph.counts, graph.warnings, graph.cell, usage)
        checkpoints = checkpoints.also_keyed_on(self.fingerprints.run, asdict(graph))
        return JobContext(runner, graph, self.work, checkpoints, self.source.coordinates)

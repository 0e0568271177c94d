"""`read_graph` and `inspect`, which build the graph but store no result."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ..graph.build import build_graph
from ..graph.description import describe
from ..graph.stored_graph import StoredGraph
from ..io.edges.edge_input import EdgeInput, files_of, open_files, open_source
from ..options import Options
from ..runtime.checkpoints import Checkpoints
from ..runtime.failures import expected_failures
from ..runtime.progress import Progress
from ..runtime.runner import Runner
from ..storage.workdir import WorkDir, temporary_folder
from .budget import Budget, Footprint, JobLimits
from .job import cluster


def read_graph(edges: Any, options: Options, progress: Progress) -> StoredGraph:
    """Run only the stages that build the graph. The graph's files last until Python exits."""
    with _built(edges, options, progress) as (_, _, graph):
        return graph


def inspect(
    edges: Any, options: Options, progress: Progress, footprint: Callable[[int], Footprint]
) -> dict[str, Any]:
    """Return how the input is read, what its graph is like, and the memory that a job takes."""
    with _built(edges, options, progress) as (runner, source, graph):
        memory = Budget.of(runner).forecast(graph, footprint(graph.size))
        return {
            "input": source.record,
            "counts": graph.counts,
            **describe(runner, graph),
            "memory": {"dimensions": options.method.dimensions, **memory},
            "warnings": graph.warnings,
        }


@contextmanager
def _built(
    edges: Any, options: Options, progress: Progress
) -> Iterator[tuple[Runner, EdgeInput, StoredGraph]]:
    with expected_failures():
        files = open_files(edges, options.reading)
        work = WorkDir(temporary_folder(options.compute.work_dir))
        with cluster(options.compute, progress, files_of(files), work.path) as runner:
            source = open_source(runner, edges, files, options.reading, work)
            limits = JobLimits(runner, work.path, work.path, lambda _: Footprint("Reading"))
            graph = build_graph(runner, source, options, work, Checkpoints(work.path, ""), limits)
            graph.require_edges()
            yield runner, source, graph

"""The job: read → order → build → solve → write. A rerun goes on from the last stage that ended."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

from . import __version__
from .blocks.compiled import warm_up
from .budget import Budget, check_local_limit
from .graph.build import build_graph
from .graph.shape import describe
from .graph.stored import StoredGraph
from .identity import Identity, open_warm_start
from .io import publish, store
from .io.edges import EdgeInput, open_files, open_in_memory
from .manifest import Journal, describe_input
from .options import Options, in_words
from .runtime import storage
from .runtime.checkpoints import Checkpoints
from .runtime.cluster import connect
from .runtime.failures import expected_failures
from .runtime.progress import Progress
from .runtime.runner import Runner
from .runtime.workdir import WorkDir, temporary_folder, work_directory
from .solving import Solved, solve_graph


@dataclass(frozen=True)
class Finished:
    manifest: dict[str, Any]
    was_current: bool = False


def run(
    edges: Any, out: storage.Location, options: Options, overwrite: bool, progress: Progress
) -> Finished:
    """Embed the edges and write the result to `out`, unless it is there already."""
    out, journal = storage.normalized(out), Journal(progress)
    journal.stage("start")
    with expected_failures():
        files = open_files(edges, options.reading)
        with publish.claimed(out):
            previous = open_warm_start(options, out, journal)
            identity = Identity.of(files, options, previous)
            if manifest := identity.current_manifest(out):
                return Finished(manifest, was_current=True)
            with (
                publish.drafting(out, overwrite) as draft,
                work_directory(out, options.compute.work_dir, resumable=files is not None) as work,
                _cluster(options, journal, files, work.path, draft.folder) as runner,
            ):
                source = _source(edges, files, options, work, runner)
                graph, solved = _compute(runner, source, options, identity, previous, work)
                parts = _write(runner, graph, solved, draft)
                manifest = journal.manifest(options, identity, source, graph, solved, runner, parts)
                return Finished(draft.publish(manifest))


def _compute(
    runner: Runner,
    source: EdgeInput,
    options: Options,
    identity: Identity,
    previous: store.StoredResult | None,
    work: WorkDir,
) -> tuple[StoredGraph, Solved]:
    checkpoints = Checkpoints(work.path, identity.graph).also_tied_to(__version__)
    budget = Budget.of(runner)
    graph = build_graph(runner, source, options, work, checkpoints, budget.block_links)
    checkpoints = checkpoints.also_tied_to(identity.run, asdict(graph))
    return graph, solve_graph(runner, graph, options, previous, work, checkpoints)


def _write(
    runner: Runner, graph: StoredGraph, solved: Solved, draft: publish.Draft
) -> list[dict[str, Any]]:
    runner.progress.stage("write")
    write_part = partial(_write_part, graph, solved.values, draft)
    return runner.map(write_part, enumerate(graph.node_ranges()))


def read_graph(edges: Any, options: Options, progress: Progress) -> StoredGraph:
    """The first stages alone. The graph's files last until Python exits."""
    with _built(edges, options, progress) as (_, _, graph):
        return graph


def inspect(edges: Any, options: Options, progress: Progress) -> dict[str, Any]:
    """How the input is read, what its graph is like, and the memory that embedding it takes."""
    with _built(edges, options, progress) as (runner, source, graph):
        return {
            "input": describe_input(source),
            "counts": graph.counts,
            **describe(runner, graph),
            "memory": Budget.of(runner).forecast(graph, options),
            "warnings": graph.warnings,
        }


@contextmanager
def _built(
    edges: Any, options: Options, progress: Progress
) -> Iterator[tuple[Runner, EdgeInput, StoredGraph]]:
    with expected_failures():
        files = open_files(edges, options.reading)
        work = WorkDir(temporary_folder(options.compute.work_dir))
        with _cluster(options, progress, files, work.path) as runner:
            source = _source(edges, files, options, work, runner)
            checkpoints, links = Checkpoints(work.path, ""), Budget.of(runner).block_links
            yield runner, source, build_graph(runner, source, options, work, checkpoints, links)


@contextmanager
def _cluster(
    options: Options, progress: Progress, files: EdgeInput | None, *folders: str
) -> Iterator[Runner]:
    """A runner whose workers have arrived and can reach everything."""
    check_local_limit(options)
    with connect(options.compute, progress) as runner:
        threading.Thread(target=warm_up).start()
        runner.require(folders, {str(file): file.stamp for file in files.files} if files else {})
        yield runner


def _source(
    edges: Any, files: EdgeInput | None, options: Options, work: WorkDir, runner: Runner
) -> EdgeInput:
    source = files or open_in_memory(edges, options.reading, work.fresh("input"), runner)
    record = source.record
    runner.progress.note(f"reading {record['format']}: {in_words(record['columns'])}")
    return source


def _write_part(
    graph: StoredGraph, values: str, draft: publish.Draft, work: tuple[int, tuple[int, int]]
) -> dict[str, Any]:
    number, (first, end) = work
    name = draft.part_name(number)
    size = store.write_part(graph.node_table(values, first, end), f"{draft.folder}/{name}")
    return {"name": name, "rows": end - first, "bytes": size}

"""The job: read → order → build → solve → fields → write."""

import threading
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from dask.utils import parse_bytes

from .blocks.compiled import warm_up
from .blocks.rows import Rows
from .blocks.shelf import Shelf
from .budget import Budget
from .errors import InputError
from .graph.build import build_graph
from .graph.stored import StoredGraph
from .io import store
from .io.edges import open_files, open_in_memory
from .manifest import Journal
from .method.diagnostics import diagnose
from .method.embedding import coordinates, eigenproblem, node_values
from .method.operators import Operators
from .options import Options
from .runtime.cluster import connect
from .runtime.failures import expected_failures
from .runtime.memory import release_unused
from .runtime.progress import Progress
from .runtime.team import Team
from .runtime.workdir import WorkDir, temporary_folder
from .solvers.dense import MOST_NODES
from .solvers.solve import solve

_PART_ROWS = 1 << 17
_PARTS_BEFORE_THEY_GROW = 64


def run(
    edges: Any, out: Path, options: Options, overwrite: bool, progress: Progress
) -> dict[str, Any]:
    """Embed the edges, write the result to `out`, and return its manifest."""
    compute, journal = options.compute, Journal(progress)
    journal.stage("start")
    with expected_failures():
        files = open_files(edges, options.reading)
        if compute.memory_limit:
            Budget(parse_bytes(compute.memory_limit), 1, compute.threads_per_worker).check(
                0, options
            )
        with (
            store.publishing(out, overwrite) as draft,
            WorkDir(temporary_folder(compute.work_dir or str(draft.parent))) as work,
            connect(compute, progress) as runner,
        ):
            runner.check_shared(work.path, draft)
            threading.Thread(target=warm_up).start()
            source = files or open_in_memory(edges, options.reading, work / "input", runner)
            progress.note(f"columns: {source.columns}")
            budget = Budget.of(runner.resources())
            graph = build_graph(
                runner, source.splits, options, work, journal.stage, budget.block_links
            )
            _check_size(graph, options)
            budget.check(graph.size, options, graph.layout.local)

            journal.stage("solve")
            embed = partial(_embed, graph, options, budget, work / "values", work / "streamed")
            found = runner.together(embed, most_members=graph.layout.main_blocks)[0]

            journal.stage("write")
            write = partial(_write_part, graph, work / "values", draft)
            parts = runner.map(write, enumerate(_part_ranges(len(graph.ids))))
            return store.write_manifest(
                draft, journal.manifest(options, source, graph, found, runner, parts)
            )


def read_graph(edges: Any, options: Options, progress: Progress) -> StoredGraph:
    """The first stages alone. The graph's files last until Python exits."""
    with expected_failures():
        files = open_files(edges, options.reading)
        work = WorkDir(temporary_folder(options.compute.work_dir))
        with connect(options.compute, progress) as runner:
            runner.check_shared(work.path)
            source = files or open_in_memory(edges, options.reading, work / "input", runner)
            return build_graph(runner, source.splits, options, work, progress.stage)


def _embed(
    graph: StoredGraph, options: Options, budget: Budget, folder: str, scratch: str, team: Team
) -> dict[str, Any]:
    """What each worker does with its rows. All of them run this side by side."""
    method, solving = options.method, options.solving
    release_unused()
    rows = Rows(team, graph.layout.main_bounds)
    shelf = Shelf(replace(budget, workers=team.size).room_for_blocks(graph.size, options), scratch)
    A, S = graph.matrix("A", rows, shelf), graph.matrix("S", rows, shelf)
    operators = Operators(A, S, method.regularization)

    problem = eigenproblem(operators, method, solving)
    solution = solve(problem, solving.solver, solving.max_iterations, graph.layout.local)
    pairs = solution.pairs

    Phi = coordinates(problem, pairs.vectors)
    graph.save_values(rows, node_values(operators, Phi, method), folder)
    return {
        "eigenvalues": (1 - pairs.gaps).tolist(),
        "residuals": pairs.residuals.tolist(),
        "solver": solution.record,
        "warnings": diagnose(operators, method.alpha, Phi, pairs.gaps),
        "streamed_bytes": int(team.sum(shelf.streamed_bytes)),
        "halo_rows": sum(S.halo.sizes),
    }


def _check_size(graph: StoredGraph, options: Options) -> None:
    d, n = options.method.dimensions, graph.size
    if d >= n:
        raise InputError(
            f"-d {d} is too large: the largest component has {n:,} nodes, and so at most "
            f"{n - 1:,} dimensions. Lower -d."
        )
    if options.solving.solver == "dense" and n > MOST_NODES:
        raise InputError(
            f"The dense solver takes at most {MOST_NODES:,} nodes, and this graph has {n:,}. "
            "Use --solver auto."
        )


def _part_ranges(n: int) -> list[tuple[int, int]]:
    parts = -(-n // _PART_ROWS)
    parts = min(parts, int((parts * _PARTS_BEFORE_THEY_GROW) ** 0.5))
    return [(n * k // parts, n * (k + 1) // parts) for k in range(parts)]


def _write_part(
    graph: StoredGraph, values: str, draft: Path, work: tuple[int, tuple[int, int]]
) -> dict[str, Any]:
    number, (first, end) = work
    path = draft / store.part_name(number)
    store.write_part(graph.node_table(values, first, end), str(path))
    return {"name": path.name, "rows": end - first, "bytes": path.stat().st_size}

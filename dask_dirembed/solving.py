"""The solve stage: from the stored graph to every node's values, on a team of workers."""

import tempfile
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from .blocks.rows import Rows
from .blocks.shelf import Shelf
from .budget import Budget
from .errors import InputError
from .graph.previous import PreviousCoordinates, match_previous
from .graph.stored import StoredGraph
from .io.store import StoredResult
from .method import continuity
from .method.diagnostics import diagnose
from .method.embedding import coordinates, eigenproblem, node_values
from .method.operators import Operators
from .options import Options
from .runtime import storage
from .runtime.checkpoints import Checkpoints
from .runtime.memory import release_unused
from .runtime.runner import Runner
from .runtime.team import Team
from .runtime.workdir import WorkDir
from .solvers.dense import MOST_NODES
from .solvers.snapshots import Snapshots, saved_iteration
from .solvers.solve import solve


@dataclass(frozen=True)
class Solved:
    """The folder of node values, and what the manifest says about them."""

    values: str
    eigenvalues: list[float]
    residuals: list[float]
    solver: dict[str, Any]
    warm_start: dict[str, Any] | None
    warnings: list[str]
    compute: dict[str, int]


def solve_graph(
    runner: Runner,
    graph: StoredGraph,
    options: Options,
    previous: StoredResult | None,
    work: WorkDir,
    checkpoints: Checkpoints,
) -> Solved:
    """Check that the job can be done, then do it or take it up where it was left."""
    if solved := checkpoints.resume("solve", Solved, runner):
        return solved
    _check_size(graph, options)
    budget, most = Budget.of(runner), graph.layout.main_blocks
    budget = replace(budget, workers=min(budget.workers, most))
    fewest = budget.fewest_workers(graph.size, options, graph.layout.local)

    runner.progress.stage("solve")
    d = options.method.dimensions
    start = match_previous(runner, graph, previous, d, work.fresh("previous")) if previous else None
    folders = work.fresh("values"), work.fresh("streamed")
    embed = partial(_embed, graph, options, start, budget, checkpoints, *folders)
    solved = runner.together(embed, most, fewest, partial(saved_iteration, checkpoints))[0]
    checkpoints.save("solve", solved, solved.values)
    checkpoints.forget("solver")
    work.discard("previous", "streamed", "solver")
    return solved


def _embed(
    graph: StoredGraph,
    options: Options,
    previous: PreviousCoordinates | None,
    budget: Budget,
    checkpoints: Checkpoints,
    values: str,
    scratch: str,
    team: Team,
) -> Solved:
    """What each worker does with its rows. All of them run this side by side."""
    method, rows = options.method, Rows(team, graph.layout.main_bounds)
    release_unused()
    room = replace(budget, workers=team.size).room_for_blocks(graph.size, options)
    shelf = Shelf(room, tempfile.gettempdir() if storage.is_remote(scratch) else scratch)
    A, S = graph.matrix("A", rows, shelf), graph.matrix("S", rows, shelf)
    operators = Operators(A, S, method.regularization)

    problem = eigenproblem(operators, method, options.solving)
    guess = continuity.guess(operators, method.alpha, *previous.load(rows)) if previous else None
    solution = solve(
        problem, options.solving, graph.layout.local, guess, Snapshots(rows, checkpoints)
    )
    del guess
    gaps, Phi = solution.pairs.gaps, coordinates(problem, solution.pairs.vectors)
    movement = continuity.align(operators, Phi, *previous.load(rows)) if previous else None

    graph.save_values(rows, node_values(operators, Phi, method), values)
    warnings = diagnose(operators, method.alpha, Phi, gaps)
    return Solved(
        values,
        eigenvalues=(1 - gaps).tolist(),
        residuals=solution.pairs.residuals.tolist(),
        solver=solution.record,
        warm_start=movement,
        warnings=warnings + (continuity.warn_of_movement(movement) if movement else []),
        compute={
            "workers": team.size,
            "threads": int(team.sum(team.threads)),
            "streamed_bytes": int(team.sum(shelf.streamed_bytes)),
            "rows_exchanged_between_workers": sum(S.halo.sizes),
        },
    )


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

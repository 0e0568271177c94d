"""What the pipeline and its goals expect of each other."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol, TypeVar

import pyarrow as pa

from ..blocks.matrix import Matrix
from ..blocks.rows import Rows
from ..blocks.shelf import Shelf
from ..budget import Budget
from ..errors import InputError
from ..graph.stored import Region, StoredGraph
from ..io.store import StoredResult
from ..options import Options
from ..runtime import storage
from ..runtime.checkpoints import Checkpoints
from ..runtime.memory import release_unused
from ..runtime.runner import Runner
from ..runtime.team import Team
from ..runtime.workdir import WorkDir
from ..solvers.dense import MOST_NODES
from ..solvers.snapshots import saved_iteration

Value = TypeVar("Value")


@dataclass(frozen=True)
class Share:
    """One team member's part of a region of the graph."""

    region: Region
    rows: Rows
    A: Matrix
    S: Matrix
    checkpoints: Checkpoints

    def usage(self) -> dict[str, int]:
        """For the manifest."""
        team = self.rows.team
        return {
            "workers": team.size,
            "threads": int(team.sum(team.threads)),
            "streamed_bytes": int(team.sum(self.S.shelf.streamed_bytes)),
            "rows_exchanged_between_workers": sum(self.S.halo.sizes),
        }


@dataclass(frozen=True)
class Site:
    """A built graph, and the means to work on it."""

    runner: Runner
    graph: StoredGraph
    work: WorkDir
    checkpoints: Checkpoints

    def fewest_workers(self, region: Region, options: Options) -> int:
        """How many it takes to hold the vectors. Refuses a solve that cannot be done."""
        if options.solving.solver == "dense" and region.size > MOST_NODES:
            raise InputError(
                f"The dense solver takes at most {MOST_NODES:,} nodes, and this graph has "
                f"{region.size:,}. Use --solver auto."
            )
        budget = Budget.of(self.runner)
        budget = replace(budget, workers=min(budget.workers, len(region.blocks)))
        return budget.fewest_workers(region.size, options, self.graph.layout.local)

    def together(self, work: Callable[[Share], Value], region: Region, options: Options) -> Value:
        """Run `work` on a team. Returns the leader's answer."""
        fewest, most = self.fewest_workers(region, options), len(region.blocks)
        budget = Budget.of(self.runner)
        checkpoints = self.checkpoints.also_tied_to(region.first_row)
        scratch = self.work.fresh("streamed")
        member = partial(_member, work, region, options, budget, checkpoints, scratch)
        answers = self.runner.together(member, most, fewest, partial(saved_iteration, checkpoints))
        return answers[0]

    def forget_solver(self) -> None:
        self.checkpoints.forget("solver")
        self.work.discard("streamed", "solver")


def _member(
    work: Callable[[Share], Value],
    region: Region,
    options: Options,
    budget: Budget,
    checkpoints: Checkpoints,
    scratch: str,
    team: Team,
) -> Value:
    release_unused()
    rows, room = (
        Rows(team, region.bounds),
        replace(budget, workers=team.size).room_for_blocks(region.size, options),
    )
    shelf = Shelf(room, tempfile.gettempdir() if storage.is_remote(scratch) else scratch)
    A, S = region.matrix("A", rows, shelf), region.matrix("S", rows, shelf)
    return work(Share(region, rows, A, S, checkpoints))


@dataclass(frozen=True)
class Computed:
    """`table` gives the result's rows for a range of nodes. The rest goes into the manifest."""

    table: Callable[[int, int], pa.Table]
    record: dict[str, Any]
    warnings: list[str]
    usage: dict[str, int]
    counts: dict[str, int] = field(default_factory=dict)


class Goal(Protocol):
    """It has opened its other inputs, and so checked them, before any cluster starts."""

    kind: str
    options: Options
    warm_start: StoredResult | None

    @property
    def parameters(self) -> dict[str, Any]:
        """For the manifest."""

    def depends_on(self) -> list[Any]:
        """Whatever changes the result, besides the edges and the common options."""

    def compute(self, site: Site) -> Computed: ...


def left_out(graph: StoredGraph, consequence: str) -> list[str]:
    """A warning about the nodes outside the largest component."""
    counts = graph.counts
    if not counts["nodes_left_out"]:
        return []
    return [
        f"{counts['nodes_left_out']:,} of {counts['nodes']:,} nodes were left out, and have "
        f"{consequence}: they lie outside the largest of {counts['components']:,} weak components."
    ]

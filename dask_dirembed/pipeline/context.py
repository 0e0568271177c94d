"""A built graph and the means to work on it, on the driver and on each rank."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from tempfile import gettempdir
from typing import Any, TypeVar

from ..graph.stored_graph import Region, StoredGraph
from ..linalg.matrix import Matrix
from ..linalg.partition import RowPartition
from ..linalg.spill import SpillBuffer
from ..manifest.common import Usage
from ..method.coordinates import Coordinates, find_coordinates
from ..method.diffusion import Operators
from ..method.validation.evidence import Evidence
from ..method.validation.walk_pairs import Steps
from ..options import Options
from ..runtime.checkpoints import Checkpoints
from ..runtime.comm.communicator import Communicator
from ..runtime.memory import release_unused
from ..runtime.runner import Runner
from ..runtime.shared_files import worker_folder
from ..solvers.eigen.problem import Guess
from ..solvers.snapshots import Snapshots, saved_iteration
from ..storage import fs
from ..storage.arrays import Arrays
from ..storage.workdir import WorkDir
from .budget import Budget, Demand, Footprint

Value = TypeVar("Value")

# What it takes to hold walks out, for each of their steps.
_BYTES_PER_STEP = 100


@dataclass(frozen=True)
class LocalPart:
    """One rank's part of a region of the graph."""

    region: Region
    rows: RowPartition
    A: Matrix
    S: Matrix
    checkpoints: Checkpoints
    idle_bytes: float  # until the solve is over

    def solve(
        self, operators: Operators, count: int, options: Options, guess: Guess | None = None
    ) -> Coordinates:
        """Find the region's coordinates, saving the solver's progress as it goes."""
        snapshots = Snapshots(self.rows, self.checkpoints)
        alpha = options.method.alpha
        with self.S.spill.with_more_room(self.idle_bytes):
            return find_coordinates(operators, count, alpha, options.solving, guess, snapshots)

    def evidence(self, seed: int) -> Evidence:
        first = self.region.first_row + self.rows.start
        return evidence_of(self.region.graph, first, self.A, self.S, seed)

    def usage(self) -> Usage:
        """Return what the manifest says about the workers."""
        comm = self.rows.comm
        return {
            "workers": comm.size,
            "threads": int(comm.all_reduce(comm.threads)),
            "streamed_bytes": int(comm.all_reduce(self.S.spill.streamed_bytes)),
            "rows_exchanged_between_workers": sum(self.S.halo.sizes),
        }


def evidence_of(graph: StoredGraph, first: int, A: Matrix, S: Matrix, seed: int) -> Evidence:
    """Return what some rows of the graph, from the `first` on, show about direction."""
    end = first + S.rows.count
    nodes = Arrays(graph.layout.path).part("node", first, end)
    steps = (
        (lambda: Steps(*graph.steps.load(graph.layout, first, end))) if graph.steps.paths else None
    )
    return Evidence(A, S, nodes, steps, seed)


@dataclass(frozen=True)
class JobContext:
    """A built graph, and the means to work on it."""

    runner: Runner
    graph: StoredGraph
    work: WorkDir
    checkpoints: Checkpoints
    coordinates: list[str] = field(default_factory=list)  # of tracks, whose cells are the nodes

    def also_tied_to(self, *values: Any) -> "JobContext":
        """Return the context with checkpoints that also depend on these values."""
        return replace(self, checkpoints=self.checkpoints.also_tied_to(*values))

    def require(self, region: Region, footprint: Footprint) -> Demand:
        """Refuse a run that cannot be done, and otherwise return what it asks of the workers."""
        graph = self.graph
        held = graph.held_bytes * region.size / graph.size
        steps = _BYTES_PER_STEP * graph.steps.count / len(graph.ids)
        footprint = replace(footprint, row_bytes=footprint.row_bytes + steps)
        demand = Demand(region.size, footprint, graph.layout.locality, held)
        Budget.of(self.runner).require(demand, len(region.blocks))
        return demand

    def run_spmd(
        self, work: Callable[[LocalPart], Value], region: Region, footprint: Footprint
    ) -> Value:
        """Run `work` on every rank's part of a region. Returns the root's answer."""
        demand = self.require(region, footprint)
        checkpoints = self.checkpoints.also_tied_to(region.first_row)
        on_rank = partial(_run_rank, work, region, demand, checkpoints, self.work.fresh("streamed"))
        seating = partial(demand.seats, len(region.blocks))
        return self.runner.run_spmd(on_rank, seating, partial(saved_iteration, checkpoints))[0]

    def forget_solver(self) -> None:
        self.checkpoints.forget("solver")
        self.work.discard("streamed", "solver")


def _run_rank(
    work: Callable[[LocalPart], Value],
    region: Region,
    demand: Demand,
    checkpoints: Checkpoints,
    scratch: str,
    comm: Communicator,
) -> Value:
    release_unused()
    rows = region.rows(comm)
    room = demand.room(comm.memory, comm.threads, len(rows.blocks) / len(region.blocks))
    folder = (worker_folder() or gettempdir()) if fs.is_remote(scratch) else scratch
    spill = SpillBuffer(room.always, folder, tight=any(comm.all_gather(room.tight)))
    S = region.matrix("S", rows, spill)
    A = region.matrix("A", rows, spill, S.halo)
    return work(LocalPart(region, rows, A, S, checkpoints, room.more_for_the_solver))

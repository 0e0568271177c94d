"""What a workflow works with once its graph is built.

The driver has a `JobContext`, from which it starts SPMD runs. In such a run, each rank gets a
`LocalPart` with its own rows of the graph's matrices.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from tempfile import gettempdir
from typing import Any, TypeVar

import numpy as np

from ..graph.stored_graph import Region, StoredGraph
from ..linalg.matrix import Matrix
from ..linalg.partition import RowPartition
from ..linalg.spill import SpillBuffer
from ..manifest.common import Usage
from ..runtime.checkpoints import Checkpoints
from ..runtime.comm.communicator import Communicator
from ..runtime.memory import release_unused
from ..runtime.runner import Runner
from ..runtime.shared_files import worker_folder
from ..solvers.snapshots import saved_iteration
from ..storage import fs
from ..storage.workdir import WorkDir
from .budget import Budget, Demand, Footprint

Value = TypeVar("Value")

# The memory that cross-validation needs for each step of a walk, in order to hold whole walks out.
_BYTES_PER_STEP = 100


@dataclass(frozen=True)
class LocalPart:
    """One rank's rows of the weight matrix A and of its symmetric part S.

    They lie in a `region`, which is a range of row blocks such as those of the largest component.
    """

    region: Region
    rows: RowPartition
    A: Matrix
    S: Matrix
    checkpoints: Checkpoints
    extra_solver_bytes: (
        float  # memory reserved for the work after a solve, which the solver may borrow
    )

    def top(self, count: int, scores: np.ndarray, *columns: np.ndarray) -> list[np.ndarray]:
        """Find the `count` nodes with the highest scores on all ranks. Every rank must call this.

        `scores` and each of the `columns` have an entry for each of this rank's rows. Returns the
        nodes' numbers, from the highest score down, followed by their entries of each column. The
        lower number wins a tie, and a node whose score is NaN is never returned.
        """

        def select(scores: np.ndarray, nodes: np.ndarray, *columns: np.ndarray) -> list[np.ndarray]:
            rows = np.flatnonzero(~np.isnan(scores))
            if len(rows) > count:
                rows = np.flatnonzero(scores >= np.partition(scores[rows], -count)[-count])
            rows = rows[np.lexsort((nodes[rows], -scores[rows]))[:count]]
            return [x[rows] for x in (scores, nodes, *columns)]

        of_each_rank = self.rows.comm.all_gather(
            select(scores, self.region.nodes(self.rows), *columns)
        )
        return select(*map(np.concatenate, zip(*of_each_rank, strict=True)))[1:]

    def usage(self) -> Usage:
        """Return what the manifest says about the workers."""
        comm = self.rows.comm
        return {
            "workers": comm.size,
            "threads": int(comm.all_reduce(comm.threads)),
            "streamed_bytes": int(comm.all_reduce(self.S.spill.streamed_bytes)),
            "rows_exchanged_between_workers": sum(self.S.halo.sizes),
        }


@dataclass(frozen=True)
class JobContext:
    """A built graph, with the job's task runner, work directory and checkpoints."""

    runner: Runner
    graph: StoredGraph
    work: WorkDir
    checkpoints: Checkpoints
    coordinates: list[str] = field(default_factory=list)  # with --tracks, the coordinates' names

    def also_keyed_on(self, *values: Any) -> "JobContext":
        """Return the context with checkpoints that also depend on these values."""
        return replace(self, checkpoints=self.checkpoints.also_keyed_on(*values))

    def require(self, region: Region, footprint: Footprint) -> Demand:
        """Return the memory that an SPMD run on a region needs. Raises if the workers lack it."""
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
        """Run `work` on every rank's part of a region. Returns what it returns on rank 0."""
        demand = self.require(region, footprint)
        checkpoints = self.checkpoints.also_keyed_on(region.first_row)
        on_rank = partial(
            _run_rank, work, region, demand, checkpoints, self.work.new_folder("streamed")
        )
        assign_blocks = partial(demand.assign_blocks, len(region.blocks))
        return self.runner.run_spmd(on_rank, assign_blocks, partial(saved_iteration, checkpoints))[
            0
        ]

    def forget_solver(self) -> None:
        """Delete the checkpoint and the scratch files of a solve that has finished."""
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
    """Load this rank's rows of the matrices, as far as its memory allows, and run `work`."""
    release_unused()
    rows = region.rows(comm)
    memory = demand.block_memory(comm.memory, comm.threads, len(rows.blocks) / len(region.blocks))
    folder = (worker_folder() or gettempdir()) if fs.is_remote(scratch) else scratch
    spill = SpillBuffer(memory.resident_bytes, folder, tight=any(comm.all_gather(memory.tight)))
    S = region.matrix("S", rows, spill)
    A = region.matrix("A", rows, spill, S.halo)
    return work(LocalPart(region, rows, A, S, checkpoints, memory.extra_solver_bytes))

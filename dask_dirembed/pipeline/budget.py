"""Estimate a job's memory and disk space, and refuse it as soon as it is certain not to fit.

The same estimate decides how many row blocks each worker gets, and how many of those it keeps in
memory instead of streaming them from disk. `docs/performance.md` gives it as formulas.
"""

import heapq
import math
import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

from dask.utils import parse_bytes

from ..errors import ClusterError, InputError, TooFewWorkersError
from ..graph.edge_pieces import TABLE_BYTES_PER_NODE
from ..graph.stored_graph import StoredGraph
from ..linalg.partition import Locality
from ..options import Compute, SolverName
from ..runtime.comm.transport import RankAssignment
from ..runtime.runner import Runner
from ..runtime.workers import Capacity
from ..solvers.eigen.lapack import MAX_DENSE_NODES
from ..solvers.eigen.selection import bytes_per_row
from ..storage import fs

# An idle worker process: Python, Dask, Arrow and Numba.
_PROCESS_BYTES = 280e6
# What a thread holds while it reads a million input rows, and while it works on a streamed block.
_READING_BYTES = 70e6
_STREAMING_BYTES = 40e6
# Degrees, scales and other single vectors, for each node that a worker owns.
_ROW_BYTES = 60
# Tables that a worker keeps for all nodes, its own or not.
_NODE_BYTES = 20
# The fraction of a worker's limit that a job plans to use. Dask restarts a worker at 95%.
_USABLE_SHARE = 0.9
# The most memory that the matrix can use, in multiples of the size of its symmetric part S: for S
# itself, a solver's copies of it, and a preconditioner's factor.
_MATRIX_COPIES = 10
_SLACK_BYTES = 50e6
# The blocks assumed for each worker before the graph is partitioned: enough to balance them well.
_BLOCKS_PER_WORKER = 16
# The largest cluster that an error message suggests.
_MAX_SUGGESTED_WORKERS = 1000

# The size on disk of an input row, as two node numbers. The shuffle then writes each row at least
# once more.
_BYTES_PER_ROW = 8
# A result's size in Parquet, relative to its raw size. Floats compress only a little.
_STORED_SHARE = 0.75


class BlockMemory(NamedTuple):
    """How many bytes of its blocks a worker may keep in memory."""

    resident_bytes: float
    extra_solver_bytes: float  # reserved for work after the solve, so the solver may borrow it
    tight: bool  # whether there is too little memory to hold the blocks twice over


@dataclass(frozen=True)
class Footprint:
    """A workflow's estimate of its own memory and disk use in bytes, without the graph's blocks."""

    activity: str  # for messages, as in "Embedding 1,000 nodes needs ..."
    row_bytes: float = 0  # for each of a rank's rows, outside any solve
    halo_bytes: float = 0  # for each row of its halo, which without locality is most of the graph
    node_bytes: float = 0  # on every worker, for each node of the graph
    task_bytes: float = 0  # for each thread, while the result is written
    width: int = 0  # the number of vectors that are multiplied at once
    eigenvectors: int = 0  # how many `solver` computes; its memory is estimated separately
    solver: SolverName = "auto"
    saved_bytes: float = 0  # for each node, in the work directory
    result_bytes: float = 0  # for each node, in the result
    shrink_advice: str = ""  # advice for messages on how to need less, as in "lower -d"


@dataclass(frozen=True)
class Demand:
    """The memory that an SPMD run needs on a worker that holds the fraction `share` of its rows."""

    nodes: int
    footprint: Footprint
    locality: Locality
    held_bytes: float = 0  # the size in memory of all blocks of S

    def min_limit(self, threads: int, share: float, worst: bool = False) -> float:
        """Return the smallest memory limit at which a worker can run, with its blocks streamed.

        With `worst`, assume the worst case: a switch to another solver, and float64 throughout.
        """
        footprint = self.footprint
        vectors = max(self._solver_bytes(worst), footprint.row_bytes)
        held = self.nodes * (_NODE_BYTES + footprint.node_bytes + (_ROW_BYTES + vectors) * share)
        if worst or self.locality is not Locality.LOCAL:
            held += self.nodes * (1 - share) * footprint.halo_bytes
        per_task = max(_READING_BYTES, footprint.task_bytes)
        working = max(threads * per_task, threads * _STREAMING_BYTES + held)
        return (_PROCESS_BYTES + working) / _USABLE_SHARE

    def _solver_bytes(self, worst: bool) -> float:
        count = min(self.footprint.eigenvectors, self.nodes - 1)
        if count < 1:
            return 0
        locality = Locality.SCATTERED if worst else self.locality
        return bytes_per_row(self.footprint.solver, count, self.nodes, locality, worst)

    def max_useful_limit(self, threads: int, share: float) -> float:
        """Return the limit beyond which more memory would not help."""
        copies = _MATRIX_COPIES * self.held_bytes * share
        halo = (share < 1) * self.nodes * 2 * 8 * self.footprint.width
        return (
            self.min_limit(threads, share, worst=True)
            + (copies + halo + _SLACK_BYTES) / _USABLE_SHARE
        )

    def block_memory(self, limit: float, threads: int, share: float) -> BlockMemory:
        """Return the memory that is left for blocks."""
        spare = _USABLE_SHARE * (limit - self.min_limit(threads, share, worst=True))
        if spare >= 0:
            return BlockMemory(spare, 0, tight=spare < 2 * self.held_bytes * share)
        # The worst case does not fit, so the blocks get all that the first solver leaves free.
        unused_per_row = self.footprint.row_bytes - self._solver_bytes(worst=False)
        resident_bytes = _USABLE_SHARE * (limit - self.min_limit(threads, share))
        return BlockMemory(
            max(0, resident_bytes), max(0, unused_per_row) * self.nodes * share, tight=True
        )

    def assign_blocks(self, blocks: int, workers: dict[str, Capacity]) -> dict[str, RankAssignment]:
        """Assign blocks in proportion to the workers' threads, as far as their memory allows.

        Returns {} if the workers cannot hold all the blocks.
        """
        free = {
            x: worker.limit - worker.reserved - worker.other_data for x, worker in workers.items()
        }
        counts = dict.fromkeys(workers, 0)
        # Each block goes to the worker that would finish it first.
        queue = sorted((1 / worker.threads, x) for x, worker in workers.items())
        while queue and sum(counts.values()) < blocks:
            _, x = heapq.heappop(queue)
            if self.min_limit(workers[x].threads, (counts[x] + 1) / blocks) <= free[x]:
                counts[x] += 1
                heapq.heappush(queue, ((counts[x] + 1) / workers[x].threads, x))
        if sum(counts.values()) < blocks:
            return {}
        return {
            x: RankAssignment(
                count, min(free[x], self.max_useful_limit(workers[x].threads, count / blocks))
            )
            for x, count in counts.items()
            if count
        }


@dataclass(frozen=True)
class Budget:
    """The memory of the workers that a job has or expects.

    `may_grow` says that the cluster is managed outside the job, so it may be given more workers.
    """

    workers: list[Capacity]
    may_grow: bool = False

    @classmethod
    def of(cls, runner: Runner) -> Self:
        """Return the budget as it is now, since workers come and go."""
        return cls(runner.workers.anticipated(), runner.expected.externally_managed)

    @property
    def task_bytes(self) -> float:
        """The most that a task may hold, such that every thread can run one at once."""
        per_thread = min(
            (_USABLE_SHARE * x.limit - _PROCESS_BYTES) / x.threads for x in self.workers
        )
        return max(per_thread, _STREAMING_BYTES)

    def require_ordering(self, nodes: int) -> None:
        """Refuse a graph if a worker cannot hold the table of all nodes needed to reorder them."""
        need = (_PROCESS_BYTES + _READING_BYTES + TABLE_BYTES_PER_NODE * nodes) / _USABLE_SHARE
        if need > (limit := min(x.limit for x in self.workers)):
            raise InputError(
                f"Ordering {nodes:,} nodes needs about {math.ceil(need / 1e7) * 10:,} MB on each "
                f"worker, however many there are, but the limit is {limit / 1e6:,.0f} MB. Raise "
                "--memory-limit, or use fewer and larger workers."
            )

    def forecast(self, graph: StoredGraph, footprint: Footprint) -> dict[str, int | None]:
        """Return the memory that each worker needs, with its blocks streamed or kept in memory."""
        count = min(len(self.workers), graph.layout.main_blocks)
        tightest = min(self.workers, key=lambda worker: worker.limit)
        demand = Demand(graph.size, footprint, graph.layout.locality)
        least = demand.min_limit(tightest.threads, 1 / count)
        return {
            "workers": count,
            "least_bytes": int(least),
            "ample_bytes": int(least + 2 * graph.held_bytes / count / _USABLE_SHARE),
            "limit_bytes": None if tightest.limit == math.inf else int(tightest.limit),
        }

    def require(self, demand: Demand, blocks: int | None = None) -> None:
        """Refuse a run that these workers cannot hold. `blocks` is None until it is known."""
        footprint = demand.footprint
        if footprint.solver == "dense" and demand.nodes > MAX_DENSE_NODES:
            raise InputError(
                f"The dense solver takes at most {MAX_DENSE_NODES:,} nodes, and this graph has "
                f"{demand.nodes:,}. Use --solver auto."
            )
        max_workers = blocks or _MAX_SUGGESTED_WORKERS
        blocks = blocks or _BLOCKS_PER_WORKER * len(self.workers)
        if demand.assign_blocks(blocks, {str(k): worker for k, worker in enumerate(self.workers)}):
            return
        largest = max(self.workers, key=lambda worker: worker.limit)
        counts = range(len(self.workers) + 1, max_workers + 1) if self.may_grow else ()
        for count in counts:
            if demand.min_limit(largest.threads, 1 / count) <= largest.limit:
                raise TooFewWorkersError(
                    f"{footprint.activity} {demand.nodes:,} nodes needs {count} workers with "
                    f"{largest.limit / 1e6:,.0f} MB each, and the cluster has {len(self.workers)}. "
                    "Add workers, or raise an adaptive cluster's minimum, and run again."
                )
        share = math.ceil(blocks / len(self.workers)) / blocks
        need = math.ceil(demand.min_limit(largest.threads, share) / 1e7) * 10
        job = (
            f"{footprint.activity} {demand.nodes:,} nodes" if demand.nodes else "Even a small graph"
        )
        # What a worker holds for all nodes does not shrink as workers are added.
        least = demand.min_limit(largest.threads, 1 / _MAX_SUGGESTED_WORKERS)
        remedies = [
            "Raise --memory-limit",
            "add workers" * (least <= largest.limit),
            footprint.shrink_advice,
        ]
        raise InputError(
            f"{job} needs about {need:,} MB on each worker, even with the blocks streamed from "
            f"disk, but the limit is {min(x.limit for x in self.workers) / 1e6:,.0f} MB. "
            f"{', '.join(filter(None, remedies))} or use fewer --threads."
        )


def check_local_limit(compute: Compute) -> None:
    """Refuse a limit under which workers would be killed as they start."""
    if compute.memory_limit:
        worker = Capacity(compute.threads_per_worker, parse_bytes(compute.memory_limit))
        Budget([worker]).require(Demand(0, Footprint(""), Locality.SMALL))


@dataclass(frozen=True)
class JobLimits:
    """Checks a job against its memory and disk space, as the size of its input becomes known."""

    runner: Runner
    work: str
    out: str
    footprint: Callable[[int], Footprint]  # given the number of nodes

    @cached_property
    def task_bytes(self) -> float:
        return Budget.of(self.runner).task_bytes

    def check_rows(self, rows: int) -> None:
        _require_space(f"Reading about {rows:,} rows", {self.work: _BYTES_PER_ROW * rows})

    def check_ordering(self, nodes: int) -> None:
        Budget.of(self.runner).require_ordering(nodes)

    def check_nodes(self, nodes: int, locality: Locality) -> None:
        self.check_footprint(nodes, self.footprint(nodes), locality)

    def check_footprint(
        self, nodes: int, footprint: Footprint, locality: Locality = Locality.LOCAL
    ) -> None:
        Budget.of(self.runner).require(Demand(nodes, footprint, locality))
        needs = {self.work: nodes * footprint.saved_bytes}
        needs[self.out] = needs.get(self.out, 0) + nodes * footprint.result_bytes * _STORED_SHARE
        _require_space(f"{footprint.activity} {nodes:,} nodes", needs)


def _require_space(job: str, needs: dict[str, float]) -> None:
    """Raise unless the disks have space for `needs`, which gives the bytes for each folder."""
    disks: dict[int, dict[str, float]] = {}
    for folder, size in needs.items():
        if not fs.is_remote(folder):
            disks.setdefault(os.stat(folder).st_dev, {})[folder] = size
    for folders in disks.values():
        folder = next(iter(folders))
        need, free = sum(folders.values()), shutil.disk_usage(folder).free
        if need > free:
            raise ClusterError(
                f"{job} needs at least {need / 1e6:,.0f} MB more on the disk of "
                f"{os.path.dirname(folder)}, which has {free / 1e6:,.0f} MB free. Free some "
                "space, or put the output or --work-dir on a larger disk."
            )

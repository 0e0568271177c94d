"""Refuse a job that will not fit the memory or the disk, as soon as that is certain.

How much memory a job needs on each worker. `docs/performance.md` checks these figures.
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
from ..runtime.comm.transport import Seat
from ..runtime.runner import Runner
from ..runtime.workers import Capacity
from ..solvers.eigen.lapack import MAX_DENSE_NODES
from ..solvers.eigen.selection import bytes_per_row
from ..storage import fs

# Python, Dask, Arrow and Numba.
_PROCESS_BYTES = 280e6
# What a thread holds while it reads a million rows, and while it works on a streamed block.
_READING_BYTES = 70e6
_STREAMING_BYTES = 40e6
# Degrees, scales and other single vectors, for each of a worker's own rows.
_ROW_BYTES = 60
# Tables that a worker keeps for all nodes, its own or not.
_NODE_BYTES = 20
# Dask restarts a worker at 95% of its limit.
_USABLE = 0.9
# S itself, a solver's copies of it, and a factor.
_COPIES_OF_THE_BLOCKS = 10
_SLACK_BYTES = 50e6
_FINE_SHARES = 16
_MOST_WORKERS = 1000

# Both ends of a row as numbers. The shuffle then writes each row at least once more.
_BYTES_PER_ROW = 8
# Parquet can shrink a column of floats only a little.
_STORED_SHARE = 0.75


class Room(NamedTuple):
    """How many bytes of its blocks a worker may keep in memory."""

    always: float
    more_for_the_solver: float  # which the outputs need only later
    tight: bool


@dataclass(frozen=True)
class Footprint:
    """What a workflow holds, in bytes, as it states for itself. The graph's blocks are extra."""

    doing: str  # as in "Embedding 1,000 nodes needs ..."
    row_bytes: float = 0  # for each of a rank's rows, outside any solve
    halo_bytes: float = 0  # for each row of its halo, which without locality is most of the graph
    node_bytes: float = 0  # on every worker, for each node of the graph
    width: int = 0  # of the blocks of vectors that it multiplies
    eigenvectors: int = 0  # that it has the `solver` find, which knows its own needs
    solver: SolverName = "auto"
    saved_bytes: float = 0  # for each node, in the work directory
    result_bytes: float = 0  # and in the result
    smaller: str = ""  # what would shrink it, as in "lower -d"


@dataclass(frozen=True)
class Demand:
    """What a run on so many nodes asks of a worker that takes a `share` of its rows."""

    nodes: int
    footprint: Footprint
    locality: Locality
    held_bytes: float = 0  # of S

    def least(self, threads: int, share: float, worst: bool = False) -> float:
        """Return the least limit with which a worker can hold its vectors and stream its blocks.

        With `worst`, allow for a change of solver and for float64 throughout.
        """
        footprint = self.footprint
        vectors = max(self._solver_bytes(worst), footprint.row_bytes)
        held = self.nodes * (_NODE_BYTES + footprint.node_bytes + (_ROW_BYTES + vectors) * share)
        if worst or self.locality is not Locality.LOCAL:
            held += self.nodes * (1 - share) * footprint.halo_bytes
        working = max(threads * _READING_BYTES, threads * _STREAMING_BYTES + held)
        return (_PROCESS_BYTES + working) / _USABLE

    def _solver_bytes(self, worst: bool) -> float:
        count = min(self.footprint.eigenvectors, self.nodes - 1)
        if count < 1:
            return 0
        locality = Locality.SCATTERED if worst else self.locality
        return bytes_per_row(self.footprint.solver, count, self.nodes, locality, worst)

    def most(self, threads: int, share: float) -> float:
        """Return the limit beyond which more memory would not help."""
        copies = _COPIES_OF_THE_BLOCKS * self.held_bytes * share
        halo = (share < 1) * self.nodes * 2 * 8 * self.footprint.width
        return self.least(threads, share, worst=True) + (copies + halo + _SLACK_BYTES) / _USABLE

    def room(self, limit: float, threads: int, share: float) -> Room:
        """Return the memory that is left for blocks."""
        ample = _USABLE * (limit - self.least(threads, share, worst=True))
        if ample >= 0:
            return Room(ample, 0, tight=ample < 2 * self.held_bytes * share)
        # The worst case cannot be provided for, so the first solver gets all that it leaves.
        idle = self.footprint.row_bytes - self._solver_bytes(worst=False)
        always = _USABLE * (limit - self.least(threads, share))
        return Room(max(0, always), max(0, idle) * self.nodes * share, tight=True)

    def seats(self, blocks: int, workers: dict[str, Capacity]) -> dict[str, Seat]:
        """Deal out blocks in proportion to the workers' threads, as far as their memory allows."""
        free = {x: has.limit - has.reserved - has.foreign for x, has in workers.items()}
        counts = dict.fromkeys(workers, 0)
        # Each block goes to whoever would finish it first.
        queue = sorted((1 / has.threads, x) for x, has in workers.items())
        while queue and sum(counts.values()) < blocks:
            _, x = heapq.heappop(queue)
            if self.least(workers[x].threads, (counts[x] + 1) / blocks) <= free[x]:
                counts[x] += 1
                heapq.heappush(queue, ((counts[x] + 1) / workers[x].threads, x))
        if sum(counts.values()) < blocks:
            return {}
        return {
            x: Seat(count, min(free[x], self.most(workers[x].threads, count / blocks)))
            for x, count in counts.items()
            if count
        }


@dataclass(frozen=True)
class Budget:
    """The workers that a job has, or can count on."""

    workers: list[Capacity]
    may_grow: bool = False

    @classmethod
    def of(cls, runner: Runner) -> Self:
        """Return the budget as it is now, since workers come and go."""
        return cls(runner.workers.counted_on(), runner.expected.borrowed)

    @property
    def task_bytes(self) -> float:
        """The most that a task may hold, such that every thread can run one at once."""
        room = min((_USABLE * x.limit - _PROCESS_BYTES) / x.threads for x in self.workers)
        return max(room, _STREAMING_BYTES)

    def require_ordering(self, nodes: int) -> None:
        """Refuse a graph of whose nodes some worker cannot hold a table."""
        need = (_PROCESS_BYTES + _READING_BYTES + TABLE_BYTES_PER_NODE * nodes) / _USABLE
        if need > (limit := min(x.limit for x in self.workers)):
            raise InputError(
                f"Ordering {nodes:,} nodes needs about {math.ceil(need / 1e7) * 10:,} MB on each "
                f"worker, however many there are, but the limit is {limit / 1e6:,.0f} MB. Raise "
                "--memory-limit, or use fewer and larger workers."
            )

    def forecast(self, graph: StoredGraph, footprint: Footprint) -> dict[str, int | None]:
        """Return what each of these workers needs, with its blocks streamed and with them held."""
        count = min(len(self.workers), graph.layout.main_blocks)
        tightest = min(self.workers, key=lambda worker: worker.limit)
        least = Demand(graph.size, footprint, graph.layout.locality).least(
            tightest.threads, 1 / count
        )
        return {
            "workers": count,
            "least_bytes": int(least),
            "ample_bytes": int(least + 2 * graph.held_bytes / count / _USABLE),
            "limit_bytes": None if tightest.limit == math.inf else int(tightest.limit),
        }

    def require(self, demand: Demand, blocks: int | None = None) -> None:
        """Refuse a run that these workers cannot hold, in so many blocks or in any number."""
        footprint = demand.footprint
        if footprint.solver == "dense" and demand.nodes > MAX_DENSE_NODES:
            raise InputError(
                f"The dense solver takes at most {MAX_DENSE_NODES:,} nodes, and this graph has "
                f"{demand.nodes:,}. Use --solver auto."
            )
        most_workers = blocks or _MOST_WORKERS
        blocks = blocks or _FINE_SHARES * len(self.workers)
        if demand.seats(blocks, {str(k): worker for k, worker in enumerate(self.workers)}):
            return
        largest = max(self.workers, key=lambda worker: worker.limit)
        counts = range(len(self.workers) + 1, most_workers + 1) if self.may_grow else ()
        for count in counts:
            if demand.least(largest.threads, 1 / count) <= largest.limit:
                raise TooFewWorkersError(
                    f"{footprint.doing} {demand.nodes:,} nodes needs {count} workers with "
                    f"{largest.limit / 1e6:,.0f} MB each, and the cluster has {len(self.workers)}. "
                    "Add workers, or raise an adaptive cluster's minimum, and run again."
                )
        share = math.ceil(blocks / len(self.workers)) / blocks
        need = math.ceil(demand.least(largest.threads, share) / 1e7) * 10
        job = f"{footprint.doing} {demand.nodes:,} nodes" if demand.nodes else "Even a small graph"
        remedies = ["Raise --memory-limit", "add workers" * bool(demand.nodes), footprint.smaller]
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
    """A job's workers and folders."""

    runner: Runner
    work: str
    out: str
    footprint: Callable[[int], Footprint]  # on a graph of so many nodes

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
        _require_space(f"{footprint.doing} {nodes:,} nodes", needs)


def _require_space(job: str, needs: dict[str, float]) -> None:
    """Raise unless each folder's disk has so many bytes free."""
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

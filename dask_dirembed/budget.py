"""How much memory a job needs on each worker. `docs/performance.md` checks these figures."""

import math
from dataclasses import dataclass
from typing import Self

from .blocks.rows import padded
from .errors import InputError
from .options import Options
from .solvers.solve import bytes_per_row

# Python, Dask, Arrow and Numba.
_PROCESS_BYTES = 280e6
# What a thread holds while it reads a million rows, and while it works on a streamed block.
_READING_BYTES, _STREAMING_BYTES = 70e6, 40e6
_BUILDING_BYTES_PER_LINK = 100
# Degrees, scales and other single vectors, for each of a worker's own rows.
_ROW_BYTES = 60
# Tables that a worker keeps for all nodes, its own or not.
_NODE_BYTES = 20
# Dask restarts a worker at 95% of its limit.
_USABLE = 0.9


@dataclass(frozen=True)
class Budget:
    """The memory limit of each of some workers."""

    limit: float
    workers: int
    threads: int

    @classmethod
    def of(cls, workers: dict[str, tuple[int, int | None]]) -> Self:
        """From each worker's threads and memory limit. The tightest worker decides."""
        limit = min(limit or math.inf for _, limit in workers.values())
        return cls(limit, len(workers), max(threads for threads, _ in workers.values()))

    @property
    def block_links(self) -> float:
        """The most links in a block, such that every thread can build one at once."""
        return (_USABLE * self.limit - _PROCESS_BYTES) / self.threads / _BUILDING_BYTES_PER_LINK

    def need(self, nodes: int, options: Options, local: bool | None, worst: bool = False) -> float:
        """The least limit with which a worker can hold its vectors, while it streams its blocks.

        With `worst`, allow for a change of solver and for float64 throughout.
        """
        d, solver = options.method.dimensions, options.solving.solver
        blocks_of_outputs = 5 if options.method.smooth else 4
        vectors = max(
            bytes_per_row(solver, d, nodes, local, worst), blocks_of_outputs * 8 * padded(d)
        )
        held = nodes * (_NODE_BYTES + (_ROW_BYTES + vectors) / self.workers)
        return (
            _PROCESS_BYTES
            + max(self.threads * _READING_BYTES, self.threads * _STREAMING_BYTES + held)
        ) / _USABLE

    def room_for_blocks(self, nodes: int, options: Options) -> float:
        """How many bytes of its blocks a worker may keep in memory."""
        return max(0.0, _USABLE * (self.limit - self.need(nodes, options, None, worst=True)))

    def check(self, nodes: int, options: Options, local: bool | None = None) -> None:
        """Refuse a job that cannot fit. Before the input is read, give 0 nodes."""
        need = self.need(nodes, options, local)
        if need > self.limit:
            job = f"Embedding {nodes:,} nodes" if nodes else "Even a small graph"
            others = ", add workers, lower -d" if nodes else ""
            raise InputError(
                f"{job} needs about {math.ceil(need / 1e7) * 10:,} MB on each worker, even with "
                f"the blocks streamed from disk, but the limit is {self.limit / 1e6:,.0f} MB. "
                f"Raise --memory-limit{others} or use fewer --threads."
            )

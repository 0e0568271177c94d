"""Refuse a job that will not fit the memory or the disk, as soon as that is certain."""

import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from ..blocks.partition import Locality
from ..errors import ClusterError
from ..runtime.runner import Runner
from ..storage import fs
from .budget import Budget, Demand, Footprint

# Both ends of a row as numbers. The shuffle then writes each row at least once more.
_BYTES_PER_ROW = 8
# Parquet can shrink a column of floats only a little.
_STORED_SHARE = 0.75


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

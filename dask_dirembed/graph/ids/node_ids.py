"""The ids of the graph's nodes, stored in the work directory in the order of the nodes' numbers."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...io.arrow import from_mask, from_numpy, pack, unpack
from ...io.formats.matrices.sparse import MAX_GRAPH_NODES
from ...runtime.runner import Runner
from ...runtime.shared_files import shared_arrays
from ...storage.arrays import save_arrays
from ..sorting import group_by
from .join import IdIndex
from .subset import Subset


@dataclass(frozen=True)
class NodeIds(IdIndex):
    """The sorted ids, in files. File k holds those of the nodes from starts[k] to starts[k + 1]."""

    folder: str
    starts: list[int]
    uuids: bool = False  # whether the bytes are UUIDs
    first_target: int | None = None  # if bipartite, where the targets begin; each side is sorted
    any_spelling: bool = False  # whether `find` ignores the differences that --merge-ids merges

    def __len__(self) -> int:
        return self.starts[-1]

    @property
    def sides(self) -> list[range]:
        """The nodes of a bipartite graph's sources, and then those of its targets."""
        assert self.first_target is not None
        return [range(self.first_target), range(self.first_target, len(self))]

    def side_of(self, nodes: np.ndarray) -> np.ndarray:
        """1 for each target of a bipartite graph, and 0 for any other node."""
        first_target = len(self) if self.first_target is None else self.first_target
        return (nodes >= first_target).view(np.uint8)

    def sorted_runs(self) -> Iterator[tuple[int, int, pa.Array]]:
        for k, first in enumerate(self.starts[:-1]):
            yield first, int(self.side_of(np.array([first]))[0]), self.file(k)

    def file(self, k: int) -> pa.Array:
        return unpack(shared_arrays(f"{self.folder}/{k}")["ids"])

    @property
    def mean_bytes(self) -> float:
        """The mean size of an id."""
        return float(sum(ids.nbytes for *_, ids in self.sorted_runs()) / max(1, len(self)))

    def take(self, nodes: np.ndarray) -> pa.Array:
        """The ids of some nodes."""
        if len(nodes) and not 0 <= nodes.min() <= nodes.max() < len(self):
            raise IndexError(f"A node's number is not below {len(self)}.")  # the kernel trusts it
        files = np.searchsorted(self.starts, nodes, side="right") - 1
        order, cuts = group_by(files, len(self.starts) - 1)
        parts = [
            self.file(k).take(from_numpy(nodes[order[first:end]] - self.starts[k]))
            for k, (first, end) in enumerate(pairwise(cuts))
            if first < end or not len(nodes)
        ]
        ids = (
            parts[0]
            if len(parts) == 1
            else pa.concat_arrays(parts).take(from_numpy(np.argsort(order)))
        )
        return ids.cast(pa.binary(16)).cast(pa.uuid()) if self.uuids else ids


def save_ids(folder: str, k: int, ids: pa.Array) -> None:
    save_arrays(f"{folder}/{k}", ids=pack(ids))


def starts_of(counts: list[int]) -> list[int]:
    """Return the first node of each file and then the total, from each file's number of nodes."""
    starts = [0, *np.cumsum(counts).tolist()]
    if starts[-1] > MAX_GRAPH_NODES:
        raise InputError(f"The graph has {starts[-1]:,} nodes. The most is {MAX_GRAPH_NODES:,}.")
    return starts


def select_ids(runner: Runner, ids: NodeIds, subsets: list[str], folder: str) -> list[int]:
    """Store the ids of saved subsets of the nodes, one subset after another.

    Returns the first node of each new file, and then the number of nodes.
    """
    files = [
        (subset, k, count)
        for subset in subsets
        for k, count in enumerate(np.diff(Subset.load(subset).ranks(np.array(ids.starts))).tolist())
        if count
    ]
    starts = starts_of([count for *_, count in files])
    work = [(number, subset, k) for number, (subset, k, _) in enumerate(files)]
    runner.starmap(partial(_select, ids, folder), work)
    return starts


def _select(ids: NodeIds, folder: str, number: int, subset: str, k: int) -> None:
    kept = Subset.load(subset).flags(*ids.starts[k : k + 2])
    save_ids(folder, number, ids.file(k).filter(from_mask(kept)))

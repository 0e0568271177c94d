"""Which id each node's number has."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ...io.arrow import flags, from_flags, from_numpy, pack, to_numpy, unpack
from ...io.formats.matrices.sparse import MAX_GRAPH_NODES
from ...io.ids import comparable
from ...io.suspects import folded
from ...runtime.runner import Runner
from ...runtime.shared_files import shared_arrays
from ...storage.arrays import save_arrays
from ..sorting import group_by
from .subset import Subset


@dataclass(frozen=True)
class NodeIds:
    """The sorted ids, in files that each hold the nodes from one of `starts` on."""

    folder: str
    starts: list[int]
    uuids: bool = False  # whether the bytes are UUIDs
    first_target: int | None = None  # of a bipartite graph, whose two sides are each sorted

    def __len__(self) -> int:
        return self.starts[-1]

    @property
    def sides(self) -> list[range]:
        """The nodes of a bipartite graph's sources, and then those of its targets."""
        assert self.first_target is not None
        return [range(self.first_target), range(self.first_target, len(self))]

    def side_of(self, nodes: np.ndarray) -> np.ndarray:
        """1 for each target of a bipartite graph, and 0 for any other node."""
        return (nodes >= (self.first_target or len(self))).view(np.uint8)

    def files(self) -> Iterator[tuple[int, pa.Array]]:
        """Each file's first node, and its ids."""
        for k, first in enumerate(self.starts[:-1]):
            yield first, self.file(k)

    def file(self, k: int) -> pa.Array:
        return unpack(shared_arrays(f"{self.folder}/{k}")["ids"])

    def find(
        self, ids: pa.Array, any_spelling: bool = False, side: range | None = None
    ) -> np.ndarray:
        """Each id's node, or -1. In a bipartite graph, say on which of its `sides` to look."""
        nodes = np.full(len(ids), -1)
        for first, listed in self.files():
            if side and first not in side:
                continue
            wanted = ids
            if any_spelling and pa.large_string() in (ids.type, listed.type):
                wanted, listed = map(in_one_spelling, (ids, listed))
            elif listed.type == ids.type:
                # These ids are sorted, and so are a result's: each of its parts meets only a few.
                low, high = (end.as_py() for end in pc.min_max(ids).values())
                start = bisect_left(listed, low, key=_value)
                first += start
                listed = listed[start : bisect_right(listed, high, key=_value)]
            if len(listed):
                places = pc.index_in(*comparable(wanted, listed))
                found = np.flatnonzero(flags(places.is_valid()))
                nodes[found] = first + to_numpy(places.drop_null())
        return nodes

    def take(self, nodes: np.ndarray) -> pa.Array:
        """The ids of some nodes."""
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


def in_one_spelling(ids: pa.Array) -> pa.Array:
    return folded(ids) if ids.type == pa.large_string() else ids


def _value(scalar: pa.Scalar) -> object:
    return scalar.as_py()


def save_ids(folder: str, k: int, ids: pa.Array) -> None:
    save_arrays(f"{folder}/{k}", ids=pack(ids))


def starts_of(counts: list[int]) -> list[int]:
    """Return the first node of each file, from how many each has."""
    starts = [0, *np.cumsum(counts).tolist()]
    if starts[-1] > MAX_GRAPH_NODES:
        raise InputError(f"The graph has {starts[-1]:,} nodes. The most is {MAX_GRAPH_NODES:,}.")
    return starts


def select_ids(runner: Runner, ids: NodeIds, subsets: list[str], folder: str) -> list[int]:
    """Store the ids of some saved subsets of the nodes, one after another. Returns the starts."""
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
    save_ids(folder, number, ids.file(k).filter(from_flags(kept)))

"""Which edges exist, as a sorted list of each node's neighbours in each direction.

A walk may need any node's list, so all lie in one file, which every task maps. They are by node and
not by row, so nothing that follows depends on how the graph was cut into blocks.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Self

import numpy as np

from ...graph.stored_graph import StoredGraph
from ...jit.compiler import kernel
from ...storage.arrays import Arrays

# Derived: the order of a node's two lists.
OUT, IN = 0, 1

# Guess: few enough that NumPy's temporaries stay small.
_ENDS_AT_ONCE = 1 << 20

Pairs = tuple[np.ndarray, np.ndarray]
"""Sources and their targets, as uint32."""


@dataclass(frozen=True)
class Adjacency:
    """List 2u + way holds the other ends of node u's edges, and begins at `starts[2u + way]`."""

    starts: np.ndarray
    ends: np.ndarray

    @classmethod
    def of(cls, n: int, batches: Callable[[], Iterable[Pairs]]) -> Self:
        """Sort distinct edges, which are passed over twice, into lists."""
        starts = np.zeros(2 * n + 1, np.int64)
        for source, target in batches():
            _count(source, target, starts)
        np.cumsum(starts, out=starts)
        ends = np.empty(starts[-1], np.uint32)
        cursor = starts[OUT:-1:2].copy()
        for source, target in batches():
            _place(source, target, cursor, ends)
        for way in (IN, OUT):
            _mirror(starts, ends, way, starts[way:-1:2].copy())
        return cls(starts, ends)

    @classmethod
    def of_blocks(cls, graph: StoredGraph) -> Self:
        return cls.of(len(graph.ids), partial(_edges_of_blocks, graph))

    def __len__(self) -> int:
        return len(self.starts) // 2

    def degrees(self, way: int) -> np.ndarray:
        return self.starts[way + 1 :: 2] - self.starts[way:-1:2]

    def degrees_of(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how many edges leave each of some nodes, and how many enter it."""
        lists = 2 * nodes.astype(np.int64)
        first, middle, end = (self.starts.take(lists + k) for k in range(3))
        return middle - first, end - middle

    def has(self, nodes: np.ndarray, others: np.ndarray, way: int = OUT) -> np.ndarray:
        """Whether an edge leads from each node to the other or, with IN, from the other to it."""
        found = np.empty(len(nodes), bool)
        _search(self.starts, self.ends, nodes, others, way, found)
        return found

    def edges(self) -> Iterator[Pairs]:
        """Yield all edges in order, in batches."""
        cuts = np.searchsorted(self.starts[::2], range(0, len(self.ends), _ENDS_AT_ONCE))
        for first, end in pairwise(np.unique([0, *cuts, len(self)]).tolist()):
            starts = self.starts[2 * first : 2 * end + 1]
            lengths = np.diff(starts)
            leaving = np.repeat(np.tile([True, False], end - first), lengths)
            source = np.repeat(np.arange(first, end, dtype=np.uint32), lengths[OUT::2])
            yield source, self.ends[starts[0] : starts[-1]][leaving]


def _edges_of_blocks(graph: StoredGraph) -> Iterator[Pairs]:
    node = Arrays(graph.layout.path)["node"]
    for number, (first, end) in enumerate(pairwise(graph.layout.bounds)):
        block = graph.block("A", number)
        source, target = np.repeat(node[first:end], np.diff(block.indptr())), node[block.indices()]
        yield source[source != target], target[source != target]


@kernel("u4[:], u4[:], i8[:]")
def _count(source: np.ndarray, target: np.ndarray, starts: np.ndarray) -> None:
    for edge in range(len(source)):
        starts[2 * source[edge] + OUT + 1] += 1
        starts[2 * target[edge] + IN + 1] += 1


@kernel("u4[:], u4[:], i8[:], u4[:]")
def _place(source: np.ndarray, target: np.ndarray, cursor: np.ndarray, ends: np.ndarray) -> None:
    for edge in range(len(source)):
        ends[cursor[source[edge]]] = target[edge]
        cursor[source[edge]] += 1


@kernel("i8[:], u4[:], int, i8[:]")
def _mirror(starts: np.ndarray, ends: np.ndarray, way: int, cursor: np.ndarray) -> None:
    """Fill the lists of one direction from those of the other. They come out sorted."""
    for node in range(len(cursor)):
        own = 2 * node + 1 - way
        for other in ends[starts[own] : starts[own + 1]]:
            ends[cursor[other]] = node
            cursor[other] += 1


@kernel("i8[:], u4[:], u4[:], u4[:], int, b1[:]")
def _search(
    starts: np.ndarray,
    ends: np.ndarray,
    nodes: np.ndarray,
    others: np.ndarray,
    way: int,
    found: np.ndarray,
) -> None:
    for pair in range(len(nodes)):
        own = 2 * nodes[pair] + way
        listed = ends[starts[own] : starts[own + 1]]
        at = np.searchsorted(listed, others[pair])
        found[pair] = at < len(listed) and listed[at] == others[pair]

"""The graph as sorted adjacency lists: each node's successors, and its predecessors.

A random walk may need any node's list, so all lie in one file, which every task memory-maps. They
are indexed by node and not by matrix row, so no result depends on the partition into row blocks.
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

# Derived: the order in which a node's two lists are stored.
OUT, IN = 0, 1

# Guess: the number of list entries in a batch, which keeps NumPy's temporaries small.
_ENDS_AT_ONCE = 1 << 20

NodePairs = tuple[np.ndarray, np.ndarray]
"""Sources and their targets, as uint32."""


@dataclass(frozen=True)
class Adjacency:
    """Both adjacency lists of every node, in compressed sparse row form.

    List number 2u + OUT has the targets of node u's edges, and list 2u + IN the sources of the
    edges that enter it. List k is `ends[starts[k] : starts[k + 1]]`.
    """

    starts: np.ndarray
    ends: np.ndarray

    @classmethod
    def of(cls, n: int, batches: Callable[[], Iterable[NodePairs]]) -> Self:
        """Build the lists of n nodes. `batches()` yields distinct edges, and is called twice."""
        starts = np.zeros(2 * n + 1, np.int64)
        for source, target in batches():
            _count_degrees(source, target, starts)
        np.cumsum(starts, out=starts)
        ends = np.empty(starts[-1], np.uint32)
        cursor = starts[OUT:-1:2].copy()
        for source, target in batches():
            _fill_out_lists(source, target, cursor, ends)
        # The first transposition fills the IN lists, and the second sorts the OUT lists.
        for direction in (IN, OUT):
            _transpose(starts, ends, direction, starts[direction:-1:2].copy())
        return cls(starts, ends)

    @classmethod
    def of_blocks(cls, graph: StoredGraph) -> Self:
        return cls.of(len(graph.ids), partial(_edges_of_blocks, graph))

    def __len__(self) -> int:
        return len(self.starts) // 2

    def degrees(self, direction: int) -> np.ndarray:
        return self.starts[direction + 1 :: 2] - self.starts[direction:-1:2]

    def degrees_of(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the out-degrees and the in-degrees of some nodes."""
        lists = 2 * nodes.astype(np.int64)
        first, middle, end = (self.starts.take(lists + k) for k in range(3))
        return middle - first, end - middle

    def has(self, nodes: np.ndarray, others: np.ndarray, direction: int = OUT) -> np.ndarray:
        """Whether each edge `nodes[k]` → `others[k]` exists or, with IN, each reverse edge."""
        exists = np.empty(len(nodes), bool)
        _binary_search(self.starts, self.ends, nodes, others, direction, exists)
        return exists

    def edges(self) -> Iterator[NodePairs]:
        """Yield all edges in batches, sorted by source and then by target."""
        cuts = np.searchsorted(self.starts[::2], range(0, len(self.ends), _ENDS_AT_ONCE))
        for first, end in pairwise(np.unique([0, *cuts, len(self)]).tolist()):
            starts = self.starts[2 * first : 2 * end + 1]
            lengths = np.diff(starts)
            leaving = np.repeat(np.tile([True, False], end - first), lengths)
            source = np.repeat(np.arange(first, end, dtype=np.uint32), lengths[OUT::2])
            yield source, self.ends[starts[0] : starts[-1]][leaving]


def pair_keys(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    return np.asarray(source.astype(np.uint64) << np.uint64(32) | target)


def hash_to_uniform(keys: np.ndarray, seed: int) -> np.ndarray:
    """Hash each key to a uniform number in [0, 1), with the mixing function of SplitMix64."""
    x = keys + np.uint64((seed + 1) * 0x9E3779B97F4A7C15 % 2**64)
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.asarray((x >> np.uint64(32)) / 2**32)


def _edges_of_blocks(graph: StoredGraph) -> Iterator[NodePairs]:
    node = Arrays(graph.layout.path)["node"]
    for number, (first, end) in enumerate(pairwise(graph.layout.bounds)):
        block = graph.block("A", number)
        source, target = np.repeat(node[first:end], np.diff(block.indptr())), node[block.indices()]
        yield source[source != target], target[source != target]


@kernel("u4[:], u4[:], i8[:]")
def _count_degrees(source: np.ndarray, target: np.ndarray, starts: np.ndarray) -> None:
    for edge in range(len(source)):
        starts[2 * source[edge] + OUT + 1] += 1
        starts[2 * target[edge] + IN + 1] += 1


@kernel("u4[:], u4[:], i8[:], u4[:]")
def _fill_out_lists(
    source: np.ndarray, target: np.ndarray, cursor: np.ndarray, ends: np.ndarray
) -> None:
    for edge in range(len(source)):
        ends[cursor[source[edge]]] = target[edge]
        cursor[source[edge]] += 1


@kernel("i8[:], u4[:], int, i8[:]")
def _transpose(starts: np.ndarray, ends: np.ndarray, direction: int, cursor: np.ndarray) -> None:
    """Fill the lists of one direction from those of the other. They come out sorted."""
    for node in range(len(cursor)):
        list_number = 2 * node + 1 - direction
        for other in ends[starts[list_number] : starts[list_number + 1]]:
            ends[cursor[other]] = node
            cursor[other] += 1


@kernel("i8[:], u4[:], u4[:], u4[:], int, b1[:]")
def _binary_search(
    starts: np.ndarray,
    ends: np.ndarray,
    nodes: np.ndarray,
    others: np.ndarray,
    direction: int,
    exists: np.ndarray,
) -> None:
    for pair in range(len(nodes)):
        list_number = 2 * nodes[pair] + direction
        neighbours = ends[starts[list_number] : starts[list_number + 1]]
        at = np.searchsorted(neighbours, others[pair])
        exists[pair] = at < len(neighbours) and neighbours[at] == others[pair]

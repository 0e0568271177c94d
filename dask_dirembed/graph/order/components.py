"""Weak components by union-find: one pass over the edges, however long and thin the graph is.

This is Rem's algorithm with splicing, as in Patwary, Blair and Manne, "Experiments on union-find
algorithms for the disjoint-set data structure", SEA 2010, LNCS 6049. We grow a forest in each task
and then merge them.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from ...jit.compiler import inlined, kernel
from ...jit.simd import pointer
from ...linalg.halo import look_up
from ...runtime.runner import Runner
from ...storage.arrays import Arrays, save_arrays
from ..edge_pieces import Piece, piece_groups, prefetch_ends
from ..sorting import inverse_permutation, totals

_PARENT = 0  # The columns of a forest, which has a row for each node.
_DEGREE = 1


@dataclass(frozen=True)
class WeakComponents:
    """A file with each node's `component` and `degree`, and the components' sizes.

    Components are numbered by decreasing size, with ties broken by their smallest id. A node's
    degree counts the input rows that join it to another node. `links` has each component's sum of
    degrees.
    """

    path: str

    @property
    def sizes(self) -> np.ndarray:
        return Arrays(self.path)["sizes"]

    @property
    def links(self) -> np.ndarray:
        return Arrays(self.path)["links"]

    def load(self, name: Literal["component", "degree"]) -> np.ndarray:
        return Arrays(self.path)[name]


def find_components(runner: Runner, pieces: list[Piece], n: int, scratch: str) -> WeakComponents:
    """Find the weak components of `n` nodes.

    Each task joins the nodes of its own edges, and the forests are merged in pairs.
    """
    path = f"{scratch}/components"
    groups = piece_groups(runner, pieces, n)
    runner.reduce(partial(_grow_forest, n), groups, _merged, partial(_save_components, path))
    return WeakComponents(path)


def _save_components(path: str, forest: np.ndarray) -> None:
    tree, degree = forest[:, _PARENT].copy(), forest[:, _DEGREE].copy()
    count = _number_trees(tree)
    sizes, links = totals(tree, count), totals(tree, count, degree)
    by_size = np.argsort(-sizes, kind="stable")
    component = look_up(inverse_permutation(by_size), tree).view(np.int32)
    save_arrays(
        path, component=component, degree=degree, sizes=sizes[by_size], links=links[by_size]
    )


class UnionFind:
    """A union-find structure over n nodes, to which edges can be added in batches."""

    def __init__(self, n: int) -> None:
        self._nodes = _singletons(n)

    def join(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Add some edges in turn, and mark those that joined two components."""
        joined = np.empty(len(source), bool)
        _mark_joins(self._nodes, source, target, joined)
        return joined


def _singletons(n: int) -> np.ndarray:
    # A node's parent and degree share a cache line.
    forest = np.zeros((n, 2), np.uint32)
    forest[:, _PARENT] = np.arange(n, dtype=np.uint32)
    return forest


def _grow_forest(n: int, pieces: list[Piece]) -> np.ndarray:
    forest = _singletons(n)
    for piece in pieces:
        _add_edges(forest, *piece.load())
    return forest


def _merged(forest: np.ndarray, other: np.ndarray) -> np.ndarray:
    forest = forest.copy()
    _add_forest(forest, other)
    return forest


@inlined
def _join(forest: Any, a: Any, b: Any) -> bool:
    """Unite the trees of a and b by Rem's algorithm, and return whether they were separate.

    `forest` is flattened, so a's parent is forest[2 * a]. A parent is never larger than its child.
    """
    while forest[2 * a] != forest[2 * b]:
        if forest[2 * a] < forest[2 * b]:
            a, b = b, a
        parent = np.int64(forest[2 * a])
        forest[2 * a] = forest[2 * b]
        if parent == a:
            return True
        a = parent
    return False


@kernel("u4[:, :], u4[:], u4[:], b1[:]")
def _mark_joins(
    forest: np.ndarray, source: np.ndarray, target: np.ndarray, joined: np.ndarray
) -> None:
    for row in range(len(source)):
        prefetch_ends(pointer(forest), 2, pointer(source), pointer(target), row, len(source))
        joined[row] = _join(pointer(forest), np.int64(source[row]), np.int64(target[row]))


@kernel("u4[:, :], u4[:], u4[:], W[:]")
def _add_edges(
    forest: np.ndarray, source: np.ndarray, target: np.ndarray, weight: np.ndarray
) -> None:
    for row in range(len(source)):
        prefetch_ends(pointer(forest), 2, pointer(source), pointer(target), row, len(source))
        a, b = np.int64(source[row]), np.int64(target[row])
        if a != b and weight[row] > 0:
            forest[source[row], _DEGREE] += 1
            forest[target[row], _DEGREE] += 1
            _join(pointer(forest), a, b)


@kernel("u4[:, :], u4[:, :]")
def _add_forest(forest: np.ndarray, other: np.ndarray) -> None:
    """Merge `other` into `forest`, and add up their degrees."""
    for node in range(len(forest)):
        forest[node, _DEGREE] += other[node, _DEGREE]
        _join(pointer(forest), node, np.int64(other[node, _PARENT]))


@kernel("u4[:]")
def _number_trees(parents: np.ndarray) -> int:
    """Replace each node's parent with the number of its tree, and count the trees."""
    count = 0
    for node in range(len(parents)):
        is_root = parents[node] == node
        parents[node] = count if is_root else parents[parents[node]]
        count += is_root
    return count

"""Shrink the graph to one of small clusters, which the driver can hold and put in order.

Every node points at the neighbour whose hash is lowest, and the trees of pointers are the clusters.
That takes one pass over the edges, and counting the links between clusters takes another.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..blocks.compiled import inlined, kernel
from ..runtime.arrays import load_arrays, save_arrays
from ..runtime.runner import Runner
from .components import Survey
from .pieces import Piece, fold

# More pairs of linked clusters than this, for each node, and the graph has no locality to find.
_MOST_PAIRS_PER_NODE = 2
# A hub is close to everything, so its links say nothing about where a node lies.
_HUB_TIMES_MEAN_DEGREE = 10
_IGNORED = np.uint32(2**32 - 1)


@dataclass(frozen=True)
class ClusterGraph:
    """Each node's cluster, and the pairs of clusters that are linked."""

    cluster: np.ndarray
    count: int
    low: np.ndarray
    high: np.ndarray


def find_clusters(
    runner: Runner, pieces: list[Piece], survey: Survey, scratch: str
) -> ClusterGraph | None:
    """The clusters, or None if nearly every edge joins a different pair of them."""
    main = survey.component == 0
    ordinary = main & (survey.degree <= _HUB_TIMES_MEAN_DEGREE * survey.degree[main].mean())
    save_arrays(f"{scratch}/ordinary", ordinary=ordinary)
    lowest = fold(runner, pieces, partial(_find_lowest, f"{scratch}/ordinary"), np.minimum)
    cluster, count = _follow_pointers(lowest.astype(np.uint32))
    save_arrays(f"{scratch}/clusters", cluster=np.where(ordinary, cluster, _IGNORED))
    limit = _MOST_PAIRS_PER_NODE * int(survey.sizes[0])
    pairs = fold(
        runner, pieces, partial(_find_pairs, f"{scratch}/clusters", limit), partial(_union, limit)
    )
    if pairs is None:
        return None
    return ClusterGraph(cluster, count, (pairs >> 32).astype(np.uint32), pairs.astype(np.uint32))


def _find_lowest(path: str, pieces: list[Piece]) -> np.ndarray:
    ordinary = load_arrays(path)["ordinary"]
    lowest = _own_keys(ordinary)
    for piece in pieces:
        _lower(lowest, ordinary, *piece.load())
    return lowest


def _find_pairs(path: str, limit: int, pieces: list[Piece]) -> np.ndarray | None:
    cluster = load_arrays(path)["cluster"]
    pairs: np.ndarray | None = np.empty(0, np.uint64)
    recent = np.zeros(1 << max(10, (len(cluster) // 4).bit_length()), np.uint64)
    for piece in pieces:
        if pairs is not None:
            pairs = _union(limit, pairs, _new_pairs(cluster, recent, *piece.load()))
    return pairs


def _union(limit: int, pairs: np.ndarray | None, others: np.ndarray | None) -> np.ndarray | None:
    if pairs is None or others is None:
        return None
    both = np.concatenate([pairs, others])
    both.sort()
    both = both[np.r_[True, both[1:] != both[:-1]][: len(both)]]
    return both if len(both) <= limit else None


@inlined
def _mix(value: np.uint64) -> np.uint64:
    """32 well-stirred bits."""
    value *= np.uint64(0x9E3779B97F4A7C15)
    value ^= value >> np.uint64(29)
    return (value * np.uint64(0xBF58476D1CE4E5B9)) >> np.uint64(32)


@inlined
def _key(node: int) -> np.uint64:
    """Ordered by the node's hash, with the node itself in the lower half."""
    return (_mix(np.uint64(node)) << np.uint64(32)) | np.uint64(node)


@kernel
def _own_keys(ordinary: np.ndarray) -> np.ndarray:
    keys = np.empty(len(ordinary), np.uint64)
    for node in range(len(keys)):
        keys[node] = _key(node)
    return keys


@kernel
def _lower(
    lowest: np.ndarray,
    ordinary: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    weight: np.ndarray,
) -> None:
    for row in range(len(source)):
        a, b = source[row], target[row]
        if weight[row] > 0 and ordinary[a] & ordinary[b]:
            lowest[a] = min(lowest[a], _key(b))
            lowest[b] = min(lowest[b], _key(a))


@kernel
def _follow_pointers(pointers: np.ndarray) -> tuple[np.ndarray, int]:
    """Number the nodes that point at themselves, and give every node the number of its root."""
    cluster, count = np.empty_like(pointers), 0
    for node in range(len(pointers)):
        cluster[node] = count
        count += pointers[node] == node
    for node in range(len(pointers)):
        root = pointers[node]
        while pointers[root] != root:
            root = pointers[root]
        cluster[node] = cluster[root]
    return cluster, count


@kernel
def _new_pairs(
    cluster: np.ndarray,
    recent: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    weight: np.ndarray,
) -> np.ndarray:
    """The pairs of clusters that edges join. A table of `recent` ones weeds out most repeats."""
    pairs, count = np.empty(len(source), np.uint64), 0
    mask = np.uint64(len(recent) - 1)
    for row in range(len(source)):
        a, b = cluster[source[row]], cluster[target[row]]
        pair = (np.uint64(min(a, b)) << np.uint64(32)) | np.uint64(max(a, b))
        wanted = (a != b) & (max(a, b) != _IGNORED) & (weight[row] > 0)
        slot = _mix(pair) & mask if wanted else np.uint64(0)
        pairs[count] = pair
        count += wanted & (recent[slot] != pair)
        recent[slot] = pair
    return pairs[:count]

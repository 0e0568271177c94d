"""Hide some edges, to learn from them what a missing edge looks like."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..graph.order.components import Forest
from .adjacency import IN, Adjacency, Pairs

# Measured on ten real graphs: twice as much teaches as well, but understates the recall by more.
HIDDEN_SHARE = 0.05


class Split(NamedTuple):
    shown: Adjacency
    hidden: Pairs


class Hider:
    """Hides a share of the edges, and another at each turn.

    A spanning forest stays, since an edge that is really missing within a component closes a cycle.
    """

    def __init__(self, edges: Adjacency, seed: int) -> None:
        self._edges = edges
        self._seed = seed
        forest = _spanning_forest(edges)
        self._free = []
        self._free_edges = np.zeros(len(edges), np.uint32)
        mutual = 0
        for source, target in edges.edges():
            free = ~(forest.has(source, target) | forest.has(source, target, IN))
            self._free.append(free)
            np.add.at(self._free_edges, source[free], np.uint32(1))
            mutual += int(edges.has(source, target, IN).sum())
        # Real edges cannot have left their reverse behind more often than there are one-way edges.
        # A symmetric graph would otherwise teach only that edges are returned.
        self._apart = (len(edges.ends) // 2 - mutual) / max(1, HIDDEN_SHARE * mutual)

    def chance_of_losing(self, sources: np.ndarray) -> np.ndarray:
        """Return the chance that each source has an edge hidden at a turn."""
        return np.asarray(1 - (1 - HIDDEN_SHARE) ** self._free_edges[sources])

    def split(self, turn: int) -> Split:
        hidden = [
            free & (self._turns(*batch) == turn)
            for batch, free in zip(self._edges.edges(), self._free, strict=True)
        ]

        def those(are_hidden: bool) -> Iterator[Pairs]:
            for (source, target), marks in zip(self._edges.edges(), hidden, strict=True):
                yield source[marks == are_hidden], target[marks == are_hidden]

        shown = Adjacency.of(len(self._edges), partial(those, False))
        source, target = np.hstack(list(those(True)))
        return Split(shown, (source, target))

    def _turns(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return the turn at which each edge is hidden. Some go together with their reverse."""
        pair = _keys(np.minimum(source, target), np.maximum(source, target))
        together = self._edges.has(source, target, IN)
        together[together] = _uniform(pair[together], 2 * self._seed + 1) >= self._apart
        draw = _uniform(np.where(together, pair, _keys(source, target)), 2 * self._seed)
        return (draw / HIDDEN_SHARE).astype(np.uint8)


def _spanning_forest(edges: Adjacency) -> Adjacency:
    forest = Forest(len(edges))
    joins = []
    for source, target in edges.edges():
        joined = forest.join(source, target)
        joins.append((source[joined], target[joined]))
    return Adjacency.of(len(edges), lambda: joins)


def _keys(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    return np.asarray(source.astype(np.uint64) << np.uint64(32) | target)


def _uniform(keys: np.ndarray, seed: int) -> np.ndarray:
    """Return a number from 0 to 1 for each key, by the mixing of SplitMix64."""
    x = keys + np.uint64((seed + 1) * 0x9E3779B97F4A7C15 % 2**64)
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.asarray((x >> np.uint64(32)) / 2**32)

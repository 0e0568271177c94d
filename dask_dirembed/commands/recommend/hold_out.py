"""Choose the edges that are held out to train and test on: random ones, or the latest."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ...graph.order.components import UnionFind
from .adjacency import IN, Adjacency, NodePairs, hash_to_uniform, pair_keys
from .history import History

# Measured on ten real graphs: twice this fraction trains as well, but understates the recall more.
HELD_OUT_FRACTION = 0.05
# Derived: a round number that is never reached, which marks the edges that are never held out.
_NEVER = 255

# Measured on ten real graphs: a small graph gains up to a percentage point of recall from further
# rounds, each of which holds out other edges. Rounds are added until this many edges have been held
# out, or until there are this many rounds.
_ENOUGH_HELD_OUT, _MAX_ROUNDS = 6000, 10
# Guess: with more rows, half of the sources give enough examples.
_MAX_ROWS_FOR_TWO_ROUNDS = 1_000_000


class HoldOutSplit(NamedTuple):
    remaining: Adjacency
    held_out: NodePairs
    history: History | None  # of the remaining edges


class LatestHoldOut:
    """Holds out the latest edges of half of the sources, and of the others in a second round.

    If all went at once, the targets that tend to come late would look unpopular in training.
    """

    def __init__(self, edges: Adjacency, seed: int, history: History) -> None:
        self._edges, self._history = edges, history
        self._round_of_source = np.random.default_rng(seed).integers(2, size=len(edges))
        self.rounds = 2 if len(history.source) <= _MAX_ROWS_FOR_TWO_ROUNDS else 1

    def probability_of_query(self, sources: np.ndarray) -> np.ndarray:
        return np.full(len(sources), 1 / 2)

    def split(self, round_number: int) -> HoldOutSplit:
        history, first = self._history, self._history.edges.first_row
        source, target = history.source[first], history.target[first]
        held_out = history.are_latest() & (self._round_of_source[source] == round_number)
        earlier = history.before(held_out)
        remaining = earlier.adjacency(len(self._edges))
        return HoldOutSplit(remaining, (source[held_out], target[held_out]), earlier)


class RandomHoldOut:
    """Holds out a random fraction of the edges, and a disjoint one in each further round.

    A spanning forest is never held out, so the components stay connected. Each held-out edge then
    closes a cycle, as an edge that is really missing within a component does.
    """

    def __init__(self, edges: Adjacency, seed: int, history: History | None = None) -> None:
        self._edges, self._history = edges, history
        held_out_per_round = HELD_OUT_FRACTION * len(edges.ends) / 2
        self.rounds = min(math.ceil(_ENOUGH_HELD_OUT / held_out_per_round), _MAX_ROUNDS)
        has_reverse = [edges.has(source, target, IN) for source, target in edges.edges()]
        reciprocated = sum(int(mask.sum()) for mask in has_reverse)
        # Only `separate_fraction` of the reciprocated edges are held out without their reverse. If
        # an edge is really missing and its reverse is present, the graph shows a one-way edge, so
        # the number of one-way edges limits how often that happens. Without this limit, a symmetric
        # graph would teach the model only to predict the reverses of edges.
        one_way = len(edges.ends) // 2 - reciprocated
        separate_fraction = one_way / max(1, HELD_OUT_FRACTION * reciprocated)

        forest = _spanning_forest(edges)
        self._rounds = []  # for each batch of edges, the round in which each is held out
        # For each node, how many of its outgoing edges may be held out.
        self._eligible_degree = np.zeros(len(edges), np.uint32)
        for (source, target), mask in zip(edges.edges(), has_reverse, strict=True):
            rounds = _assign_rounds(source, target, mask, separate_fraction, seed)
            in_forest = forest.has(source, target) | forest.has(source, target, IN)
            rounds[in_forest] = _NEVER
            self._rounds.append(rounds)
            np.add.at(self._eligible_degree, source[~in_forest], np.uint32(1))

    def probability_of_query(self, sources: np.ndarray) -> np.ndarray:
        """Return the probability that each source has at least one edge held out in a round."""
        return np.asarray(1 - (1 - HELD_OUT_FRACTION) ** self._eligible_degree[sources])

    def split(self, round_number: int) -> HoldOutSplit:
        held_out = [rounds == round_number for rounds in self._rounds]

        def edges_where(is_held_out: bool) -> Iterator[NodePairs]:
            for (source, target), mask in zip(self._edges.edges(), held_out, strict=True):
                yield source[mask == is_held_out], target[mask == is_held_out]

        remaining = Adjacency.of(len(self._edges), partial(edges_where, False))
        source, target = np.hstack(list(edges_where(True)))
        if history := self._history:
            history = history.take(remaining.has(history.source, history.target))
        return HoldOutSplit(remaining, (source, target), history)


def _assign_rounds(
    source: np.ndarray,
    target: np.ndarray,
    has_reverse: np.ndarray,
    separate_fraction: float,
    seed: int,
) -> np.ndarray:
    """Return a random round for each edge.

    An edge gets the same round as its reverse, except for `separate_fraction` of such pairs.
    """
    pair = pair_keys(np.minimum(source, target), np.maximum(source, target))
    together = has_reverse.copy()
    together[has_reverse] = hash_to_uniform(pair[has_reverse], 2 * seed + 1) >= separate_fraction
    draw = hash_to_uniform(np.where(together, pair, pair_keys(source, target)), 2 * seed)
    return (draw / HELD_OUT_FRACTION).astype(np.uint8)


def _spanning_forest(edges: Adjacency) -> Adjacency:
    forest = UnionFind(len(edges))
    joins = []
    for source, target in edges.edges():
        joined = forest.join(source, target)
        joins.append((source[joined], target[joined]))
    return Adjacency.of(len(edges), lambda: joins)

"""A graph that is ready to be asked about pairs of its nodes."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..graph.sorting import runs
from . import walks
from .adjacency import IN, OUT, Adjacency
from .coordinates import Coordinates
from .model import Model, features

# Measured on wiki-Vote: with half as many, 2 points of recall are lost.
_CANDIDATES = 128
# Guess: each feature of so many pairs stays in the cache.
_PAIRS_AT_ONCE = 32_000


def width_for(k: int) -> int:
    """Return how many candidates to score for each source, of which k are offered."""
    return max(_CANDIDATES, 2 * k)


def find_targets(edges: Adjacency, first_target: int | None, bipartite: bool | None) -> np.ndarray:
    """Mark the targets' side of a bipartite graph. In any other, no node is marked.

    Unless the user has said, a graph is bipartite if no node has edges both in and out.
    """
    if first_target is not None:
        return np.arange(len(edges)) >= first_target
    entered = edges.degrees(IN) > 0
    return entered & (bipartite is None and not edges.degrees(OUT)[entered].any())


class Candidates(NamedTuple):
    """Each source's row of targets, and the features of all, end to end."""

    target: np.ndarray
    features: np.ndarray


@dataclass(frozen=True)
class Network:
    edges: Adjacency
    is_target: np.ndarray  # as `find_targets` returns it
    coordinates: Coordinates | None = None

    @cached_property
    def is_bipartite(self) -> bool:
        return bool(self.is_target.any())

    @cached_property
    def targets(self) -> np.ndarray:
        """The nodes that may be offered."""
        return np.flatnonzero(self.is_target == self.is_bipartite).astype(np.uint32)

    @cached_property
    def sources(self) -> np.ndarray:
        return np.flatnonzero(~self.is_target).astype(np.uint32)

    def by_popularity(self) -> np.ndarray:
        return self.targets[np.argsort(-self.edges.degrees(IN)[self.targets], kind="stable")]

    def candidates(self, sources: np.ndarray, width: int, popular: np.ndarray) -> Candidates:
        # Only a walk of an odd length changes sides, and its steps must alternate.
        pool = walks.Pool.of(popular, ("FBF",) if self.is_bipartite else walks.KINDS)
        target, chances = walks.candidates(self.edges, sources, width, pool)
        somebody = np.minimum(target, len(self.edges) - 1)
        X = features(self.edges, np.repeat(sources, width), somebody, chances, self.coordinates)
        return Candidates(target.reshape(-1, width), X)

    def describe(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return the features of some pairs, which should be sorted by source."""
        chances = walks.chances_of(self.edges, source, target)
        return features(self.edges, source, target, chances, self.coordinates)

    def offer(
        self, model: Model, sources: np.ndarray, k: int, popular: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each source's k best new targets, or NOBODY, and their scores."""
        width = width_for(k)
        target = np.empty((len(sources), k), np.uint32)
        score = np.empty((len(sources), k), np.float32)
        for s in runs(len(sources), _PAIRS_AT_ONCE // width):
            found = self.candidates(sources[s], width, popular)
            places, score[s] = best(found.target, model.scores(found.features), k)
            target[s] = np.take_along_axis(found.target, places, 1)
        return target, score

    def score(self, model: Model, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return each pair's score. One that does not cross a bipartite graph has no chance."""
        order = np.argsort(source, kind="stable")
        score = np.empty(len(source), np.float32)
        for s in runs(len(order), _PAIRS_AT_ONCE):
            score[order[s]] = model.scores(self.describe(source[order[s]], target[order[s]]))
        if self.is_bipartite:
            score[self.is_target[source] | ~self.is_target[target]] = -np.inf
        return score


def best(target: np.ndarray, scores: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the places of the k best in each row, and their scores. Ties keep their order."""
    scores = np.where(target == walks.NOBODY, -np.inf, scores.reshape(target.shape))
    order = np.argsort(-scores, axis=1, kind="stable")[:, :k]
    return order, np.take_along_axis(scores, order, 1)

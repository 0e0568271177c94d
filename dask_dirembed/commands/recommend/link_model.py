"""A graph that is ready to be asked about pairs of its nodes.

What is known of a pair of nodes, and the logistic regression that scores it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...graph.sorting import runs
from . import walk_features
from .adjacency import IN, OUT, Adjacency
from .latent_features import Coordinates
from .walk_features import KINDS

# Measured on ten real graphs: ten times as much ranks as well.
_FAINT_CHANCE = 1e-4
# Guess: enough to keep the lifted chances from being mere copies of the plain ones.
_FAINT_LIFT = 1e-2
# Guess: light, since the features are of the order of 1.
_RIDGE = 3
# Derived: the kinds of at most two steps.
_SHORT = sum(len(kind) < 3 for kind in KINDS)

# Measured on wiki-Vote: with half as many, 2 points of recall are lost.
_CANDIDATES = 128
# Guess: each feature of so many pairs stays in the cache.
_PAIRS_AT_ONCE = 32_000


def features(
    edges: Adjacency,
    source: np.ndarray,
    target: np.ndarray,
    chances: np.ndarray,
    coordinates: Coordinates | None,
) -> np.ndarray:
    """Return a row for each feature, and a column for each pair. All are of the order of 1."""
    degrees = np.array([*edges.degrees_of(target)[::-1], *edges.degrees_of(source)], np.float32)
    # A chance is the more telling, the more ways the source has and the fewer lead to the target.
    lift = (1 + degrees[2] + degrees[3]) / (1 + degrees[0] + degrees[1])
    rows = [
        np.log(1 + chances.sum(axis=0, keepdims=True) / _FAINT_CHANCE),
        np.log(1 + degrees),
        degrees == 0,
        chances[:_SHORT] > 0,
        np.log(1 + chances / _FAINT_CHANCE),
        np.log(1 + chances * (lift / _FAINT_LIFT)),
    ]
    if coordinates:
        near = _products(coordinates.place[source], coordinates.place[target])[1]
        product, cosine = _products(coordinates.as_source[source], coordinates.as_target[target])
        rows.append(
            np.array([near, np.log(1.001 - near), np.arcsinh(len(edges) * product), cosine])
        )
    return np.concatenate(rows, dtype=np.float32)


def _products(X: np.ndarray, Y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the inner products of two arrays' rows, and their cosines."""
    xy, xx, yy = (np.einsum("ik,ik->i", *pair, dtype=float) for pair in ((X, Y), (X, X), (Y, Y)))
    return xy, xy / np.maximum(np.sqrt(xx * yy), np.finfo(float).tiny)


@dataclass(frozen=True)
class Model:
    """Weights for the first so many `features`. The default is a rule: walks, then popularity."""

    weights: tuple[float, ...] = (1.0, 0.1)
    offset: float = 0

    @classmethod
    def fit(cls, X: np.ndarray, missing: np.ndarray, counts: np.ndarray) -> Self:
        """Learn from pairs that each stand for so many, which of them are `missing` edges."""
        from sklearn.linear_model import LogisticRegression

        regression = LogisticRegression(C=1 / _RIDGE, solver="newton-cholesky", tol=1e-5)
        regression.fit(np.ascontiguousarray(X.T, float), missing, counts)
        return cls(tuple(regression.coef_[0].tolist()), float(regression.intercept_[0]))

    def scores(self, X: np.ndarray) -> np.ndarray:
        """Return log-odds. BLAS would round a pair's differently as its place in X changes."""
        scores = np.full(X.shape[1], self.offset, np.float32)
        for weight, feature in zip(self.weights, X, strict=False):
            scores += weight * feature
        return scores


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
        pool = walk_features.Pool.of(
            popular, ("FBF",) if self.is_bipartite else walk_features.KINDS
        )
        target, chances = walk_features.candidates(self.edges, sources, width, pool)
        somebody = np.minimum(target, len(self.edges) - 1)
        X = features(self.edges, np.repeat(sources, width), somebody, chances, self.coordinates)
        return Candidates(target.reshape(-1, width), X)

    def describe(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return the features of some pairs, which should be sorted by source."""
        chances = walk_features.chances_of(self.edges, source, target)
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
    scores = np.where(target == walk_features.NOBODY, -np.inf, scores.reshape(target.shape))
    order = np.argsort(-scores, axis=1, kind="stable")[:, :k]
    return order, np.take_along_axis(scores, order, 1)

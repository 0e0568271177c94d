"""The link predictor: features of pairs of nodes, and a logistic regression that scores them.

The features are the two nodes' degrees, the probabilities of short walks between them, and
optionally the similarity of their latent features, and the source's preferences. `Network` computes
them for a graph.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...graph.sorting import slices_of
from . import walk_features
from .adjacency import IN, OUT, Adjacency
from .latent_features import LatentFeatures, products
from .preferences import Preferences
from .walk_features import WALK_TYPES, Targets

# Measured on ten real graphs: a probability p enters as log(1 + p / scale). A scale ten times as
# large predicts equally well.
_PROBABILITY_SCALE = 1e-4
# Guess: the same scale for the degree-corrected probabilities. It differs from the one above, so
# that these features do not merely repeat the plain ones.
_CORRECTED_SCALE = 1e-2
# Guess: a weak L2 penalty, since the features are of the order of 1.
_RIDGE = 3
# Derived: the number of walk types with at most two steps, which come first.
_SHORT_WALK_TYPES = sum(len(walk_type) < 3 for walk_type in WALK_TYPES)

# Measured on wiki-Vote: with half as many candidates for each source, recall is 2 points lower.
_CANDIDATES = 128
# Guess: the number of pairs in a batch, so that one feature of all of them fits in the cache.
_PAIRS_AT_ONCE = 32_000


def features(
    edges: Adjacency,
    source: np.ndarray,
    target: np.ndarray,
    probabilities: np.ndarray,
    latent: LatentFeatures | None,
    preferences: Preferences | None,
) -> np.ndarray:
    """Return a row for each feature, and a column for each pair. All are of the order of 1."""
    degrees = np.array([*edges.degrees_of(target)[::-1], *edges.degrees_of(source)], np.float32)
    # A walk's probability means more if the source's degree is high and the target's is low.
    degree_ratio = (1 + degrees[2] + degrees[3]) / (1 + degrees[0] + degrees[1])
    rows = [
        np.log(1 + probabilities.sum(axis=0, keepdims=True) / _PROBABILITY_SCALE),
        np.log(1 + degrees),
        degrees == 0,
        probabilities[:_SHORT_WALK_TYPES] > 0,
        np.log(1 + probabilities / _PROBABILITY_SCALE),
        np.log(1 + probabilities * (degree_ratio / _CORRECTED_SCALE)),
    ]
    if latent:
        similarity = products(latent.diffused, source, latent.diffused, target)[1]
        product, cosine = products(latent.source_factors, source, latent.target_factors, target)
        rows.append(
            np.array(
                [similarity, np.log(1.001 - similarity), np.arcsinh(len(edges) * product), cosine]
            )
        )
    if preferences:
        rows.append(preferences.features(source, target))
    return np.concatenate(rows, dtype=np.float32)


@dataclass(frozen=True)
class LinkModel:
    """A linear model on the leading rows of `features`, as many as it has weights.

    The default is a heuristic for graphs that are too small to train on: the total probability of
    short walks, and then the target's in-degree.
    """

    weights: tuple[float, ...] = (1.0, 0.1)
    offset: float = 0

    @classmethod
    def fit(cls, X: np.ndarray, is_edge: np.ndarray, sample_weights: np.ndarray) -> Self:
        """Fit a logistic regression. X has a row for each feature, and a column for each pair."""
        from sklearn.linear_model import LogisticRegression

        regression = LogisticRegression(solver="newton-cholesky", tol=1e-5)
        # scikit-learn 1.10 replaces C by its reciprocal, alpha.
        has_alpha = "alpha" in regression.get_params()
        regression.set_params(**{"alpha": _RIDGE} if has_alpha else {"C": 1 / _RIDGE})
        regression.fit(np.ascontiguousarray(X.T, float), is_edge, sample_weights)
        return cls(tuple(regression.coef_[0].tolist()), float(regression.intercept_[0]))

    def scores(self, X: np.ndarray) -> np.ndarray:
        """Return log-odds. This avoids BLAS, whose rounding depends on a pair's position in X."""
        scores = np.full(X.shape[1], self.offset, np.float32)
        for weight, feature in zip(self.weights, X, strict=False):
            scores += weight * feature
        return scores


def candidate_count(k: int) -> int:
    """Return how many candidates to score for each source, to recommend k of them."""
    return max(_CANDIDATES, 2 * k)


def target_side_mask(
    edges: Adjacency, first_target: int | None, bipartite: bool | None
) -> np.ndarray:
    """Return a mask of the target side of a bipartite graph, which is all False for other graphs.

    `first_target` is where that side begins, if the graph was read as bipartite. Otherwise, if
    `bipartite` is None, a graph counts as bipartite when no node has edges both in and out.
    """
    if first_target is not None:
        return np.arange(len(edges)) >= first_target
    has_in_edges = edges.degrees(IN) > 0
    return has_in_edges & (bipartite is None and not edges.degrees(OUT)[has_in_edges].any())


class Candidates(NamedTuple):
    """The possible targets that are scored for some sources."""

    target: np.ndarray  # a row for each source
    features: np.ndarray  # a column for each entry of `target`, row by row


@dataclass(frozen=True)
class Network:
    """A graph, with what is needed to find candidates for its nodes and to score pairs."""

    edges: Adjacency
    is_target: np.ndarray  # as `target_side_mask` returns it
    latent: LatentFeatures | None = None
    preferences: Preferences | None = None

    @cached_property
    def is_bipartite(self) -> bool:
        return bool(self.is_target.any())

    @cached_property
    def targets(self) -> np.ndarray:
        """The nodes that may be recommended: all of them, unless the graph is bipartite."""
        return np.flatnonzero(self.is_target == self.is_bipartite).astype(np.uint32)

    @cached_property
    def sources(self) -> np.ndarray:
        return np.flatnonzero(~self.is_target).astype(np.uint32)

    def by_popularity(self) -> np.ndarray:
        """Return the possible targets in order of decreasing in-degree."""
        return self.targets[np.argsort(-self.edges.degrees(IN)[self.targets], kind="stable")]

    def candidates(self, sources: np.ndarray, width: int, targets: Targets) -> Candidates:
        """Return `width` candidates for each source."""
        # In a bipartite graph, only a walk that alternates forward and backward reaches a target.
        pool = walk_features.CandidatePool.of(
            targets, ("FBF",) if self.is_bipartite else walk_features.WALK_TYPES
        )
        target, probabilities = walk_features.candidates(self.edges, sources, width, pool)
        valid_target = np.minimum(target, len(self.edges) - 1)
        pairs = np.repeat(sources, width), valid_target
        X = features(self.edges, *pairs, probabilities, self.latent, self.preferences)
        return Candidates(target.reshape(-1, width), X)

    def features_of(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return the features of some pairs, which should be sorted by source."""
        probabilities = walk_features.walk_probabilities(self.edges, source, target)
        return features(self.edges, source, target, probabilities, self.latent, self.preferences)

    def recommend(
        self, model: LinkModel, sources: np.ndarray, k: int, targets: Targets
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each source's k best new targets, padded with NO_NODE, and their scores."""
        width = candidate_count(k)
        target = np.empty((len(sources), k), np.uint32)
        score = np.empty((len(sources), k), np.float32)
        for s in slices_of(len(sources), _PAIRS_AT_ONCE // width):
            candidates = self.candidates(sources[s], width, targets)
            columns, score[s] = top_k(candidates.target, model.scores(candidates.features), k)
            target[s] = np.take_along_axis(candidates.target, columns, 1)
        return target, score

    def score(self, model: LinkModel, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return each pair's score.

        In a bipartite graph, a pair that does not run from the sources to the targets scores -inf.
        """
        order = np.argsort(source, kind="stable")
        score = np.empty(len(source), np.float32)
        for s in slices_of(len(order), _PAIRS_AT_ONCE):
            score[order[s]] = model.scores(self.features_of(source[order[s]], target[order[s]]))
        if self.is_bipartite:
            score[self.is_target[source] | ~self.is_target[target]] = -np.inf
        return score


def top_k(target: np.ndarray, scores: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the columns of the k highest scores in each row, and those scores. Ties keep order."""
    scores = np.where(target == walk_features.NO_NODE, -np.inf, scores.reshape(target.shape))
    order = np.argsort(-scores, axis=1, kind="stable")[:, :k]
    return order, np.take_along_axis(scores, order, 1)

"""Train the link predictor on held-out edges, and evaluate it against a popularity baseline.

Some edges are removed from the graph, and serve as the positive examples of missing edges: each
source's latest with --time, and otherwise random ones. For recommendations, the negative examples
are the same sources' other candidates. For scoring given pairs they are random pairs, and the model
also gets latent features.

The sources are split into two halves, and each is evaluated by a model that is fitted to the other.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from . import walk_features
from .adjacency import IN, Adjacency, NodePairs
from .history import History
from .hold_out import LatestHoldOut, RandomHoldOut
from .latent_features import LatentFeatures
from .link_model import LinkModel, Network, candidate_count, top_k
from .manifest import HeldOutScores, ModelAndBaseline, Recall
from .preferences import Preferences

# Guess: the numbers of candidates, and of held-out edges for the AUC, over all rounds. They keep
# the standard error of the recall near 0.01.
_CANDIDATES, _HELD_OUT_PAIRS = 640_000, 10_000
# Guess: several random pairs share each source, since walks are computed once for each source.
_RANDOM_SOURCES, _PAIRS_PER_SOURCE = 4000, 10
# Guess: the size of the fit's sample of negative examples, which far outnumber the positive ones.
_NON_EDGES_FITTED = 60_000
# Guess: with fewer examples of either class in a half of the sources, the heuristic is safer.
_MIN_EXAMPLES = 10


class Examples(NamedTuple):
    """Labelled pairs of nodes. The last axis of each array runs over the pairs."""

    features: np.ndarray
    target: np.ndarray
    is_held_out: np.ndarray  # the label
    strength: np.ndarray  # how much a held-out edge counts in the fit
    popularity: np.ndarray  # the target's in-degree, which is the baseline's score
    half: np.ndarray  # which half of the sources the pair belongs to


class QueryNodes(NamedTuple):
    """The sources on which recall is measured, each of which has held-out edges."""

    held_out: np.ndarray  # the number of those edges
    baseline_hits: np.ndarray  # how many of them are among the baseline's k recommendations
    weight: np.ndarray  # 1 / its probability of being sampled, since hubs are sampled more often


class TrainingData(NamedTuple):
    queries: QueryNodes
    candidates: Examples  # the same number for each query node
    versus_random: Examples  # held-out edges, and random pairs that are not edges


class TrainedModel(NamedTuple):
    model: LinkModel
    held_out: HeldOutScores


def learn(
    network: Network, k: int, for_pairs: bool, seed: int, history: History | None = None
) -> TrainedModel:
    """Fit the model, and estimate its Recall@k and AUC. `for_pairs` fits it for `--pairs`."""
    random = np.random.default_rng(seed)
    queries, candidates, versus_random = _Sampler(network, history, k, for_pairs, random).sample()
    model, *half_models = _fit(versus_random if for_pairs else candidates, random)

    def out_of_fold_scores(examples: Examples) -> np.ndarray:
        return np.where(examples.half, *(x.scores(examples.features) for x in half_models))

    rows = candidates.target.reshape(-1, candidate_count(k))
    recommended = top_k(rows, out_of_fold_scores(candidates), k)[0]
    is_held_out = candidates.is_held_out.reshape(rows.shape)
    hits = np.take_along_axis(is_held_out, recommended, 1).sum(axis=1)
    scores = HeldOutScores(
        k=k,
        chosen="latest" if history and history.has_times else "random",
        learnt=model != LinkModel(),
        sources=len(queries.held_out),
        edges=int(queries.held_out.sum()),
        recall=_recall(hits, queries),
        auc=_auc(out_of_fold_scores(versus_random), versus_random),
    )
    return TrainedModel(model, scores)


class _Sampler:
    """Draws examples from rounds of held-out edges: one round, or several on a small graph."""

    def __init__(
        self,
        full: Network,
        history: History | None,
        k: int,
        with_latent_features: bool,
        random: np.random.Generator,
    ) -> None:
        self._full = full
        self._history = history
        self._k = k
        self._with_latent_features = with_latent_features
        self._random = random
        self._hold_out = (
            LatestHoldOut(full.edges, self._seed(), history)
            if history and history.has_times
            else RandomHoldOut(full.edges, self._seed(), history)
        )
        self._half = random.random(len(full.edges)) < 0.5
        self._rounds = self._hold_out.rounds

    def sample(self) -> TrainingData:
        rounds = [self._sample_round(round_number) for round_number in range(self._rounds)]
        return TrainingData(*map(_concatenated, zip(*rounds, strict=True)))

    def _sample_round(self, round_number: int) -> TrainingData:
        edges, held_out, history = self._hold_out.split(round_number)
        latent = LatentFeatures.of(edges, self._seed()) if self._with_latent_features else None
        preferences = Preferences.of(history, edges, self._seed()) if history else None
        remaining = Network(edges, self._full.is_target, latent, preferences)
        k, width = self._k, candidate_count(self._k)
        popular = walk_features.Targets(remaining.by_popularity())

        positives = Adjacency.of(len(edges), lambda: [held_out])
        sources, counts = np.unique(held_out[0], return_counts=True)
        chosen = self._subsample(len(sources), _CANDIDATES / width)
        sources = sources[chosen]
        baseline = walk_features.candidates(
            edges, sources, k, walk_features.CandidatePool.of(popular, walk_types=())
        )[0]
        hits = positives.has(np.repeat(sources, k), baseline).reshape(-1, k).sum(axis=1)
        queries = QueryNodes(counts[chosen], hits, 1 / self._hold_out.probability_of_query(sources))

        target, features = remaining.candidates(sources, width, popular)
        candidates = self._examples(
            remaining, positives, np.repeat(sources, width), target.ravel(), features
        )
        pairs = self._with_random_pairs(held_out)
        versus_random = self._examples(remaining, positives, *pairs, remaining.features_of(*pairs))
        return TrainingData(queries, candidates, versus_random)

    def _with_random_pairs(self, held_out: NodePairs) -> NodePairs:
        """Return a sample of the held-out edges and some random non-edges, sorted by source."""
        chosen = self._subsample(len(held_out[0]), _HELD_OUT_PAIRS)
        sources = self._random.choice(self._full.sources, _RANDOM_SOURCES // self._rounds)
        source = np.repeat(sources, _PAIRS_PER_SOURCE)
        target = self._random.choice(self._full.targets, len(source))
        new = (source != target) & ~self._full.edges.has(source, target)
        source, target = (
            np.r_[held_out[0][chosen], source[new]],
            np.r_[held_out[1][chosen], target[new]],
        )
        order = np.argsort(source, kind="stable")
        return source[order], target[order]

    def _examples(
        self,
        remaining: Network,
        positives: Adjacency,
        source: np.ndarray,
        target: np.ndarray,
        features: np.ndarray,
    ) -> Examples:
        popularity = remaining.edges.degrees(IN).take(target, mode="clip")
        is_held_out = positives.has(source, target)
        strength = np.ones(len(source), np.float32)
        if self._history:
            edges = self._history.edges
            strength[is_held_out] = edges.strength[
                edges.find(source[is_held_out], target[is_held_out])
            ]
        return Examples(features, target, is_held_out, strength, popularity, self._half[source])

    def _subsample(self, count: int, total: float) -> np.ndarray:
        """Return sorted random indices below `count`: this round's part of a sample of `total`."""
        size = min(count, math.ceil(total / self._rounds))
        return np.sort(self._random.choice(count, size, replace=False))

    def _seed(self) -> int:
        return int(self._random.integers(1 << 32))


def _concatenated(parts: Sequence[Any]) -> Any:
    """Concatenate named tuples of arrays, field by field."""
    return type(parts[0])(*(np.concatenate(x, axis=-1) for x in zip(*parts, strict=True)))


def _fit(examples: Examples, random: np.random.Generator) -> list[LinkModel]:
    """Return the model for all sources, and then one that is fitted to each half of them."""
    is_held_out, half = examples.is_held_out, examples.half
    is_non_edge = ~is_held_out & (examples.target != walk_features.NO_NODE)
    # The negative examples are subsampled, and weighted to make up for that.
    fraction = min(1, _NON_EDGES_FITTED / max(1, int(is_non_edge.sum())))
    used = is_held_out | (is_non_edge & (random.random(len(is_non_edge)) < fraction))
    if np.bincount(2 * half[used] + is_held_out[used], minlength=4).min() < _MIN_EXAMPLES:
        return [LinkModel()] * 3
    return [
        LinkModel.fit(
            examples.features[:, x],
            is_held_out[x],
            np.where(is_held_out[x], examples.strength[x], 1 / fraction),
        )
        for x in (used, used & ~half, used & half)
    ]


def _recall(hits: np.ndarray, queries: QueryNodes) -> Recall | None:
    if not len(hits):
        return None
    weight = queries.weight / queries.weight.sum()
    of_model, of_baseline = hits / queries.held_out, queries.baseline_hits / queries.held_out
    difference = of_model - of_baseline
    error = np.linalg.norm(weight * (difference - weight @ difference))
    return Recall(
        model=float(weight @ of_model),
        popularity=float(weight @ of_baseline),
        lead_error=float(error),
    )


def _auc(scores: np.ndarray, versus_random: Examples) -> ModelAndBaseline | None:
    """Return the probability that a held-out edge scores above a non-edge. A tie counts half."""
    is_held_out = versus_random.is_held_out
    if is_held_out.all() or not is_held_out.any():
        return None

    def auc_of(x: np.ndarray) -> float:
        non_edge_scores = np.sort(x[~is_held_out])
        ranks = [
            np.searchsorted(non_edge_scores, x[is_held_out], side) for side in ("left", "right")
        ]
        return float(np.mean(ranks) / len(non_edge_scores))

    return ModelAndBaseline(model=auc_of(scores), popularity=auc_of(versus_random.popularity))

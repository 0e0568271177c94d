"""Train the link predictor on held-out edges, and evaluate it against a popularity baseline.

Some edges are removed from the graph, and serve as the positive examples of missing edges. For
recommendations, the negative examples are the same sources' other candidates. For scoring given
pairs they are random pairs, and the model also gets latent features.

The sources are split into two halves, and each is evaluated by a model that is fitted to the other.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...graph.order.components import UnionFind
from . import walk_features
from .adjacency import IN, Adjacency, NodePairs
from .latent_features import LatentFeatures
from .link_model import LinkModel, Network, candidate_count, top_k
from .manifest import HeldOutScores, ModelAndBaseline, Recall

# Measured on ten real graphs: twice this fraction trains as well, but understates the recall more.
HELD_OUT_FRACTION = 0.05
# Derived: a round number that is never reached, which marks the edges that are never held out.
_NEVER = 255

# Measured on ten real graphs: a small graph gains up to a percentage point of recall from further
# rounds, each of which holds out other edges. Rounds are added until this many edges have been held
# out, or until there are this many rounds.
_ENOUGH_HELD_OUT, _MAX_ROUNDS = 6000, 10
# Guess: the numbers of candidates, and of held-out edges for the AUC, over all rounds. They keep
# the standard error of the recall near 0.01.
_CANDIDATES, _HELD_OUT_PAIRS = 640_000, 10_000
# Guess: several random pairs share each source, since walks are computed once for each source.
_RANDOM_SOURCES, _PAIRS_PER_SOURCE = 4000, 10
# Guess: the size of the fit's sample of negative examples, which far outnumber the positive ones.
_NON_EDGES_FITTED = 60_000
# Guess: with fewer examples of either class in a half of the sources, the heuristic is safer.
_MIN_EXAMPLES = 10


class HoldOutSplit(NamedTuple):
    remaining: Adjacency
    held_out: NodePairs


class EdgeHoldOut:
    """Holds out a random fraction of the edges, and a disjoint one in each further round.

    A spanning forest is never held out, so the components stay connected. Each held-out edge then
    closes a cycle, as an edge that is really missing within a component does.
    """

    def __init__(self, edges: Adjacency, seed: int) -> None:
        self._edges = edges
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
        return HoldOutSplit(remaining, (source, target))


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
    pair = _pair_keys(np.minimum(source, target), np.maximum(source, target))
    together = has_reverse.copy()
    together[has_reverse] = _hash_to_uniform(pair[has_reverse], 2 * seed + 1) >= separate_fraction
    draw = _hash_to_uniform(np.where(together, pair, _pair_keys(source, target)), 2 * seed)
    return (draw / HELD_OUT_FRACTION).astype(np.uint8)


def _spanning_forest(edges: Adjacency) -> Adjacency:
    forest = UnionFind(len(edges))
    joins = []
    for source, target in edges.edges():
        joined = forest.join(source, target)
        joins.append((source[joined], target[joined]))
    return Adjacency.of(len(edges), lambda: joins)


def _pair_keys(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    return np.asarray(source.astype(np.uint64) << np.uint64(32) | target)


def _hash_to_uniform(keys: np.ndarray, seed: int) -> np.ndarray:
    """Hash each key to a uniform number in [0, 1), with the mixing function of SplitMix64."""
    x = keys + np.uint64((seed + 1) * 0x9E3779B97F4A7C15 % 2**64)
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.asarray((x >> np.uint64(32)) / 2**32)


class Examples(NamedTuple):
    """Labelled pairs of nodes. The last axis of each array runs over the pairs."""

    features: np.ndarray
    target: np.ndarray
    is_held_out: np.ndarray  # the label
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


def learn(network: Network, k: int, for_pairs: bool, seed: int) -> TrainedModel:
    """Fit the model, and estimate its Recall@k and AUC. `for_pairs` fits it for `--pairs`."""
    random = np.random.default_rng(seed)
    queries, candidates, versus_random = _Sampler(network, k, for_pairs, random).sample()
    model, *half_models = _fit(versus_random if for_pairs else candidates, random)

    def out_of_fold_scores(examples: Examples) -> np.ndarray:
        return np.where(examples.half, *(x.scores(examples.features) for x in half_models))

    rows = candidates.target.reshape(-1, candidate_count(k))
    recommended = top_k(rows, out_of_fold_scores(candidates), k)[0]
    is_held_out = candidates.is_held_out.reshape(rows.shape)
    hits = np.take_along_axis(is_held_out, recommended, 1).sum(axis=1)
    scores = HeldOutScores(
        k=k,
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
        self, full: Network, k: int, with_latent_features: bool, random: np.random.Generator
    ) -> None:
        self._full = full
        self._k = k
        self._with_latent_features = with_latent_features
        self._random = random
        self._hold_out = EdgeHoldOut(full.edges, self._seed())
        self._half = random.random(len(full.edges)) < 0.5
        held_out_per_round = HELD_OUT_FRACTION * len(full.edges.ends) / 2
        self._rounds = min(math.ceil(_ENOUGH_HELD_OUT / held_out_per_round), _MAX_ROUNDS)

    def sample(self) -> TrainingData:
        rounds = [self._sample_round(round_number) for round_number in range(self._rounds)]
        return TrainingData(*map(_concatenated, zip(*rounds, strict=True)))

    def _sample_round(self, round_number: int) -> TrainingData:
        edges, held_out = self._hold_out.split(round_number)
        latent = LatentFeatures.of(edges, self._seed()) if self._with_latent_features else None
        remaining = Network(edges, self._full.is_target, latent)
        k, width, popular = self._k, candidate_count(self._k), remaining.by_popularity()

        sources, counts = np.unique(held_out[0], return_counts=True)
        chosen = self._subsample(len(sources), _CANDIDATES / width)
        sources = sources[chosen]
        baseline = walk_features.candidates(
            edges, sources, k, walk_features.CandidatePool.of(popular, walk_types=())
        )[0]
        hits = self._full.edges.has(np.repeat(sources, k), baseline).reshape(-1, k).sum(axis=1)
        queries = QueryNodes(counts[chosen], hits, 1 / self._hold_out.probability_of_query(sources))

        target, features = remaining.candidates(sources, width, popular)
        candidates = self._examples(remaining, np.repeat(sources, width), target.ravel(), features)
        pairs = self._with_random_pairs(held_out)
        versus_random = self._examples(remaining, *pairs, remaining.features_of(*pairs))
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
        self, remaining: Network, source: np.ndarray, target: np.ndarray, features: np.ndarray
    ) -> Examples:
        popularity = remaining.edges.degrees(IN).take(target, mode="clip")
        is_held_out = self._full.edges.has(source, target)
        return Examples(features, target, is_held_out, popularity, self._half[source])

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
            examples.features[:, x], is_held_out[x], np.where(is_held_out[x], 1, 1 / fraction)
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

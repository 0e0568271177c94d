"""Learn a model from hidden edges, and measure it on others, beside plain popularity.

To offer edges, the model must tell a hidden edge from the source's other candidates. To score given
pairs, it must tell one from a random pair, for which it also gets coordinates.

Hide some edges, to learn from them what a missing edge looks like.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...graph.order.components import Forest
from . import walk_features
from .adjacency import IN, Adjacency, Pairs
from .latent_features import Coordinates
from .link_model import Model, Network, best, width_for
from .manifest import Beside, HeldOut, Recall

# Measured on ten real graphs: twice as much teaches as well, but understates the recall by more.
HIDDEN_SHARE = 0.05

# Measured on ten real graphs: a small one gains up to a point of recall by being split again.
_HIDDEN_WANTED, _MAX_TURNS = 6000, 10
# Guess: in all turns together. So many keep the standard error of the recall near 0.01.
_CANDIDATES, _HIDDEN_PAIRS = 640_000, 10_000
# Guess: random pairs share their sources, since each source costs a walk.
_RANDOM_SOURCES, _PAIRS_PER_SOURCE = 4000, 10
# Guess: the fit takes a sample of the pairs that are no edge, which far outnumber the others.
_NON_EDGES_FITTED = 60_000
# Guess: each half of the sources needs so many pairs of either kind, or the rule is safer.
_LEAST_EXAMPLES = 10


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


class Examples(NamedTuple):
    """Pairs, some of which are hidden edges. The last axis of each array runs over them."""

    features: np.ndarray
    target: np.ndarray
    is_hidden: np.ndarray
    popularity: np.ndarray
    half: np.ndarray  # of the sources, in which its own is


class Seekers(NamedTuple):
    """Sources that have hidden edges."""

    hidden: np.ndarray  # how many
    popular_hits: np.ndarray  # how many of those lead to its k most popular new targets
    weight: np.ndarray  # in the recall, since one with many edges is more often among them


class Sample(NamedTuple):
    seekers: Seekers
    candidates: Examples  # equally many of each seeker
    contrast: Examples  # hidden edges, and random pairs that are no edge


class Learnt(NamedTuple):
    model: Model
    held_out: HeldOut


def learn(network: Network, k: int, for_pairs: bool, seed: int) -> Learnt:
    random = np.random.default_rng(seed)
    seekers, candidates, contrast = _Sampler(network, k, for_pairs, random).sample()
    model, *of_halves = _fit(contrast if for_pairs else candidates, random)

    def unseen_scores(examples: Examples) -> np.ndarray:
        return np.where(examples.half, *(x.scores(examples.features) for x in of_halves))

    rows = candidates.target.reshape(-1, width_for(k))
    offered = best(rows, unseen_scores(candidates), k)[0]
    hits = np.take_along_axis(candidates.is_hidden.reshape(rows.shape), offered, 1).sum(axis=1)
    held_out = HeldOut(
        k=k,
        learnt=model != Model(),
        sources=len(seekers.hidden),
        edges=int(seekers.hidden.sum()),
        recall=_recall(hits, seekers),
        auc=_auc(unseen_scores(contrast), contrast),
    )
    return Learnt(model, held_out)


class _Sampler:
    """Hides edges, in as many turns as a small graph needs, and draws examples each time."""

    def __init__(
        self, whole: Network, k: int, with_coordinates: bool, random: np.random.Generator
    ) -> None:
        self._whole = whole
        self._k = k
        self._with_coordinates = with_coordinates
        self._random = random
        self._hider = Hider(whole.edges, self._seed())
        self._half = random.random(len(whole.edges)) < 0.5
        hidden_each = HIDDEN_SHARE * len(whole.edges.ends) / 2
        self._turns = min(math.ceil(_HIDDEN_WANTED / hidden_each), _MAX_TURNS)

    def sample(self) -> Sample:
        turns = [self._turn(turn) for turn in range(self._turns)]
        return Sample(*map(_joined, zip(*turns, strict=True)))

    def _turn(self, turn: int) -> Sample:
        edges, hidden = self._hider.split(turn)
        coordinates = Coordinates.of(edges, self._seed()) if self._with_coordinates else None
        shown = Network(edges, self._whole.is_target, coordinates)
        k, width, popular = self._k, width_for(self._k), shown.by_popularity()

        sources, counts = np.unique(hidden[0], return_counts=True)
        chosen = self._some(len(sources), _CANDIDATES / width)
        sources = sources[chosen]
        plain = walk_features.candidates(
            edges, sources, k, walk_features.Pool.of(popular, kinds=())
        )[0]
        hits = self._whole.edges.has(np.repeat(sources, k), plain).reshape(-1, k).sum(axis=1)
        seekers = Seekers(counts[chosen], hits, 1 / self._hider.chance_of_losing(sources))

        target, features = shown.candidates(sources, width, popular)
        candidates = self._examples(shown, np.repeat(sources, width), target.ravel(), features)
        pairs = self._beside_random_pairs(hidden)
        return Sample(seekers, candidates, self._examples(shown, *pairs, shown.describe(*pairs)))

    def _beside_random_pairs(self, hidden: Pairs) -> Pairs:
        chosen = self._some(len(hidden[0]), _HIDDEN_PAIRS)
        sources = self._random.choice(self._whole.sources, _RANDOM_SOURCES // self._turns)
        source = np.repeat(sources, _PAIRS_PER_SOURCE)
        target = self._random.choice(self._whole.targets, len(source))
        new = (source != target) & ~self._whole.edges.has(source, target)
        source, target = (
            np.r_[hidden[0][chosen], source[new]],
            np.r_[hidden[1][chosen], target[new]],
        )
        order = np.argsort(source, kind="stable")
        return source[order], target[order]

    def _examples(
        self, shown: Network, source: np.ndarray, target: np.ndarray, features: np.ndarray
    ) -> Examples:
        popularity = shown.edges.degrees(IN).take(target, mode="clip")
        is_hidden = self._whole.edges.has(source, target)
        return Examples(features, target, is_hidden, popularity, self._half[source])

    def _some(self, count: int, in_all_turns: float) -> np.ndarray:
        size = min(count, math.ceil(in_all_turns / self._turns))
        return np.sort(self._random.choice(count, size, replace=False))

    def _seed(self) -> int:
        return int(self._random.integers(1 << 32))


def _joined(parts: Sequence[Any]) -> Any:
    """Join named tuples of arrays."""
    return type(parts[0])(*(np.concatenate(x, axis=-1) for x in zip(*parts, strict=True)))


def _fit(examples: Examples, random: np.random.Generator) -> list[Model]:
    """Return the model, and one from each half of the sources, to be tried on the other."""
    is_hidden, half = examples.is_hidden, examples.half
    no_edge = ~is_hidden & (examples.target != walk_features.NOBODY)
    share = min(1, _NON_EDGES_FITTED / max(1, int(no_edge.sum())))
    used = is_hidden | (no_edge & (random.random(len(no_edge)) < share))
    if np.bincount(2 * half[used] + is_hidden[used], minlength=4).min() < _LEAST_EXAMPLES:
        return [Model()] * 3
    return [
        Model.fit(examples.features[:, x], is_hidden[x], np.where(is_hidden[x], 1, 1 / share))
        for x in (used, used & ~half, used & half)
    ]


def _recall(hits: np.ndarray, seekers: Seekers) -> Recall | None:
    if not len(hits):
        return None
    weight = seekers.weight / seekers.weight.sum()
    own, popular = hits / seekers.hidden, seekers.popular_hits / seekers.hidden
    lead = own - popular
    error = np.linalg.norm(weight * (lead - weight @ lead))
    return Recall(
        model=float(weight @ own), popularity=float(weight @ popular), lead_error=float(error)
    )


def _auc(scores: np.ndarray, contrast: Examples) -> Beside | None:
    """Return the chance that a hidden edge scores above a pair that is no edge. A tie is half."""
    is_hidden = contrast.is_hidden
    if is_hidden.all() or not is_hidden.any():
        return None

    def of(x: np.ndarray) -> float:
        others = np.sort(x[~is_hidden])
        places = [np.searchsorted(others, x[is_hidden], side) for side in ("left", "right")]
        return float(np.mean(places) / len(others))

    return Beside(model=of(scores), popularity=of(contrast.popularity))

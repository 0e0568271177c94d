"""Learn a model from hidden edges, and measure it on others, beside plain popularity.

To offer edges, the model must tell a hidden edge from the source's other candidates. To score given
pairs, it must tell one from a random pair, for which it also gets coordinates.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..manifest.links import Beside, HeldOut, Recall
from . import walks
from .adjacency import IN, Pairs
from .coordinates import Coordinates
from .hiding import HIDDEN_SHARE, Hider
from .model import Model
from .network import Network, best, width_for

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
        plain = walks.candidates(edges, sources, k, walks.Pool.of(popular, kinds=()))[0]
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
    no_edge = ~is_hidden & (examples.target != walks.NOBODY)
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

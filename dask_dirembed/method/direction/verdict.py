"""Name what the edges' direction is, from how well each part of the model predicts it."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ...manifest.direction import DirectionKind

# Guess: less than this is no structure worth a name.
_LEAST_R2 = 0.03
# Guess: the share of the whole's R² with which one part tells the story alone.
_NEARLY_ALL = 0.8
# Guess: the share of the whole's R² by which one score must beat another.
_CLEARLY_MORE = 0.03
# Derived: each of two folds is fitted to the other and scored on itself, so their luck counts
# twice.
_SHARED_LUCK = 2**0.5
# Derived: one in 200 of a normal's values lie further above its mean.
_BEYOND_CHANCE = 2.6 * _SHARED_LUCK
# Measured on storms, with other folds, and rounded up: a new fit moves the gap between the parts by
# this share of the whole's R². The scatter of the held-out pairs does not show that.
_REFITTING = 0.015
# Guess: a verdict is close if so many resamples give another.
_DISSENT = 0.05
# Derived: that share is then right to within a tenth of itself.
_RESAMPLES = 2000
# Guess: the usual level.
_CONFIDENCE = 0.95


class Sums(NamedTuple):
    """For each independent cluster of the held-out pairs, the terms of some scores."""

    signal: np.ndarray  # what there is to explain, which adds up to 1
    whole: np.ndarray  # what the whole model explains
    potential: np.ndarray  # and each of its parts alone
    circulation: np.ndarray
    agreement: np.ndarray  # of the whole model with the leans


class Verdict(NamedTuple):
    kind: DirectionKind
    close_call: bool
    too_few: bool  # whether there are so few clusters that no direction could have been shown
    beyond_chance: bool
    r2: float
    r2_interval: tuple[float, float]
    r2_potential: float
    r2_circulation: float


def judge(sums: Sums, clusters: int) -> Verdict:
    """Name the direction, and see whether other data from the same source would name it so."""
    scale = np.sqrt(sums.agreement @ sums.agreement) or 1
    terms = np.array([sums.whole, sums.potential, sums.circulation, sums.agreement / scale])
    totals = terms.sum(axis=1)
    # A wild bootstrap: each cluster's departure from its share is drawn again, and so is the fit's.
    departures = _SHARED_LUCK * (terms - np.outer(totals, sums.signal))
    departures = np.c_[departures, [0, _REFITTING * totals[0], 0, 0]]
    noise = np.random.default_rng(0).standard_normal((_RESAMPLES, departures.shape[1]))
    found = kind(*totals)
    dissent = np.mean([kind(*x) != found for x in totals + noise @ departures.T])
    too_few = clusters <= _BEYOND_CHANCE**2
    margin = stdtrit(max(1, clusters - 1), (1 + _CONFIDENCE) / 2) * np.linalg.norm(departures[0])
    beyond_chance = bool(totals[3] > _BEYOND_CHANCE and totals[0] > 0)
    low, r2, high = np.clip(totals[0] + np.array([-margin, 0, margin]), 0, 1).tolist()
    if not beyond_chance:
        low = r2 = 0.0
    # The model could have left a part out, so only noise makes one seem better than the whole.
    parts = np.clip(totals[1:3], 0, r2).tolist()
    close_call = bool(dissent > _DISSENT or too_few)
    interval = low, 1.0 if too_few else high
    return Verdict(found, close_call, too_few, beyond_chance, r2, interval, *parts)


def kind(whole: float, potential: float, circulation: float, deviations: float) -> DirectionKind:
    """Name the part that does nearly as well as the whole, if one does."""
    if deviations <= _BEYOND_CHANCE or whole < _LEAST_R2:
        return "neither"
    if max(potential, circulation) < _NEARLY_ALL * whole:
        return "both"
    # A smooth gradient is both, and then the ranking is the simpler story.
    if circulation - potential <= _CLEARLY_MORE * whole:
        return "ranking"
    ranking_adds = whole - circulation > _CLEARLY_MORE * whole
    return "both" if ranking_adds and potential >= _NEARLY_ALL * whole else "circulation"


def may_beat_the_ranking(verdict: Verdict) -> bool:
    """Whether the ranking leaves enough unexplained for a circulation to do clearly better."""
    return verdict.r2 - verdict.r2_potential > _CLEARLY_MORE * verdict.r2

"""Name what the edges' direction is, from how well each part of the model predicts it.

Ways of making a graph that give its edges a direction, where nothing ranks or flows.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ...linalg.partition import RowPartition
from ...manifest.direction_keys import Artefact, DirectionKind
from ..validation.evidence import Evidence
from ..validation.pairs import Pairs
from .hodge import Hodge

# Guess: a few nodes may differ, as duplicates and ties make them, and sums may be rounded.
_NEARLY_ALL = 0.95
_ROUNDING = 0.02
# Guess: nearest neighbours are often mutual. The edges of nodes that cite or pick k at random are
# not.
_MUTUAL = 0.1
# Guess: what rounding the weights to a few digits leaves of a perfect fit.
_PERFECT = 0.99

# Guess: less than this is no structure worth a name.
_LEAST_R2 = 0.03
# Guess: the share of the whole's R² with which one part tells the story alone.
_SUFFICIENT_SHARE = 0.8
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


def find_artefact(
    evidence: Evidence, pairs: Pairs, hodge: Hodge, sums: tuple[np.ndarray, np.ndarray]
) -> Artefact | None:
    """`sums` are the weights that leave and that enter each node, with its self-loops."""
    A, S = evidence.A, evidence.S
    rows = S.rows
    if S.entries <= 2 * rows.total:  # on a tree, any direction is a gradient
        return None
    mutual = 2 - S.entries / A.entries
    scaled = any(_is_even(rows, x, _ROUNDING) for x in sums)
    if scaled and mutual > _NEARLY_ALL and _is_a_gradient(pairs, hodge):
        return "reversible"
    leaving = A.row_lengths()
    if mutual > _MUTUAL and not _is_even(rows, S.row_lengths(), 0) and _is_even(rows, leaving, 0):
        return "nearest"
    return None


def _is_even(rows: RowPartition, x: np.ndarray, tolerance: float) -> bool:
    """Whether nearly all nodes have the same value."""
    usual = rows.comm.broadcast(float, np.sort(x)[len(x) // 2])
    return bool(
        rows.component_sum(np.abs(x - usual) <= tolerance * usual) > _NEARLY_ALL * rows.total
    )


def _is_a_gradient(pairs: Pairs, hodge: Hodge) -> bool:
    """Whether log(A_ij / A_ji) is g_j - g_i for some g: Kolmogorov's test of a reversible walk."""
    S = pairs.S

    def of_block(index: int, _: slice) -> np.ndarray:
        indptr, _indices, weights = S.blocks[index].arrays()
        lean = np.nextafter(pairs.leans[index](), np.float32(0))
        z = np.arctanh(lean, dtype=float)
        return np.add.reduceat(weights * np.array([-z, z * z / 2]), indptr[:-1].astype(np.intp), 1)

    inflow, squares = np.concatenate(S.rows.each_block(of_block), axis=1)
    explained = S.rows.component_sum(hodge.potential_of(inflow) * inflow)
    return bool(explained > _PERFECT * S.rows.component_sum(squares))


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
    if max(potential, circulation) < _SUFFICIENT_SHARE * whole:
        return "both"
    # A smooth gradient is both, and then the ranking is the simpler story.
    if circulation - potential <= _CLEARLY_MORE * whole:
        return "ranking"
    ranking_adds = whole - circulation > _CLEARLY_MORE * whole
    return "both" if ranking_adds and potential >= _SUFFICIENT_SHARE * whole else "circulation"


def may_beat_the_ranking(verdict: Verdict) -> bool:
    """Whether the ranking leaves enough unexplained for a circulation to do clearly better."""
    return verdict.r2 - verdict.r2_potential > _CLEARLY_MORE * verdict.r2

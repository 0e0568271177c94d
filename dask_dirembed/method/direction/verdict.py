"""Classify the edges' direction as a ranking, a circulation, both or neither.

`judge` compares the held-out R² of the model of direction with that of each of its two parts, the
potential and the circulation, and bootstraps the outcome. `find_artefact` recognises ways of
building a graph that give its edges a direction even though the data have none.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ...linalg.partition import RowPartition
from ...manifest.direction_keys import Artefact, DirectionKind
from ..validation.evidence import Evidence
from ..validation.pairs import Pairs
from .hodge import HodgeDecomposition

# Guess: degrees, or row sums, count as constant if this fraction of the nodes have the same one.
# Duplicates and ties make a few differ. Sums may be rounded, so they get a relative tolerance.
_NEARLY_ALL = 0.95
_SUM_TOLERANCE = 0.02
# Guess: the least fraction of reciprocated edges in a graph of nearest neighbours. Where nodes
# cite or pick k others at random, it is lower.
_MIN_RECIPROCITY = 0.1
# Guess: the R² of an exact fit, once the weights have been rounded to a few digits.
_PERFECT_R2 = 0.99

# Guess: a lower R² is too little structure to report.
_MIN_R2 = 0.03
# Guess: one part describes the direction alone if it reaches this fraction of the full model's R².
_SUFFICIENT_FRACTION = 0.8
# Guess: one score is clearly above another if it leads by this fraction of the full model's R².
_CLEAR_MARGIN = 0.03
# Derived: of any two folds, each is training data for the other, so their scores share the same
# noise. That doubles the variance of the total, and multiplies its standard error by √2.
_ERROR_INFLATION = 2**0.5
# Derived: the critical value of a one-sided normal test at the level 1 / 200, times that factor.
_CRITICAL_Z = 2.6 * _ERROR_INFLATION
# Measured on storm tracks, and rounded up: refitting on other folds changes the difference between
# the two parts' R² by this fraction of the full model's R². Resampling the held-out pairs does not
# show that variation.
_REFIT_DEVIATION = 0.015
# Guess: a verdict is a close call if more than this fraction of the resamples give another.
_CLOSE_CALL_FRACTION = 0.05
# Derived: with this many resamples, that fraction has a relative standard error of a tenth.
_RESAMPLES = 2000
# Guess: the usual level of a confidence interval.
_CONFIDENCE = 0.95


def find_artefact(
    evidence: Evidence, pairs: Pairs, hodge: HodgeDecomposition, sums: tuple[np.ndarray, np.ndarray]
) -> Artefact | None:
    """Recognise a normalised symmetric graph, or a graph of k nearest neighbours.

    `sums` are the weights that leave and that enter each node, including its self-loop.
    """
    A, S = evidence.A, evidence.S
    rows = S.rows
    if S.entries <= 2 * rows.total:  # on a tree, any direction is a gradient
        return None
    reciprocity = 2 - S.entries / A.entries
    normalized = any(_is_nearly_constant(rows, x, _SUM_TOLERANCE) for x in sums)
    if normalized and reciprocity > _NEARLY_ALL and _is_a_gradient(pairs, hodge):
        return "reversible"
    out_degree = A.row_lengths()
    if (
        reciprocity > _MIN_RECIPROCITY
        and not _is_nearly_constant(rows, S.row_lengths(), 0)
        and _is_nearly_constant(rows, out_degree, 0)
    ):
        return "nearest"
    return None


def _is_nearly_constant(rows: RowPartition, x: np.ndarray, tolerance: float) -> bool:
    """Whether nearly all nodes have the same value, within a relative tolerance."""
    median = rows.comm.broadcast(float, np.sort(x)[len(x) // 2])
    return bool(
        rows.component_sum(np.abs(x - median) <= tolerance * median) > _NEARLY_ALL * rows.total
    )


def _is_a_gradient(pairs: Pairs, hodge: HodgeDecomposition) -> bool:
    """Whether log(A_ij / A_ji) = g_j - g_i for some g: Kolmogorov's criterion of reversibility."""
    S = pairs.S

    def of_block(index: int, _: slice) -> np.ndarray:
        indptr, _indices, weights = S.blocks[index].arrays()
        lean = np.nextafter(pairs.leans[index](), np.float32(0))
        z = np.arctanh(lean, dtype=float)
        return np.add.reduceat(weights * np.array([-z, z * z / 2]), indptr[:-1].astype(np.intp), 1)

    inflow, squares = np.concatenate(S.rows.each_block(of_block), axis=1)
    explained = S.rows.component_sum(hodge.potential_of(inflow) * inflow)
    return bool(explained > _PERFECT_R2 * S.rows.component_sum(squares))


class ClusterSums(NamedTuple):
    """The terms of the held-out scores, summed within each independent cluster of observations."""

    sum_of_squares: np.ndarray  # the cluster's fraction of the total sum of squares
    full_model: np.ndarray  # its term of the full model's R²
    potential: np.ndarray  # its term of the R² of the potential alone
    circulation: np.ndarray  # its term of the R² of the circulation alone
    agreement: np.ndarray  # Σ weight · lean · prediction, for the test of significance


class Verdict(NamedTuple):
    """The classification, and the held-out scores on which it rests."""

    kind: DirectionKind
    close_call: bool  # whether another sample could well have given another kind
    too_few: bool  # whether there are too few clusters for any direction to be significant
    significant: bool
    r2: float
    r2_interval: tuple[float, float]
    r2_potential: float
    r2_circulation: float


def judge(sums: ClusterSums, clusters: int) -> Verdict:
    """Classify the direction, and estimate by resampling how stable that classification is.

    `clusters` is the number of clusters that have any observation.
    """
    scale = np.sqrt(sums.agreement @ sums.agreement) or 1
    terms = np.array([sums.full_model, sums.potential, sums.circulation, sums.agreement / scale])
    totals = terms.sum(axis=1)
    # A wild bootstrap: each cluster's residual gets a random normal multiplier. One more column
    # stands for the variation from refitting.
    residuals = _ERROR_INFLATION * (terms - np.outer(totals, sums.sum_of_squares))
    residuals = np.c_[residuals, [0, _REFIT_DEVIATION * totals[0], 0, 0]]
    noise = _bootstrap_multipliers(residuals.shape[1])
    observed_kind = _kind_of(*totals)
    disagreeing = np.mean([_kind_of(*x) != observed_kind for x in totals + noise @ residuals.T])
    too_few = clusters <= _CRITICAL_Z**2
    margin = stdtrit(max(1, clusters - 1), (1 + _CONFIDENCE) / 2) * np.linalg.norm(residuals[0])
    significant = bool(totals[3] > _CRITICAL_Z and totals[0] > 0)
    low, r2, high = np.clip(totals[0] + np.array([-margin, 0, margin]), 0, 1).tolist()
    if not significant:
        low = r2 = 0.0
    # The full model could have left a part out, so a part can score above it only through noise.
    parts = np.clip(totals[1:3], 0, r2).tolist()
    close_call = bool(disagreeing > _CLOSE_CALL_FRACTION or too_few)
    interval = low, 1.0 if too_few else high
    return Verdict(observed_kind, close_call, too_few, significant, r2, interval, *parts)


@lru_cache(maxsize=1)
def _bootstrap_multipliers(count: int) -> np.ndarray:
    """Return `count` normal variates for each resample, in up to 21 MB that callers only read.

    They are cached because drawing them takes a good part of a small component's fit.
    """
    return np.random.default_rng(0).standard_normal((_RESAMPLES, count))


def _kind_of(
    full_model: float, potential: float, circulation: float, z_score: float
) -> DirectionKind:
    """Classify by the R² of the full model and of each part, and the z-score of the agreement."""
    if z_score <= _CRITICAL_Z or full_model < _MIN_R2:
        return "neither"
    if max(potential, circulation) < _SUFFICIENT_FRACTION * full_model:
        return "both"
    # A smooth gradient is fitted equally well by either part, and a ranking is the simpler one.
    if circulation - potential <= _CLEAR_MARGIN * full_model:
        return "ranking"
    ranking_adds = full_model - circulation > _CLEAR_MARGIN * full_model
    return (
        "both" if ranking_adds and potential >= _SUFFICIENT_FRACTION * full_model else "circulation"
    )


def circulation_could_win(verdict: Verdict) -> bool:
    """Whether the ranking leaves enough unexplained for a circulation to do clearly better."""
    return verdict.r2 - verdict.r2_potential > _CLEAR_MARGIN * verdict.r2

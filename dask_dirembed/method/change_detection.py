"""Statistical tests that compare a graph with the previous one, for `--follow`.

They tell noise, which is change that is spread evenly over the edges, from a local or a broad
change. Each node gets a score in standard deviations, called its `deviations`: under noise alone, a
score of z or more has a probability of at most exp(-z² / 2).
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..linalg.matrix import Matrix
from ..manifest.change import ChangeRecord, ChangeVerdict, Finding, GraphSize
from ..manifest.common import NamedNode
from ..manifest.direction_keys import DirectionScores
from .diffusion import Operators
from .procrustes import mean_rayleigh_quotient

# Guess: the share of the runs without a real change that may raise an alarm.
_FALSE_ALARM_RATE = 0.01
# Derived: each node is tested for a rise and for a fall in each of its outgoing weight, its
# incoming weight and its potential.
_TESTS_PER_NODE = 6
# Derived: the least noise that is assumed, as a variance for each edge of weight 1. It is that
# between two runs that each lack a random 5% of the edges.
_MIN_NOISE = 0.1
# Derived: the most noise that is assumed, which is that between two independent samples.
_MAX_NOISE = 2.0
# Guess: to estimate the noise, squared changes are winsorised at two standard deviations, so that
# real changes hardly inflate the estimate.
_MAX_SQUARE = 4
# Derived: the estimate of the noise can nearly quadruple in an iteration, so three iterations take
# it from `_MIN_NOISE` to `_MAX_NOISE`. This is twice as many.
_NOISE_ITERATIONS = 6
# Guess: a change in a node's potential counts only if its weights' score is above this.
_CONFIRMING_DEVIATIONS = 2
# Guess: the relative change in the nodes, the edges or the weight above which a change is broad.
_BROAD_INPUT_SHARE = 0.2
# Guess: a finding is broad if it affects a larger share of the weight, the nodes or the asymmetry.
_BROAD_SHARE = 0.3
# Derived: the most *churn*, which is the share of the weight at added or removed nodes, that counts
# as noise. Dropping 5% of the edges cannot cause more.
_MAX_CHURN = 0.05
# Guess: a component counts as *rewired* if the previous axes have lost more than this share of
# their Rayleigh quotient on it. The share is of `_MIN_QUOTIENT` if the quotient was below that.
_MAX_QUOTIENT_LOSS = 0.25
_MIN_QUOTIENT = 0.2
# Guess: the smallest component whose axes are tested. In a smaller one, a few edges decide the fit.
_MIN_TESTED_NODES = 100
# Guess: the number of components whose fields are tested separately. Smaller ones are pooled.
_TESTED_COMPONENTS = 1000
# Guess: R² has changed if its two confidence intervals lie this far apart. A gap is needed because
# the intervals omit the variation from fit to fit.
_MIN_R2_GAP = 0.05
# Guess: the shares of the nodes that must keep their community for no change, and for a local one.
# They are well below the shares under noise, which docs/communities.md gives.
_KEPT_FOR_NO_CHANGE = 0.8
_KEPT_FOR_LOCAL_CHANGE = 0.5
# Guess: the mean cosines with the previous features that are needed for no change, and for a local
# one. They are below the cosines after losing 5% of the edges, which docs/features.md gives.
_AGREEMENT_FOR_NO_CHANGE = 0.7
_AGREEMENT_FOR_LOCAL_CHANGE = 0.5


class NodeChanges(NamedTuple):
    """The outcome of the tests on the nodes."""

    changed: int  # the number of nodes that changed beyond noise
    most_changed: NamedNode | None
    changed_weight: float  # the share of the weight at the changed nodes
    churn: float  # the share of the weight at added nodes or at removed ones, whichever is larger
    reversed: float  # the share of the nodes in components whose field has reversed
    rewired: float  # the share of the nodes in components that the previous axes no longer fit


def threshold(nodes: int) -> float:
    """Return the score that noise seldom reaches at any of the nodes, by Bonferroni's bound."""
    return math.sqrt(2 * math.log(_TESTS_PER_NODE * max(1, nodes) / _FALSE_ALARM_RATE))


def potential_change(S: Matrix, change: np.ndarray, errors: list[np.ndarray]) -> np.ndarray:
    """Return each potential's `change` in standard errors, as if the two fits were independent.

    A node's error is conditional on its neighbours' potentials, and on a mesh whole regions drift
    by far more. So the change is taken relative to the neighbours' mean change, if that is smaller.
    The larger of the two fits' `errors` is used for both: they would be equal if nothing changed.
    """
    known = ~np.isnan(change)
    weight = S @ known.astype(np.float64)
    of_neighbours = S @ np.nan_to_num(change) / np.where(weight > 0, weight, 1)
    local = np.sign(change) * np.minimum(np.abs(change), np.abs(change - of_neighbours))
    return np.asarray(local / np.maximum(*errors) / math.sqrt(2))


def weight_deviations(A: Matrix, S: Matrix, now: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Score the change in each node's weights, by Bennett's inequality.

    `now` and `before` have a column for the outgoing and one for the incoming weight. A new node
    has NaN in `before`, and scores 0. Weights need not be counts, so each edge is taken as one
    event. The removed edges are unknown, so a lost weight may have been a single heavy edge.
    """
    comm = S.rows.comm
    known = ~np.isnan(before[:, 0])
    block_maxima = S.rows.each_block(lambda k, _: float(A.blocks[k].values().max(initial=0)))
    heaviest = max(comm.all_gather(max(block_maxima)))
    typical, largest = (x[known, None] for x in _edge_weight_bounds(S, heaviest))
    now, before = now[known] / heaviest, before[known] / heaviest
    total, total_before = comm.all_reduce(np.array([now.sum(), before.sum()]))
    before *= total / total_before if total_before else 1

    change = np.abs(now - before)
    variance = np.maximum(typical * np.maximum(now, before), 1e-300)
    squares = (change**2 / variance)[now + before > 0]
    noise = _MIN_NOISE  # the variance for each edge, estimated from all nodes
    for _ in range(_NOISE_ITERATIONS):
        sums = comm.all_reduce(
            np.array([np.minimum(squares, _MAX_SQUARE * noise).sum(), len(squares)])
        )
        noise = np.clip(sums[0] / max(1, sums[1]), _MIN_NOISE, _MAX_NOISE)
    bound = np.maximum(largest, np.minimum(before - now, 1))
    expected, observed = noise * variance / bound**2, change / bound
    exponent = (expected + observed) * np.log1p(observed / expected) - observed
    deviations = np.zeros(len(known))
    deviations[known] = np.sqrt(2 * np.maximum(exponent, 0).max(axis=1, initial=0))
    return deviations


def joint_deviations(of_weights: np.ndarray, of_potential: np.ndarray) -> np.ndarray:
    """Return the larger score, but count the potential's only if the weights have changed too.

    A weakly regularised circulation can move a potential beyond its error where no edge changed.
    """
    return np.asarray(
        np.fmax(of_weights, np.abs(of_potential) * (of_weights > _CONFIRMING_DEVIATIONS))
    )


def _edge_weight_bounds(S: Matrix, heaviest: float) -> np.ndarray:
    """Bound Σ w² / Σ w and max w over each row's edges, relative to the heaviest edge of all."""

    def of_block(index: int, _: slice) -> np.ndarray:
        indptr, _indices, values = S.blocks[index].arrays()
        w = np.clip(values / heaviest * 2, 1e-15, 1)
        starts = indptr[:-1].astype(np.intp)
        linked = starts < indptr[1:]
        starts = starts[linked]
        bounds = np.ones((2, len(linked)))
        bounds[0, linked] = np.add.reduceat(w * w, starts) / np.add.reduceat(w, starts)
        bounds[1, linked] = np.maximum.reduceat(w, starts)
        return bounds

    return np.concatenate(S.rows.each_block(of_block), axis=1)


def nodes_reversed(S: Matrix, component: np.ndarray, now: np.ndarray, before: np.ndarray) -> int:
    """Count the nodes of the components whose field `now` points against the field `before`.

    The test is for a significantly negative mean cosine. Noise can only bring that toward 0.
    """
    dot, *squares = (
        np.einsum("ij,ij->i", *pair) for pair in ((now, before), (now, now), (before, before))
    )
    lengths = np.sqrt(squares[0] * squares[1])
    nonzero = lengths > 0
    group = np.minimum(component[nonzero], _TESTED_COMPONENTS - 1)
    sums = [
        np.bincount(group, x, _TESTED_COMPONENTS) for x in (dot[nonzero] / lengths[nonzero], None)
    ]
    total, count = S.rows.comm.all_reduce(np.array(sums, float))
    return int(count[total < -threshold(int(np.count_nonzero(count))) * np.sqrt(count)].sum())


def has_lost_fit(expected: Any, fit: Any) -> Any:
    """Whether `fit`, the previous axes' mean Rayleigh quotient, is far below the `expected` one."""
    return expected - fit > _MAX_QUOTIENT_LOSS * np.maximum(expected, _MIN_QUOTIENT)


def nodes_rewired(
    operators: Operators, alpha: float, Phi: np.ndarray, previous: np.ndarray, known: np.ndarray
) -> int:
    """Count the nodes of the components that the `previous` axes fit far worse than Φ does."""
    rows = operators.rows
    fits = (
        mean_rayleigh_quotient(operators, alpha, Phi * known[:, None], known),
        mean_rayleigh_quotient(operators, alpha, previous, known),
    )
    tested = known & (operators.total(known.astype(np.float64)) >= _MIN_TESTED_NODES)
    return int(rows.comm.all_reduce(np.count_nonzero(tested & has_lost_fit(*fits))))


def share_changed(before: GraphSize, now: GraphSize, common: int) -> float:
    """Return the largest relative change in the nodes, the edges or the weight.

    `common` is the number of nodes that both graphs have.
    """
    pairs = [
        (common, max(before["nodes"], now["nodes"])),
        (before["largest"], now["largest"]),
        (before["edges"], now["edges"]),
        (before["weight"], now["weight"]),
    ]
    # Equal weights that are summed in another order differ in their last digits.
    return round(max(1 - min(pair) / max(pair) for pair in pairs), 12)


def input_findings(change: ChangeRecord) -> Iterator[Finding]:
    if change["share"] > _BROAD_INPUT_SHARE:
        yield Finding("input", "broad", change["share"])


def node_findings(nodes: NodeChanges) -> Iterator[Finding]:
    if nodes.rewired:
        yield Finding("rewired", _local_or_broad(nodes.rewired), nodes.rewired)
    if nodes.reversed:
        yield Finding("reversed", _local_or_broad(nodes.reversed), nodes.reversed)
    if nodes.changed:
        share = nodes.changed_weight
        yield Finding(
            "nodes",
            _local_or_broad(share),
            share,
            node_count=nodes.changed,
            node=nodes.most_changed,
        )
    if nodes.churn > _MAX_CHURN:
        yield Finding("churn", "local", nodes.churn)


def direction_findings(before: DirectionScores, now: DirectionScores) -> Iterator[Finding]:
    """Compare the R² of two fits of the model of direction.

    Where flow is conserved, edges can reverse without changing any node's weights or potential.
    """
    lows, highs = zip(*(x.get("r2_interval", [x["r2"]] * 2) for x in (before, now)), strict=True)
    if max(lows) - min(highs) > _MIN_R2_GAP:
        verdict = _local_or_broad(abs(now["r2"] - before["r2"]))
        yield Finding("direction", verdict, now["r2"], previous_share=before["r2"])


def community_findings(kept: float) -> Iterator[Finding]:
    """Judge the share of the nodes that have `kept` their community."""
    if kept < _KEPT_FOR_NO_CHANGE:
        yield Finding(
            "communities", "broad" if kept < _KEPT_FOR_LOCAL_CHANGE else "local", 1 - kept
        )


def feature_findings(agreement: float) -> Iterator[Finding]:
    """Judge the mean cosine between the nodes' features and their previous ones."""
    if agreement < _AGREEMENT_FOR_NO_CHANGE:
        is_broad = agreement < _AGREEMENT_FOR_LOCAL_CHANGE
        yield Finding("features", "broad" if is_broad else "local", 1 - agreement)


def _local_or_broad(share: float) -> ChangeVerdict:
    return "broad" if share > _BROAD_SHARE else "local"

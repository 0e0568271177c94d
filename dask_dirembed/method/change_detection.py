"""Tell noise from a local or a broad change, between a graph and the one before it.

Noise is change that is spread evenly over the edges. It is judged node by node, in deviations: a
node with z of them had a chance of at most exp(-z² / 2).
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..linalg.matrix import Matrix
from ..manifest.change import ChangeRecord, ChangeVerdict, Size, input_change_in_words
from ..manifest.direction_keys import DirectionScores
from ..wording import counted
from .diffusion import Operators
from .procrustes import fit_of

# Guess: one quiet night in a hundred may raise an alarm.
_FALSE_ALARMS = 0.01
# Derived: both signs of each node's outgoing weight, incoming weight and potential.
_TESTS_PER_NODE = 6
# Derived: the variance for each edge where two nights each lack 5% of them. Less is always noise.
_LEAST_NOISE = 0.1
# Derived: that of two independent samples of the edges. More is no noise.
_MOST_NOISE = 2.0
# Guess: squares are clipped at two deviations, so that real changes hardly add to the noise.
_CLIP = 4
# Derived: the estimate can nearly quadruple in a step, so half of these span its range.
_STEPS = 6
# Guess: the usual two deviations.
_BORNE_OUT = 2
# Guess: a share of the nodes, the edges or the weight.
_BROAD_SHARE = 0.2
# Guess: a share of the weight, of the nodes or of the asymmetry.
_WIDESPREAD = 0.3
# Derived: dropping 5% of the edges cannot take more weight than that away with whole nodes.
_MUCH_CHURN = 0.05
# Guess: the share of their eigenvalues that the earlier axes may lose, counted from at least 0.2.
_FIT_LOST = 0.25
_LEAST_EIGENVALUE = 0.2
# Guess: in a smaller component, a few edges decide how well the axes fit.
_WATCHED_NODES = 100
# Guess: later components are the smallest, and their arrows are tested as one.
_WATCHED_COMPONENTS = 1000
# Guess: between two intervals of R², which do not show how far a new fit moves it.
_R2_GAP = 0.05
# Guess: well below the shares that noise leaves, which docs/communities.md gives.
_MOSTLY_KEPT = 0.8
_HALF_KEPT = 0.5

Finding = tuple[ChangeVerdict, str]
"""How far something alone takes the verdict, and what it is."""


class NodeChanges(NamedTuple):
    """What a comparison of the nodes shows."""

    changed: int  # how many lie beyond noise
    foremost: str  # the one that lies furthest
    changed_weight: float  # their share
    churn: float  # the share of the weight at nodes that came, or at those that went
    reversed: float  # the share of the nodes in components whose arrows have turned round
    rewired: float  # and in those that the earlier axes no longer fit


def threshold(nodes: int) -> float:
    """Return the deviations that noise seldom reaches at any of so many nodes."""
    return math.sqrt(2 * math.log(_TESTS_PER_NODE * max(1, nodes) / _FALSE_ALARMS))


def potential_change(S: Matrix, change: np.ndarray, errors: list[np.ndarray]) -> np.ndarray:
    """Return the change in units of its standard error, as if the two fits were independent.

    An error holds given the neighbours, and on a mesh whole regions drift by far more. So a change
    counts only as far as it also sets the node apart from them. The larger of the two `errors`
    serves for both, as they would be equal without a change.
    """
    known = ~np.isnan(change)
    weight = S @ known.astype(np.float64)
    shared = S @ np.nan_to_num(change) / np.where(weight > 0, weight, 1)
    own = np.sign(change) * np.minimum(np.abs(change), np.abs(change - shared))
    return np.asarray(own / np.maximum(*errors) / math.sqrt(2))


def weight_deviations(A: Matrix, S: Matrix, now: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Judge each row's outgoing and incoming weight by Bennett's inequality. NaN marks a new node.

    Each edge counts as one event, since a weight need not count any. What is gone was never seen
    here, so it may have been one edge, as heavy as any.
    """
    comm = S.rows.comm
    known = ~np.isnan(before[:, 0])
    most = S.rows.each_block(lambda k, _: float(A.blocks[k].values().max(initial=0)))
    heaviest = max(comm.all_gather(max(most)))
    typical, largest = (x[known, None] for x in _sizes_of_edges(S, heaviest))
    now, before = now[known] / heaviest, before[known] / heaviest
    total, total_before = comm.all_reduce(np.array([now.sum(), before.sum()]))
    before *= total / total_before if total_before else 1

    change = np.abs(now - before)
    variance = np.maximum(typical * np.maximum(now, before), 1e-300)
    squares = (change**2 / variance)[now + before > 0]
    noise = _LEAST_NOISE
    for _ in range(_STEPS):
        sums = comm.all_reduce(np.array([np.minimum(squares, _CLIP * noise).sum(), len(squares)]))
        noise = np.clip(sums[0] / max(1, sums[1]), _LEAST_NOISE, _MOST_NOISE)
    bound = np.maximum(largest, np.minimum(before - now, 1))
    expected, seen = noise * variance / bound**2, change / bound
    exponent = (expected + seen) * np.log1p(seen / expected) - seen
    deviations = np.zeros(len(known))
    deviations[known] = np.sqrt(2 * np.maximum(exponent, 0).max(axis=1, initial=0))
    return deviations


def joint_deviations(of_weights: np.ndarray, of_potential: np.ndarray) -> np.ndarray:
    """Let a potential count only where the node's own weights bear it out.

    A supple circulation moves potentials, by more than their errors, where no edge has changed.
    """
    return np.asarray(np.fmax(of_weights, np.abs(of_potential) * (of_weights > _BORNE_OUT)))


def _sizes_of_edges(S: Matrix, heaviest: float) -> np.ndarray:
    """Bound Σ w² / Σ w and max w over each row's edges, as shares of the heaviest of all."""

    def of_block(index: int, _: slice) -> np.ndarray:
        indptr, _indices, values = S.blocks[index].arrays()
        w = np.clip(values / heaviest * 2, 1e-15, 1)
        starts = indptr[:-1].astype(np.intp)
        linked = starts < indptr[1:]
        starts = starts[linked]
        sizes = np.ones((2, len(linked)))
        sizes[0, linked] = np.add.reduceat(w * w, starts) / np.add.reduceat(w, starts)
        sizes[1, linked] = np.maximum.reduceat(w, starts)
        return sizes

    return np.concatenate(S.rows.each_block(of_block), axis=1)


def nodes_reversed(S: Matrix, component: np.ndarray, now: np.ndarray, before: np.ndarray) -> int:
    """Count the nodes of components whose field runs against the earlier one.

    Noise can only make the two unrelated.
    """
    dot, *squares = (
        np.einsum("ij,ij->i", *pair) for pair in ((now, before), (now, now), (before, before))
    )
    lengths = np.sqrt(squares[0] * squares[1])
    drawn = lengths > 0
    group = np.minimum(component[drawn], _WATCHED_COMPONENTS - 1)
    sums = [np.bincount(group, x, _WATCHED_COMPONENTS) for x in (dot[drawn] / lengths[drawn], None)]
    total, count = S.rows.comm.all_reduce(np.array(sums, float))
    return int(count[total < -threshold(int(np.count_nonzero(count))) * np.sqrt(count)].sum())


def has_lost_fit(expected: Any, fit: Any) -> Any:
    """Judge the earlier axes by their mean Rayleigh quotient on this graph."""
    return expected - fit > _FIT_LOST * np.maximum(expected, _LEAST_EIGENVALUE)


def nodes_rewired(
    operators: Operators, alpha: float, Phi: np.ndarray, old: np.ndarray, known: np.ndarray
) -> int:
    """Count the nodes of components that the earlier axes fit far worse than today's do."""
    rows = operators.rows
    fits = (
        fit_of(operators, alpha, Phi * known[:, None], known),
        fit_of(operators, alpha, old, known),
    )
    watched = known & (operators.total(known.astype(np.float64)) >= _WATCHED_NODES)
    return int(rows.comm.all_reduce(np.count_nonzero(watched & has_lost_fit(*fits))))


def share_changed(before: Size, now: Size, common: int) -> float:
    """Return the largest share by which the nodes, the edges or the weight have changed."""
    pairs = [
        (common, max(before["nodes"], now["nodes"])),
        (before["largest"], now["largest"]),
        (before["edges"], now["edges"]),
        (before["weight"], now["weight"]),
    ]
    return max(1 - min(pair) / max(pair) for pair in pairs)


def of_the_input(change: ChangeRecord) -> Iterator[Finding]:
    if change["share"] > _BROAD_SHARE:
        sizes = f"{change['before']['largest']:,} to {change['now']['largest']:,}"
        yield (
            "broad",
            f"the input has changed by {change['share']:.0%} ({input_change_in_words(change)}; "
            f"the largest component went from {sizes} nodes)",
        )


def of_the_nodes(nodes: NodeChanges) -> Iterator[Finding]:
    def reach(share: float) -> ChangeVerdict:
        return "broad" if share > _WIDESPREAD else "local"

    if share := nodes.rewired:
        yield (
            reach(share),
            f"among {share:.0%} of the nodes, many edges link those that lay far apart",
        )
    if share := nodes.reversed:
        yield reach(share), f"among {share:.0%} of the nodes, the arrows have turned round"
    if nodes.changed:
        yield (
            reach(nodes.changed_weight),
            f"{counted(nodes.changed, 'node')} with {nodes.changed_weight:.1%} of the weight "
            f"changed beyond noise, most of all {nodes.foremost}",
        )
    if nodes.churn > _MUCH_CHURN:
        yield "local", f"nodes with {nodes.churn:.0%} of the weight came or went"


def of_the_direction(before: DirectionScores, now: DirectionScores) -> Iterator[Finding]:
    """Where flow is conserved, edges can turn round and yet move no weight and no potential."""
    lows, highs = zip(*(x.get("r2_interval", [x["r2"]] * 2) for x in (before, now)), strict=True)
    if max(lows) - min(highs) > _R2_GAP:
        yield (
            "broad" if abs(now["r2"] - before["r2"]) > _WIDESPREAD else "local",
            f"the model of direction explains {now['r2']:.0%}, where it explained "
            f"{before['r2']:.0%}",
        )


def of_the_communities(kept: float) -> Iterator[Finding]:
    if kept < _MOSTLY_KEPT:
        yield "broad" if kept < _HALF_KEPT else "local", f"{1 - kept:.0%} changed their community"

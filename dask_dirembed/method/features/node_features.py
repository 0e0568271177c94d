"""The features from top to bottom. `docs/features.md` explains each step.

A node is described by five things: its row of the smooth block, the mean rows of its successors and
of its predecessors, where directed walks from it lead and come from, and the degrees around it. The
features are the leading principal components of all these together.
"""

from typing import NamedTuple

import numpy as np

from ...linalg.partition import RowPartition
from ...linalg.wide_products import LINE, multiply_wide, normalize_rows, whole_lines
from ...solvers.snapshots import Snapshots
from .node_noise import NodeNoise, Stream
from .subspace import SAMPLE_PER_COLUMN, Smoothing, directed_block, smooth_block
from .walk_matrices import WalkMatrices
from .whitening import Moments, chunks, moments

# Measured on 24 graphs: a small graph gets one whitened column for this many nodes. With more
# columns, most of them hold noise, which whitening makes as strong as the structure.
_NODES_PER_COLUMN = 8
_MIN_COLUMNS = 2
# Measured on 24 graphs: the weights of the parts, beside 1 for the node's own row. The last two are
# multiplied by the root of the roughness, a typical distance between neighbours. So they never
# outweigh the differences within a neighbourhood.
_NEIGHBOUR_WEIGHT, _DIRECTED_WEIGHT, _DEGREE_WEIGHT = 0.7, 0.5, 0.3
# Measured on 24 graphs: each principal component is divided by its standard deviation to this
# power, where 0 would keep the variances and 1 would make them equal.
_WHITENING_POWER = 0.75
# Measured on graphs of 10 to 250 nodes: components whose variance is far below this fraction of
# the mean are not amplified.
_WEAK_VARIANCE = 0.02
# Guess: the standard deviation of the degrees' logarithms, below which a graph is nearly regular.
_REGULAR = 0.1
# Derived: a constant far above float32's rounding error, and too small to affect a distance. It
# gives a direction to a node that lies exactly at the mean, as in a complete graph.
_OFFSET = 1e-4


class NodeFeatures(NamedTuple):
    """A rank's rows of the features."""

    block: np.ndarray  # padded with zeros to whole cache lines, and 0 for a node with no edge
    columns: int  # of the smooth block
    smoothing: Smoothing


def node_features(
    walks: WalkMatrices, noise: NodeNoise, dimensions: int, snapshots: Snapshots | None = None
) -> NodeFeatures:
    """Compute the features. At most three wide blocks exist at any time."""
    rows = walks.S.rows
    columns = min(dimensions, max(_MIN_COLUMNS, walks.linked_nodes // _NODES_PER_COLUMN))
    own, spare = (rows.zeros(whole_lines(columns), np.float32) for _ in range(2))
    smoothing = smooth_block(walks, noise, columns, (own, spare), snapshots)

    spacing = np.sqrt(smoothing.roughness)
    parts = [(own, 1.0), (_degree_features(walks), _DEGREE_WEIGHT * spacing)]
    for backward in (False, True):
        flow = directed_block(walks, noise, min(columns, LINE), backward)
        parts.append((flow, _DIRECTED_WEIGHT * spacing))
    for backward, means in ((False, spare), (True, rows.zeros(own.shape[1], np.float32))):
        multiply_wide(walks.directed(backward), own, means, unit=True)
        parts.append((means, _NEIGHBOUR_WEIGHT))

    blocks = [block for block, _ in parts]
    scales = np.concatenate([np.full(block.shape[1], weight) for block, weight in parts])
    linked = walks.neighbours > 0
    found = moments(rows, blocks, noise.sample(linked, SAMPLE_PER_COLUMN * max(columns, LINE)))
    P = rows.comm.broadcast(_projection, found, scales, dimensions, noise.generator(Stream.AXES))
    block = _project(rows, blocks, found.mean, P)
    block[~linked] = 0
    return NodeFeatures(block, columns, smoothing)


def _degree_features(walks: WalkMatrices) -> np.ndarray:
    """Return six standardised columns: the logarithms of each node's out-weight and in-weight, and
    their means over its successors and over its predecessors.
    """
    rows = walks.S.rows
    own, means = (rows.zeros(LINE, np.float32) for _ in range(2))
    own[:, :2] = np.log1p(walks.degrees / walks.mean_weight)
    columns = [own[:, :2]]
    for backward in (False, True):
        multiply_wide(walks.directed(backward), own, means)
        columns.append(means[:, :2].copy())
    X = np.hstack(columns)
    found = moments(rows, [X], walks.neighbours > 0)
    # In a regular graph the columns are constant, and must not be scaled up from rounding errors.
    deviations = np.sqrt(found.covariance.diagonal().clip(0) + _REGULAR**2)
    return np.asarray((X - found.mean) / deviations, np.float32)


def _projection(
    found: Moments, scales: np.ndarray, dimensions: int, random: np.random.Generator
) -> np.ndarray:
    """Return the map from the parts, side by side and centred, to the features.

    The principal axes of nearly equal variances are sensitive to rounding, though their span is
    not. So the features use the basis of that span which is closest to a fixed random one.
    """
    variances, axes = np.linalg.eigh(found.covariance * np.outer(scales, scales))
    variances, axes = variances[-dimensions:].clip(0), axes[:, -dimensions:]
    weak = _WEAK_VARIANCE * np.average(variances, weights=variances + _OFFSET**2) + _OFFSET
    gains = (variances + weak) ** (-_WHITENING_POWER / 2)
    U, _, Vt = np.linalg.svd(axes.T @ random.standard_normal((len(axes), dimensions)), False)
    return np.asarray(scales[:, None] * (axes * gains) @ (U @ Vt), np.float32)


def _project(
    rows: RowPartition, blocks: list[np.ndarray], mean: np.ndarray, P: np.ndarray
) -> np.ndarray:
    """Return the unit rows of (the blocks side by side, minus their mean) P.

    They overwrite the first block, if that has the right width.
    """
    dimensions = P.shape[1]
    out = blocks[0]
    if out.shape[1] != whole_lines(dimensions):
        out = rows.zeros(whole_lines(dimensions), np.float32)
    shift = (mean @ P - _OFFSET / np.sqrt(dimensions)).astype(np.float32)

    def apply(s: slice) -> None:
        for chunk in chunks(s, len(P)):
            projected = np.dot(np.hstack([X[chunk] for X in blocks]), P) - shift
            out[chunk, :dimensions] = normalize_rows(projected)

    rows.each(apply)
    return out

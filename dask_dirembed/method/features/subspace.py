"""Subspace iteration, which turns noise into vectors that vary slowly along the edges.

No single column is an eigenvector, and none has to converge: only their span is used.

The rows are scaled to unit length after every product, and the block is whitened every few
products, as in Cleora (Rychalska et al., IJCNN 2021) and its later releases. The first keeps an
axis from settling on a handful of nodes, and the second keeps the columns from becoming alike. The
start on logarithmic weights follows ProNE (Zhang et al., IJCAI 2019).
"""

from typing import NamedTuple

import numpy as np

from ...linalg.wide_products import multiply_in_place, multiply_wide, normalize_rows, whole_lines
from ...runtime.progress import Status
from ...solvers.snapshots import Snapshots
from .node_noise import NodeNoise, Stream
from .walk_matrices import WalkMatrices
from .whitening import whiten

# Measured on 24 graphs: the pairs of products with the mutual information. With none, a classifier
# loses 10 points on a long and thin graph. More than these make the nearest neighbours worse.
_START_PAIRS = 3
# Measured on 24 graphs: the products in a round, which ends with a whitening. With 2, a linear
# classifier loses half a point on average. With 8, it loses 2 where there are many small classes.
_STEPS = 4
# Measured on 24 graphs: stop after this many rounds, or once a round lowers the roughness r by less
# than this times r². So a smooth graph gets many rounds. A rough one gets few: its eigenvalues soon
# reach those of a random graph, and further rounds only choose among noise.
_MAX_ROUNDS, _MIN_GAIN = 8, 0.25
# Measured on a web crawl: the length of the noise that tells apart nodes with nearly equal rows.
# The last steps of the walk then make it alike for nodes that share neighbours.
_LOCAL_NOISE = 0.5
# Measured on 24 graphs: in the whitening, a node counts by its number of neighbours to this power.
_WEIGHT_POWER = 0.75
# Measured on 24 graphs: the products with a directed walk. More change no real graph's score.
_DIRECTED_PRODUCTS = 6
# Derived: a covariance of unit rows is estimated from this many rows for each column, if there are
# more. Its eigenvalues are then right to about 2 / √1000, or 6%.
SAMPLE_PER_COLUMN = 1000


class Smoothing(NamedTuple):
    """The state of the iteration, apart from the block.

    `roughness` is 1 minus the mean squared length of a node's average over its neighbours. It is 0
    if neighbours have equal vectors, and near 1 if their vectors are unrelated.
    """

    rounds: int = 0
    roughness: float = 1.0


def smooth_block(
    walks: WalkMatrices,
    noise: NodeNoise,
    columns: int,
    blocks: tuple[np.ndarray, np.ndarray],
    snapshots: Snapshots | None,
) -> Smoothing:
    """Fill the first `columns` of a block of zeros with smooth unit rows. The other is a spare."""
    rows = walks.S.rows
    X, spare = blocks
    if saved := snapshots and snapshots.load():
        X[:], state = saved[0], Smoothing(**saved[2])
        del saved
    else:
        _start(walks, noise, columns, X, spare)
        state = Smoothing()
    H = walks.symmetric()
    weights = noise.sample(walks.neighbours**_WEIGHT_POWER, SAMPLE_PER_COLUMN * X.shape[1])
    is_last = False
    while not is_last:
        if snapshots and snapshots.due():
            snapshots.save(X, np.float32, state.rounds, state._asdict())
        rows.comm.report(Status(f"round {state.rounds + 1} of at most {_MAX_ROUNDS}"))
        # An isolated node's row keeps its length, so it adds nothing to the loss.
        loss = rows.comm.all_reduce(rows.count - multiply_in_place(H, X, spare, unit=True))
        roughness = float(np.clip(loss / walks.linked_nodes, 0, 1))
        for _ in range(_STEPS - 1):
            multiply_in_place(H, X, spare, unit=True)
        whiten(rows, X, weights, unit=True)
        has_settled = state.rounds > 0 and roughness > (1 - _MIN_GAIN * roughness) * state.roughness
        state = Smoothing(state.rounds + 1, roughness)
        is_last = has_settled or state.rounds == _MAX_ROUNDS
    noise.add_to(X, columns, _LOCAL_NOISE * (1 - state.roughness), Stream.LOCAL)
    rows.each(lambda s: normalize_rows(X[s]))
    multiply_in_place(H, X, spare, unit=True)
    return state


def _start(
    walks: WalkMatrices, noise: NodeNoise, columns: int, X: np.ndarray, spare: np.ndarray
) -> None:
    """Fill X with unit rows, by iterating with the mutual information from noise."""
    rows = walks.S.rows
    M = walks.mutual_information()
    noise.add_to(X, columns, 1, Stream.START)
    # The hubs have the longest rows, so the sample must hold them all.
    weights = noise.sample(walks.neighbours, SAMPLE_PER_COLUMN * X.shape[1])
    weights = weights / np.maximum(walks.neighbours, 1)
    for pair in range(_START_PAIRS):
        for _ in range(2):
            multiply_in_place(M, X, spare, unit=False)
        whiten(rows, X, weights, unit=pair + 1 == _START_PAIRS)


def directed_block(
    walks: WalkMatrices, noise: NodeNoise, columns: int, backward: bool
) -> np.ndarray:
    """Return a narrow block that says where walks from each node lead, or where they come from.

    It finds groups that only direction defines, as when the edges run from group to group in a
    cycle. The walk that ignores direction sees little of those.
    """
    rows = walks.S.rows
    M = walks.directed(backward, lazy=True)
    X, spare = (rows.zeros(whole_lines(columns), np.float32) for _ in range(2))
    noise.add_to(X, columns, 1, Stream.BACKWARD if backward else Stream.FORWARD)
    weights = noise.sample(walks.neighbours > 0, SAMPLE_PER_COLUMN * X.shape[1])
    for _ in range(_DIRECTED_PRODUCTS - 1):
        multiply_wide(M, X, spare, unit=True)
        X, spare = spare, X
        whiten(rows, X, weights, unit=True)
    multiply_wide(M, X, spare, unit=True)
    return spare

"""Ways of making a graph that give its edges a direction, where nothing ranks or flows."""

import numpy as np

from ...blocks.partition import RowPartition
from ...manifest.direction import Artefact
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

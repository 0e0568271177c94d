"""How much of the edges' asymmetry the field explains, on pairs of nodes that it has not seen.

A pair is held out by making it symmetric. S, Φ and G hold no direction, so they stay as they are.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..blocks.matrix import Matrix
from ..blocks.terms import Block
from ..jit.compiler import kernel
from ..manifest.direction import FitRecord
from . import fields
from .metric import InverseMetric
from .operators import Operators
from .outputs import Outputs
from .pairs import directed_values, pair_hash

_FOLDS = 10
_ENOUGH_PAIRS = 100_000
_MAX_SCALE = 10


class _Pairs(NamedTuple):
    """Held-out pairs, by their places among a rank's rows and halo."""

    i: np.ndarray
    j: np.ndarray
    weight: np.ndarray  # S
    skew: np.ndarray  # (A - S) / S
    half: np.ndarray


def model_fit(outputs: Outputs, inverse: InverseMetric, nodes: np.ndarray) -> FitRecord:
    """Return the S-weighted R² of two predictions of (A - S) / S. `nodes` numbers the rows."""
    operators = outputs.operators
    Phi = outputs.Phi
    method = outputs.method
    S = operators.S
    comm = operators.rows.comm
    nodes = S.halo.extend(nodes)
    sums = np.zeros((2, 2, 3))
    count = 0
    for fold in range(_FOLDS):
        A, pairs = _hold_out(operators, nodes, fold)
        blind = operators.with_directions(A)
        transitions = fields.GraphTransitions(blind, Phi, outputs.diffused)
        slope = inverse @ fields.smoothed(blind, fields.field(transitions, method), method)
        by_field = np.zeros(len(pairs.i))
        for k in range(outputs.d):
            v, phi = S.halo.extend(slope[:, k]), S.halo.extend(Phi[:, k])
            by_field += (v[pairs.i] + v[pairs.j]) * (phi[pairs.j] - phi[pairs.i]) / 2
        strength = S.halo.extend(fields.smoothed(blind, fields.divergence(transitions), method))
        by_strength = (strength[pairs.i] - strength[pairs.j]) / 2
        sums += comm.all_reduce(
            [_moments(pairs, np.clip(x, -1, 1)) for x in (by_field, by_strength)]
        )
        count += int(comm.all_reduce(len(pairs.i)))
        if count >= _ENOUGH_PAIRS:
            break
    skewed = sums[0, :, 0].sum() > 1e-24 * operators.total(operators.q)
    r2, r2_divergence = map(_share_explained, sums) if skewed else (None, None)
    return {"r2": r2, "r2_divergence": r2_divergence, "held_out_pairs": count}


def _moments(pairs: _Pairs, predicted: np.ndarray) -> np.ndarray:
    products = (pairs.skew**2, pairs.skew * predicted, predicted**2)
    return np.transpose([np.bincount(pairs.half, pairs.weight * x, 2) for x in products])


def _share_explained(moments: np.ndarray) -> float:
    """Return R², with the prediction scaled by the factor that suits the other half of pairs."""
    observed, both, predicted = moments.T / moments[:, 0].sum()
    scale = np.maximum(both, 0)[::-1] / np.maximum(predicted, 1e-300)[::-1]
    scale = np.minimum(scale, _MAX_SCALE)
    return float(1 - np.sum(observed - 2 * scale * both + scale**2 * predicted))


def _hold_out(operators: Operators, nodes: np.ndarray, fold: int) -> tuple[Matrix, _Pairs]:
    """Return A with one fold's pairs made symmetric, on the pattern of S; and those pairs."""
    A = operators.A
    S = operators.S

    def hide(index: int, s: slice) -> tuple[Block, _Pairs]:
        block = S.blocks[index]
        indptr, indices, weights = block.arrays()
        values = directed_values(A, S, index)
        half = np.zeros(len(indices), np.uint8)
        _choose(indptr, indices, nodes, s.start, fold, half)
        hidden = np.flatnonzero(half)
        scored = hidden[(half[hidden] < 3) & (weights[hidden] > 0)]
        i = np.searchsorted(indptr, scored, "right") - 1
        weight = weights[scored].astype(float)
        pairs = _Pairs(
            s.start + i, indices[scored], weight, values[scored] / weight - 1, half[scored] - 1
        )
        values[hidden] = weights[hidden]
        return block._replace(values=S.spill.keep(values)), pairs

    blocks, pairs = zip(*S.rows.each_block(hide), strict=True)
    return replace(S, blocks=blocks), _Pairs(*map(np.concatenate, zip(*pairs, strict=True)))


@kernel("u4[:], u4[:], u4[:], int, int, u1[:]")
def _choose(
    indptr: np.ndarray,
    indices: np.ndarray,
    nodes: np.ndarray,
    first_row: int,
    fold: int,
    half: np.ndarray,
) -> None:
    """Mark a fold's entries: 1 or 2 for their half from the lower node, and 3 from the other."""
    for row in range(len(indptr) - 1):
        a = np.uint64(nodes[first_row + row])
        for entry in range(indptr[row], indptr[row + 1]):
            b = np.uint64(nodes[indices[entry]])
            draw = pair_hash(a, b) * 2 * _FOLDS >> 32
            if draw >> 1 == fold and a != b:
                half[entry] = 1 + (draw & 1) if a < b else 3

"""How much of the edges' asymmetry the field explains, on pairs of nodes that it has not seen.

A pair, or a walk, is held out by making it symmetric. S, Φ and G hold no direction, so they stay as
they are.
"""

import numpy as np

from ...manifest.direction_keys import FitRecord
from .. import fields
from ..metric import InverseMetric
from ..outputs import Outputs
from .evidence import Evidence
from .pairs import HeldOut, within

# Guess: so few are hidden at once that the field is nearly that of the whole graph.
_FOLDS = 10
# Derived: R² then has a standard error of about 1 / √100,000, or 0.003.
_ENOUGH_PAIRS = 100_000
# Guess: a prediction that needs more is too faint to count.
_MAX_SCALE = 10
# Derived: the square of float64's rounding, with room for sums.
_SYMMETRIC_BELOW = 1e-24


def score_field(outputs: Outputs, inverse: InverseMetric, evidence: Evidence) -> FitRecord:
    """Return the S-weighted R² of two predictions of the lean."""
    operators = outputs.operators
    Phi = outputs.Phi
    method = outputs.method
    extend = operators.S.halo.extend
    comm = operators.rows.comm
    pairs = evidence.pairs(2 * _FOLDS)
    sums = np.zeros((2, 2, 3))
    count = 0
    for fold in range(_FOLDS):
        halves = range(2 * fold, 2 * fold + 2)
        held = pairs.drawn(halves)
        A = pairs.directed(~within(np.arange(2 * _FOLDS), halves))
        blind = operators.with_directions(A.plus_constant(operators.A.constant))
        transitions = fields.GraphTransitions(blind, Phi, outputs.diffused)
        slope = inverse @ fields.smoothed(blind, fields.field(transitions, method), method)
        by_field = np.zeros(len(held.i))
        for k in range(outputs.d):
            v, phi = extend(slope[:, k]), extend(Phi[:, k])
            by_field += (v[held.i] + v[held.j]) * (phi[held.j] - phi[held.i]) / 2
        strength = extend(fields.smoothed(blind, fields.divergence(transitions), method))
        by_strength = (strength[held.i] - strength[held.j]) / 2
        sums += comm.all_reduce(
            [_moments(held, np.clip(x, -1, 1)) for x in (by_field, by_strength)]
        )
        count += int(comm.all_reduce(len(held.i)))
        if count >= _ENOUGH_PAIRS:
            break
    leaning = sums[0, :, 0].sum() > _SYMMETRIC_BELOW * operators.total(operators.q)
    r2, r2_divergence = map(_share_explained, sums) if leaning else (None, None)
    return {
        "r2": r2,
        "r2_divergence": r2_divergence,
        "held_out_pairs": min(count, operators.S.entries // 2),
    }


def _moments(held: HeldOut, predicted: np.ndarray) -> np.ndarray:
    lean = held.lean.astype(float)
    products = (lean * held.pair_lean, lean * predicted, predicted**2)
    return np.transpose([np.bincount(held.draw % 2, held.weight * x, 2) for x in products])


def _share_explained(moments: np.ndarray) -> float:
    """Return R², with the prediction scaled by the factor that suits the other half of pairs."""
    observed, both, predicted = moments.T / moments[:, 0].sum()
    scale = np.maximum(both, 0)[::-1] / np.maximum(predicted, 1e-300)[::-1]
    scale = np.minimum(scale, _MAX_SCALE)
    return float(1 - np.sum(observed - 2 * scale * both + scale**2 * predicted))

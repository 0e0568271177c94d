"""Cross-validate the field: the R² with which it predicts the leans of held-out pairs.

A pair, or a walk, is held out by making its weights symmetric. The symmetrised weights S, the
coordinates Φ and the metric G do not depend on direction, so they need not be computed again.
"""

import numpy as np

from ...manifest.direction_keys import FitRecord
from .. import fields
from ..metric import InverseMetric
from ..outputs import Outputs
from .evidence import Evidence
from .pairs import HeldOut, within

# Guess: with ten folds, each fold's field is nearly that of the whole graph.
_FOLDS = 10
# Derived: with this many held-out pairs, R² has a standard error of about 1 / √100,000, or 0.003.
_ENOUGH_PAIRS = 100_000
# Guess: predictions are rescaled by least squares. One that needs a larger factor is too weak.
_MAX_SCALE = 10
# Derived: a mean squared lean below this is float64's rounding error, with a margin for sums.
_SYMMETRIC_BELOW = 1e-24


def score_field(outputs: Outputs, inverse: InverseMetric, evidence: Evidence) -> FitRecord:
    """Return the S-weighted R² of the leans predicted by the field, and by the divergence."""
    operators = outputs.operators
    Phi = outputs.Phi
    method = outputs.method
    extend = operators.S.halo.extend
    comm = operators.rows.comm
    pairs = evidence.pairs(2 * _FOLDS)  # each fold has two draws, which split it into halves
    sums = np.zeros((2, 2, 3))  # by predictor, half of the held-out pairs, and moment
    count = 0
    for fold in range(_FOLDS):
        halves = range(2 * fold, 2 * fold + 2)
        held_out = pairs.observations(halves)
        A = pairs.adjacency_matrix(~within(np.arange(2 * _FOLDS), halves))
        masked = operators.with_directions(A.plus_constant(operators.A.constant))
        transitions = fields.GraphTransitions(masked, Phi, outputs.diffused)
        covector = inverse @ fields.smoothed(masked, fields.field(transitions, method), method)
        by_field = np.zeros(len(held_out.i))
        for k in range(outputs.d):
            v, phi = extend(covector[:, k]), extend(Phi[:, k])
            by_field += (v[held_out.i] + v[held_out.j]) * (phi[held_out.j] - phi[held_out.i]) / 2
        divergence = extend(fields.smoothed(masked, fields.divergence(transitions), method))
        by_divergence = (divergence[held_out.i] - divergence[held_out.j]) / 2
        sums += comm.all_reduce(
            [_moments(held_out, np.clip(x, -1, 1)) for x in (by_field, by_divergence)]
        )
        count += int(comm.all_reduce(len(held_out.i)))
        if count >= _ENOUGH_PAIRS:
            break
    is_asymmetric = sums[0, :, 0].sum() > _SYMMETRIC_BELOW * operators.total(operators.q)
    r2, r2_divergence = map(_cross_fitted_r2, sums) if is_asymmetric else (None, None)
    return {
        "r2": r2,
        "r2_divergence": r2_divergence,
        "held_out_pairs": min(count, operators.S.entries // 2),
    }


def _moments(held_out: HeldOut, predicted: np.ndarray) -> np.ndarray:
    """Return the weighted sums of lean², lean · prediction and prediction², a row for each half."""
    lean = held_out.lean.astype(float)
    products = (lean * held_out.pair_lean, lean * predicted, predicted**2)
    return np.transpose([np.bincount(held_out.draw % 2, held_out.weight * x, 2) for x in products])


def _cross_fitted_r2(moments: np.ndarray) -> float:
    """Return R², with each half's predictions scaled by the least-squares factor of the other."""
    observed, cross, predicted = moments.T / moments[:, 0].sum()
    scale = np.maximum(cross, 0)[::-1] / np.maximum(predicted, 1e-300)[::-1]
    scale = np.minimum(scale, _MAX_SCALE)
    return float(1 - np.sum(observed - 2 * scale * cross + scale**2 * predicted))

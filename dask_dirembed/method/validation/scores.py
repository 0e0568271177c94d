"""Calibrate and score predicted leans on held-out observations.

The model of direction predicts a lean as tanh z. Its penalties shrink z toward 0, so what is scored
is tanh(scale · z), with a calibration scale that is fitted by least squares. Scores are summed
within independent clusters of observations, whose variation gives the standard errors.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...runtime.comm.communicator import Communicator
from .pairs import CLUSTERS, HeldOut

# Guess: a fit that needs a larger calibration scale had too strong a penalty.
_MAX_SCALE = 4
# Guess: enough steps for Gauss-Newton in one unknown to converge.
_GAUSS_NEWTON_STEPS = 5


class CalibratedScore(NamedTuple):
    """How well tanh(scale · z) predicts the leans. Sums are divided by the total sum of squares."""

    scale: float
    r2: float
    r2_on_other_groups: np.ndarray  # for each group (see `Scorer`), the R² on all the other groups
    # For each cluster, with the scale that is fitted to the other groups:
    explained: np.ndarray  # Σ weight · (lean² - (lean - prediction)²)
    agreement: np.ndarray  # Σ weight · lean · prediction, whose mean is 0 if there is no direction


class Scorer:
    """Scores predictions for the held-out observations of all folds.

    For nested cross-validation, the observations are in *groups*, and whatever is tuned for a group
    is tuned on the others. Each fold is a group, except that a single fold is split into two.
    """

    def __init__(self, comm: Communicator, folds: Sequence[HeldOut]) -> None:
        self._comm = comm
        self.held_out = held_out = HeldOut(*map(np.concatenate, zip(*folds, strict=True)))
        self._cluster = np.concatenate(
            [k * CLUSTERS + fold.cluster.astype(np.intp) for k, fold in enumerate(folds)]
        )
        clusters = np.arange(len(folds) * CLUSTERS)
        self.group_of_cluster = clusters // CLUSTERS if len(folds) > 1 else clusters % 2
        # Over all observations of one pair, these sum to that pair's weight · lean².
        squares = held_out.weight * held_out.lean * held_out.pair_lean
        sum_of_squares, count = self._by_cluster(squares, held_out.weight > 0)
        self._total = max(sum_of_squares.sum(), 1e-300)
        self.sum_of_squares = sum_of_squares / self._total  # each cluster's fraction
        self.observations = int(count.sum())
        self.clusters = int(np.count_nonzero(count))

    def score(self, predicted: Sequence[np.ndarray]) -> CalibratedScore:
        """Score the linear predictor z, given as one array for each fold."""
        z = np.concatenate(predicted, dtype=float)
        weight, lean = self.held_out.weight / self._total, self.held_out.lean
        scale = 1.0
        for _ in range(_GAUSS_NEWTON_STEPS):
            gradient, hessian = self._comm.all_reduce(self._derivatives(scale * z, z) @ weight)
            scale = float(_gauss_newton_step(scale, gradient, hessian))
        expected = np.tanh(scale * z)
        terms = expected * (2 * lean - expected), *self._derivatives(scale * z, z)
        explained, gradient, hessian = self._by_cluster(*(weight * x for x in terms))
        out_of_fold = self._sum_over_other_groups
        group_scales = _gauss_newton_step(scale, out_of_fold(gradient), out_of_fold(hessian))
        expected = np.tanh(group_scales[self.group_of_cluster[self._cluster]] * z)
        return CalibratedScore(
            scale,
            float(explained.sum()),
            out_of_fold(explained) / np.maximum(out_of_fold(self.sum_of_squares), 1e-300),
            *self._by_cluster(weight * expected * (2 * lean - expected), weight * expected * lean),
        )

    def _derivatives(self, scaled_z: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Return each observation's negative gradient and Gauss-Newton Hessian in the scale."""
        expected = np.tanh(scaled_z)
        jacobian = z * (1 - expected**2)
        return np.array([jacobian * (self.held_out.lean - expected), jacobian**2])

    def _by_cluster(self, *terms: np.ndarray) -> np.ndarray:
        sums = [np.bincount(self._cluster, x, len(self.group_of_cluster)) for x in terms]
        return np.asarray(self._comm.all_reduce(np.array(sums, float)))

    def _sum_over_other_groups(self, sums: np.ndarray) -> np.ndarray:
        return np.asarray(sums.sum() - np.bincount(self.group_of_cluster, sums))


def _gauss_newton_step(scale: float, gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """Update the scale from the negative `gradient`. Where z is 0 throughout, the scale is 0."""
    stepped = np.clip(scale + gradient / np.maximum(hessian, 1e-300), 0, _MAX_SCALE)
    return np.where(hessian > 0, stepped, 0.0)

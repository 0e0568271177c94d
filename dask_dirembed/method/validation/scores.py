"""Score predicted leans on what was held out, in sums that show how far chance could move them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...runtime.comm.communicator import Communicator
from .pairs import CLUSTERS, HeldOut

# Guess: a penalty that shrinks the fit more than this was the wrong one.
_MAX_STRETCH = 4
# Guess: Gauss-Newton in one unknown has settled by then.
_STEPS = 5


class Score(NamedTuple):
    """How well tanh(stretch · z) predicts the leans. Sums are shares of all there is to explain."""

    stretch: float
    r2: float
    elsewhere: np.ndarray  # for each panel, the R² of the others
    # For each cluster, with the stretch that the other panels choose:
    explained: np.ndarray  # Σ t (lean² - (lean - prediction)²)
    agreement: np.ndarray  # Σ t lean · prediction, whose mean is 0 if there is no direction


class Jury:
    """The observations of all folds, in panels, so that some can choose and another can score.

    Each fold is a panel. A single fold is cut in two.
    """

    def __init__(self, comm: Communicator, folds: Sequence[HeldOut]) -> None:
        self._comm = comm
        self.held = held = HeldOut(*map(np.concatenate, zip(*folds, strict=True)))
        self._cluster = np.concatenate(
            [k * CLUSTERS + fold.cluster.astype(np.intp) for k, fold in enumerate(folds)]
        )
        clusters = np.arange(len(folds) * CLUSTERS)
        self.panel_of_cluster = clusters // CLUSTERS if len(folds) > 1 else clusters % 2
        # Summed over all of a pair's observations, this is its weight times its lean, squared.
        signal, count = self._by_cluster(held.weight * held.lean * held.pair_lean, held.weight > 0)
        self._total = max(signal.sum(), 1e-300)
        self.signal = signal / self._total
        self.observations = int(count.sum())
        self.clusters = int(np.count_nonzero(count))

    def score(self, predicted: Sequence[np.ndarray]) -> Score:
        """Score each fold's z."""
        z = np.concatenate(predicted, dtype=float)
        weight, lean = self.held.weight / self._total, self.held.lean
        stretch = 1.0
        for _ in range(_STEPS):
            pull, stiffness = self._comm.all_reduce(self._slopes(stretch * z, z) @ weight)
            stretch = float(_stepped(stretch, pull, stiffness))
        expected = np.tanh(stretch * z)
        terms = expected * (2 * lean - expected), *self._slopes(stretch * z, z)
        explained, pull, stiffness = self._by_cluster(*(weight * x for x in terms))
        others = self._in_other_panels
        own = _stepped(stretch, others(pull), others(stiffness))
        expected = np.tanh(own[self.panel_of_cluster[self._cluster]] * z)
        return Score(
            stretch,
            float(explained.sum()),
            others(explained) / np.maximum(others(self.signal), 1e-300),
            *self._by_cluster(weight * expected * (2 * lean - expected), weight * expected * lean),
        )

    def _slopes(self, drive: np.ndarray, z: np.ndarray) -> np.ndarray:
        expected = np.tanh(drive)
        slope = z * (1 - expected**2)
        return np.array([slope * (self.held.lean - expected), slope**2])

    def _by_cluster(self, *terms: np.ndarray) -> np.ndarray:
        sums = [np.bincount(self._cluster, x, len(self.panel_of_cluster)) for x in terms]
        return np.asarray(self._comm.all_reduce(np.array(sums, float)))

    def _in_other_panels(self, sums: np.ndarray) -> np.ndarray:
        return np.asarray(sums.sum() - np.bincount(self.panel_of_cluster, sums))


def _stepped(stretch: float, pull: np.ndarray, stiffness: np.ndarray) -> np.ndarray:
    """Take one step of Gauss-Newton. A z of 0 has no stretch."""
    stepped = np.clip(stretch + pull / np.maximum(stiffness, 1e-300), 0, _MAX_STRETCH)
    return np.where(stiffness > 0, stepped, 0.0)

"""What the model predicts. The fit and `predict` share these formulas.

    lean_ij = tanh(rise_ij + circulation_ij - (offset_j - offset_i))
    rise_ij = potential_j - potential_i
    circulation_ij = ½ (v_i + v_j) · (Ψ_j - Ψ_i)

The smooth field v may hold a gradient, which the potential holds as well, so that it is the whole
ranking. The offset is that shared part, which must count only once.
"""

from typing import NamedTuple

import numpy as np

from ...manifest.direction_keys import Tuning

# Guess: how far the centre of projection lies from the coordinates' plane, in their typical
# lengths.
# Stored models depend on it.
_HEIGHT = 0.5


def bounded(Phi: np.ndarray, d: int) -> np.ndarray:
    """Return Ψ, the d coordinates drawn into the unit ball, so that no outlier rules the fit."""
    lengths = np.sqrt(np.einsum("ij,ij->i", Phi, Phi) + d * _HEIGHT**2)
    return np.asarray(Phi / lengths[:, None])


class Kept(NamedTuple):
    """An earlier fit's penalties and gain, and its potential less its offset, or NaN."""

    tuning: Tuning
    u: np.ndarray


class Model(NamedTuple):
    """The model's values at some nodes."""

    potential: np.ndarray
    offset: np.ndarray
    v: np.ndarray
    Psi: np.ndarray

    def rise(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        return np.asarray(self.potential[j] - self.potential[i])

    def circulation(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        return np.einsum("ij,ij->i", self.v[i] + self.v[j], self.Psi[j] - self.Psi[i]) / 2

    def drive(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Return the argument of tanh, from each node i to its node j."""
        return np.asarray(
            self.rise(i, j) + self.circulation(i, j) - (self.offset[j] - self.offset[i])
        )

    def lean(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Return the expected (A_ij - A_ji) / (A_ij + A_ji)."""
        return np.tanh(self.drive(i, j))

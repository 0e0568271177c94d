"""The predictions of the model of direction, which the fit and `predict` share.

The lean of a pair of nodes is (A_ij - A_ji) / (A_ij + A_ji). The model predicts it as tanh z_ij:

    z_ij = (potential_j - potential_i) + circulation_ij - (offset_j - offset_i)
    circulation_ij = ½ (v_i + v_j) · (Ψ_j - Ψ_i)

Here v is a smooth vector field, and Ψ are the embedding's coordinates, mapped into the unit ball.
The circulation term may have a gradient part, offset_j - offset_i. The potential includes that part
too, so that it is the whole ranking, and z subtracts it so that it counts only once.
"""

from typing import NamedTuple

import numpy as np

from ...manifest.direction_keys import Tuning

# Guess: the h in Ψ = Φ / √(|Φ|² + d h²). It is the length of Φ, in units of the typical length √d,
# at which Ψ starts to level off. Stored models depend on this value.
_SATURATION_LENGTH = 0.5


def bounded(Phi: np.ndarray, d: int) -> np.ndarray:
    """Return Ψ, the d coordinates projected into the unit ball, so that no outlier dominates."""
    lengths = np.sqrt(np.einsum("ij,ij->i", Phi, Phi) + d * _SATURATION_LENGTH**2)
    return np.asarray(Phi / lengths[:, None])


class PreviousFit(NamedTuple):
    """What a fit reuses from the previous result."""

    tuning: Tuning
    u: np.ndarray  # each row's potential minus its offset, or NaN if it had none


class DirectionModel(NamedTuple):
    """The model's parameters at some nodes. Its methods take arrays of indices into those nodes."""

    potential: np.ndarray
    offset: np.ndarray
    v: np.ndarray
    Psi: np.ndarray

    def potential_difference(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        return np.asarray(self.potential[j] - self.potential[i])

    def circulation(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        return np.einsum("ij,ij->i", self.v[i] + self.v[j], self.Psi[j] - self.Psi[i]) / 2

    def linear_predictor(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Return z, the argument of tanh, for each pair i → j."""
        return np.asarray(
            self.potential_difference(i, j)
            + self.circulation(i, j)
            - (self.offset[j] - self.offset[i])
        )

    def lean(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Return the expected (A_ij - A_ji) / (A_ij + A_ji)."""
        return np.tanh(self.linear_predictor(i, j))

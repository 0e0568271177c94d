"""Score predicted leans on pairs that were held out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...runtime.comm.communicator import Communicator
from .pairs import HeldOut

# Guess: a penalty that shrinks the fit more than this was the wrong one.
_MAX_STRETCH = 4
# Guess: Gauss-Newton in one unknown has settled by then.
_STEPS = 5


class Score(NamedTuple):
    """The factor a for which tanh(a z) best predicts the leans, and its weighted R²."""

    stretch: float
    r2: float


def calibrate(
    comm: Communicator,
    held_out: Sequence[HeldOut],
    predicted: Sequence[np.ndarray],
    deviations: float = 0,
) -> Score:
    """Score each fold's z. Both values are 0 unless R² exceeds so many standard `deviations`."""
    z = np.concatenate(predicted, dtype=float)
    weight = np.concatenate([pairs.weight for pairs in held_out])
    lean = np.concatenate([pairs.lean for pairs in held_out], dtype=float)
    signal = comm.all_reduce(weight @ lean**2)
    stretch = 1.0
    for _ in range(_STEPS):
        expected = np.tanh(stretch * z)
        slope = z * (1 - expected**2)
        pull, stiffness = comm.all_reduce(weight @ np.c_[slope * (lean - expected), slope**2])
        stretch = (
            float(np.clip(stretch + pull / stiffness, 0, _MAX_STRETCH)) if stiffness > 0 else 0.0
        )
    explained = weight * (lean**2 - (lean - np.tanh(stretch * z)) ** 2)
    total, squares = comm.all_reduce(np.array([explained.sum(), explained @ explained]))
    beyond_chance = total > deviations * np.sqrt(squares)
    return Score(stretch, float(total / signal)) if beyond_chance else Score(0.0, 0.0)

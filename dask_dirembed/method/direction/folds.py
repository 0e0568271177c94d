"""The folds of the cross-validation: what each hides, and how a model predicts that."""

import math
from dataclasses import dataclass

import numpy as np

from ..validation.pairs import DRAWS, HeldOut, Pairs
from .loss import Loss
from .model import Model

# Guess: the usual number.
_FOLDS = 5
# Derived: R² then has a standard error below 1 / √30,000, or 0.006.
_ENOUGH_PAIRS = 30_000
# Guess: more would only take memory.
_MAX_PAIRS_IN_A_FOLD = 200_000


@dataclass(frozen=True)
class Fold:
    seen: Pairs
    held_out: HeldOut
    Psi: np.ndarray  # as if those pairs had no link

    def unaware(self, model: Model) -> Model:
        """Return the model on coordinates that owe nothing to the fold's pairs.

        A link draws its ends together, which would make its lean easier to predict.
        """
        return model._replace(Psi=self.Psi)

    def drive(self, model: Model) -> np.ndarray:
        """Return z for each held-out pair."""
        return self.unaware(model).drive(self.held_out.i, self.held_out.j)


def make_folds(loss: Loss, links: Pairs, Phi: np.ndarray) -> list[Fold]:
    """Return as many folds as it takes to hold out enough pairs, or all.

    `links` are the loss's pairs with the weights that gave Φ.
    """
    pairs = loss.pairs
    total = max(1, pairs.S.entries // 2)
    # However many pairs they pass, walks may be few.
    total = total if pairs.unit == "pairs" else min(total, _ENOUGH_PAIRS)
    width = int(np.clip(DRAWS * _MAX_PAIRS_IN_A_FOLD // total, 1, DRAWS // _FOLDS))
    count = min(_FOLDS, math.ceil(_ENOUGH_PAIRS * DRAWS / (width * total)))
    ranges = [range(k * width, (k + 1) * width) for k in range(count)]
    return [
        Fold(
            pairs.without(hidden),
            pairs.drawn(hidden),
            loss.coordinates(links.moved_without(hidden, Phi)),
        )
        for hidden in ranges
    ]

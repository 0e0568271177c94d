"""Fit the model of direction, and score it and each of its parts on held-out pairs.

The potential is the rank of Jiang, Lim, Yao and Ye, "Statistical ranking and combinatorial Hodge
theory", Math. Program. 127(1), 2011, with the link of Bradley and Terry, Biometrika 39, 1952. We
fit a smooth circulation together with it.
"""

import math
from typing import NamedTuple

import numpy as np

from ...manifest.direction import DirectionScores
from ...solvers.snapshots import Snapshots
from ..validation.pairs import Pairs
from ..validation.scores import Score, calibrate
from .folds import make_folds
from .hodge import Hodge
from .loss import NOTHING_HIDDEN, Loss, Penalties
from .search import FIRST, search
from .trials import Trial, Trials
from .verdict import Explained

# Guess: a tenth of a trial's.
_FINAL_TOL = 3e-5
# Guess: the search keeps its luckiest trial, so a score must be well clear of chance.
_CHANCE_IN_DEVIATIONS = 3
# Derived: it dwarfs any node's weight, and so holds the potential at 0.
_RIGID = 1e6


class Direction(NamedTuple):
    """The result's quantities by name, and the manifest's record."""

    values: dict[str, np.ndarray]
    record: DirectionScores


def fit_direction(
    pairs: Pairs, Phi: np.ndarray, snapshots: Snapshots | None = None, one_component: bool = True
) -> Direction:
    """Choose the penalties on held-out pairs, and then fit the model to all pairs."""
    d = Phi.shape[1]
    loss = Loss(pairs, Phi)
    hodge = Hodge(pairs.S)
    trials = Trials(loss, make_folds(loss, Phi), Penalties(FIRST.potential), snapshots)
    # Each component has coordinates of its own, so several cannot share one B.
    best = search(trials, rotates=one_component and d > 1) if loss.signal else trials.best
    stretch, explained = _score(trials, hodge, best)

    x = np.mean(best.fits, axis=0)
    steps = trials.steps
    if stretch:
        steps += loss.minimize(x, best.penalties, NOTHING_HIDDEN, _FINAL_TOL)
    model = hodge.split(loss.model(stretch * x))
    own = slice(loss.rows.count)
    values = {
        "potential": model.potential[own].astype(float),
        "circulation": model.v[own, :d].astype(float),
        "circulation_offset": model.offset[own].astype(float),
    }
    record = DirectionScores(
        r2=explained.whole,
        r2_potential=explained.potential,
        r2_circulation=explained.circulation,
        kind=explained.kind,
        symmetric=not loss.signal,
        held_out_pairs=int(loss.rows.comm.all_reduce(sum(len(x.held_out.i) for x in trials.folds))),
        penalties={
            name: None if x == math.inf else x for name, x in best.penalties._asdict().items()
        },
        gain=stretch,
        iterations=steps,
    )
    return Direction(values, record)


def _score(trials: Trials, hodge: Hodge, best: Trial) -> tuple[float, Explained]:
    """Return the factor that calibrates the whole model, and what it and its parts explain."""
    loss = trials.loss
    held_out = [fold.held_out for fold in trials.folds]
    whole, rise, circulation = [], [], []
    for fold, x in zip(trials.folds, best.fits, strict=True):
        model = fold.unaware(hodge.split(loss.model(x)))
        ends = fold.held_out.i, fold.held_out.j
        whole.append(model.drive(*ends))
        rise.append(model.rise(*ends))
        circulation.append(model.circulation(*ends))

    def score(predicted: list[np.ndarray]) -> Score:
        return calibrate(loss.rows.comm, held_out, predicted, _CHANCE_IN_DEVIATIONS)

    without_its_gradient = list(map(np.subtract, whole, rise))
    stretch, r2 = score(whole)
    explained = Explained(
        r2, score(rise).r2, max(score(circulation).r2, score(without_its_gradient).r2)
    )
    if explained.kind == "both":
        # A supple potential also takes a share of a pure circulation.
        alone = trials.run(best.penalties._replace(potential=_RIGID))
        explained = explained._replace(circulation=max(explained.circulation, alone.r2))
    return stretch, explained

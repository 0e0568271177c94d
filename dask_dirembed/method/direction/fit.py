"""Fit the model of direction, and score it and each of its parts on held-out pairs.

The potential is the rank of Jiang, Lim, Yao and Ye, "Statistical ranking and combinatorial Hodge
theory", Math. Program. 127(1), 2011, with the link of Bradley and Terry, Biometrika 39, 1952. We
fit a smooth circulation together with it.
"""

import math
from typing import NamedTuple

import numpy as np

from ...manifest.direction import DirectionKind, DirectionScores
from ...options import Solving
from ...runtime.comm.caching import cached_property
from ...solvers.conjugate_gradients import LaplacianSolver
from ...solvers.snapshots import Snapshots
from ..embedding import eigenproblem
from ..operators import Operators
from ..pairs import Pairs
from .loss import NOTHING_HIDDEN, Loss
from .model import Model
from .search import Search, calibrate

_FINAL_TOL = 3e-5
# The search keeps its luckiest trial, so a score must be well clear of chance.
_CHANCE_IN_DEVIATIONS = 3
# Less than this is no structure worth a name.
_LEAST_R2 = 0.03
_NEARLY_ALL = 0.8
_CLEARLY_MORE = 0.03


class Direction(NamedTuple):
    """The result's quantities by name, and the manifest's record."""

    values: dict[str, np.ndarray]
    record: DirectionScores


def fit_direction(
    pairs: Pairs,
    Phi: np.ndarray,
    snapshots: Snapshots | None = None,
    one_component: bool = True,
) -> Direction:
    """Choose the penalties on held-out pairs, and then fit the model to all pairs."""
    d = Phi.shape[1]
    loss = Loss(pairs, Phi)
    comm = loss.rows.comm
    search = Search(loss, Phi, snapshots)
    if loss.signal:
        # Each component has coordinates of its own, so several cannot share one B.
        search.run(rotates=one_component and d > 1)
    hodge = _Hodge(loss)

    predicted = []
    for fold, (i, j, *_) in enumerate(search.held_out):
        model = search.unaware(hodge.split(search.fits[fold]), fold)
        drive, rise = model.drive(i, j), model.rise(i, j)
        predicted.append([drive, rise, model.circulation(i, j), drive - rise])
    (gain, r2), (_, r2_rise), *with_and_without_its_gradient = (
        calibrate(comm, search.held_out, list(z), _CHANCE_IN_DEVIATIONS)
        for z in zip(*predicted, strict=True)
    )
    r2_circulation = max(score for _, score in with_and_without_its_gradient)
    count = int(comm.all_reduce(sum(len(held.i) for held in search.held_out)))
    if _kind(r2, r2_rise, r2_circulation) == "both":
        # A supple potential also takes a share of a pure circulation.
        r2_circulation = max(r2_circulation, search.score_without_potential())

    x = np.mean(search.fits, axis=0)
    steps = search.steps
    if gain:
        steps += loss.minimize(x, search.best, NOTHING_HIDDEN, _FINAL_TOL)
    model = hodge.split(gain * x)
    own = slice(loss.rows.count)
    values = {
        "potential": model.potential[own].astype(float),
        "circulation": model.v[own, :d].astype(float),
        "circulation_offset": model.offset[own].astype(float),
    }
    penalties = {name: None if x == math.inf else x for name, x in search.best._asdict().items()}
    record: DirectionScores = {
        "r2": r2,
        "r2_potential": r2_rise,
        "r2_circulation": r2_circulation,
        "kind": _kind(r2, r2_rise, r2_circulation),
        "symmetric": not loss.signal,
        "held_out_pairs": count,
        "penalties": penalties,
        "gain": gain,
        "iterations": steps,
    }
    return Direction(values, record)


def _kind(r2: float, r2_rise: float, r2_circulation: float) -> DirectionKind:
    """Name the part that does nearly as well as the whole, if one does."""
    if r2 < _LEAST_R2:
        return "neither"
    if max(r2_rise, r2_circulation) < _NEARLY_ALL * r2:
        return "both"
    # A smooth gradient is both, and then the ranking is the simpler story.
    return "circulation" if r2_circulation - r2_rise > _CLEARLY_MORE * r2 else "ranking"


class _Hodge:
    """Adds the gradient that the field v holds to the potential. No prediction changes."""

    def __init__(self, loss: Loss) -> None:
        self._loss = loss

    @cached_property
    def _solver(self) -> tuple[LaplacianSolver, np.ndarray]:
        S = self._loss.pairs.S
        operators = Operators(S, S, regularization=0)
        problem = eigenproblem(operators, 1, 0.0, Solving())
        return LaplacianSolver(problem), np.sqrt(operators.q)

    def split(self, x: np.ndarray) -> Model:
        loss = self._loss
        B, _, w = loss.split(x)
        if not loss.rows.comm.all_reduce(np.count_nonzero(B) + np.count_nonzero(w)):
            return loss.model(x)
        solver, root = self._solver
        entering = loss.divergence(x)
        entering -= root**2 * loss.rows.component_sum(entering) / loss.rows.component_sum(root**2)
        offset = loss.pairs.S.halo.extend(solver.solve(entering / root) / root)
        model = loss.model(x)
        return model._replace(potential=model.potential + offset, offset=offset)

"""Choose the penalties of the model of direction by k-fold cross-validation.

`make_folds` splits the pairs, `Trials` fits and scores one set of penalties on all folds, and
`search` runs a coordinate search over the penalties. The search depends only on the scores, which
are cached and checkpointed, so a resumed job retraces it without repeating a fit.

`loss.py` defines the model's terms: the potential u, the rotation B and the local field w.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...runtime.progress import Status
from ...solvers.snapshots import Snapshots
from ..validation.pairs import DRAWS, HeldOut, Pairs
from ..validation.scores import CalibratedScore, Scorer
from .loss import Loss, Penalties
from .model import DirectionModel

# Guess: the usual number of folds.
_FOLDS = 5
# Derived: with this many held-out pairs, R² has a standard error below 1 / √30,000, or 0.006.
_ENOUGH_PAIRS = 30_000
# Guess: a larger fold would only take more memory.
_MAX_PAIRS_IN_A_FOLD = 200_000

# Guess: a smaller improvement in R² is not worth another fit.
_MIN_IMPROVEMENT = 1e-3
# Derived: the stopping tolerance of a trial's fit. It is a third of `_MIN_IMPROVEMENT`, so that
# incomplete convergence seldom decides between two trials.
_TRIAL_TOL = 3e-4

# Guess: where the search for each penalty starts.
INITIAL_PENALTIES = Penalties(potential=1.0, rotation=0.1, field=3.0, roughness=0.1)
# Guess: R² changes slowly with a penalty, so the search takes few moves, each by a large factor.
_FACTOR = 5
_MAX_MOVES = 8
# Guess: the initial penalty times `_FACTOR` twice. A node with few pairs then stays close to 0.
_STRONGLY_REGULARIZED = Penalties(potential=25.0)
# Guess: after an improvement in R² of this size, the penalties chosen earlier are tuned again.
_LARGE_IMPROVEMENT = 0.02
# Guess: above this number of pairs, the few entries of B need only a weak penalty, and no search.
_MANY_PAIRS = 1_000_000
_WEAK_ROTATION_PENALTY = 0.004
# Guess: the fractions of a trial update of the local field w at which the R² is evaluated.
_PROBE_FRACTIONS = (0, 0.1, 0.3, 1)


@dataclass(frozen=True)
class Fold:
    """One split of the pairs into a training set and a held-out set."""

    training: Pairs
    held_out: HeldOut
    Psi: np.ndarray  # the bounded coordinates, as if the held-out pairs were not linked

    def with_own_coordinates(self, model: DirectionModel) -> DirectionModel:
        """Return the model with the fold's coordinates, so that no held-out link leaks into it.

        A link draws its ends together in the embedding, which makes its lean easier to predict.
        """
        return model._replace(Psi=self.Psi)

    def linear_predictor(self, model: DirectionModel) -> np.ndarray:
        """Return the linear predictor z for each held-out pair."""
        return self.with_own_coordinates(model).linear_predictor(self.held_out.i, self.held_out.j)


def make_folds(loss: Loss, uncapped: Pairs, Phi: np.ndarray) -> list[Fold]:
    """Return as many folds as it takes to hold out `_ENOUGH_PAIRS` pairs, or else all of them.

    `uncapped` has the loss's pairs with their original weights, from which Φ was computed.
    """
    pairs = loss.pairs
    total = max(1, pairs.S.entries // 2)
    # A graph with many pairs may still consist of few walks, so walks always get all the folds.
    total = total if pairs.unit == "pairs" else min(total, _ENOUGH_PAIRS)
    # Each of `count` folds holds out `width` consecutive draws.
    width = int(np.clip(DRAWS * _MAX_PAIRS_IN_A_FOLD // total, 1, DRAWS // _FOLDS))
    count = min(_FOLDS, math.ceil(_ENOUGH_PAIRS * DRAWS / (width * total)))
    ranges = [range(k * width, (k + 1) * width) for k in range(count)]
    return [
        Fold(
            pairs.without(held_out_draws),
            pairs.observations(held_out_draws),
            loss.coordinates(uncapped.coordinates_without(held_out_draws, Phi)),
        )
        for held_out_draws in ranges
    ]


class Trial(NamedTuple):
    """A set of penalties, each fold's fitted parameters, and their held-out R²."""

    penalties: Penalties
    fits: list[np.ndarray]
    r2: float


class NestedScores(NamedTuple):
    """The scores of nested cross-validation, which the search for penalties does not inflate.

    Each group of observations (see `Scorer`) is scored by the trial that is best on the other
    groups. The fields are those of `CalibratedScore`.
    """

    r2_on_other_groups: np.ndarray  # for each group
    explained: np.ndarray  # for each cluster
    agreement: np.ndarray  # for each cluster


class Trials:
    """Cross-validates sets of penalties, and keeps their scores and the best trial.

    Each trial is warm-started from the best so far. A rerun resumes from the last snapshot.
    """

    def __init__(
        self, loss: Loss, folds: list[Fold], first: Penalties, snapshots: Snapshots | None
    ) -> None:
        self.loss = loss
        self.folds = folds
        # A small graph is one row block, which occupies one thread, so threads take a fold each.
        self._folds_in_parallel = loss.rows.uncompiled and loss.rows.comm.size == 1
        self._losses = [loss.for_one_thread() if self._folds_in_parallel else loss for _ in folds]
        self.scorer = scorer = Scorer(loss.rows.comm, [fold.held_out for fold in folds])
        groups = scorer.group_of_cluster.max() + 1
        self.nested = NestedScores(
            np.full(groups, -1.0), *np.zeros((2, len(scorer.sum_of_squares)))
        )
        self._snapshots = snapshots
        self._scores: dict[Penalties, float] = {}
        self.best = Trial(first, [loss.start(first) for _ in folds], -math.inf)
        self.steps = 0
        self.field_may_help: bool | None = None  # None until `search` has tested the local field
        if snapshots and (loaded := snapshots.load("direction's fit")):
            self._resume(*loaded)

    def run(self, penalties: Penalties) -> tuple[list[np.ndarray], CalibratedScore]:
        """Fit each fold's training pairs. Returns the parameters, and their held-out score."""
        comm = self.loss.rows.comm
        best_so_far = f", best R² {self.best.r2:.2f}" if self._scores else ""
        comm.report(Status(f"trial {len(self._scores) + 1} of the model{best_so_far}"))

        def fit(k: int) -> tuple[np.ndarray, int, np.ndarray]:
            loss, fold = self._losses[k], self.folds[k]
            x = loss.start(penalties, self.best.fits[k])
            steps = loss.minimize(x, penalties, fold.training, _TRIAL_TOL)
            return x, steps, fold.linear_predictor(loss.model(x))

        map_folds = comm.map if self._folds_in_parallel else map
        fits, steps, predicted = zip(*map_folds(fit, range(len(self.folds))), strict=True)
        self.steps += sum(steps)
        return list(fits), self.scorer.score(list(predicted))

    def r2(self, penalties: Penalties) -> float:
        """Return the held-out R² of these penalties, running a trial unless it is cached."""
        if penalties not in self._scores:
            fits, score = self.run(penalties)
            self._scores[penalties] = score.r2
            if score.r2 > self.best.r2 + _MIN_IMPROVEMENT:
                self.best = Trial(penalties, fits, score.r2)
            self._update_nested_scores(score)
            if self._snapshots and self._snapshots.due():
                self._save(self._snapshots)
        return self._scores[penalties]

    def _update_nested_scores(self, score: CalibratedScore) -> None:
        """Give each group this trial's scores, if the trial is the best yet on the other groups.

        The best of many scores is biased upward, so no group takes part in choosing its own trial.
        """
        preferred = score.r2_on_other_groups > self.nested.r2_on_other_groups + _MIN_IMPROVEMENT
        clusters = preferred[self.scorer.group_of_cluster]
        self.nested.r2_on_other_groups[preferred] = score.r2_on_other_groups[preferred]
        self.nested.explained[clusters] = score.explained[clusters]
        self.nested.agreement[clusters] = score.agreement[clusters]

    def _save(self, snapshots: Snapshots) -> None:
        B, u, w = zip(*map(self.loss.split, self.best.fits), strict=True)
        state = {
            "B": np.array(B).tolist(),
            "best": self.best.penalties,
            "scores": [*self._scores.items()],
            "unbiased": [x.tolist() for x in self.nested],
            "field_may_help": self.field_may_help,
        }
        snapshots.save(np.column_stack([*u, *w]), np.float32, self.steps, state)

    def _resume(self, columns: np.ndarray, steps: int, state: dict[str, Any]) -> None:
        self.steps = steps
        self.nested = NestedScores(*map(np.array, state["unbiased"]))
        self.field_may_help = state["field_may_help"]
        self._scores = {Penalties(*penalties): r2 for penalties, r2 in state["scores"]}
        count = len(self.folds)
        u, w = columns.T[:count], np.hsplit(columns[:, count:], count)
        parts: Any = zip(state["B"], u, w, strict=True)
        fits = [np.concatenate(fit, axis=None, dtype=np.float32) for fit in parts]
        best = Penalties(*state["best"])
        self.best = Trial(best, fits, self._scores[best])


def search(trials: Trials, with_rotation: bool) -> None:
    """Search for the best penalties, adding the potential, B and the local field w in turn.

    The result is `trials.best`. `with_rotation` says whether the model may have the matrix B.
    """
    current = _line_search(trials, Penalties(INITIAL_PENALTIES.potential), "potential")
    # Where each node's inflow equals its outflow, holding a pair out leaves the opposite imbalance
    # at its ends, so a weakly regularised potential predicts the wrong direction for that pair.
    if trials.r2(current) < max(_LARGE_IMPROVEMENT, trials.r2(_STRONGLY_REGULARIZED)):
        current = _STRONGLY_REGULARIZED
    r2_when_tuned = 0.0 if current == _STRONGLY_REGULARIZED else trials.r2(current)
    if with_rotation:
        rotation = _WEAK_ROTATION_PENALTY if _has_many_pairs(trials) else INITIAL_PENALTIES.rotation
        current = _try_adding(trials, current, rotation=rotation)
    if trials.field_may_help is None:
        trials.field_may_help = len(trials.folds) > 1 or _probe_field(trials)
    if trials.field_may_help:
        current = _try_adding(
            trials, current, field=INITIAL_PENALTIES.field, roughness=INITIAL_PENALTIES.roughness
        )
    while trials.r2(current) > r2_when_tuned + _LARGE_IMPROVEMENT:
        r2_when_tuned = trials.r2(current)
        for name in Penalties._fields:
            current = _line_search(trials, current, name)


def _has_many_pairs(trials: Trials) -> bool:
    return trials.loss.pairs.S.entries // 2 > _MANY_PAIRS


def _probe_field(trials: Trials) -> bool:
    """Whether two optimiser steps on the local field w, or a fraction of them, improve the R².

    On a large graph this test is far cheaper than tuning the penalties of a useless field.
    """
    loss = trials.loss
    (fold,) = trials.folds
    (fit,) = trials.best.fits
    penalties = trials.best.penalties._replace(field=INITIAL_PENALTIES.field)
    x = loss.start(penalties, fit)
    trials.steps += loss.minimize(x, penalties, fold.training, math.inf)
    old, new = (fold.linear_predictor(loss.model(y)) for y in (fit, x))
    blends = (old + fraction * (new - old) for fraction in _PROBE_FRACTIONS)
    baseline, *scores = (trials.scorer.score([z]).r2 for z in blends)
    return max(scores) > baseline + _MIN_IMPROVEMENT


def _try_adding(trials: Trials, current: Penalties, **part: float) -> Penalties:
    """Add a term to the model, and tune its penalties from the initial values in `part`.

    Returns the new penalties if they improve the R², and otherwise `current`.
    """
    candidate = current._replace(**part)
    trials.r2(candidate)
    for name in part:
        candidate = _line_search(trials, candidate, name)
    return candidate if trials.r2(candidate) > trials.r2(current) + _MIN_IMPROVEMENT else current


def _line_search(trials: Trials, start: Penalties, name: str) -> Penalties:
    """Lower the named penalty, or else raise it, for as long as that improves the R²."""
    fixed = name == "rotation" and _has_many_pairs(trials)
    if fixed or not 0 < getattr(start, name) < math.inf:
        return start
    current = start
    for factor in (1 / _FACTOR, _FACTOR):
        for _ in range(_MAX_MOVES):
            candidate = current._replace(**{name: float(f"{getattr(current, name) * factor:.6g}")})
            if trials.r2(current) + _MIN_IMPROVEMENT >= trials.r2(candidate):
                break
            current = candidate
        if current != start or trials.r2(candidate) >= trials.r2(current):
            break
    return current

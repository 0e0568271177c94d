"""Choose the model's penalties by coordinate descent on the held-out R².

The path depends only on the scores, so a resumed search retraces it for free.

Cross-validate the model at some penalties, and remember every score.

The folds of the cross-validation: what each hides, and how a model predicts that.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...runtime.progress import Status
from ...solvers.snapshots import Snapshots
from ..validation.pairs import DRAWS, HeldOut, Pairs
from ..validation.scores import Jury, Score
from .loss import Loss, Penalties
from .model import Model

# Guess: the usual number.
_FOLDS = 5
# Derived: R² then has a standard error below 1 / √30,000, or 0.006.
_ENOUGH_PAIRS = 30_000
# Guess: more would only take memory.
_MAX_PAIRS_IN_A_FOLD = 200_000

# Guess: a smaller gain in R² is not worth another fit.
LEAST_GAIN = 1e-3
# Derived: a third of that, so that an unfinished fit seldom decides between two trials.
_TRIAL_TOL = 3e-4

# Guess: where the search for each penalty starts.
FIRST = Penalties(potential=1.0, rotation=0.1, field=3.0, roughness=0.1)
# Guess: R² changes slowly with a penalty, so the moves are long and few.
_FACTOR = 5
_MAX_MOVES = 8
# Guess: two moves up from the first, where a node's few pairs hardly move its potential.
_STIFF = Penalties(potential=25.0)
# Guess: a gain in R² that reopens the earlier choices.
_LARGE_GAIN = 0.02
# Guess: with so many pairs, the few numbers of B need only a slight penalty, and no search for it.
_MANY_PAIRS = 1_000_000
_SLIGHT = 0.004
# Guess: the shares of two steps toward a local field that are scored.
_SHARES = (0, 0.1, 0.3, 1)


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


class Trial(NamedTuple):
    """The unknowns as each fold fits them, and their R² on what it hid."""

    penalties: Penalties
    fits: list[np.ndarray]
    r2: float


class Unbiased(NamedTuple):
    """Each panel's sums, in the trial that the other panels would have chosen."""

    elsewhere: np.ndarray
    explained: np.ndarray
    agreement: np.ndarray


class Trials:
    """Each trial starts from the fits of the best so far. A rerun takes them up from a snapshot."""

    def __init__(
        self, loss: Loss, folds: list[Fold], first: Penalties, snapshots: Snapshots | None
    ) -> None:
        self.loss = loss
        self.folds = folds
        # A single block gives a second thread nothing to do, unless that takes another fold.
        self._side_by_side = loss.rows.uncompiled and loss.rows.comm.size == 1
        self._losses = [loss.for_one_thread() if self._side_by_side else loss for _ in folds]
        self.jury = jury = Jury(loss.rows.comm, [fold.held_out for fold in folds])
        panels = jury.panel_of_cluster.max() + 1
        self.unbiased = Unbiased(np.full(panels, -1.0), *np.zeros((2, len(jury.signal))))
        self._snapshots = snapshots
        self._scores: dict[Penalties, float] = {}
        self.best = Trial(first, [loss.start(first) for _ in folds], -math.inf)
        self.steps = 0
        self.field_may_help: bool | None = None  # once the search has found out
        if snapshots and (loaded := snapshots.load("direction's fit")):
            self._resume(*loaded)

    def run(self, penalties: Penalties) -> tuple[list[np.ndarray], Score]:
        """Fit each fold, and score it on what it hid."""
        comm = self.loss.rows.comm
        so_far = f", best R² {self.best.r2:.2f}" if self._scores else ""
        comm.report(Status(f"trial {len(self._scores) + 1} of the model{so_far}"))

        def fit(k: int) -> tuple[np.ndarray, int, np.ndarray]:
            loss, fold = self._losses[k], self.folds[k]
            x = loss.start(penalties, self.best.fits[k])
            steps = loss.minimize(x, penalties, fold.seen, _TRIAL_TOL)
            return x, steps, fold.drive(loss.model(x))

        each = comm.map if self._side_by_side else map
        fits, steps, predicted = zip(*each(fit, range(len(self.folds))), strict=True)
        self.steps += sum(steps)
        return list(fits), self.jury.score(list(predicted))

    def r2(self, penalties: Penalties) -> float:
        """Return the held-out R² with these penalties, from a trial unless they have had one."""
        if penalties not in self._scores:
            fits, score = self.run(penalties)
            self._scores[penalties] = score.r2
            if score.r2 > self.best.r2 + LEAST_GAIN:
                self.best = Trial(penalties, fits, score.r2)
            self._keep_where_others_prefer(score)
            if self._snapshots and self._snapshots.due():
                self._save(self._snapshots)
        return self._scores[penalties]

    def _keep_where_others_prefer(self, score: Score) -> None:
        """The best of many trials was partly lucky, so no panel may vote on its own score."""
        preferred = score.elsewhere > self.unbiased.elsewhere + LEAST_GAIN
        clusters = preferred[self.jury.panel_of_cluster]
        self.unbiased.elsewhere[preferred] = score.elsewhere[preferred]
        self.unbiased.explained[clusters] = score.explained[clusters]
        self.unbiased.agreement[clusters] = score.agreement[clusters]

    def _save(self, snapshots: Snapshots) -> None:
        B, u, w = zip(*map(self.loss.split, self.best.fits), strict=True)
        state = {
            "B": np.array(B).tolist(),
            "best": self.best.penalties,
            "scores": [*self._scores.items()],
            "unbiased": [x.tolist() for x in self.unbiased],
            "field_may_help": self.field_may_help,
        }
        snapshots.save(np.column_stack([*u, *w]), np.float32, self.steps, state)

    def _resume(self, columns: np.ndarray, steps: int, state: dict[str, Any]) -> None:
        self.steps = steps
        self.unbiased = Unbiased(*map(np.array, state["unbiased"]))
        self.field_may_help = state["field_may_help"]
        self._scores = {Penalties(*penalties): r2 for penalties, r2 in state["scores"]}
        count = len(self.folds)
        u, w = columns.T[:count], np.hsplit(columns[:, count:], count)
        parts: Any = zip(state["B"], u, w, strict=True)
        fits = [np.concatenate(fit, axis=None, dtype=np.float32) for fit in parts]
        best = Penalties(*state["best"])
        self.best = Trial(best, fits, self._scores[best])


def search(trials: Trials, rotates: bool) -> None:
    """Run trials, which keep their best. `rotates` says whether the model may have its matrix B."""
    at = _tune(trials, Penalties(FIRST.potential), "potential")
    # Where flow is conserved, a pair's absence even misleads a supple potential about it.
    if trials.r2(at) < max(_LARGE_GAIN, trials.r2(_STIFF)):
        at = _STIFF
    settled = 0.0 if at == _STIFF else trials.r2(at)
    if rotates:
        at = _add(trials, at, rotation=_SLIGHT if _has_many_pairs(trials) else FIRST.rotation)
    if trials.field_may_help is None:
        trials.field_may_help = len(trials.folds) > 1 or _probe_field(trials)
    if trials.field_may_help:
        at = _add(trials, at, field=FIRST.field, roughness=FIRST.roughness)
    while trials.r2(at) > settled + _LARGE_GAIN:
        settled = trials.r2(at)
        for name in Penalties._fields:
            at = _tune(trials, at, name)


def _has_many_pairs(trials: Trials) -> bool:
    return trials.loss.pairs.S.entries // 2 > _MANY_PAIRS


def _probe_field(trials: Trials) -> bool:
    """Whether two steps toward a local field, or a share of them, predict any better.

    On a large graph that is far cheaper than to tune a field that is of no use.
    """
    loss = trials.loss
    (fold,) = trials.folds
    (fit,) = trials.best.fits
    penalties = trials.best.penalties._replace(field=FIRST.field)
    x = loss.start(penalties, fit)
    trials.steps += loss.minimize(x, penalties, fold.seen, math.inf)
    old, new = (fold.drive(loss.model(y)) for y in (fit, x))
    blends = (old + share * (new - old) for share in _SHARES)
    now, *scores = (trials.jury.score([z]).r2 for z in blends)
    return max(scores) > now + LEAST_GAIN


def _add(trials: Trials, at: Penalties, **part: float) -> Penalties:
    """Try one more part of the model, and keep it if it helps."""
    tried = at._replace(**part)
    trials.r2(tried)
    for name in part:
        tried = _tune(trials, tried, name)
    return tried if trials.r2(tried) > trials.r2(at) + LEAST_GAIN else at


def _tune(trials: Trials, start: Penalties, name: str) -> Penalties:
    """Move one penalty down, or else up, for as long as that helps."""
    fixed = name == "rotation" and _has_many_pairs(trials)
    if fixed or not 0 < getattr(start, name) < math.inf:
        return start
    at = start
    for factor in (1 / _FACTOR, _FACTOR):
        for _ in range(_MAX_MOVES):
            tried = at._replace(**{name: float(f"{getattr(at, name) * factor:.6g}")})
            if trials.r2(at) + LEAST_GAIN >= trials.r2(tried):
                break
            at = tried
        if at != start or trials.r2(tried) >= trials.r2(at):
            break
    return at

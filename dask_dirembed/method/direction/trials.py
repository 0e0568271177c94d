"""Cross-validate the model at some penalties, and remember every score."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...runtime.progress import Status
from ...solvers.snapshots import Snapshots
from ..validation.scores import Jury, Score
from .folds import Fold
from .loss import Loss, Penalties

# Guess: a smaller gain in R² is not worth another fit.
LEAST_GAIN = 1e-3
# Derived: a third of that, so that an unfinished fit seldom decides between two trials.
_TRIAL_TOL = 3e-4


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

"""Choose the model's penalties by coordinate descent on the held-out R².

The path depends only on the scores, so a resumed search retraces it for free.
"""

import math

from .loss import Penalties
from .trials import LEAST_GAIN, Trials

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

"""Fit the model of direction, and score it and each of its parts on held-out pairs.

The potential is the rank of Jiang, Lim, Yao and Ye, "Statistical ranking and combinatorial Hodge
theory", Math. Program. 127(1), 2011, with the link of Bradley and Terry, Biometrika 39, 1952. We
fit a smooth circulation together with it.
"""

import math
from typing import NamedTuple

import numpy as np

from ...manifest.direction_keys import DirectionScores, Tuning
from ...runtime.progress import Status
from ...solvers.snapshots import Snapshots
from ..validation.evidence import Evidence, tempered
from .cross_validation import FIRST, Trial, Trials, make_folds, search
from .hodge import Hodge
from .loss import Loss, Penalties
from .model import Kept
from .uncertainty import potential_errors
from .verdict import Sums, Verdict, find_artefact, judge, may_beat_the_ranking

# Guess: a tenth of a trial's.
_FINAL_TOL = 3e-5
# Derived: it dwarfs any node's weight, and so holds the potential at 0.
_RIGID = 1e6
# Guess: a share of the earlier R².
_MUCH_LESS = 0.7


class Direction(NamedTuple):
    """The result's quantities by name, and the manifest's record."""

    values: dict[str, np.ndarray]
    record: DirectionScores


def fit_direction(
    evidence: Evidence,
    Phi: np.ndarray,
    sums: tuple[np.ndarray, np.ndarray] | None = None,
    snapshots: Snapshots | None = None,
    one_component: bool = True,
    kept: Kept | None = None,
) -> Direction:
    """Choose the penalties on what is held out, and then fit the model to everything.

    With the `sums` of each node's outgoing and incoming weight, it also looks for artefacts.
    An earlier fit's penalties and gain are `kept`, unless it found nothing and so had no scale.
    """
    d = Phi.shape[1]
    links = evidence.pairs()
    pairs, cap = tempered(links)
    loss = Loss(pairs, Phi)
    hodge = Hodge(pairs.S)
    trials = Trials(loss, make_folds(loss, links, Phi), Penalties(FIRST.potential), snapshots)
    # Each component has coordinates of its own, so several cannot share one B.
    rotates = one_component and d > 1
    gain = kept.tuning["gain"] if kept else 0.0
    if kept and gain and loss.signal:
        trials.r2(_penalties_of(kept.tuning, rotates))
    elif loss.signal:
        search(trials, rotates)
    best = trials.best
    verdict, stretch, expected = _judge(trials, hodge, best, gain)

    x = np.mean(best.fits, axis=0)
    steps = trials.steps
    if stretch:
        loss.rows.comm.report(Status("fitting the model to all pairs"))
        if kept and gain:
            # A fit stops short along flat directions. From the earlier one, it stops in its place.
            # The first pass lets the circulation settle, which until then drags the potential off.
            for _ in range(2):
                np.copyto(loss.split(x)[1], kept.u / gain, where=~np.isnan(kept.u))
                steps += loss.minimize(x, best.penalties, pairs, _FINAL_TOL)
        else:
            steps += loss.minimize(x, best.penalties, pairs, _FINAL_TOL)
    x *= stretch
    model = hodge.split(loss.model(x))
    own = slice(loss.rows.count)
    potential = model.potential[own].astype(float)
    errors = potential_errors(pairs, trials.jury.held, expected, loss.curvature(x), potential)
    values = {
        "potential": potential,
        "potential_error": errors,
        "circulation": model.v[own, :d].astype(float),
        "circulation_offset": model.offset[own].astype(float),
    }
    penalties = best.penalties._asdict()
    record = DirectionScores(
        kind=verdict.kind,
        close_call=verdict.close_call and bool(loss.signal),
        too_few=verdict.too_few and bool(loss.signal),
        artefact=find_artefact(evidence, pairs, hodge, sums) if sums and loss.signal else None,
        r2=verdict.r2,
        r2_interval=list(verdict.r2_interval),
        r2_potential=verdict.r2_potential,
        r2_circulation=verdict.r2_circulation,
        symmetric=not loss.signal,
        unit=pairs.unit,
        held_out_pairs=min(trials.jury.observations, pairs.S.entries // 2),
        weight_cap=cap and 2 * cap,
        penalties={name: None if x == math.inf else x for name, x in penalties.items()},
        gain=stretch,
        iterations=steps,
    )
    return Direction(values, record)


def has_lost_its_fit(now: DirectionScores, before: DirectionScores) -> bool:
    """Whether penalties that were kept explain much less than they did."""
    if not before["gain"]:
        return False
    highest = now.get("r2_interval", [now["r2"]])[-1]
    return not now["gain"] or highest < _MUCH_LESS * before["r2"]


def _penalties_of(kept: Tuning, rotates: bool) -> Penalties:
    penalties = Penalties(**{k: math.inf if x is None else x for k, x in kept["penalties"].items()})
    return penalties if rotates else penalties._replace(rotation=math.inf)


def _judge(
    trials: Trials, hodge: Hodge, best: Trial, gain: float
) -> tuple[Verdict, float, np.ndarray]:
    """Return the verdict, the model's stretch, which is any `gain`, and the leans it expects."""
    jury = trials.jury
    whole, rise, circulation = [], [], []
    for fold, x in zip(trials.folds, best.fits, strict=True):
        model = fold.unaware(hodge.split(trials.loss.model(x)))
        ends = fold.held_out.i, fold.held_out.j
        whole.append(model.drive(*ends))
        rise.append(model.rise(*ends))
        circulation.append(model.circulation(*ends))

    without_its_gradient = list(map(np.subtract, whole, rise))
    circulating = max(
        (jury.score(z).explained for z in (circulation, without_its_gradient)), key=np.sum
    )
    _, explained, agreement = trials.unbiased
    sums = Sums(jury.signal, explained, jury.score(rise).explained, circulating, agreement)
    verdict = judge(sums, jury.clusters)
    if verdict.kind in ("ranking", "both") and may_beat_the_ranking(verdict):
        # A supple potential also takes a share of a pure circulation.
        _, alone = trials.run(best.penalties._replace(potential=_RIGID))
        circulating = max(circulating, alone.explained, key=np.sum)
        verdict = judge(sums._replace(circulation=circulating), jury.clusters)
    stretch = (gain or jury.score(whole).stretch) if verdict.beyond_chance else 0.0
    return verdict, stretch, np.tanh(stretch * np.concatenate(whole))

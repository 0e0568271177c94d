"""Fit the model of direction, and score it and each of its two parts on held-out pairs.

The potential is the ranking of Jiang, Lim, Yao and Ye, "Statistical ranking and combinatorial Hodge
theory", Math. Program. 127(1), 2011, with the link function of Bradley and Terry, Biometrika 39,
1952. A smooth circulation is fitted jointly with it.
"""

import math
from typing import NamedTuple

import numpy as np

from ...manifest.direction_keys import DirectionScores, Tuning
from ...runtime.progress import Status
from ...solvers.snapshots import Snapshots
from ..validation.evidence import Evidence, winsorize
from .cross_validation import INITIAL_PENALTIES, Trial, Trials, make_folds, search
from .hodge import HodgeDecomposition
from .loss import Loss, Penalties
from .model import PreviousFit
from .uncertainty import error_between_parts, node_information, potential_errors
from .verdict import ClusterSums, Verdict, circulation_could_win, find_artefact, judge

# Guess: the stopping tolerance of the final fit, a tenth of that of a cross-validation trial.
_FINAL_TOL = 3e-5
# Derived: this penalty is far larger than any node's weight, and so holds the potential at 0.
_PROHIBITIVE_PENALTY = 1e6
# Guess: reused penalties no longer suit the graph if R² falls below this fraction of what it was.
_MIN_FRACTION_OF_PREVIOUS_R2 = 0.7


class Direction(NamedTuple):
    """The values for the result's columns, by name, and the record for the manifest."""

    values: dict[str, np.ndarray]
    record: DirectionScores


def fit_direction(
    evidence: Evidence,
    Phi: np.ndarray,
    sums: tuple[np.ndarray, np.ndarray] | None = None,
    snapshots: Snapshots | None = None,
    one_component: bool = True,
    previous: PreviousFit | None = None,
) -> Direction:
    """Choose the penalties by cross-validation, and then fit the model to all pairs.

    `Phi` has the coordinates of this rank's rows. With `sums`, each node's outgoing and incoming
    weight, the direction is also tested for being an artefact of how the graph was built.

    The fitted parameters are multiplied by a *calibration scale*, which undoes the shrinkage by the
    penalties. The manifest calls it `gain`. With a `previous` fit, its penalties and its scale are
    reused without a search, unless that fit found no direction and so has a scale of 0.
    """
    d = Phi.shape[1]
    uncapped = evidence.pairs()
    pairs, cap = winsorize(uncapped)
    loss = Loss(pairs, Phi)
    hodge = HodgeDecomposition(pairs.S)
    is_directed = bool(loss.sum_of_squares)
    folds = make_folds(loss, uncapped, Phi)
    trials = Trials(loss, folds, Penalties(INITIAL_PENALTIES.potential), snapshots)
    # Each component has coordinates of its own, so several cannot share one B.
    with_rotation = one_component and d > 1
    previous_scale = previous.tuning["gain"] if previous else 0.0
    if previous and previous_scale and is_directed:
        trials.r2(_recorded_penalties(previous.tuning, with_rotation))
    elif is_directed:
        search(trials, with_rotation)
    best = trials.best
    verdict, scale, expected = _classify(trials, hodge, best, previous_scale)

    x = np.mean(best.fits, axis=0)
    steps = trials.steps
    if scale:
        loss.rows.comm.report(Status("fitting the model to all pairs"))
        if previous and previous_scale:
            # The optimiser stops early where the loss is flat, so it starts from the previous
            # potential to stay comparable with it. It does so twice, since the potential drifts
            # during the first pass, while the circulation is still converging.
            for _ in range(2):
                np.copyto(
                    loss.split(x)[1], previous.u / previous_scale, where=~np.isnan(previous.u)
                )
                steps += loss.minimize(x, best.penalties, pairs, _FINAL_TOL)
        else:
            steps += loss.minimize(x, best.penalties, pairs, _FINAL_TOL)
    x *= scale
    model = hodge.split(loss.model(x))
    own = slice(loss.rows.count)
    potential = model.potential[own].astype(float)
    information = node_information(pairs, trials.scorer.held_out, expected, loss.curvature(x))
    errors = potential_errors(loss.rows, information, potential)
    values = {
        "potential": potential,
        "potential_error": errors,
        "circulation": model.v[own, :d].astype(float),
        "circulation_offset": model.offset[own].astype(float),
    }
    penalties = best.penalties._asdict()
    record = DirectionScores(
        kind=verdict.kind,
        close_call=verdict.close_call and is_directed,
        too_few=verdict.too_few and is_directed,
        artefact=find_artefact(evidence, pairs, hodge, sums) if sums and is_directed else None,
        r2=verdict.r2,
        r2_interval=list(verdict.r2_interval),
        r2_potential=verdict.r2_potential,
        r2_circulation=verdict.r2_circulation,
        symmetric=not is_directed,
        unit=pairs.unit,
        held_out_pairs=min(trials.scorer.observations, pairs.S.entries // 2),
        weight_cap=cap and 2 * cap,
        penalties={name: None if x == math.inf else x for name, x in penalties.items()},
        gain=scale,
        iterations=steps,
    )
    if one_component and verdict.kind in ("ranking", "both"):
        record["error_between_parts"] = error_between_parts(
            pairs.S, Phi, information, potential, errors
        )
    return Direction(values, record)


def r2_has_dropped(current: DirectionScores, previous: DirectionScores) -> bool:
    """Whether the penalties of a previous fit explain much less of this graph than they did."""
    if not previous["gain"]:
        return False
    upper_bound = current.get("r2_interval", [current["r2"]])[-1]
    return not current["gain"] or upper_bound < _MIN_FRACTION_OF_PREVIOUS_R2 * previous["r2"]


def _recorded_penalties(tuning: Tuning, with_rotation: bool) -> Penalties:
    recorded = tuning["penalties"].items()
    penalties = Penalties(**{name: math.inf if x is None else x for name, x in recorded})
    return penalties if with_rotation else penalties._replace(rotation=math.inf)


def _classify(
    trials: Trials, hodge: HodgeDecomposition, best: Trial, previous_scale: float
) -> tuple[Verdict, float, np.ndarray]:
    """Return the verdict, the calibration scale, and the predicted leans of the held-out pairs.

    The scale is 0 if the direction is not significant. Otherwise it is `previous_scale`, or is
    fitted if that is 0.
    """
    scorer = trials.scorer
    full_model, ranking, circulation = [], [], []
    for fold, x in zip(trials.folds, best.fits, strict=True):
        model = fold.with_own_coordinates(hodge.split(trials.loss.model(x)))
        ends = fold.held_out.i, fold.held_out.j
        full_model.append(model.linear_predictor(*ends))
        ranking.append(model.potential_difference(*ends))
        circulation.append(model.circulation(*ends))

    without_gradient_part = list(map(np.subtract, full_model, ranking))
    # The circulation is scored with and without its gradient part, and the better score counts.
    by_circulation = max(
        (scorer.score(z).explained for z in (circulation, without_gradient_part)), key=np.sum
    )
    _, explained, agreement = trials.nested
    sums = ClusterSums(
        scorer.sum_of_squares, explained, scorer.score(ranking).explained, by_circulation, agreement
    )
    verdict = judge(sums, scorer.clusters)
    if verdict.kind in ("ranking", "both") and circulation_could_win(verdict):
        # A weakly regularised potential absorbs part of even a pure circulation, so the
        # circulation is also fitted on its own.
        _, circulation_only = trials.run(best.penalties._replace(potential=_PROHIBITIVE_PENALTY))
        by_circulation = max(by_circulation, circulation_only.explained, key=np.sum)
        verdict = judge(sums._replace(circulation=by_circulation), scorer.clusters)
    scale = (previous_scale or scorer.score(full_model).scale) if verdict.significant else 0.0
    return verdict, scale, np.tanh(scale * np.concatenate(full_model))

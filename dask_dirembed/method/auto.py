"""`--auto`: choose α, the regularization and the number of coordinates, by rough trial solves."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..blocks.matrix import Matrix
from ..blocks.partition import Locality
from ..errors import ConvergenceError
from ..options import Method, Solving
from .diagnostics import localized, spikes
from .embedding import find_coordinates
from .operators import Operators

MANIFOLD_DIMENSIONS = 8

_MAX_DIMENSIONS = 24
_NODES_PER_DIMENSION = 8
_TRIAL_TOL = 0.02
# Of the standard deviation of the number of neighbours, over its mean.
_HEAVY_TAIL = 1.0
# The weakest come first, since regularization blurs whatever is finer than itself.
_FOR_MESHES = (1e-4, 1e-3)
_REGULARIZATIONS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
# On a manifold that 8 coordinates span, the last 1 - λ is small, and this many times the first.
_SMALL = 0.25
_GROWTH = 1.8, 30
# So many eigenvalues within this share of one another mark the edge of the noise.
_CROWD = 6
_EDGE_WIDTH = 0.04


@dataclass(frozen=True)
class Choices:
    """The options that were chosen, and the reason for each."""

    values: dict[str, Any]
    reasons: dict[str, str]


class _Trial(NamedTuple):
    alpha: float
    regularization: float
    laplacian_values: np.ndarray
    spikes: int  # among the first two coordinates
    on_a_handful: int


def choose(A: Matrix, S: Matrix, method: Method, free: set[str]) -> Choices:
    """Choose those of α, the regularization and the dimensions that are `free`."""
    spread = S.spread_of_row_lengths()
    trials = list[_Trial]()

    def spreads(alpha: float, regularization: float) -> bool:
        with suppress(ConvergenceError):
            trials.append(_try(Operators(A, S, regularization), alpha, regularization))
            return not trials[-1].spikes
        return False

    too_little = 0.0
    for alpha, regularization in dict.fromkeys(_candidates(spread, method, free)):
        if spreads(alpha, regularization):
            if 0 < too_little < regularization:
                spreads(alpha, float(f"{(too_little * regularization) ** 0.5:.1g}"))
                trials.reverse()
            break
        too_little = regularization
    if not trials:
        raise ConvergenceError(
            "None of the trial solves of --auto converged. Leave it out, and try another --solver."
        )
    # Of equally good ones, the first has the least regularization.
    best = min(trials, key=lambda trial: (trial.spikes > 0, trial.on_a_handful))
    d, why_d = _dimensions(best, S.rows.total)
    if d == _MAX_DIMENSIONS and "dimensions" in free and S.rows.locality is Locality.SCATTERED:
        operators = Operators(A, S, best.regularization)
        rough = find_coordinates(operators, d, best.alpha, Solving(tol=_TRIAL_TOL))
        if (clear := _clear_of_the_bulk(rough.laplacian_values)) < d:
            d, why_d = clear, "further eigenvalues lie as close together as those of noise"
    values = {"dimensions": d, "alpha": best.alpha, "regularization": best.regularization}
    reasons = {
        "dimensions": why_d,
        "alpha": _why_alpha(best, spread),
        "regularization": _why_regularization(best),
    }
    names = [name for name in values if name in free]
    return Choices({name: values[name] for name in names}, {name: reasons[name] for name in names})


def _candidates(spread: float, method: Method, free: set[str]) -> Iterator[tuple[float, float]]:
    """Yield α and the regularization, in the order in which to try them."""
    if spread < _HEAVY_TAIL:
        ladder = [(1.0, 0.0), *((0.0, x) for x in (0.0, *_FOR_MESHES, *_REGULARIZATIONS))]
    else:
        ladder = [(0.0, x) for x in (*_REGULARIZATIONS, 0.0)]
    for alpha, regularization in ladder:
        yield (
            alpha if "alpha" in free else method.alpha,
            regularization if "regularization" in free else method.regularization,
        )


def _try(operators: Operators, alpha: float, regularization: float) -> _Trial:
    rows = operators.rows
    may_be_a_manifold = alpha == 1 and not regularization
    count = min(MANIFOLD_DIMENSIONS if may_be_a_manifold else 3, rows.total - 1)
    found = find_coordinates(operators, count, alpha, Solving(tol=_TRIAL_TOL))
    leading = (rows, operators.stationary(alpha), found.Phi, min(2, count))
    counts = len(spikes(*leading)), len(localized(*leading))
    return _Trial(alpha, regularization, found.laplacian_values, *counts)


def _dimensions(trial: _Trial, n: int) -> tuple[int, str]:
    most = min(max(2, n // _NODES_PER_DIMENSION), n - 1)
    values = trial.laplacian_values
    if len(values) == MANIFOLD_DIMENSIONS <= most and not trial.spikes:
        grows = _GROWTH[0] * values[0] <= values[-1] <= _GROWTH[1] * values[0]
        if grows and values[-1] < _SMALL:
            return len(values), "the spectrum is that of a manifold, which so many coordinates span"
    if most < _MAX_DIMENSIONS:
        return most, f"{n:,} nodes can bear no more"
    return _MAX_DIMENSIONS, "the spectrum does not show that fewer would span the graph"


def _clear_of_the_bulk(laplacian_values: np.ndarray) -> int:
    """Count the eigenvalues before the edge of a random graph's dense spectrum, if that shows."""
    last = laplacian_values[-1]
    crowded = int(np.count_nonzero(laplacian_values > (1 - _EDGE_WIDTH) * last))
    if last < _SMALL or crowded < _CROWD:
        return len(laplacian_values)
    return max(2, len(laplacian_values) - crowded)


def _why_alpha(trial: _Trial, spread: float) -> str:
    if trial.alpha:
        return "nodes have similar numbers of neighbours, so the density can be taken out"
    if spread >= _HEAVY_TAIL:
        return "a few nodes have very many neighbours, and at 1 the weakest nodes would rule"
    return "at 1, a leading coordinate marks only a few nodes"


def _why_regularization(trial: _Trial) -> str:
    if trial.spikes:
        return "no value spreads the first two coordinates over the graph, and this does best"
    if trial.regularization:
        return "it is the least tried with which the first two coordinates spread over the graph"
    return "the first two coordinates spread over the graph without any"

"""`--auto`: choose α, the regularization and the number of coordinates, by rough trial solves."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..blocks.matrix import Matrix
from ..blocks.partition import Locality
from ..errors import ConvergenceError
from ..options import Method, Solving
from .diagnostics import Moments
from .embedding import find_coordinates
from .operators import Operators

# Guess: one block of the kernels' width, and enough for a surface or a solid.
MANIFOLD_DIMENSIONS = 8
# Guess: three such blocks. More cost time, and seldom predict direction better.
_MAX_DIMENSIONS = 24
# Guess: a tiny graph's later coordinates only tell its nodes apart.
_NODES_PER_DIMENSION = 8
# Guess: enough to see whether a coordinate is a spike.
_TRIAL_TOL = 0.02
# Derived: an exponential tail has this standard deviation of the number of neighbours, over its
# mean.
_HEAVY_TAIL = 1.0
# Guess: the weakest come first, since regularization blurs whatever is finer than itself.
_FOR_MESHES = (1e-4, 1e-3)
_REGULARIZATIONS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
# Guess: on a manifold that 8 coordinates span, the last 1 - λ is below this.
_SMALL = 0.25
# Derived: the last 1 - λ over the first is 2 for a cube of six dimensions, and 64 for a line.
_GROWTH = 1.8, 30
# Guess: so many eigenvalues within this share of one another mark the edge of the noise.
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
    best = _best_trial(A, S, dict.fromkeys(_candidates(spread, method, free)))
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


def _best_trial(A: Matrix, S: Matrix, candidates: Iterable[tuple[float, float]]) -> _Trial:
    """Return the first setting whose coordinates spread, or else the one that comes nearest."""
    failed = []
    too_little = 0.0
    for alpha, regularization in candidates:
        trial = _try(A, S, alpha, regularization)
        if trial and not trial.spikes:
            if 0 < too_little < regularization:
                between = _try(A, S, alpha, float(f"{(too_little * regularization) ** 0.5:.1g}"))
                return between if between and not between.spikes else trial
            return trial
        failed += [trial] if trial else []
        too_little = regularization
    if not failed:
        raise ConvergenceError(
            "None of the trial solves of --auto converged. Leave it out, and try another --solver."
        )
    return min(failed, key=lambda trial: trial.on_a_handful)


def _try(A: Matrix, S: Matrix, alpha: float, regularization: float) -> _Trial | None:
    """Solve roughly. Returns None if even that does not converge."""
    operators = Operators(A, S, regularization)
    rows = operators.rows
    may_be_a_manifold = alpha == 1 and not regularization
    count = min(MANIFOLD_DIMENSIONS if may_be_a_manifold else 3, rows.total - 1)
    try:
        found = find_coordinates(operators, count, alpha, Solving(tol=_TRIAL_TOL))
    except ConvergenceError:
        return None
    moments = Moments.of(rows, operators.stationary(alpha), found.Phi)
    leading = rows.total, min(2, count)
    counts = len(moments.spikes(*leading)), len(moments.localized(*leading))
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

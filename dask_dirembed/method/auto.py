"""Choose options automatically, for `--auto` and `-d auto`.

`--auto` runs trial solves at a loose tolerance, until it finds an α and a regularization with which
the first two coordinates are not localised. It gives up α = 1 if they are much less stable with it
than without. It then reads the number of coordinates from the
spectrum. `-d auto` only looks for the largest gap in the spectrum.

α is the exponent of the density normalisation, and λ an eigenvalue of the diffusion operator.
`diagnostics.py` defines when a coordinate is localised.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from ..errors import ConvergenceError
from ..linalg.matrix import Matrix
from ..linalg.partition import Locality
from ..options import Method, Solving
from ..options.method_options import CHOSEN_BY_AUTO
from ..solvers.eigen.eigensolve import solve
from .coordinates import eigenproblem, find_coordinates
from .diagnostics import Moments
from .diffusion import Operators

# Derived: the default of -d.
_DEFAULT_DIMENSIONS = 3
# Guess: the least ratio of successive 1 - λ that counts as a gap. A smooth spectrum has less.
_MIN_GAP_RATIO = 1.25
# Derived: the ratio that a gap after the first coordinate must exceed. A line, or any long and thin
# shape, has a ratio of 4 there.
_MIN_FIRST_GAP_RATIO = 5

# Guess: the number of coordinates for a manifold. It is the SIMD width, and is enough for a surface
# or a solid.
MANIFOLD_DIMENSIONS = 8
# Guess: three times the SIMD width. More coordinates cost time, and seldom predict direction any
# better.
_MAX_DIMENSIONS = 24
# Guess: the number of nodes needed for each coordinate. In a tiny graph, further coordinates only
# tell single nodes apart.
_NODES_PER_DIMENSION = 8
# Guess: a relative residual that is small enough to show whether a coordinate is localised.
_TRIAL_TOL = 0.02
# Derived: degrees count as heavy-tailed if the nodes' numbers of neighbours have at least this
# coefficient of variation, which is that of an exponential distribution.
_HEAVY_TAIL = 1.0
# Guess: the regularizations to try. The weakest come first, since regularization blurs detail.
# Those for meshes are tried only if the degrees are not heavy-tailed.
_MESH_REGULARIZATIONS = (1e-4, 1e-3)
_REGULARIZATIONS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
# Guess: a degree is high above this multiple of the mean. If a coordinate is localised on such
# nodes, more regularization only favours it.
_HIGH_DEGREE = 2
# Guess: the gain in stability that is worth leaving α = 1. A survey of careers gains 0.5, and no
# graph of tracks, trips or cells in docs/direction.md gains this much.
_MIN_STABILITY_GAIN = 0.15
# Guess: on a manifold that 8 coordinates span, the last 1 - λ is below this.
_MAX_MANIFOLD_EIGENVALUE = 0.25
# Guess: the usual range, on a manifold, of the ratio of the eighth 1 - λ to the first. That ratio
# is 2 for a cube of six dimensions, and reaches 64 only for a line.
_MANIFOLD_GROWTH = 1.8, 30
# Guess: the bulk of a random graph's spectrum begins where this number of eigenvalues lies within
# this relative width.
_BULK_COUNT = 6
_BULK_WIDTH = 0.04
# Measured on social graphs of a million nodes: a solve at a loose tolerance skips some eigenvalues
# of the bulk, which widens the range of those that it finds by at least this factor.
_BULK_WIDENING = 2


Stability = Callable[[float, float], list[float] | None]
"""Given α and the regularization, returns each leading coordinate's stability, if it is known."""


class SpectralGap(NamedTuple):
    dimensions: int  # the number of coordinates before the gap, or else the default
    ratio: float | None  # of the 1 - λ on its two sides; None if there is no clear gap


def largest_gap(laplacian_values: np.ndarray) -> SpectralGap:
    """Find the largest ratio of one 1 - λ to the one before it, for `-d auto`."""
    floored = np.maximum(laplacian_values, 1e-11)
    ratios = floored[1:] / floored[:-1]
    if len(ratios) and ratios[0] <= _MIN_FIRST_GAP_RATIO:
        ratios[0] = 0
    if ratios.max(initial=0) >= _MIN_GAP_RATIO:
        return SpectralGap(int(np.argmax(ratios)) + 1, float(ratios.max()))
    return SpectralGap(min(_DEFAULT_DIMENSIONS, len(laplacian_values)), None)


class Reason(Enum):
    """The finding that decided an option's value."""

    # For α or the regularization. "Spread" means that neither leading coordinate is localised.
    HEAVY_TAILED_DEGREES = auto()
    SPREAD_AT_ALPHA_1 = auto()
    LOCALIZED_AT_ALPHA_1 = auto()
    UNSTABLE_AT_ALPHA_1 = auto()
    SPREAD_WITHOUT_REGULARIZATION = auto()
    LEAST_SUFFICIENT_REGULARIZATION = auto()
    ALWAYS_LOCALIZED = auto()
    # For the number of coordinates
    MANIFOLD = auto()
    FEW_NODES = auto()
    BULK_REACHED = auto()
    NO_MANIFOLD_BY_DEGREES = auto()
    NO_MANIFOLD_BY_LOCALIZATION = auto()
    NO_MANIFOLD_BY_SPECTRUM = auto()


class TrialOutcome(NamedTuple):
    """The values that the trial solves have chosen, and the reason for each, by option name."""

    values: dict[str, Any]
    reasons: dict[str, Reason]


@dataclass(frozen=True)
class Choices:
    """Options that `--auto` has chosen, and the manifest's explanation of each, by option name."""

    values: dict[str, Any]
    reasons: dict[str, str]


class _Trial(NamedTuple):
    alpha: float
    regularization: float
    laplacian_values: np.ndarray
    localized: int  # how many of the first two coordinates are localised
    on_few_nodes: int  # how many of those cover only a few nodes
    on_high_degrees: bool  # whether all localised ones lie on nodes of high degree


def choose(
    A: Matrix, S: Matrix, method: Method, free: set[str], stability: Stability = lambda *_: None
) -> TrialOutcome | None:
    """Choose those of α, the regularization and the dimensions that are named in `free`.

    The others keep their values in `method`. Returns None if no trial solve converges.
    """
    heavy_tailed = S.spread_of_row_lengths() >= _HEAVY_TAIL
    candidates = list(dict.fromkeys(_candidates(heavy_tailed, method, free)))
    best = _best_trial(A, S, candidates)
    if best is None:
        return None
    why_alpha = _why_alpha(best, heavy_tailed)
    if (
        "alpha" in free
        and best.alpha
        and (other := _more_stable(A, S, best, candidates, stability))
    ):
        best, why_alpha = other, Reason.UNSTABLE_AT_ALPHA_1
    values: dict[str, Any] = {"alpha": best.alpha, "regularization": best.regularization}
    reasons = {"alpha": why_alpha, "regularization": _why_regularization(best)}
    if "dimensions" in free:
        values["dimensions"], reasons["dimensions"] = _dimensions(A, S, best, heavy_tailed)
    names = [name for name in CHOSEN_BY_AUTO if name in free]
    return TrialOutcome({x: values[x] for x in names}, {x: reasons[x] for x in names})


def _candidates(
    heavy_tailed: bool, method: Method, free: set[str]
) -> Iterator[tuple[float, float]]:
    """Yield α and the regularization, in the order in which to try them."""
    if heavy_tailed:
        settings = [(0.0, x) for x in (*_REGULARIZATIONS, 0.0)]
    else:
        settings = [
            (1.0, 0.0),
            *((0.0, x) for x in (0.0, *_MESH_REGULARIZATIONS, *_REGULARIZATIONS)),
        ]
    for alpha, regularization in settings:
        yield (
            alpha if "alpha" in free else method.alpha,
            regularization if "regularization" in free else method.regularization,
        )


def _best_trial(A: Matrix, S: Matrix, candidates: Iterable[tuple[float, float]]) -> _Trial | None:
    """Return the first trial with no localised coordinate, or else the least localised one."""
    failed: list[_Trial] = []
    last_regularization = 0.0
    for alpha, regularization in candidates:
        if failed and failed[-1].on_high_degrees and 0 < failed[-1].regularization < regularization:
            continue
        trial = _trial_solve(A, S, alpha, regularization)
        if trial and not trial.localized:
            if 0 < last_regularization < regularization:
                # The geometric mean of this value and the last may be enough too.
                between = _trial_solve(
                    A, S, alpha, float(f"{(last_regularization * regularization) ** 0.5:.1g}")
                )
                return between if between and not between.localized else trial
            return trial
        failed += [trial] if trial else []
        last_regularization = regularization
    return min(failed, key=lambda trial: trial.on_few_nodes, default=None)


def _more_stable(
    A: Matrix, S: Matrix, trial: _Trial, candidates: list[tuple[float, float]], stability: Stability
) -> _Trial | None:
    """Return the best trial at α = 0, if its first two coordinates are clearly more stable.

    α = 1 gives a node that was seen twice as much say as one that was seen a thousand times.
    """

    def of_first_two(x: _Trial) -> float:
        return float(np.mean((stability(x.alpha, x.regularization) or [np.nan])[:2]))

    needed = of_first_two(trial) + _MIN_STABILITY_GAIN
    other = _best_trial(A, S, [x for x in candidates if not x[0]]) if needed < 1 else None
    return other if other and not other.localized and of_first_two(other) > needed else None


def _trial_solve(A: Matrix, S: Matrix, alpha: float, regularization: float) -> _Trial | None:
    """Solve at a loose tolerance. Returns None if the solver does not converge."""
    operators = Operators(A, S, regularization)
    rows = operators.rows
    # Most manifolds pass at the default setting, so find enough eigenvalues to recognise one.
    is_default = alpha == 1 and not regularization
    count = min(MANIFOLD_DIMENSIONS if is_default else 3, rows.total - 1)
    try:
        eigenvectors = find_coordinates(operators, count, alpha, Solving(tol=_TRIAL_TOL))
    except ConvergenceError:
        return None
    moments = Moments.of(rows, operators.stationary(alpha), eigenvectors.Phi)
    localized = list(moments.find_localized(rows.total, min(2, count)))
    on_few_nodes = moments.on_few_nodes(rows.total, min(2, count))
    values = eigenvectors.laplacian_values
    # On nodes of k times the mean degree, a regularization τ alone makes 1 - λ about τ / (k + τ).
    high = values[localized] < regularization / (_HIGH_DEGREE + regularization)
    return _Trial(
        alpha, regularization, values, len(localized), len(on_few_nodes), bool(high.all())
    )


def _dimensions(A: Matrix, S: Matrix, trial: _Trial, heavy_tailed: bool) -> tuple[int, Reason]:
    """Choose the number of coordinates from the spectrum at the trial's setting."""
    n = S.rows.total
    most = min(max(2, n // _NODES_PER_DIMENSION), n - 1)
    if heavy_tailed:
        why_no_manifold = Reason.NO_MANIFOLD_BY_DEGREES
    elif trial.localized:
        why_no_manifold = Reason.NO_MANIFOLD_BY_LOCALIZATION
    elif most >= MANIFOLD_DIMENSIONS and _is_a_manifold(A, S, trial):
        return MANIFOLD_DIMENSIONS, Reason.MANIFOLD
    else:
        why_no_manifold = Reason.NO_MANIFOLD_BY_SPECTRUM
    if most < _MAX_DIMENSIONS:
        return most, Reason.FEW_NODES
    if S.rows.locality is Locality.SCATTERED:
        count = _count_before_bulk(_spectrum(A, S, trial, _MAX_DIMENSIONS, _count_before_bulk))
        if count < _MAX_DIMENSIONS:
            return count, Reason.BULK_REACHED
    return _MAX_DIMENSIONS, why_no_manifold


def _is_a_manifold(A: Matrix, S: Matrix, trial: _Trial) -> bool:
    """Whether the leading 1 - λ are small, and grow as those of a manifold's Laplacian do."""
    laplacian_values = trial.laplacian_values
    if len(laplacian_values) < MANIFOLD_DIMENSIONS:
        laplacian_values = _spectrum(A, S, trial, MANIFOLD_DIMENSIONS)
    # Undo the regularization τ, which divides every λ by about 1 + τ.
    first, *_, last = 1 - (1 + trial.regularization) * (1 - laplacian_values)
    least, most = _MANIFOLD_GROWTH
    return bool(least * first <= last <= most * first and last < _MAX_MANIFOLD_EIGENVALUE)


def _spectrum(
    A: Matrix,
    S: Matrix,
    trial: _Trial,
    count: int,
    leading: Callable[[np.ndarray], int] | None = None,
) -> np.ndarray:
    """Return the first `count` values of 1 - λ at a trial's setting. See `Problem.leading`."""
    solving = Solving(tol=_TRIAL_TOL)
    problem = eigenproblem(Operators(A, S, trial.regularization), count, trial.alpha, solving)
    return solve(replace(problem, leading=leading), solving).pairs.laplacian_values


def _count_before_bulk(laplacian_values: np.ndarray) -> int:
    """Count the eigenvalues before the dense bulk of a random graph's spectrum, or else all."""
    last = laplacian_values[-1]
    bulk = laplacian_values[laplacian_values > (1 - _BULK_WIDENING * _BULK_WIDTH) * last]
    firsts, lasts = bulk[: 1 - _BULK_COUNT], bulk[_BULK_COUNT - 1 :]
    if last < _MAX_MANIFOLD_EIGENVALUE or not np.any(firsts > (1 - _BULK_WIDTH) * lasts):
        return len(laplacian_values)
    return max(2, len(laplacian_values) - len(bulk))


def _why_alpha(trial: _Trial, heavy_tailed: bool) -> Reason:
    if heavy_tailed:
        return Reason.HEAVY_TAILED_DEGREES
    if trial.localized:
        return Reason.ALWAYS_LOCALIZED
    return Reason.SPREAD_AT_ALPHA_1 if trial.alpha else Reason.LOCALIZED_AT_ALPHA_1


def _why_regularization(trial: _Trial) -> Reason:
    if trial.localized:
        return Reason.ALWAYS_LOCALIZED
    if trial.regularization:
        return Reason.LEAST_SUFFICIENT_REGULARIZATION
    return Reason.SPREAD_WITHOUT_REGULARIZATION

"""`--auto`: choose α, the regularization and the number of coordinates, by rough trial solves.

Choose the number of coordinates from the spectrum.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import ConvergenceError
from ..linalg.matrix import Matrix
from ..linalg.partition import Locality
from ..manifest.embedding import DimensionsRecord
from ..options import Method, Solving
from ..options.method_options import CHOSEN_BY_AUTO
from ..solvers.eigen.eigensolve import solve
from .coordinates import eigenproblem, find_coordinates
from .diagnostics import Moments
from .diffusion import Operators

# Derived: the default of -d.
_USUAL = 3
# Guess: smaller ratios occur all along a smooth spectrum.
_CLEAR_JUMP = 1.25
# Derived: along a line the second 1 - λ is four times the first, and so it is on any long, thin
# shape.
_JUMP_TO_KEEP_ONE = 5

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
# Guess: a spike on nodes of so many times the mean degree only gains from more regularization.
_DENSE = 2
# Guess: on a manifold that 8 coordinates span, the last 1 - λ is below this.
_SMALL = 0.25
# Derived: the last 1 - λ over the first is 2 for a cube of six dimensions, and 64 for a line.
_GROWTH = 1.8, 30
# Guess: so many eigenvalues within this share of one another mark the edge of the noise.
_CROWD = 6
_EDGE_WIDTH = 0.04
# Measured on social graphs of a million nodes: a rough solve skips some of a crowd, and so spreads
# it at least so many times as wide.
_STRETCH = 2

_NONE_SPREADS = (
    "no value tried spreads the first two coordinates over the graph, and this does best"
)


def choose_dimensions(laplacian_values: np.ndarray) -> DimensionsRecord:
    """Stop before the largest jump in 1 - λ. Returns the choice, the reason and the eigenvalues."""
    floored = np.maximum(laplacian_values, 1e-11)
    jumps = floored[1:] / floored[:-1]
    if len(jumps) and jumps[0] <= _JUMP_TO_KEEP_ONE:
        jumps[0] = 0
    if jumps.max(initial=0) >= _CLEAR_JUMP:
        d = int(np.argmax(jumps)) + 1
        reason = (
            f"1 - eigenvalue grows {jumps[d - 1]:.3g} times from coordinate {d} to {d + 1}, "
            f"the largest jump among the first {len(laplacian_values)}"
        )
    else:
        d = min(_USUAL, len(laplacian_values))
        reason = (
            f"the first {len(laplacian_values)} eigenvalues show no clear jump, so this is only "
            "the default"
        )
    return {"chosen": d, "reason": reason, "eigenvalues": (1 - laplacian_values).tolist()}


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
    dense: bool  # whether every spike lies on nodes of high degree, which regularization favours


def choose(A: Matrix, S: Matrix, method: Method, free: set[str]) -> Choices:
    """Choose those of α, the regularization and the dimensions that are `free`."""
    spread = S.spread_of_row_lengths()
    best = _best_trial(A, S, dict.fromkeys(_candidates(spread, method, free)))
    values: dict[str, Any] = {"alpha": best.alpha, "regularization": best.regularization}
    reasons = {"alpha": _why_alpha(best, spread), "regularization": _why_regularization(best)}
    if "dimensions" in free:
        values["dimensions"], reasons["dimensions"] = _dimensions(A, S, best, spread)
    names = [name for name in CHOSEN_BY_AUTO if name in free]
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
    failed: list[_Trial] = []
    too_little = 0.0
    for alpha, regularization in candidates:
        if failed and failed[-1].dense and 0 < failed[-1].regularization < regularization:
            continue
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
    # Manifolds mostly stop at this setting, and their spectrum is then known too.
    usual = alpha == 1 and not regularization
    count = min(MANIFOLD_DIMENSIONS if usual else 3, rows.total - 1)
    try:
        found = find_coordinates(operators, count, alpha, Solving(tol=_TRIAL_TOL))
    except ConvergenceError:
        return None
    moments = Moments.of(rows, operators.stationary(alpha), found.Phi)
    leading = rows.total, min(2, count)
    spikes = list(moments.spikes(*leading))
    counts = len(spikes), len(moments.localized(*leading))
    # On nodes of k times the mean degree, regularization alone makes 1 - λ about τ / (k + τ).
    dense = found.laplacian_values[spikes] < regularization / (_DENSE + regularization)
    return _Trial(alpha, regularization, found.laplacian_values, *counts, bool(dense.all()))


def _dimensions(A: Matrix, S: Matrix, trial: _Trial, spread: float) -> tuple[int, str]:
    """Choose the number of coordinates from the spectrum at the trial's setting."""
    n = S.rows.total
    most = min(max(2, n // _NODES_PER_DIMENSION), n - 1)
    if spread >= _HEAVY_TAIL:
        why_not_fewer = "a few nodes have very many neighbours, unlike those of a manifold"
    elif trial.spikes:
        why_not_fewer = "a leading coordinate marks only a few nodes, unlike those of a manifold"
    elif most >= MANIFOLD_DIMENSIONS and _is_a_manifold(A, S, trial):
        return MANIFOLD_DIMENSIONS, "the spectrum is that of a manifold, which so many span"
    else:
        why_not_fewer = f"the first {MANIFOLD_DIMENSIONS} eigenvalues do not show a manifold"
    if most < _MAX_DIMENSIONS:
        return most, f"{n:,} nodes can bear no more"
    scattered = S.rows.locality is Locality.SCATTERED
    if scattered and (clear := _count_clear(A, S, trial)) < _MAX_DIMENSIONS:
        return clear, "further eigenvalues lie as close together as those of noise"
    return _MAX_DIMENSIONS, f"it is the most, since {why_not_fewer}"


def _is_a_manifold(A: Matrix, S: Matrix, trial: _Trial) -> bool:
    laplacian_values = trial.laplacian_values
    if len(laplacian_values) < MANIFOLD_DIMENSIONS:
        laplacian_values = _spectrum(A, S, trial, MANIFOLD_DIMENSIONS)
    # Regularization divides every λ by about 1 + τ.
    first, *_, last = 1 - (1 + trial.regularization) * (1 - laplacian_values)
    return bool(_GROWTH[0] * first <= last <= _GROWTH[1] * first and last < _SMALL)


def _count_clear(A: Matrix, S: Matrix, trial: _Trial) -> int:
    return _clear_of_the_bulk(_spectrum(A, S, trial, _MAX_DIMENSIONS, _clear_of_the_bulk))


def _spectrum(
    A: Matrix,
    S: Matrix,
    trial: _Trial,
    count: int,
    leading: Callable[[np.ndarray], int] | None = None,
) -> np.ndarray:
    """Return more of a trial's Laplacian eigenvalues."""
    solving = Solving(tol=_TRIAL_TOL)
    problem = eigenproblem(Operators(A, S, trial.regularization), count, trial.alpha, solving)
    return solve(replace(problem, leading=leading), solving).pairs.laplacian_values


def _clear_of_the_bulk(laplacian_values: np.ndarray) -> int:
    """Count the eigenvalues before the edge of a random graph's dense spectrum, if that shows."""
    last = laplacian_values[-1]
    crowd = laplacian_values[laplacian_values > (1 - _STRETCH * _EDGE_WIDTH) * last]
    firsts, lasts = crowd[: 1 - _CROWD], crowd[_CROWD - 1 :]
    if last < _SMALL or not np.any(firsts > (1 - _EDGE_WIDTH) * lasts):
        return len(laplacian_values)
    return max(2, len(laplacian_values) - len(crowd))


def _why_alpha(trial: _Trial, spread: float) -> str:
    if spread >= _HEAVY_TAIL:
        return "a few nodes have very many neighbours, and at 1 the weakest then tend to rule"
    if trial.spikes:
        return _NONE_SPREADS
    if trial.alpha:
        return "the first two coordinates spread over the graph, with the density taken out"
    return "a trial at 1 found no first two coordinates that spread over the graph"


def _why_regularization(trial: _Trial) -> str:
    if trial.spikes:
        return _NONE_SPREADS
    if trial.regularization:
        return "it is the least tried with which the first two coordinates spread over the graph"
    return "the first two coordinates spread over the graph without any"

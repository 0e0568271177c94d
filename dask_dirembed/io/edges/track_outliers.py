"""Find outliers among GPS fixes: positions at which their track cannot have been.

A *fix* is one timed position, and a *step* leads from one fix to the next. A *jump* is a step that
is far longer and faster than real ones. Fixes are outliers if a jump leads to them and the track
soon returns (an *excursion*), or if a jump cuts them off at either end of the track. Fill values,
such as -999, are outliers too unless real tracks come near them. Messages call outliers "stray
fixes".
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..geography import (
    coordinate_limits,
    distances_from_median,
    isolated_suspects,
    lengths,
    metric_spaces,
    robust_radius,
)

# Steady travel is this many consecutive steps of similar length in a nearly straight line. The
# jitter of a receiver at rest seldom looks like that, and nor do outliers.
_STEADY_STEPS = 4
_MIN_STRAIGHTNESS = 0.7  # their net displacement, over the distance travelled
_MIN_STEP_RATIO = 0.2  # their shortest step, over their longest
_JITTER_FRACTION = 1 / 20  # a step below this fraction of a typical step of travel is jitter

# A jump is this many times as long as a long but real step. If such steps are common, it must also
# be this many times the radius of the cloud of all fixes.
_JUMP_FACTOR = 5
_MAX_OUTLIER_RUN = 50  # the most consecutive fixes that can be dropped as one excursion
# Long steps are taken to be real movement, as of commuters, if they are more than this share of all
# steps, or if at least _MIN_LASTING_JUMPS of them are not followed by a return.
_MAX_JUMP_SHARE = 0.02
_MIN_LASTING_JUMPS = 5


class Paths(NamedTuple):
    """Fixes as points P in Euclidean space, sorted by track and then by time."""

    P: np.ndarray
    track: np.ndarray
    time: np.ndarray

    def take(self, rows: np.ndarray) -> "Paths":
        return Paths(*(x[rows] for x in self))

    def distances(self, steps: int = 1) -> np.ndarray:
        """Return each fix's distance to the one `steps` later, or NaN if the track has ended."""
        same = self.track[steps:] == self.track[:-steps]
        return np.where(same, lengths(self.P[steps:] - self.P[:-steps]), np.nan)

    def long_step(self) -> float:
        """Return the length of a long but real step, or 0 if too few fixes show one."""
        moving = self._without_repeats()
        steps = moving.distances()
        # Of three consecutive fixes, the closest two are correct even if one is an outlier.
        closest = np.minimum(np.minimum(steps[1:], steps[:-1]), moving.distances(2))
        return max(_quantile(closest[closest > 0], 0.75), _quantile(moving._steady_steps(), 0.99))

    def jitter(self) -> float:
        """Return the length below which a step is negligible beside those of steady travel."""
        steady = np.sort(self._without_repeats()._steady_steps())
        if not len(steady):
            return 0.0
        covered = np.cumsum(steady)
        return _JITTER_FRACTION * float(steady[np.searchsorted(covered, covered[-1] / 2)])

    def _without_repeats(self) -> "Paths":
        """Leave out each fix that repeats the time or the position of the one before."""
        repeats = np.zeros(len(self.P), bool)
        steps = self.distances()
        repeats[1:] = (steps == 0) | ((steps > 0) & (np.diff(self.time) == 0))
        return self.take(~repeats)

    def _steady_steps(self) -> np.ndarray:
        """Return the mean step length in each window of steady travel."""
        if len(self.P) <= _STEADY_STEPS:
            return np.empty(0)
        steps = sliding_window_view(self.distances(), _STEADY_STEPS)
        travelled = steps.sum(axis=1)
        straight = self.distances(_STEADY_STEPS) > _MIN_STRAIGHTNESS * travelled
        even = steps.min(axis=1) > _MIN_STEP_RATIO * steps.max(axis=1)
        return np.asarray(travelled[straight & even] / _STEADY_STEPS)


def _quantile(values: np.ndarray, share: float) -> float:
    return float(np.quantile(values, share, method="lower")) if len(values) else 0.0


class Outliers(NamedTuple):
    """Two masks over the fixes, and the length of a long but real step."""

    outlier: np.ndarray
    after_jump: np.ndarray  # a jump leads here, but is kept, since neither side is clearly wrong
    long_step: float


def find_outliers(
    names: Sequence[str], X: np.ndarray, track: np.ndarray, time: np.ndarray
) -> Outliers:
    """Find the outliers among fixes that are sorted by track and then by time.

    X has a row for each fix, and a column for each coordinate in `names`. `track` numbers the
    tracks.
    """
    outlier = (np.abs(X) > coordinate_limits(names)).any(axis=1)
    rows = np.flatnonzero(~outlier)
    by_space = [
        (Paths(P, track[rows], time[rows]), fills) for P, fills in metric_spaces(names, X[rows])
    ]
    for paths, fills in by_space:
        if fills.any():  # 0,0 or 999 is a real place if tracks come near it
            outlier[rows] |= isolated_suspects(
                paths.P, fills, _JUMP_FACTOR * paths.take(~fills).long_step()
            )
    paths = by_space[0][0].take(~outlier[rows])
    rows = np.flatnonzero(~outlier)
    after_jump = np.zeros(len(X), bool)
    if long_step := paths.long_step():
        outlier[rows], after_jump[rows] = _classify_jumps(paths, _JUMP_FACTOR * long_step)
    return Outliers(outlier, after_jump, long_step)


def _classify_jumps(paths: Paths, threshold: float) -> tuple[np.ndarray, np.ndarray]:
    """Mark the outliers, and the fixes that any remaining jump leads to.

    A step longer than `threshold` counts as a jump. The threshold is raised if such steps look like
    real movement.
    """
    intervals = np.diff(paths.time)[paths.distances() >= 0]
    usual_interval = float(np.median(intervals[intervals > 0])) if intervals.any() else 1.0
    steps = _steps_per_interval(paths, usual_interval)
    if not (steps > threshold).any():
        return np.zeros(len(steps), bool), np.zeros(len(steps), bool)
    extreme = max(threshold, _JUMP_FACTOR * robust_radius(paths.P))
    if np.sum(steps > threshold) > _MAX_JUMP_SHARE * np.sum(steps > 0):
        threshold = extreme
    outlier = _excursions(paths, threshold, steps > threshold)
    remaining = _steps_per_interval(paths.take(~outlier), usual_interval)
    lasting = remaining[(remaining > threshold) & (remaining <= extreme)]
    if len(lasting) >= _MIN_LASTING_JUMPS:
        threshold = _JUMP_FACTOR * lasting.max()
        outlier = _excursions(paths, threshold, steps > threshold)
        remaining = _steps_per_interval(paths.take(~outlier), usual_interval)
    after_jump = np.zeros(len(steps), bool)
    after_jump[~outlier] = remaining > threshold
    return outlier, after_jump


def _steps_per_interval(paths: Paths, interval: float) -> np.ndarray:
    """Return the length of the step to each fix, scaled down if it took longer than `interval`."""
    return np.asarray(
        np.r_[np.nan, paths.distances() / np.maximum(1, np.diff(paths.time) / interval)]
    )


def _excursions(paths: Paths, threshold: float, jumped: np.ndarray) -> np.ndarray:
    """Mark the outliers. `jumped` marks the fixes that a jump leads to.

    Each track is searched forwards and backwards from its most central fix, which is trusted.
    """
    outlier = np.zeros(len(jumped), bool)
    steps = np.r_[np.nan, paths.distances()]
    for track in np.unique(paths.track[jumped]):
        first, end = np.searchsorted(paths.track, [track, track + 1])
        P = paths.P[first:end]
        cuts = np.r_[0, np.flatnonzero(steps[first:end] > threshold), len(P)]
        anchor = int(np.argmin(distances_from_median(P)))
        at_cuts = np.r_[jumped[first:end], False][cuts]
        for a, b in _outlier_runs(anchor, P, cuts, at_cuts):
            outlier[first + a : first + b] = True
        for a, b in _outlier_runs(len(P) - 1 - anchor, P[::-1], len(P) - cuts[::-1], at_cuts[::-1]):
            outlier[end - b : end - a] = True
    return outlier


def _outlier_runs(
    anchor: int, P: np.ndarray, cuts: np.ndarray, jumped: np.ndarray
) -> Iterator[tuple[int, int]]:
    """Yield the start and the end of each run of outliers after the trusted fix `anchor`.

    P is one track. `cuts` are the indices of its ends and of its long steps, and `jumped` says
    which of those are jumps.
    """
    longest = min(_MAX_OUTLIER_RUN, (len(P) - 1) // 2)
    k = int(np.searchsorted(cuts, anchor, "right"))
    while k < len(cuts) - 1:
        first = cuts[k]
        ends = range(k + 1, int(np.searchsorted(cuts, first + longest, "right")))
        back = next((j for j in ends if _is_detour(P, first, cuts[j])), None)
        if back is not None and jumped[k : back + 1].any():
            yield first, cuts[back]
            k = back
        k += 1


def _is_detour(P: np.ndarray, first: int, end: int) -> bool:
    """Whether the track ends with P[first:end], or resumes near where it was before them."""
    if end == len(P):
        return True
    out, back, direct = lengths(P[[first, end, end]] - P[[first - 1, end - 1, first - 1]])
    return bool(2 * direct < min(out, back))

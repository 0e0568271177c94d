"""Find the fixes that cannot be where their track was.

A jump is a step that is far longer and faster than real ones. Fixes are strays if a jump leads
to them and the track soon comes back, or if a jump cuts them off at either end of the track.

Tracks as bare paths, and how far they go in a step when they really travel.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..geography import from_the_middle, lengths, limits, lonely, radius, spaces

# A path travels where so many steps of like length lead nearly straight on. Jitter around one
# spot seldom does that, and neither do stray fixes.
_STEADY_STEPS = 4
_STRAIGHTNESS = 0.7
_EVENNESS = 0.2
_JITTER = 1 / 20  # of the steps in which the distance is covered

_FAR = 5  # times the pace, or the radius of all fixes
_LONGEST_RUN = 50
# Jumps are the way in which these things move, as commuters do, if they are more than this share
# of the steps, or if so many lead somewhere for good.
_COMMON = 0.02
_ENOUGH_FOR_GOOD = 5


class Paths(NamedTuple):
    """Points, sorted by track and then by time."""

    P: np.ndarray
    track: np.ndarray
    time: np.ndarray

    def take(self, rows: np.ndarray) -> "Paths":
        return Paths(*(x[rows] for x in self))

    def spans(self, steps: int = 1) -> np.ndarray:
        """Return the distance to the point so many steps on, or NaN if its track is another."""
        same = self.track[steps:] == self.track[:-steps]
        return np.where(same, lengths(self.P[steps:] - self.P[:-steps]), np.nan)

    def pace(self) -> float:
        """Return the length of a long but real step, or 0 if too few fixes show one."""
        moving = self._moving()
        steps = moving.spans()
        # Of three fixes in a row, the closest two are sound even if one has strayed.
        closest = np.minimum(np.minimum(steps[1:], steps[:-1]), moving.spans(2))
        return max(_quantile(closest[closest > 0], 0.75), _quantile(moving._strides(), 0.99))

    def jitter(self) -> float:
        """Return the length below which a step is as nothing beside those of travel."""
        strides = np.sort(self._moving()._strides())
        if not len(strides):
            return 0.0
        covered = np.cumsum(strides)
        return _JITTER * float(strides[np.searchsorted(covered, covered[-1] / 2)])

    def _moving(self) -> "Paths":
        """Leave out each fix that repeats the time or the place of the one before."""
        repeats = np.zeros(len(self.P), bool)
        steps = self.spans()
        repeats[1:] = (steps == 0) | ((steps > 0) & (np.diff(self.time) == 0))
        return self.take(~repeats)

    def _strides(self) -> np.ndarray:
        """Return the mean step of each stretch of steady travel."""
        if len(self.P) <= _STEADY_STEPS:
            return np.empty(0)
        steps = sliding_window_view(self.spans(), _STEADY_STEPS)
        way = steps.sum(axis=1)
        straight = self.spans(_STEADY_STEPS) > _STRAIGHTNESS * way
        even = steps.min(axis=1) > _EVENNESS * steps.max(axis=1)
        return np.asarray(way[straight & even] / _STEADY_STEPS)


def _quantile(values: np.ndarray, share: float) -> float:
    return float(np.quantile(values, share, method="lower")) if len(values) else 0.0


class Strays(NamedTuple):
    """Marks on fixes, and the length of a long but real step."""

    stray: np.ndarray
    after_a_jump: np.ndarray  # that stays, since neither side of it is clearly wrong
    pace: float


def find_strays(names: Sequence[str], X: np.ndarray, track: np.ndarray, time: np.ndarray) -> Strays:
    """Judge fixes that are sorted by track and then by time."""
    stray = (np.abs(X) > limits(names)).any(axis=1)
    rows = np.flatnonzero(~stray)
    found = [(Paths(P, track[rows], time[rows]), fills) for P, fills in spaces(names, X[rows])]
    for paths, fills in found:
        if fills.any():  # 0,0 or 999 is a real place if tracks come near it
            stray[rows] |= lonely(paths.P, fills, _FAR * paths.take(~fills).pace())
    paths = found[0][0].take(~stray[rows])
    rows = np.flatnonzero(~stray)
    after_a_jump = np.zeros(len(X), bool)
    if pace := paths.pace():
        stray[rows], after_a_jump[rows] = _judge(paths, _FAR * pace)
    return Strays(stray, after_a_jump, pace)


def _judge(paths: Paths, far: float) -> tuple[np.ndarray, np.ndarray]:
    """Mark the strays, and the fixes that any other jump leads to."""
    waits = np.diff(paths.time)[paths.spans() >= 0]
    wait = float(np.median(waits[waits > 0])) if waits.any() else 1.0
    steps = _in_one_wait(paths, wait)
    if not (steps > far).any():
        return np.zeros(len(steps), bool), np.zeros(len(steps), bool)
    off_the_map = max(far, _FAR * radius(paths.P))
    if np.sum(steps > far) > _COMMON * np.sum(steps > 0):
        far = off_the_map
    stray = _excursions(paths, far, steps > far)
    left = _in_one_wait(paths.take(~stray), wait)
    for_good = left[(left > far) & (left <= off_the_map)]
    if len(for_good) >= _ENOUGH_FOR_GOOD:
        far = _FAR * for_good.max()
        stray = _excursions(paths, far, steps > far)
        left = _in_one_wait(paths.take(~stray), wait)
    after_a_jump = np.zeros(len(steps), bool)
    after_a_jump[~stray] = left > far
    return stray, after_a_jump


def _in_one_wait(paths: Paths, wait: float) -> np.ndarray:
    """Return the step to each fix or, if it took longer than usual, its part in the usual wait."""
    return np.asarray(np.r_[np.nan, paths.spans() / np.maximum(1, np.diff(paths.time) / wait)])


def _excursions(paths: Paths, far: float, jumped: np.ndarray) -> np.ndarray:
    """Mark the strays. `jumped` marks the fixes that a jump leads to."""
    stray = np.zeros(len(jumped), bool)
    steps = np.r_[np.nan, paths.spans()]
    for track in np.unique(paths.track[jumped]):
        first, end = np.searchsorted(paths.track, [track, track + 1])
        P = paths.P[first:end]
        cuts = np.r_[0, np.flatnonzero(steps[first:end] > far), len(P)]
        home = int(np.argmin(from_the_middle(P)))
        at_cuts = np.r_[jumped[first:end], False][cuts]
        for a, b in _runs_after(home, P, cuts, at_cuts):
            stray[first + a : first + b] = True
        for a, b in _runs_after(len(P) - 1 - home, P[::-1], len(P) - cuts[::-1], at_cuts[::-1]):
            stray[end - b : end - a] = True
    return stray


def _runs_after(
    home: int, P: np.ndarray, cuts: np.ndarray, jumped: np.ndarray
) -> Iterator[tuple[int, int]]:
    """Yield the first and the end of each run of strays that comes after a sound fix.

    `cuts` are the track's ends and its long steps, and `jumped` says which of them are jumps.
    """
    longest = min(_LONGEST_RUN, (len(P) - 1) // 2)
    k = int(np.searchsorted(cuts, home, "right"))
    while k < len(cuts) - 1:
        first = cuts[k]
        ends = range(k + 1, int(np.searchsorted(cuts, first + longest, "right")))
        back = next((j for j in ends if _is_detour(P, first, cuts[j])), None)
        if back is not None and jumped[k : back + 1].any():
            yield first, cuts[back]
            k = back
        k += 1


def _is_detour(P: np.ndarray, first: int, end: int) -> bool:
    """Whether the track ends with these fixes, or goes on from about where it was before them."""
    if end == len(P):
        return True
    out, back, direct = lengths(P[[first, end, end]] - P[[first - 1, end - 1, first - 1]])
    return bool(2 * direct < min(out, back))

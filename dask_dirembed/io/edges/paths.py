"""Tracks as bare paths, and how far they go in a step when they really travel."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..places import lengths

# A path travels where so many steps of like length lead nearly straight on. Jitter around one
# spot seldom does that, and neither do stray fixes.
_STEADY_STEPS = 4
_STRAIGHTNESS = 0.7
_EVENNESS = 0.2
_JITTER = 1 / 20  # of the steps in which the distance is covered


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

"""A bucket's fixes, without the rows that would spoil its tracks. The tally counts those."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrow import flags, from_numpy, to_numpy
from ..geography import on_the_globe
from ..places import in_space, lengths, spelled
from ..tally import Tally
from .cells import Grid
from .events import Events
from .paths import Paths
from .strays import find_strays


class Fixes(NamedTuple):
    """Events with their coordinates. A row of NaN breaks its track."""

    events: Events
    X: np.ndarray
    pace: float = 0.0  # the length of a long step

    @property
    def known(self) -> np.ndarray:
        return ~np.isnan(self.X[:, 0])

    def take(self, rows: np.ndarray) -> "Fixes":
        return Fixes(self.events.take(rows), self.X[rows], self.pace)

    def paths(self, names: Sequence[str]) -> Paths:
        """Return the fixes that have a place."""
        return Paths(in_space(names, self.X), *_tracks_and_times(self.events)).take(self.known)

    def example(self, row: int) -> str:
        return f"{spelled(self.X[row])} in the track {self.events.walk_name(row)!r}"

    def cells(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        """Return the distinct cells, and each fix's, which is 0 if it has no place."""
        cells, of_known = grid.cells_of(self.X[self.known])
        cell = np.zeros(len(self.X), np.int64)
        cell[self.known] = of_known
        return cells, cell

    def in_cells(self, grid: Grid, tally: Tally) -> tuple[np.ndarray, Events]:
        """Return the distinct cells, and the events with those as their states.

        Fixes that have one time and lie close, as from two receivers, get one cell.
        """
        cells, cell = self.cells(grid)
        moment = self.events.moments()
        first = np.searchsorted(moment, moment)
        rows = np.flatnonzero((cell != cell[first]) & self.known)
        here, there = (in_space(grid.names, self.X[x]) for x in (rows, first[rows]))
        globe = on_the_globe(grid.names)
        width = grid.sizes[globe[0]] if globe else min(grid.sizes)
        close = lengths(here - there) <= max(self.pace, width)
        for k in (k for k in range(len(grid.names)) if globe and k not in globe):
            close &= np.abs(self.X[rows, k] - self.X[first[rows], k]) <= grid.sizes[k]
        rows = rows[close]
        if len(rows):
            tally.note("second_fixes", len(rows), self.example(rows[0]))
            cell[rows] = cell[first[rows]]
        return cells, self.events._replace(states=from_numpy(cell, self.known))


def sound_fixes(events: Events, names: Sequence[str], tally: Tally) -> Fixes:
    """Take events whose states are points: null if invalid, and NaN if without a place."""
    valid = flags(events.states.is_valid())
    X = np.full((len(valid), len(names)), np.nan)
    X[valid] = to_numpy(events.states.flatten()).reshape(-1, len(names))
    fixes = Fixes(events, X)
    moment = events.moments()
    if (moment[1:] == moment[:-1]).any():  # so that the order of the rows does not matter
        order = np.lexsort([*X.T, moment])
        fixes, valid = fixes.take(order), valid[order]
    passed = _of_other_sensors(fixes, valid & ~fixes.known)
    tally.rows_between_fixes += int(passed.sum())
    tally.fixes_without_a_place += int(np.sum(valid & ~fixes.known & ~passed))

    rows = np.flatnonzero(fixes.known)
    track, time = _tracks_and_times(fixes.events)
    stray, after_a_jump, pace = find_strays(names, fixes.X[rows], track[rows], time[rows])
    for name, marked in (("stray_fixes", rows[stray]), ("jumps", rows[after_a_jump])):
        if len(marked):
            tally.note(name, len(marked), fixes.example(marked[0]))
    passed[rows[stray]] = True
    return (fixes.take(np.flatnonzero(~passed)) if passed.any() else fixes)._replace(pace=pace)


def _tracks_and_times(events: Events) -> tuple[np.ndarray, np.ndarray]:
    since = events.whole - events.whole[:1]
    return to_numpy(events.walks.indices), since + events.fraction


def _of_other_sensors(fixes: Fixes, placeless: np.ndarray) -> np.ndarray:
    """Mark the rows without a place that are no gaps in their tracks.

    That is all of them if they part most fixes, and otherwise those at the time of a fix.
    """
    if not placeless.any():
        return placeless.copy()
    moment = fixes.events.moments()
    beside_a_fix = placeless & np.isin(moment, moment[fixes.known])
    rows = np.flatnonzero(fixes.known)
    gaps = np.cumsum(placeless & ~beside_a_fix)[rows]
    same_track = np.diff(to_numpy(fixes.events.walks.indices)[rows]) == 0
    parted = np.diff(gaps)[same_track] > 0
    return placeless.copy() if 2 * parted.sum() > len(parted) else beside_a_fix

"""Turn the fixes of tracks into moves between cells.

A bucket's fixes, without the rows that would spoil its tracks. The tally counts those.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...options import Reading
from ...options.units import gap_of
from ...runtime.runner import Runner
from ..arrow import flags, from_numpy, to_numpy
from ..batch import Batch, Split
from ..geography import in_space, lengths, on_the_globe, spelled
from ..tally import Tally, warnings_of
from .edge_rows import Selection
from .events import Bucket, Events, partition_events
from .fix_coordinates import read_points
from .grid_cells import Grid
from .track_outliers import Paths, find_strays
from .walks import steps

_LONG_WAIT = 20  # times the median
# Cells grow until they have this many moves each, or else tracks would seldom meet.
_MOVES_PER_CELL = 8
_FEW_CELLS = 200
_GROWTH = 2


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


@dataclass(frozen=True)
class _Tracks:
    """The moves of one bucket's tracks."""

    bucket: Bucket
    grid: Grid
    max_gap: float | None

    @property
    def size(self) -> int:
        return self.bucket.size

    def batches(self) -> Iterator[Batch]:
        tally = self.bucket.tally.copy()
        fixes = sound_fixes(self.bucket.events(), self.grid.names, tally)
        cells, events = fixes.in_cells(self.grid, tally)
        clash = "The track {} is in different cells at the same time"
        events = events.one_at_a_time(self.bucket.drop_invalid, tally, clash)
        earlier = _unbroken(events, self.max_gap)
        if self.max_gap is None and len(earlier):
            waits = events.waits(earlier)
            tally.long_waits += int(np.sum(waits > _LONG_WAIT * np.median(waits)))
        ids = self.grid.ids(cells).take(events.states)
        events.note_spellings(tally)
        marks = events.walk_marks(self.bucket.all_events)
        yield from steps(ids, earlier, 1, events.weight, marks, tally, untyped=False)


def moves(
    runner: Runner, selections: list[Selection], reading: Reading, folder: str
) -> tuple[list[Split], str | None]:
    """Return the tracks' moves, and the size of their cells as `--cell` would give it."""
    names = list(selections[0].columns.coordinates) if selections else []
    grid = None if reading.cell is None or not names else Grid.given(names, reading.cell)
    read = partial(read_points, reading.missing)
    buckets = partition_events(runner, selections, read, "--tracks", folder)
    if not buckets:
        return [], None
    max_gap = _max_gap(reading.max_gap, buckets[0].timed)
    if grid is None:
        largest = max(buckets, key=lambda bucket: bucket.size)
        (grid,) = runner.map(partial(_choose_grid, names, max_gap), [largest])
    return [_Tracks(bucket, grid, max_gap) for bucket in buckets], str(grid)


def _max_gap(text: str | None, timed: bool) -> float | None:
    """Return the longest wait between two fixes of a move, in the units of the events' order."""
    if text is None:
        return None
    gap, is_time = gap_of(text)
    if timed and not is_time:
        raise InputError(f"The tracks have dates, so --max-gap needs a unit, as in {text}h.")
    if is_time and not timed:
        raise InputError(
            "The tracks' times are plain numbers, so give --max-gap as one too, in the same unit."
        )
    return gap * 1e6 if timed else gap


def _unbroken(events: Events, max_gap: float | None) -> np.ndarray:
    """Return the fixes that the next of their track follows soon enough."""
    earlier = events.continuing()
    return earlier if max_gap is None else earlier[events.waits(earlier) <= max_gap]


def _choose_grid(names: list[str], max_gap: float | None, bucket: Bucket) -> Grid:
    """Start from cells as wide as the median step, and widen them until tracks share them."""
    tally = Tally()
    fixes = sound_fixes(bucket.events(), names, tally)
    X, known = fixes.X, fixes.known
    earlier = _unbroken(fixes.events, max_gap)
    earlier = earlier[known[earlier] & known[earlier + 1]]
    P = in_space(names, X)
    far = lengths(P[earlier + 1] - P[earlier])
    # Where most steps are only the jitter of things at rest, the others must set the size.
    jitter = fixes.paths(names).jitter()
    travels = far > jitter
    if 0 < 2 * travels.sum() <= np.count_nonzero(far):
        earlier, far = earlier[travels], far[travels]
    along = np.abs(X[earlier + 1] - X[earlier])
    along[:, on_the_globe(names) or slice(None)] = far[:, None]
    if not along.any():
        problem = (
            "No track moves: none has two fixes in a row at different places. Check --tracks, "
            "which takes the id, the time and then the coordinates, and any --max-gap."
        )
        raise InputError(" ".join([problem, *warnings_of(tally)]))
    grid = Grid(names, [float(np.median(x[x > 0])) if x.any() else 1.0 for x in along.T])
    while True:
        cells, cell = fixes.cells(grid.rounded())
        count = np.count_nonzero(cell[earlier] != cell[earlier + 1])
        if count >= _MOVES_PER_CELL * len(cells) or len(cells) <= _FEW_CELLS:
            return grid.rounded()
        grid = replace(grid, sizes=[_GROWTH * size for size in grid.sizes])

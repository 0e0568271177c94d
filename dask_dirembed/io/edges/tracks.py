"""Turn GPS tracks into edges: each pair of consecutive fixes is a *move* between grid cells.

A *fix* is one timed position of a track. Outliers and duplicates are dropped first, and so are the
rows without a position that a logger writes for its other sensors. All are counted for the
warnings. Without `--cell`, the size of the cells is chosen from the data.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...options import Reading
from ...options.units import parse_gap
from ...runtime.runner import Runner
from ..arrow import from_numpy, to_mask, to_numpy
from ..batch import Batch, EdgeSplit
from ..geography import euclidean_points, lengths, lon_lat_indices, point_label
from ..tally import Tally, warnings_of
from .edge_rows import Selection
from .events import Bucket, Events, partition_events
from .fix_coordinates import read_points
from .grid_cells import CellGrid
from .track_outliers import Paths, find_outliers
from .walks import steps_of_events

_LONG_GAP_FACTOR = 20  # a time gap of this many times the median causes a warning
# Cells are widened until they average this many moves, or else tracks would seldom meet.
_MOVES_PER_CELL = 8
_MIN_CELLS = 200  # widening also stops once there are no more cells than this
_WIDENING_FACTOR = 2


class Fixes(NamedTuple):
    """Events with their coordinates X. A row of NaN has no position, and breaks its track."""

    events: Events
    X: np.ndarray
    long_step: float = 0.0  # the length of a long but real step

    @property
    def known(self) -> np.ndarray:
        """A mask of the fixes that have a position."""
        return ~np.isnan(self.X[:, 0])

    def take(self, rows: np.ndarray) -> "Fixes":
        return Fixes(self.events.take(rows), self.X[rows], self.long_step)

    def paths(self, names: Sequence[str]) -> Paths:
        """Return the fixes that have a position."""
        return Paths(euclidean_points(names, self.X), *_tracks_and_times(self.events)).take(
            self.known
        )

    def example(self, row: int) -> str:
        """Describe one fix for a warning."""
        return f"{point_label(self.X[row])} in the track {self.events.walk_name(row)!r}"

    def cells(self, grid: CellGrid) -> tuple[np.ndarray, np.ndarray]:
        """Return the distinct cells, and each fix's index into them (0 if it has no position)."""
        cells, known_cells = grid.cells_of(self.X[self.known])
        cell = np.zeros(len(self.X), np.int64)
        cell[self.known] = known_cells
        return cells, cell

    def in_cells(self, grid: CellGrid, tally: Tally) -> tuple[np.ndarray, Events]:
        """Return the distinct cells, and the events with their cells' indices as states.

        Simultaneous fixes that lie close together, as from two receivers, get the same cell.
        """
        cells, cell = self.cells(grid)
        instant = self.events.instant_numbers()
        first = np.searchsorted(instant, instant)
        rows = np.flatnonzero((cell != cell[first]) & self.known)
        here, there = (euclidean_points(grid.names, self.X[x]) for x in (rows, first[rows]))
        lon_lat = lon_lat_indices(grid.names)
        width = grid.sizes[lon_lat[0]] if lon_lat else min(grid.sizes)
        close = lengths(here - there) <= max(self.long_step, width)
        for k in (k for k in range(len(grid.names)) if lon_lat and k not in lon_lat):
            close &= np.abs(self.X[rows, k] - self.X[first[rows], k]) <= grid.sizes[k]
        rows = rows[close]
        if len(rows):
            tally.note("duplicate_fixes", len(rows), self.example(rows[0]))
            cell[rows] = cell[first[rows]]
        return cells, self.events._replace(states=from_numpy(cell, self.known))


def clean_fixes(events: Events, names: Sequence[str], tally: Tally) -> Fixes:
    """Return the fixes without outliers and other sensors' rows, and count those in the tally.

    The events' states are points: null if the row is invalid, and NaN if it has no position.
    """
    valid = to_mask(events.states.is_valid())
    X = np.full((len(valid), len(names)), np.nan)
    X[valid] = to_numpy(events.states.flatten()).reshape(-1, len(names))
    fixes = Fixes(events, X)
    instant = events.instant_numbers()
    if (instant[1:] == instant[:-1]).any():  # so that the order of the rows does not matter
        order = np.lexsort([*X.T, instant])
        fixes, valid = fixes.take(order), valid[order]
    dropped = _from_other_sensors(fixes, valid & ~fixes.known)
    tally.rows_between_fixes += int(dropped.sum())
    tally.fixes_without_a_place += int(np.sum(valid & ~fixes.known & ~dropped))

    rows = np.flatnonzero(fixes.known)
    track, time = _tracks_and_times(fixes.events)
    outlier, after_jump, long_step = find_outliers(names, fixes.X[rows], track[rows], time[rows])
    for name, marked in (("stray_fixes", rows[outlier]), ("jumps", rows[after_jump])):
        if len(marked):
            tally.note(name, len(marked), fixes.example(marked[0]))
    dropped[rows[outlier]] = True
    return (fixes.take(np.flatnonzero(~dropped)) if dropped.any() else fixes)._replace(
        long_step=long_step
    )


def _tracks_and_times(events: Events) -> tuple[np.ndarray, np.ndarray]:
    since = events.whole - events.whole[:1]
    return to_numpy(events.walks.indices), since + events.fraction


def _from_other_sensors(fixes: Fixes, no_position: np.ndarray) -> np.ndarray:
    """Mark the rows without a position that come from another sensor, and so are not gaps.

    If such rows separate most pairs of consecutive fixes, all are marked. Otherwise only those that
    have the same time as a fix are.
    """
    if not no_position.any():
        return no_position.copy()
    instant = fixes.events.instant_numbers()
    simultaneous = no_position & np.isin(instant, instant[fixes.known])
    rows = np.flatnonzero(fixes.known)
    gaps = np.cumsum(no_position & ~simultaneous)[rows]
    same_track = np.diff(to_numpy(fixes.events.walks.indices)[rows]) == 0
    separated = np.diff(gaps)[same_track] > 0
    return no_position.copy() if 2 * separated.sum() > len(separated) else simultaneous


@dataclass(frozen=True)
class _Tracks:
    """A split whose edges are the moves of one bucket's tracks."""

    bucket: Bucket
    grid: CellGrid
    max_gap: float | None

    @property
    def size(self) -> int:
        return self.bucket.size

    def batches(self) -> Iterator[Batch]:
        tally = self.bucket.tally.copy()
        fixes = clean_fixes(self.bucket.events(), self.grid.names, tally)
        cells, events = fixes.in_cells(self.grid, tally)
        conflict = "The track {} is in different cells at the same time"
        events = events.without_duplicates(self.bucket.drop_invalid, tally, conflict)
        earlier = _move_starts(events, self.max_gap)
        if self.max_gap is None and len(earlier):
            time_gaps = events.time_gaps(earlier)
            time_gaps = time_gaps[time_gaps > 0] if time_gaps.any() else time_gaps  # with --ties
            tally.long_gaps += int(np.sum(time_gaps > _LONG_GAP_FACTOR * np.median(time_gaps)))
        events = events._replace(states=self.grid.ids(cells).take(events.states))
        yield from steps_of_events(self.bucket, events, earlier, tally, untyped=False)


def moves(
    runner: Runner, selections: list[Selection], reading: Reading, folder: str
) -> tuple[list[EdgeSplit], str | None]:
    """Return the tracks' moves, and the size of their cells as `--cell` would give it."""
    names = list(selections[0].columns.coordinates) if selections else []
    grid = None if reading.cell is None or not names else CellGrid.given(names, reading.cell)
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
    """Parse `--max-gap`, the longest time that a move may take, into the events' unit of time."""
    if text is None:
        return None
    gap, is_time = parse_gap(text)
    if timed and not is_time:
        raise InputError(f"The tracks have dates, so --max-gap needs a unit, as in {text}h.")
    if is_time and not timed:
        raise InputError(
            "The tracks' times are plain numbers, so give --max-gap as one too, in the same unit."
        )
    return gap * 1e6 if timed else gap


def _move_starts(events: Events, max_gap: float | None) -> np.ndarray:
    """Return the indices of the fixes whose successor comes within `max_gap`."""
    earlier = events.with_successor()
    return earlier if max_gap is None else earlier[events.time_gaps(earlier) <= max_gap]


def _choose_grid(names: list[str], max_gap: float | None, bucket: Bucket) -> CellGrid:
    """Start from cells as wide as the median step, and widen them until tracks share them."""
    tally = Tally()
    fixes = clean_fixes(bucket.events(), names, tally)
    X, known = fixes.X, fixes.known
    earlier = _move_starts(fixes.events, max_gap)
    earlier = earlier[known[earlier] & known[earlier + 1]]
    P = euclidean_points(names, X)
    distance = lengths(P[earlier + 1] - P[earlier])
    # If most steps are only the jitter of receivers at rest, the other steps set the size.
    jitter = fixes.paths(names).jitter()
    travels = distance > jitter
    if 0 < 2 * travels.sum() <= np.count_nonzero(distance):
        earlier, distance = earlier[travels], distance[travels]
    per_axis = np.abs(X[earlier + 1] - X[earlier])
    per_axis[:, lon_lat_indices(names) or slice(None)] = distance[:, None]
    if not per_axis.any():
        problem = (
            "No track moves: none has two consecutive fixes at different positions. Check "
            "--tracks, which takes the id, the time and then the coordinates, and any --max-gap."
        )
        raise InputError(" ".join([problem, *warnings_of(tally)]))
    grid = CellGrid(names, [float(np.median(x[x > 0])) if x.any() else 1.0 for x in per_axis.T])
    while True:
        cells, cell = fixes.cells(grid.rounded())
        count = np.count_nonzero(cell[earlier] != cell[earlier + 1])
        if count >= _MOVES_PER_CELL * len(cells) or len(cells) <= _MIN_CELLS:
            return grid.rounded()
        grid = replace(grid, sizes=[_WIDENING_FACTOR * size for size in grid.sizes])

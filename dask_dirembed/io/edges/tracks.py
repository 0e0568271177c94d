"""Turn the fixes of tracks into moves between cells."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ...options import Reading
from ...options.units import gap_of
from ...runtime.runner import Runner
from ..arrow import flags, from_numpy, to_numpy
from ..batch import Batch, Split
from ..geography import on_the_globe, unit_vectors
from ..missing import MISSING_NUMBER_PATTERN
from ..table import Cells
from ..values import is_text, numbers
from .cells import Grid
from .columns import Columns
from .events import Bucket, Events, partition_events
from .rows import Selection
from .walks import steps

_LONG_WAIT = 20  # times the median
# Cells grow until they have this many moves each, or else tracks would seldom meet.
_MOVES_PER_CELL = 8
_FEW_CELLS = 200
_GROWTH = 2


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
        events = self.bucket.events()
        X, known = _points(events, len(self.grid.names))
        cells, of_known = self.grid.cells_of(X[known])
        cell = np.zeros(len(X), np.int64)
        cell[known] = of_known
        events = events._replace(states=from_numpy(cell, known))
        clash = "The track {} is in different cells at the same time"
        events = events.one_at_a_time(self.bucket.drop_invalid, tally, clash)
        earlier = _unbroken(events, self.max_gap)
        if self.max_gap is None and len(earlier):
            waits = events.waits(earlier)
            tally.long_waits += int(np.sum(waits > _LONG_WAIT * np.median(waits)))
        ids = self.grid.ids(cells).take(events.states)
        marks = events.walk_marks(self.bucket.all_events)
        yield from steps(ids, earlier, 1, events.weight, marks, tally, untyped=False)


def moves(
    runner: Runner, selections: list[Selection], reading: Reading, folder: str
) -> tuple[list[Split], str | None]:
    """Return the tracks' moves, and the size of their cells as `--cell` would give it."""
    names = list(selections[0].columns.coordinates) if selections else []
    grid = None if reading.cell is None or not names else Grid.given(names, reading.cell)
    read = partial(_read_points, reading.missing)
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


def _read_points(missing: str | None, cells: Cells, columns: Columns) -> pa.Array:
    """Return each fix's coordinates as one value, which is null if any of them is missing."""
    names = list(columns.coordinates)
    limits = dict(zip(on_the_globe(names), [("longitude", 360), ("latitude", 90)], strict=False))
    for k, column in enumerate(columns.coordinates.values()):
        values = numbers(cells, column, "--tracks", compared=True)
        absent = _absent(cells.arrays[column], values, missing)
        what, limit = limits.get(k, ("coordinate", np.finfo(float).max))
        bad = ~(absent | (np.abs(values) <= limit))
        remedy = f"A {what} lies within ±{limit}" if k in limits else "It must be a finite number"
        cells.reject(bad, f"an impossible {what}", column, remedy)
        cells.arrays[column] = from_numpy(np.where(absent, np.nan, values)[~bad])
    X = np.column_stack([to_numpy(cells.arrays[x]) for x in columns.coordinates.values()])
    known = ~np.isnan(X).any(axis=1)
    cells.tally.fixes_without_a_place += int(np.sum(~known))
    points = pa.FixedSizeListArray.from_arrays(from_numpy(X.ravel()), len(names))
    return points.take(from_numpy(np.arange(len(X)), known))


def _absent(cells: pa.Array, values: np.ndarray, missing: str | None) -> np.ndarray:
    """Which cells of a coordinate are empty, or marked as missing."""
    absent = np.isnan(values)
    if is_text(cells):
        spelled = flags(pc.match_substring_regex(cells, MISSING_NUMBER_PATTERN))
        marked = flags(pc.equal(cells, missing)) if missing else False
        absent &= spelled | marked | flags(cells.is_null())
    try:
        return np.asarray(absent | (values == float(missing or "nan")))
    except ValueError:
        return absent


def _points(events: Events, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the fixes' coordinates, and which fixes have them."""
    known = flags(events.states.is_valid())
    X = np.zeros((len(known), width))
    X[known] = to_numpy(events.states.flatten()).reshape(-1, width)
    return X, known


def _unbroken(events: Events, max_gap: float | None) -> np.ndarray:
    """Return the fixes that the next of their track follows soon enough."""
    earlier = events.continuing()
    return earlier if max_gap is None else earlier[events.waits(earlier) <= max_gap]


def _choose_grid(names: list[str], max_gap: float | None, bucket: Bucket) -> Grid:
    """Start from cells as wide as the median step, and widen them until tracks share them."""
    events = bucket.events()
    X, known = _points(events, len(names))
    earlier = _unbroken(events, max_gap)
    earlier = earlier[known[earlier] & known[earlier + 1]]
    globe = list(on_the_globe(names))
    if globe:
        places = unit_vectors(*X[:, globe].T)
        lengths = np.abs(X[earlier + 1] - X[earlier])
        lengths[:, globe] = np.degrees(_lengths(places, earlier))[:, None]
    else:
        lengths = np.tile(_lengths(X, earlier)[:, None], len(names))
    if not lengths.any():
        raise InputError(
            "No track moves: none has two fixes in a row at different places. Check --tracks, "
            "which takes the id, the time and then the coordinates, and any --max-gap."
        )
    grid = Grid(names, [float(np.median(x[x > 0])) if x.any() else 1.0 for x in lengths.T])
    while True:
        cells, of_known = grid.rounded().cells_of(X[known])
        cell = np.zeros(len(X), np.int64)
        cell[known] = of_known
        count = np.count_nonzero(cell[earlier] != cell[earlier + 1])
        if count >= _MOVES_PER_CELL * len(cells) or len(cells) <= _FEW_CELLS:
            return grid.rounded()
        grid = replace(grid, sizes=[_GROWTH * size for size in grid.sizes])


def _lengths(X: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.norm(X[earlier + 1] - X[earlier], axis=1))

"""Turn the fixes of tracks into moves between cells."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...errors import InputError
from ...options import Reading
from ...options.units import gap_of
from ...runtime.runner import Runner
from ..batch import Batch, Split
from ..geography import on_the_globe
from ..places import in_space, lengths
from ..tally import Tally, warnings_of
from .cells import Grid
from .events import Bucket, Events, partition_events
from .fixes import sound_fixes
from .points import read_points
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

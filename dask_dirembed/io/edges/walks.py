"""Turn walks (sequences of states) into edges, one for each step from a state to the next."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...runtime.runner import Runner
from ..arrow import from_mask, from_numpy, text_array, to_mask, to_numpy
from ..batch import Batch, EdgeSplit, EventMark
from ..ids import as_bytes, canonical_ids, canonical_labels, concatenate_ids
from ..missing import MISSING_STATE_PATTERN
from ..table import Cells
from ..tally import Tally
from ..values import check_ids, is_text
from .edge_columns import Columns
from .edge_rows import Selection
from .events import Bucket, Events, partition_events


@dataclass(frozen=True)
class WideWalks:
    """A split of a table in which each row is a whole walk, with a column for each state."""

    selection: Selection
    missing: str | None

    @property
    def size(self) -> int:
        return self.selection.split.size * len(self.selection.columns.ids)

    def batches(self) -> Iterator[Batch]:
        names = self.selection.columns.ids
        for cells in self.selection.cells():
            self.selection.check_weights(cells)
            for name in names:
                _check_states(cells, name, self.missing)
            states = concatenate_ids([cells.arrays[name] for name in names])
            weight = self.selection.weights(cells)
            weight = None if weight is None else np.tile(weight, len(names))
            if self.selection.marks_ends:
                by_walk = np.arange(len(states)).reshape(len(names), -1).T.ravel()
                walk = np.arange(len(states)) // len(names)
                yield marked_events(
                    states.take(from_numpy(by_walk)),
                    walk,
                    np.flatnonzero(walk[1:] == walk[:-1]),
                    None if weight is None else weight[by_walk],
                    cells.tally,
                    bool(cells.notation),
                )
                continue
            earlier = np.arange(len(states) - len(cells))
            hashes = np.tile(cells.rows.astype(np.uint16), len(names))
            yield from steps(
                states, earlier, len(cells), weight, hashes, cells.tally, bool(cells.notation)
            )


@dataclass(frozen=True)
class _Walks:
    """A split whose edges are the steps of one bucket's walks."""

    bucket: Bucket

    @property
    def size(self) -> int:
        return self.bucket.size

    def batches(self) -> Iterator[Batch]:
        bucket = self.bucket
        tally = bucket.tally.copy()
        conflict = "The walk {} has different states at the same order"
        events = bucket.events().without_duplicates(bucket.drop_invalid, tally, conflict)
        yield from steps_of_events(bucket, events, events.with_successor(), tally, bucket.untyped)


def event_log(
    runner: Runner, selections: list[Selection], missing: str | None, folder: str
) -> list[EdgeSplit]:
    """Return splits with the steps of an event log, whose rows may come in any order."""
    read = partial(_read_states, missing)
    return list(map(_Walks, partition_events(runner, selections, read, "--walks", folder)))


def _read_states(missing: str | None, cells: Cells, columns: Columns) -> pa.Array:
    _check_states(cells, columns.ids[1], missing)
    return cells.arrays[columns.ids[1]]


def _check_states(cells: Cells, name: str, missing: str | None) -> None:
    """Validate a column of states, and set those that are empty or equal `missing` to null."""
    check_ids(cells, name, required=False)
    states = cells.arrays[name]
    if missing is None and is_text(states):
        suspects = pc.match_substring_regex(states.unique(), MISSING_STATE_PATTERN)
        cells.tally.states_like_missing += int(to_mask(suspects).sum())
    if missing is not None or is_text(states):
        markers = text_array(["", *canonical_labels([missing or ""], cells.notation)])
        canonical = canonical_ids(states, cells.notation) if is_text(states) and missing else states
        absent = to_mask(pc.is_in(as_bytes(canonical), as_bytes(markers)))
        cells.arrays[name] = states.take(from_numpy(np.arange(len(states)), ~absent))


def steps_of_events(
    bucket: Bucket, events: Events, earlier: np.ndarray, tally: Tally, untyped: bool
) -> Iterator[Batch]:
    """Yield the steps from the events `earlier` to their successors. The states are node ids."""
    events.note_variant_ids(tally)
    if bucket.marks_ends:
        walk = to_numpy(events.walks.indices)
        yield marked_events(events.states, walk, earlier, events.weight, tally, untyped)
    else:
        hashes = events.walk_hashes(bucket.all_events)
        yield from steps(events.states, earlier, 1, events.weight, hashes, tally, untyped)


def marked_events(
    states: pa.Array,
    walk: np.ndarray,
    earlier: np.ndarray,
    weight: np.ndarray | None,
    tally: Tally,
    untyped: bool,
) -> Batch:
    """Return a row for each event that has a state, in order, with the marks of walks' ends.

    A row is the step to the next event, if the event is among those `earlier` and the next has a
    state. Otherwise it is a self-loop that is marked as no step.
    """
    present = to_mask(states.is_valid())
    moves = np.zeros(len(states), bool)
    moves[earlier] = present[earlier] & present[earlier + 1]
    tally.transitions = int(moves.sum())
    rows = np.flatnonzero(present)
    changes = np.diff(walk[rows], prepend=-1, append=-1) != 0
    marks = EventMark.FIRST * changes[:-1] + EventMark.LAST * changes[1:]
    marks = marks + EventMark.NO_STEP * ~moves[rows]
    source, target = (states.take(from_numpy(at)) for at in (rows, rows + moves[rows]))
    weight = None if weight is None else weight[rows]
    return Batch(source, target, weight, tally, untyped, marks=marks.astype(np.uint8))


def steps(
    states: pa.Array,
    earlier: np.ndarray,
    stride: int,
    weight: np.ndarray | None,
    hashes: np.ndarray,
    tally: Tally,
    untyped: bool,
) -> Iterator[Batch]:
    """Yield an edge from states[i] to states[i + stride] for each i in `earlier`.

    A step from or to a null state is skipped. `weight` and `hashes` have an entry for each state,
    and a hash identifies the state's walk. `untyped` says that the states come from a text file.
    """
    present = to_mask(states.is_valid())
    earlier = earlier[present[earlier] & present[earlier + stride]]
    tally.transitions = len(earlier)
    source, target = (states.take(from_numpy(at)) for at in (earlier, earlier + stride))
    weight = None if weight is None else weight[earlier]
    yield Batch(source, target, weight, tally, untyped, hashes[earlier])
    # A state that takes part in no step is still a node. A self-loop of weight 0 declares it.
    present[earlier] = present[earlier + stride] = False
    alone = states.filter(from_mask(present)).unique()
    yield Batch(alone, alone, np.zeros(len(alone)), untyped=untyped)

"""Shuffle an event log by walk, so that one task can sort all the events of a walk.

An *event* is a row that gives a walk's state at some time, or at some other *order* such as a step
number. A track is a walk whose states are positions. Events are hash-partitioned by the walk's id
into *buckets*. To *break* a walk at an event is to count no step to or from that event.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...runtime.file_shuffle import Inbox, ShufflePartition, deliver, send
from ...runtime.runner import Runner
from ..arrow import from_numpy, pack, to_numpy, unpack
from ..hashing import hashes
from ..ids import as_bytes, canonical_ids, concatenate_ids
from ..suspects import normalise_ids
from ..table import BATCH_ROWS, Cells
from ..tally import Tally
from ..times import has_month_first, require_one_kind
from ..values import check_ids, check_order, is_text
from .edge_columns import Columns
from .edge_rows import Selection

ReadStates = Callable[[Cells, Columns], pa.Array]
"""Validates the cells, and returns each remaining row's state. A null state breaks its walk."""

# Beyond this many buckets, their number and their size both grow as the square root of the number
# of events, to limit the shuffle's reads.
_MAX_USUAL_SIZE_BUCKETS = 64
# For cross-validation, a walk with more than 1 / _MIN_SEGMENTS of all events is cut into segments,
# which count as separate walks.
_MIN_SEGMENTS = 32
_MIN_SEGMENT_EVENTS = 100  # after this many steps, a walk has mostly forgotten its direction
_MICROSECONDS_PER_DAY = 86_400_000_000
_MAX_ROWS_IN_A_FILE = 2.0**36


class Events(NamedTuple):
    """Events, sorted by walk and then by order.

    The order is `whole` + `fraction`, so that large integers stay exact. Times are in microseconds.
    Events with the same order are sorted by `tie`, which is 0 without --ties.
    """

    walks: pa.DictionaryArray
    whole: np.ndarray
    fraction: np.ndarray
    states: pa.Array
    weight: np.ndarray
    tie: np.ndarray

    def take(self, rows: np.ndarray) -> "Events":
        return Events(
            *(x.take(from_numpy(rows) if isinstance(x, pa.Array) else rows) for x in self)
        )

    def with_successor(self) -> np.ndarray:
        """Return the indices of the events that are not the last of their walk."""
        walk = to_numpy(self.walks.indices)
        return np.flatnonzero(walk[1:] == walk[:-1])

    def time_gaps(self, earlier: np.ndarray) -> np.ndarray:
        """Return the time from each event in `earlier` to the next event."""
        return np.asarray(np.diff(self.whole)[earlier] + np.diff(self.fraction)[earlier])

    def instant_numbers(self) -> np.ndarray:
        """Number the events from 0. Those of one walk whose sequence is unknown share a number."""
        first = np.ones(len(self.whole), bool)
        earlier = self.with_successor()
        simultaneous = (self.time_gaps(earlier) == 0) & (self.tie[earlier] == self.tie[earlier + 1])
        first[earlier[simultaneous] + 1] = False
        return np.cumsum(first) - 1

    def walk_name(self, event: int) -> str:
        return str(self.walks[event].as_py().decode(errors="replace"))

    def note_variant_ids(self, tally: Tally) -> None:
        """Count in the tally the sets of walk ids that may be variant spellings of one id."""
        try:
            names = self.walks.dictionary.cast(pa.large_string())
        except pa.ArrowInvalid:  # bytes have no spellings
            return
        if not len(names):
            return
        groups = to_numpy(normalise_ids(names).dictionary_encode().indices)
        if len(repeated := np.flatnonzero(np.bincount(groups) > 1)):
            pair = names.filter(groups == repeated[0])[:2].to_pylist()
            tally.note("walks_with_variant_ids", len(repeated), " and ".join(map(repr, pair)))

    def walk_hashes(self, all_events: int) -> np.ndarray:
        """Return a 16-bit hash for each event, which is constant along a walk.

        Cross-validation uses it to hold out whole walks. It changes between the segments of a walk
        that is so long that holding it out would leave too few events.
        """
        walk = to_numpy(self.walks.indices)
        step = np.arange(len(walk)) - np.searchsorted(walk, walk)
        segment = step // max(_MIN_SEGMENT_EVENTS, all_events // _MIN_SEGMENTS)
        return (hashes(self.walks.dictionary)[walk] + segment.astype(np.uint64)).astype(np.uint16)

    def without_duplicates(self, drop_invalid: bool, tally: Tally, conflict: str) -> "Events":
        """Merge the simultaneous events of each walk into one.

        If their states differ, this raises with the message `conflict`, a template for the walk's
        id. With `drop_invalid`, it breaks the walk there instead.
        """
        instant = self.instant_numbers()
        first = np.diff(instant, prepend=-1) > 0
        if first.all():
            return self
        codes = to_numpy(self.states.dictionary_encode("encode").indices)
        conflicting = np.isin(instant, instant[codes != codes[first][instant]])
        if conflicting.any() and not drop_invalid:
            name = self.walk_name(int(np.argmax(conflicting)))
            raise InputError(
                f"{conflict.format(repr(name))}, so their sequence is unknown. Give --ties rows "
                "to keep the order of their rows, or --ties with a column that orders them."
            )
        tally.rows_dropped += int(conflicting.sum())
        rows = np.flatnonzero(first)
        return self.take(rows)._replace(
            states=self.states.take(from_numpy(rows, ~conflicting[first]))
        )


@dataclass(frozen=True)
class Bucket:
    """One shuffle partition, which has all the events of some walks."""

    inbox: Inbox
    size: int
    all_events: int  # in all buckets
    timed: bool  # whether the order is a time
    untyped: bool  # whether the states come from text files
    drop_invalid: bool
    marks_ends: bool  # see `Selection`
    tally: Tally

    def events(self) -> Events:
        parts = map(_unpacked, self.inbox.read())
        walks, states, whole, fraction, weight, tie = zip(*parts, strict=True)
        events = Events(
            concatenate_ids(list(walks)).dictionary_encode(),
            np.concatenate(whole),
            np.concatenate(fraction),
            concatenate_ids(list(states)),
            np.concatenate(weight),
            np.concatenate(tie),
        )
        return events.take(
            np.lexsort([events.tie, events.fraction, events.whole, to_numpy(events.walks.indices)])
        )


@dataclass(frozen=True)
class _EventFile:
    """A file of events, sorted by bucket."""

    path: str
    sizes: np.ndarray  # the number of events in each bucket
    orders: set[str]  # the kinds of value in the order column
    span: list[int]  # the smallest and the largest order, if there is an event
    untyped: bool
    tally: Tally


def partition_events(
    runner: Runner, selections: list[Selection], read_states: ReadStates, flag: str, folder: str
) -> list[Bucket]:
    """Read the events, and shuffle them into buckets. `flag` is the option that errors name."""
    events = sum(selection.split.size for selection in selections)
    buckets = max(1, -(-events // BATCH_ROWS))
    buckets = min(buckets, int((buckets * _MAX_USUAL_SIZE_BUCKETS) ** 0.5))
    # 01/02/2024 is first read with the day first. If any task's rows show that the month comes
    # first, all are read again.
    for month_first in (False, True):
        partition = partial(_partition_by_walk, buckets, read_states, flag, month_first, folder)
        files = [
            file
            for task_files in runner.starmap(partition, enumerate(selections))
            for file in task_files
        ]
        tally = sum((file.tally for file in files), Tally())
        span = [end for file in files for end in file.span]
        one_day = max(span, default=0) - min(span, default=0) < _MICROSECONDS_PER_DAY
        if not has_month_first(tally.date_orders, one_day, flag):
            break
    orders = set().union(*(file.orders for file in files))
    require_one_kind(orders, flag)
    if not files:
        return []
    template = Bucket(
        inbox=Inbox([]),
        size=0,
        all_events=sum(int(file.sizes.sum()) for file in files),
        timed=any(kind.startswith("times ") for kind in orders),
        untyped=all(file.untyped for file in files),
        drop_invalid=selections[0].drop_invalid,
        marks_ends=selections[0].marks_ends,
        tally=Tally(),
    )
    sizes = np.sum([file.sizes for file in files], axis=0).tolist()
    inboxes = deliver(runner, [file.path for file in files], f"{folder}/relayed")
    first, *others = (
        replace(template, inbox=x, size=n) for x, n in zip(inboxes, sizes, strict=True)
    )
    # The first bucket carries the whole tally, so that each row is counted once.
    return [replace(first, tally=tally), *others]


def _partition_by_walk(
    buckets: int,
    read_states: ReadStates,
    flag: str,
    month_first: bool,
    folder: str,
    task: int,
    selection: Selection,
) -> list[_EventFile]:
    """Read one split, and write each batch of its events as a file that is sorted by bucket."""
    walk = selection.columns.ids[0]
    files = []
    for k, cells in enumerate(selection.cells()):
        check_ids(cells, walk)
        if selection.columns.ties:
            check_order(cells, selection.columns.ties, "--ties", month_first)  # it may drop rows
        whole, fraction, orders = check_order(
            cells, str(selection.columns.order), flag, month_first
        )
        # An event that is dropped for its state or its weight breaks its walk.
        valid = replace(cells, arrays=dict(cells.arrays))
        selection.check_weights(valid)
        states = read_states(valid, selection.columns)
        kept = np.isin(cells.rows, valid.rows)
        states = states.take(from_numpy(np.cumsum(kept) - 1, kept))
        weight = np.ones(len(cells))
        given = selection.weights(valid)
        if given is not None:
            weight[kept] = given

        # As text, a walk's id is the same in files that give it different types.
        walks = cells.arrays[walk]
        walks = canonical_ids(walks, cells.notation) if is_text(walks) else walks
        walks = as_bytes(
            normalise_ids(walks) if selection.merge_ids and is_text(walks) and len(walks) else walks
        )
        bucket = hashes(walks) % np.uint64(buckets)
        order = np.argsort(bucket.astype(np.uint16), kind="stable")
        path = f"{folder}/events-{task}-{k}"
        cuts = np.searchsorted(bucket[order], np.arange(buckets + 1, dtype=np.uint64))
        ids = {"walks": walks, "states": states}
        numbers = {"whole": whole, "fraction": fraction, "weight": weight}
        numbers["tie"] = _tie_keys(cells, selection.columns, month_first, task)
        send(path, (_packed(ids, numbers, order[first:end]) for first, end in pairwise(cuts)))
        span = [int(whole.min()), int(whole.max())] if len(whole) else []
        files.append(
            _EventFile(path, np.diff(cuts), orders, span, bool(cells.notation), cells.tally)
        )
    return files


def _tie_keys(cells: Cells, columns: Columns, month_first: bool, task: int) -> np.ndarray:
    """Return the numbers that order simultaneous events. Tasks are in the order of the input."""
    if columns.ties_by_row:
        return np.asarray(task * _MAX_ROWS_IN_A_FILE + cells.rows.astype(float))
    if columns.ties:
        whole, fraction, _ = check_order(cells, columns.ties, "--ties", month_first)
        return np.asarray(whole + fraction)
    return np.zeros(len(cells), np.uint8)


def _packed(
    ids: dict[str, pa.Array], numbers: dict[str, np.ndarray], rows: np.ndarray
) -> ShufflePartition:
    packed = {name: pack(x.take(from_numpy(rows))) for name, x in ids.items()}
    return packed | {name: x[rows] for name, x in numbers.items()}


def _unpacked(partition: ShufflePartition) -> list[pa.Array | np.ndarray]:
    ids = [unpack(partition[name]) for name in ("walks", "states")]
    return ids + [partition[name] for name in ("whole", "fraction", "weight", "tie")]

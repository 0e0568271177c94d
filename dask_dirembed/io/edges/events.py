"""A log of events, hash-partitioned by walk, so that one task can sort each walk's events."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...runtime.exchange import Inbox, Parcel, deliver, send
from ...runtime.runner import Runner
from ..arrow import from_numpy, pack, to_numpy, unpack
from ..hashing import hashes
from ..ids import as_bytes, canonical_ids, joined
from ..suspects import folded
from ..table import BATCH_ROWS, Cells
from ..tally import Tally
from ..times import DAY_FIRST, EITHER_FIRST, MONTH_FIRST
from ..values import check_ids, check_order, is_text
from .edge_columns import Columns
from .edge_rows import Selection

ReadStates = Callable[[Cells, Columns], pa.Array]
"""Checks the cells, and returns the state of each row that is left. A null breaks its walk."""

_BUCKETS_BEFORE_THEY_GROW = 64
# A walk with more than this share of all events is cut into stretches, which count as walks. In so
# many steps, a walker has mostly forgotten where it was heading.
_LEAST_STRETCHES = 32
_SHORTEST_STRETCH = 100
_DAY = 86_400_000_000  # microseconds


class Events(NamedTuple):
    """Events, sorted by walk and then by order. Times count microseconds."""

    walks: pa.DictionaryArray
    whole: np.ndarray
    fraction: np.ndarray
    states: pa.Array
    weight: np.ndarray

    def take(self, rows: np.ndarray) -> "Events":
        return Events(
            *(x.take(from_numpy(rows) if isinstance(x, pa.Array) else rows) for x in self)
        )

    def continuing(self) -> np.ndarray:
        """Return the events that another of the same walk follows."""
        walk = to_numpy(self.walks.indices)
        return np.flatnonzero(walk[1:] == walk[:-1])

    def waits(self, earlier: np.ndarray) -> np.ndarray:
        """Return how long after each of these events the next comes."""
        return np.asarray(np.diff(self.whole)[earlier] + np.diff(self.fraction)[earlier])

    def moments(self) -> np.ndarray:
        """Number the events from 0. Those of one walk at one order share their number."""
        first = np.ones(len(self.whole), bool)
        earlier = self.continuing()
        first[earlier[self.waits(earlier) == 0] + 1] = False
        return np.cumsum(first) - 1

    def walk_name(self, event: int) -> str:
        return str(self.walks[event].as_py().decode(errors="replace"))

    def note_spellings(self, tally: Tally) -> None:
        """Count the walks whose ids may be another's, spelled in a second way."""
        try:
            names = self.walks.dictionary.cast(pa.large_string())
        except pa.ArrowInvalid:  # bytes have no spellings
            return
        if not len(names):
            return
        sets = to_numpy(folded(names).dictionary_encode().indices)
        if len(alike := np.flatnonzero(np.bincount(sets) > 1)):
            pair = names.filter(sets == alike[0])[:2].to_pylist()
            tally.note("respelled_walks", len(alike), " and ".join(map(repr, pair)))

    def walk_marks(self, all_events: int) -> np.ndarray:
        """Return 16 random bits for each event, which are the same along a walk.

        Walks are held out whole, unless one is so long that too few would be left.
        """
        walk = to_numpy(self.walks.indices)
        along = np.arange(len(walk)) - np.searchsorted(walk, walk)
        stretch = along // max(_SHORTEST_STRETCH, all_events // _LEAST_STRETCHES)
        return (hashes(self.walks.dictionary)[walk] + stretch.astype(np.uint64)).astype(np.uint16)

    def one_at_a_time(self, drop_invalid: bool, tally: Tally, clash: str) -> "Events":
        """Merge repeats of an event. `clash` says what it is when their states differ."""
        moment = self.moments()
        first = np.diff(moment, prepend=-1) > 0
        if first.all():
            return self
        codes = to_numpy(self.states.dictionary_encode("encode").indices)
        clashing = np.isin(moment, moment[codes != codes[first][moment]])
        if clashing.any() and not drop_invalid:
            name = self.walk_name(int(np.argmax(clashing)))
            raise InputError(
                f"{clash.format(repr(name))}, so their sequence is unknown. Order by a finer "
                "column, or break it there with --drop-invalid."
            )
        tally.rows_dropped += int(clashing.sum())
        rows = np.flatnonzero(first)
        return self.take(rows)._replace(states=self.states.take(from_numpy(rows, ~clashing[first])))


@dataclass(frozen=True)
class Bucket:
    """All events of some walks."""

    inbox: Inbox
    size: int
    all_events: int  # in all buckets
    timed: bool  # whether the order is a time
    untyped: bool
    drop_invalid: bool
    tally: Tally

    def events(self) -> Events:
        parts = map(_unpacked, self.inbox.parcels())
        walks, states, whole, fraction, weight = zip(*parts, strict=True)
        events = Events(
            joined(list(walks)).dictionary_encode(),
            np.concatenate(whole),
            np.concatenate(fraction),
            joined(list(states)),
            np.concatenate(weight),
        )
        return events.take(
            np.lexsort([events.fraction, events.whole, to_numpy(events.walks.indices)])
        )


@dataclass(frozen=True)
class _EventFile:
    """A file of events, sorted by bucket."""

    path: str
    sizes: np.ndarray
    orders: set[str]
    span: list[int]  # the first and the last order, if there is an event
    untyped: bool
    tally: Tally


def partition_events(
    runner: Runner, selections: list[Selection], read_states: ReadStates, flag: str, folder: str
) -> list[Bucket]:
    """Read the events, and put all those of a walk in one bucket. Errors name `flag`."""
    events = sum(selection.split.size for selection in selections)
    buckets = max(1, -(-events // BATCH_ROWS))
    buckets = min(buckets, int((buckets * _BUCKETS_BEFORE_THEY_GROW) ** 0.5))
    # Whether 01/02/2024 is in January may show only in another task's rows.
    for month_first in (False, True):
        partition = partial(_partition_by_walk, buckets, read_states, flag, month_first, folder)
        files = [
            file for found in runner.starmap(partition, enumerate(selections)) for file in found
        ]
        tally = sum((file.tally for file in files), Tally())
        span = [end for file in files for end in file.span]
        one_day = max(span, default=0) - min(span, default=0) < _DAY
        if not _has_month_first(tally.date_orders, one_day, flag):
            break
    orders = set().union(*(file.orders for file in files))
    if len(orders) > 1:
        raise InputError(
            f"The order of {flag} mixes {' and '.join(sorted(orders))}. Write it in one way."
        )
    if not files:
        return []
    common = Bucket(
        inbox=Inbox([]),
        size=0,
        all_events=sum(int(file.sizes.sum()) for file in files),
        timed=any(kind.startswith("times ") for kind in orders),
        untyped=all(file.untyped for file in files),
        drop_invalid=selections[0].drop_invalid,
        tally=Tally(),
    )
    sizes = np.sum([file.sizes for file in files], axis=0).tolist()
    inboxes = deliver(runner, [file.path for file in files], f"{folder}/relayed")
    first, *others = (replace(common, inbox=x, size=n) for x, n in zip(inboxes, sizes, strict=True))
    # The first bucket carries the whole tally, so that each row is counted once.
    return [replace(first, tally=tally), *others]


def _has_month_first(shown: dict[str, str], one_day: bool, flag: str) -> bool:
    """Whether some dates need reading with the month first. Raises if the order is unclear.

    Within `one_day`, the events' sequence and their waits are the same either way.
    """
    remedy = "Write the dates in ISO 8601, such as 2024-01-31."
    unclear = shown.get(EITHER_FIRST)
    if {DAY_FIRST, MONTH_FIRST} <= shown.keys():
        raise InputError(f"The order of {flag} mixes {DAY_FIRST} and {MONTH_FIRST}. {remedy}")
    if unclear and not one_day and not {DAY_FIRST, MONTH_FIRST} & shown.keys():
        raise InputError(
            f"{unclear}. No date shows whether the day or the month comes first. {remedy}"
        )
    return bool(unclear) and MONTH_FIRST in shown


def _partition_by_walk(
    buckets: int,
    read_states: ReadStates,
    flag: str,
    month_first: bool,
    folder: str,
    task: int,
    selection: Selection,
) -> list[_EventFile]:
    walk = selection.columns.ids[0]
    files = []
    for k, cells in enumerate(selection.cells()):
        check_ids(cells, walk)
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
            folded(walks) if selection.merge_ids and is_text(walks) and len(walks) else walks
        )
        bucket = hashes(walks) % np.uint64(buckets)
        order = np.argsort(bucket.astype(np.uint16), kind="stable")
        path = f"{folder}/events-{task}-{k}"
        cuts = np.searchsorted(bucket[order], np.arange(buckets + 1, dtype=np.uint64))
        ids = {"walks": walks, "states": states}
        numbers = {"whole": whole, "fraction": fraction, "weight": weight}
        send(path, (_packed(ids, numbers, order[first:end]) for first, end in pairwise(cuts)))
        span = [int(whole.min()), int(whole.max())] if len(whole) else []
        files.append(
            _EventFile(path, np.diff(cuts), orders, span, bool(cells.notation), cells.tally)
        )
    return files


def _packed(ids: dict[str, pa.Array], numbers: dict[str, np.ndarray], rows: np.ndarray) -> Parcel:
    packed = {name: pack(x.take(from_numpy(rows))) for name, x in ids.items()}
    return packed | {name: x[rows] for name, x in numbers.items()}


def _unpacked(parcel: Parcel) -> list[pa.Array | np.ndarray]:
    ids = [unpack(parcel[name]) for name in ("walks", "states")]
    return ids + [parcel[name] for name in ("whole", "fraction", "weight")]

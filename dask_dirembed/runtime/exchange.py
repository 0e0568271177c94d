"""An exchange through files: each sender has a parcel of arrays for each receiver.

A sender writes one file, with its parcels in the order of their receivers, and an index of where
each starts. A receiver reads a span of each file. Those reads grow as senders times receivers, so
once they are many and small, a round of relays first gathers them into fewer and larger ones.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..storage import fs
from ..storage.arrays import Arrays, encoded, mapped, save_chunks
from .runner import Runner, share_out

Parcel = Mapping[str, np.ndarray]

# A read costs about as much as moving so many bytes.
_READ_COST_ON_A_STORE = 1 << 20
_READ_COST_ON_A_DISK = 1 << 15
# And a round of tasks as much as so many reads.
_ROUND_COST = 50
_RELAY_BYTES = 32 << 20
# Smaller spans are copied, since a process may have only so many maps.
_MAPPED_BYTES = 1 << 18


class _Span(NamedTuple):
    path: str
    first: int
    end: int

    def read(self) -> memoryview:
        large = self.end - self.first >= _MAPPED_BYTES
        if large and not fs.is_remote(self.path) and (memory := mapped(self.path)):
            return memory[self.first : self.end]
        return fs.read_range(*self)


@dataclass(frozen=True)
class Inbox:
    """Where one receiver's parcels lie."""

    spans: list[_Span]

    def parcels(self) -> list[Arrays]:
        """Fetch the parcels. They come in the order of their senders."""
        return [parcel for data in _read(self.spans) for parcel in _parcels_in(data)]


def send(path: str, parcels: Iterable[Parcel | None]) -> None:
    """Write a sender's file, from a parcel, or None, for each receiver."""
    _save(path, [encoded(parcel) if parcel else [] for parcel in parcels])


def parcels_of(columns: Parcel, cuts: Iterable[int]) -> list[Parcel | None]:
    """Cut rows that are in the order of their receivers into a parcel for each."""
    return [
        {name: column[first:end] for name, column in columns.items()} if first < end else None
        for first, end in pairwise(cuts)
    ]


def collect(paths: Sequence[str], receivers: range | None = None) -> list[Arrays]:
    """Fetch the parcels of some receivers, or of all, straight from the senders' files."""
    return Inbox(_spans(paths, _cuts(paths, receivers))).parcels()


def deliver(runner: Runner, paths: Sequence[str], relayed: str) -> list[Inbox]:
    """Return each receiver's inbox. The paths of any relays' files start with `relayed`."""
    cuts = _cuts(paths)
    read_cost = _READ_COST_ON_A_STORE if fs.is_remote(paths[0]) else _READ_COST_ON_A_DISK
    relays = _plan_relays(cuts, read_cost)
    if not relays:
        return _inboxes(paths, cuts)
    names = [[f"{relayed}-{x.start}-{k}" for k in range(len(runs))] for x, runs in relays.items()]
    work = [
        (name, receivers, [paths[sender] for sender in run])
        for (receivers, runs), of_group in zip(relays.items(), names, strict=True)
        for run, name in zip(runs, of_group, strict=True)
    ]
    runner.starmap(_relay, work)
    return [inbox for of_group in names for inbox in _inboxes(of_group, _cuts(of_group))]


def _plan_relays(cuts: np.ndarray, read_cost: int) -> dict[range, list[list[int]]]:
    """Return groups of receivers, each with its relays' senders. It is empty if none would pay."""
    senders, receivers = len(cuts), cuts.shape[1] - 1
    total = int((cuts[:, -1] - cuts[:, 0]).sum())
    # More groups mean more reads by the relays, and fewer by the receivers. This balances them.
    groups = math.sqrt(total / _RELAY_BYTES * receivers / (2 * senders))
    groups = min(max(1, round(groups)), receivers)
    plan = {}
    reads = _ROUND_COST + 2 * total / read_cost
    for first, end in pairwise(receivers * k // groups for k in range(groups + 1)):
        sizes = (cuts[:, end] - cuts[:, first]).tolist()
        runs = share_out(range(senders), sizes, 1 + sum(sizes) // _RELAY_BYTES)
        plan[range(first, end)] = runs
        reads += 2 * senders + len(runs) * (end - first)
    return plan if reads < np.count_nonzero(np.diff(cuts)) else {}


def _relay(name: str, receivers: range, paths: list[str]) -> None:
    """Write the parcels that some senders have for some receivers, as if one had sent them all."""
    cuts = _cuts(paths, receivers)
    spans = _read(_spans(paths, cuts))
    places = (cuts - cuts[:, :1]).tolist()
    _save(
        name,
        [
            [data[own[k] : own[k + 1]] for data, own in zip(spans, places, strict=True)]
            for k in range(len(receivers))
        ],
    )


def _save(path: str, by_receiver: list[list[memoryview]]) -> None:
    cuts = np.cumsum([0, *(sum(map(len, chunks)) for chunks in by_receiver)], dtype=np.int64)
    save_chunks(path, [*encoded({"cuts": cuts}), *(x for chunks in by_receiver for x in chunks)])


def _cuts(paths: Sequence[str], receivers: range | None = None) -> np.ndarray:
    """Return where in each file each receiver's parcels start, and where the last ones end."""

    def read(path: str) -> np.ndarray:
        index = Arrays(path)
        if receivers is None:
            return index.nbytes + index["cuts"]
        return index.nbytes + index.part("cuts", receivers.start, receivers.stop + 1)

    return np.array(fs.at_once(paths[0], read, paths))


def _spans(paths: Sequence[str], cuts: np.ndarray) -> list[_Span]:
    return [_Span(path, own[0], own[-1]) for path, own in zip(paths, cuts.tolist(), strict=True)]


def _inboxes(paths: Sequence[str], cuts: np.ndarray) -> list[Inbox]:
    return [
        Inbox([_Span(*span) for span in zip(paths, firsts, ends, strict=True) if span[1] < span[2]])
        for firsts, ends in pairwise(cuts.T.tolist())
    ]


def _read(spans: list[_Span]) -> list[memoryview]:
    return fs.at_once(spans[0].path, _Span.read, spans) if spans else []


def _parcels_in(data: memoryview) -> Iterator[Arrays]:
    while len(data):
        yield (parcel := Arrays(data))
        data = data[parcel.nbytes :]

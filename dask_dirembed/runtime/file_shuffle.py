"""An all-to-all shuffle of arrays between tasks, through files in the work directory.

Each sending task has a shuffle partition, a set of named arrays, for each receiving task. A sender
writes one file: an index of offsets, and then its partitions in the order of their receivers. A
receiver reads one byte range from each sender's file.

That takes senders × receivers reads. When they would be many and small, an intermediate round of
tasks, the relays, first merges the senders' files, so that the reads are fewer and larger.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..storage import fs
from ..storage.arrays import Arrays, encoded, memory_map, save_chunks
from .runner import Runner, balanced_groups

ShufflePartition = Mapping[str, np.ndarray]

# The latency of one read, as the number of bytes that could be transferred in that time.
_STORE_READ_COST_BYTES = 1 << 20
_DISK_READ_COST_BYTES = 1 << 15
# The overhead of one more round of tasks, as a number of reads.
_ROUND_COST_READS = 50
# The amount of data that one relay merges, which it holds in memory.
_RELAY_BYTES = 32 << 20
# Smaller ranges are copied and not mapped, since the system limits a process's memory maps.
_MIN_MAPPED_BYTES = 1 << 18


class _ByteRange(NamedTuple):
    path: str
    first: int
    end: int

    def read(self) -> memoryview:
        large = self.end - self.first >= _MIN_MAPPED_BYTES
        if large and not fs.is_remote(self.path) and (memory := memory_map(self.path)):
            return memory[self.first : self.end]
        return fs.read_range(*self)


@dataclass(frozen=True)
class Inbox:
    """The byte ranges that hold one receiver's shuffle partitions."""

    ranges: list[_ByteRange]

    def read(self) -> list[Arrays]:
        """Read the partitions, in the order of their senders."""
        return [partition for data in _read(self.ranges) for partition in _decode_partitions(data)]


def send(path: str, partitions: Iterable[ShufflePartition | None]) -> None:
    """Write a sender's file, given a shuffle partition, or None, for each receiver."""
    _save(path, [encoded(partition) if partition else [] for partition in partitions])


def split_by_receiver(
    columns: ShufflePartition, cuts: Iterable[int]
) -> list[ShufflePartition | None]:
    """Split columns into shuffle partitions: receiver k gets rows cuts[k] to cuts[k + 1]."""
    return [
        {name: column[first:end] for name, column in columns.items()} if first < end else None
        for first, end in pairwise(cuts)
    ]


def collect(paths: Sequence[str], receivers: range | None = None) -> list[Arrays]:
    """Read the partitions of some receivers, or of all, straight from the senders' files."""
    return Inbox(_byte_ranges(paths, _read_offsets(paths, receivers))).read()


def deliver(runner: Runner, paths: Sequence[str], relay_prefix: str) -> list[Inbox]:
    """Return each receiver's inbox, after a round of relays if that saves time.

    `paths` are the senders' files. The paths of the relays' files start with `relay_prefix`.
    """
    offsets = _read_offsets(paths)
    read_cost = _STORE_READ_COST_BYTES if fs.is_remote(paths[0]) else _DISK_READ_COST_BYTES
    plan = _plan_relays(offsets, read_cost)
    if not plan:
        return _inboxes(paths, offsets)
    relay_paths = {
        receivers: [f"{relay_prefix}-{receivers.start}-{k}" for k in range(len(sender_groups))]
        for receivers, sender_groups in plan.items()
    }
    tasks = [
        (relay_path, receivers, [paths[sender] for sender in senders])
        for receivers, sender_groups in plan.items()
        for senders, relay_path in zip(sender_groups, relay_paths[receivers], strict=True)
    ]
    runner.starmap(_relay, tasks)
    return [
        inbox for files in relay_paths.values() for inbox in _inboxes(files, _read_offsets(files))
    ]


def _plan_relays(offsets: np.ndarray, read_cost: int) -> dict[range, list[list[int]]]:
    """Group the receivers, and for each group list the senders whose files each relay merges.

    The plan is empty if reading directly from the senders would cost less.
    """
    senders, receivers = len(offsets), offsets.shape[1] - 1
    total_bytes = int((offsets[:, -1] - offsets[:, 0]).sum())
    # More groups mean more reads by the relays, and fewer by the receivers. This balances them.
    groups = math.sqrt(total_bytes / _RELAY_BYTES * receivers / (2 * senders))
    groups = min(max(1, round(groups)), receivers)
    plan = {}
    cost_in_reads = _ROUND_COST_READS + 2 * total_bytes / read_cost
    for first, end in pairwise(receivers * k // groups for k in range(groups + 1)):
        sizes = (offsets[:, end] - offsets[:, first]).tolist()
        sender_groups = balanced_groups(range(senders), sizes, 1 + sum(sizes) // _RELAY_BYTES)
        plan[range(first, end)] = sender_groups
        cost_in_reads += 2 * senders + len(sender_groups) * (end - first)
    return plan if cost_in_reads < np.count_nonzero(np.diff(offsets)) else {}


def _relay(relay_path: str, receivers: range, paths: list[str]) -> None:
    """Merge the partitions that some senders have for some receivers into one sender's file."""
    offsets = _read_offsets(paths, receivers)
    ranges = _read(_byte_ranges(paths, offsets))
    starts = (offsets - offsets[:, :1]).tolist()
    _save(
        relay_path,
        [
            [data[start[k] : start[k + 1]] for data, start in zip(ranges, starts, strict=True)]
            for k in range(len(receivers))
        ],
    )


def _save(path: str, by_receiver: list[list[memoryview]]) -> None:
    """Write a sender's file. Its index, `cuts`, holds the offset of each receiver's data."""
    cuts = np.cumsum([0, *(sum(map(len, chunks)) for chunks in by_receiver)], dtype=np.int64)
    save_chunks(path, [*encoded({"cuts": cuts}), *(x for chunks in by_receiver for x in chunks)])


def _read_offsets(paths: Sequence[str], receivers: range | None = None) -> np.ndarray:
    """Return a row for each file: the byte at which each receiver's data starts, then the end."""

    def read(path: str) -> np.ndarray:
        index = Arrays(path)
        if receivers is None:
            return index.nbytes + index["cuts"]
        return index.nbytes + index.part("cuts", receivers.start, receivers.stop + 1)

    return np.array(fs.map_concurrently(paths[0], read, paths))


def _byte_ranges(paths: Sequence[str], offsets: np.ndarray) -> list[_ByteRange]:
    return [
        _ByteRange(path, row[0], row[-1]) for path, row in zip(paths, offsets.tolist(), strict=True)
    ]


def _inboxes(paths: Sequence[str], offsets: np.ndarray) -> list[Inbox]:
    return [
        Inbox([x for x in map(_ByteRange, paths, firsts, ends) if x.first < x.end])
        for firsts, ends in pairwise(offsets.T.tolist())
    ]


def _read(ranges: list[_ByteRange]) -> list[memoryview]:
    return fs.map_concurrently(ranges[0].path, _ByteRange.read, ranges) if ranges else []


def _decode_partitions(data: memoryview) -> Iterator[Arrays]:
    while len(data):
        yield (partition := Arrays(data))
        data = data[partition.nbytes :]

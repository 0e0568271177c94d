"""Counting sort, which is several times quicker than a comparison sort on small integers."""

import numpy as np

from ..jit.compiler import kernel

_RUN = 1 << 18


def runs(count: int, length: int = _RUN) -> list[slice]:
    """Cut a long array into runs, for which NumPy's temporaries stay small."""
    return [slice(first, min(first + length, count)) for first in range(0, count, length)]


def totals(labels: np.ndarray, count: int, values: np.ndarray | None = None) -> np.ndarray:
    """Like `np.bincount`, but for whole numbers, and without its copies of both arrays."""
    sums = np.zeros(count, np.int64)
    for s in runs(len(labels)):
        np.add.at(sums, labels[s], 1 if values is None else values[s].astype(np.int64))
    return sums


def places_in(order: np.ndarray) -> np.ndarray:
    """Return the place of each number in an order of them all."""
    place = np.empty(len(order), np.uint32)
    for s in runs(len(order)):
        place[order[s]] = np.arange(s.start, s.stop, dtype=np.uint32)
    return place


def group_by(labels: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The stable order that sorts labels below `count`, and where each label's run starts."""
    starts, order = np.zeros(count + 2, np.int64), np.empty(len(labels), np.uint32)
    _group_by(labels.astype(np.uint32, copy=False), starts, order)
    return order, starts[:-1]


@kernel("u4[:], i8[:], u4[:]")
def _group_by(labels: np.ndarray, starts: np.ndarray, order: np.ndarray) -> None:
    for label in labels:
        starts[label + 2] += 1
    for label in range(len(starts) - 2):
        starts[label + 2] += starts[label + 1]
    for at in range(len(labels)):
        order[starts[labels[at] + 1]] = at
        starts[labels[at] + 1] += 1

"""Counting sort and related operations on long arrays of small integers.

Each is either several times quicker than a comparison sort, or needs less memory than its NumPy
equivalent.
"""

import numpy as np

from ..jit.compiler import kernel

_SLICE_LENGTH = 1 << 18


def slices_of(count: int, length: int = _SLICE_LENGTH) -> list[slice]:
    """Cut range(count) into slices, so that NumPy's temporaries for each stay small."""
    return [slice(first, min(first + length, count)) for first in range(0, count, length)]


def totals(labels: np.ndarray, count: int, values: np.ndarray | None = None) -> np.ndarray:
    """Like `np.bincount` with integer `values`, but without its copies of both arrays."""
    sums = np.zeros(count, np.int64)
    for s in slices_of(len(labels)):
        np.add.at(sums, labels[s], 1 if values is None else values[s].astype(np.int64))
    return sums


def inverse_permutation(order: np.ndarray) -> np.ndarray:
    """Invert a permutation: return the position of each number in `order`."""
    position = np.empty(len(order), np.uint32)
    for s in slices_of(len(order)):
        position[order[s]] = np.arange(s.start, s.stop, dtype=np.uint32)
    return position


def group_by(labels: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Sort stably by `labels`, which are integers below `count`.

    Returns the sorting permutation, and the count + 1 boundaries of the groups of equal labels.
    """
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

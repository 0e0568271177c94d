"""Whitening of a distributed block: a linear map after which its columns are uncorrelated.

The map is the inverse square root of the covariance (ZCA). Unlike a map to the principal axes, it
depends continuously on the data, so rounding errors cannot turn or swap the columns.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...linalg.partition import RowPartition
from ...linalg.wide_products import normalize_rows

# Measured on a million rows: the numbers in a chunk. A smaller one spends its time waiting for the
# GIL, and a larger one leaves the cache.
_CHUNK_NUMBERS = 1 << 18
# Derived: a variance below this fraction of the block's mean square may be mostly the rounding
# error of fixed point. Such directions are damped, where they would otherwise be amplified.
_NOISE_FLOOR = 1e-7


class Moments(NamedTuple):
    """The weighted mean and covariance of the rows of a block."""

    mean: np.ndarray
    covariance: np.ndarray

    @property
    def noise_floor(self) -> float:
        return _NOISE_FLOOR * float(self.covariance.trace() + self.mean @ self.mean)


def chunks(s: slice, width: int) -> list[slice]:
    """Cut a range of rows of this width into pieces that fit the cache."""
    step = _CHUNK_NUMBERS // width
    return [slice(first, min(first + step, s.stop)) for first in range(s.start, s.stop, step)]


def moments(rows: RowPartition, blocks: Sequence[np.ndarray], weights: np.ndarray) -> Moments:
    """Return the moments of some blocks side by side. Rows whose weight is 0 are not read."""
    roots = np.sqrt(weights, dtype=float)
    width = sum(X.shape[1] for X in blocks)

    def sums(s: slice) -> np.ndarray:
        found = np.zeros((width + 1, width))
        used = s.start + np.flatnonzero(roots[s])
        for chunk in chunks(slice(0, len(used)), width):
            scaled = np.hstack([X.take(used[chunk], axis=0) for X in blocks], dtype=float)
            scaled *= roots[used[chunk], None]
            found[0] += np.dot(roots[used[chunk]], scaled)
            found[1:] += np.dot(scaled.T, scaled)
        return found

    found = rows.sum(sums) / rows.comm.all_reduce(weights.sum(dtype=float))
    return Moments(found[0], found[1:] - np.outer(found[0], found[0]))


def whiten(rows: RowPartition, X: np.ndarray, weights: np.ndarray, unit: bool = False) -> None:
    """Centre and whiten X in place. With `unit`, then scale each row to unit length."""
    found = moments(rows, [X], weights)
    W = rows.comm.broadcast(_inverse_square_root, found)
    shift = (found.mean @ W).astype(np.float32)

    def apply(s: slice) -> None:
        for chunk in chunks(s, len(W)):
            np.subtract(np.dot(X[chunk], W), shift, X[chunk])
            if unit:
                normalize_rows(X[chunk])

    rows.each(apply)


def _inverse_square_root(found: Moments) -> np.ndarray:
    variances, axes = np.linalg.eigh(found.covariance)
    variances = variances.clip(0)
    scales = variances / (variances + found.noise_floor + np.finfo(np.float32).tiny) ** 1.5
    return np.asarray((axes * scales) @ axes.T, np.float32)

"""Distributed k-means, with restarts on a sample of the points."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...graph.sorting import slices_of
from ...runtime.runner import Runner
from ...storage.arrays import Arrays, save_arrays

# Measured on Debian's packages and four smaller graphs: with many clusters, the errors of one run
# average out, and restarts gain little. So there are as many as make this many multiplications in
# one iteration of them all, within limits.
_RESTART_OPERATIONS, _MIN_RESTARTS, _MAX_RESTARTS = 3e8, 2, 20
# Guess: a sample of this size covers each cluster.
_SAMPLED = 20_000
_SAMPLED_PER_CLUSTER = 200
# Guess: noise alone can reorder two clusterings whose inertias are closer than this ratio.
_CLEARLY_WORSE = 1.1
# Guess: scikit-learn's defaults. The tolerance is relative to the variance of a coordinate.
_MAX_ITERATIONS = 300
_TOLERANCE = 1e-4
# Guess: the distances of this many points to all centres stay in the processor's cache.
_ROWS_AT_ONCE = 4096

Loader = Callable[[], np.ndarray]


class _Fit(NamedTuple):
    centres: np.ndarray
    inertia: float
    variance: float  # the mean over the coordinates


def kmeans(
    runner: Runner,
    blocks: Sequence[Loader],
    points: int,
    k: int,
    seed: int,
    scratch: str,
    previous: np.ndarray | None = None,
) -> np.ndarray:
    """Return each point's cluster, numbered by decreasing size.

    An iteration over all points costs a round of tasks. So the restarts run on a sample, and the
    best centres initialise one run of Lloyd's algorithm on all points. Centres refined from the
    `previous` ones are preferred, unless their inertia is clearly higher.
    """
    share = min(1, max(_SAMPLED, _SAMPLED_PER_CLUSTER * k) / points)
    samples = [f"{scratch}/sample-{index}" for index in range(len(blocks))]
    save_sample = partial(_save_sample, share, seed)
    shapes = runner.starmap(save_sample, zip(range(len(blocks)), blocks, samples, strict=True))
    operations = k * sum(rows * columns for rows, columns in shapes)
    restarts = int(np.clip(_RESTART_OPERATIONS / operations, _MIN_RESTARTS, _MAX_RESTARTS))
    starts = [*range(restarts), *([] if previous is None else [previous])]
    fits = runner.map(partial(_fit_sample, samples, k, seed), starts)
    best = min(fits[:restarts], key=lambda fit: fit.inertia)
    if previous is not None and fits[-1].inertia <= _CLEARLY_WORSE * best.inertia:
        best = fits[-1]

    def totals(centres: np.ndarray) -> np.ndarray:
        return np.asarray(np.sum(runner.map(partial(_sum_clusters, centres), blocks), axis=0))

    centres = best.centres if share == 1 else _lloyd(totals, best.centres, best.variance)

    # The labels go through files, since one for every node could overload the scheduler.
    paths = [f"{scratch}/labels-{index}" for index in range(len(blocks))]
    runner.starmap(partial(_save_labels, centres), zip(blocks, paths, strict=True))
    labels = np.concatenate([Arrays(path)["label"] for path in paths])
    by_size = np.argsort(-np.bincount(labels, minlength=k), kind="stable")
    return np.argsort(by_size).astype(np.int32)[labels]


def _lloyd(
    totals: Callable[[np.ndarray], np.ndarray], centres: np.ndarray, variance: float
) -> np.ndarray:
    """Move the centres to their points' means until they settle. `totals` is `_sum_clusters`."""
    for _ in range(_MAX_ITERATIONS):
        sums, sizes = np.hsplit(totals(centres), [-1])
        means = np.divide(sums, sizes, out=centres.astype(float), where=sizes > 0)
        # Moving the centres to the means lowers the inertia by this much for each point.
        gain = np.sum(sizes * np.square(means - centres)) / sizes.sum()
        centres = means
        if gain <= _TOLERANCE * variance:
            break
    return centres


def _nearest_centre(centres: np.ndarray, X: np.ndarray) -> np.ndarray:
    centres = centres.astype(X.dtype)
    half_norms = np.square(centres).sum(axis=1) / 2
    label = np.empty(len(X), np.int32)
    for rows in slices_of(len(X), _ROWS_AT_ONCE):
        label[rows] = np.argmax(X[rows] @ centres.T - half_norms, axis=1)
    return label


def _save_labels(centres: np.ndarray, load: Loader, path: str) -> None:
    save_arrays(path, label=_nearest_centre(centres, load()))


def _sum_clusters(centres: np.ndarray, load: Loader) -> np.ndarray:
    """For each centre, return the sum of its nearest points, and then their number."""
    X, k = load(), len(centres)
    label = _nearest_centre(centres, X)
    sums = np.zeros(centres.shape)
    for rows in slices_of(len(X), _ROWS_AT_ONCE):  # longer sums would lose digits in float32
        count = len(label[rows])
        arrays = np.ones(count, X.dtype), label[rows], np.arange(count + 1, dtype=np.int32)
        sums += sp.csc_array(arrays, (k, count)) @ X[rows]
    return np.c_[sums, np.bincount(label, minlength=k)]


def _save_sample(share: float, seed: int, index: int, load: Loader, path: str) -> tuple[int, ...]:
    X = load()
    sample = X[np.random.default_rng([seed, index]).random(len(X)) < share]
    save_arrays(path, X=sample)
    return sample.shape


def _fit_sample(paths: list[str], k: int, seed: int, start: int | np.ndarray) -> _Fit:
    """Run k-means on the sample, from some centres or from the random start of some number."""
    X = np.concatenate([Arrays(path)["X"] for path in paths])
    variance = float(X.var(axis=0).mean())
    if not isinstance(start, np.ndarray):
        start = _seed_centres(X, k, np.random.default_rng([seed, start, k]))
    centres = _lloyd(lambda centres: _sum_clusters(centres, lambda: X), start, variance)
    inertia = np.square(X - centres.astype(X.dtype)[_nearest_centre(centres, X)]).sum(dtype=float)
    return _Fit(centres, float(inertia), variance)


def _seed_centres(X: np.ndarray, k: int, random: np.random.Generator) -> np.ndarray:
    """Choose k points by greedy k-means++ (Arthur and Vassilvitskii, SODA 2007).

    Each is the best of a few that are drawn in proportion to their squared distance from the
    centres so far.
    """
    norms = np.einsum("ij,ij->i", X, X)
    chosen, nearest = [], np.full(len(X), np.inf, X.dtype)
    drawn = random.integers(len(X), size=1)
    for _ in range(k):
        distances = np.clip(norms[drawn, None] + norms - 2 * X[drawn] @ X.T, 0, nearest)
        best = np.argmin(distances.sum(axis=1))
        chosen.append(drawn[best])
        nearest = distances[best]
        cumulative = np.cumsum(nearest, dtype=float)
        drawn = np.searchsorted(cumulative, cumulative[-1] * random.random(2 + int(np.log(k))))
    return X[chosen]

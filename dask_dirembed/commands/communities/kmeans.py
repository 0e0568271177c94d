"""Distributed k-means, with restarts on a sample of the points."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp

from ...graph.sorting import slices_of
from ...runtime.runner import Runner
from ...storage.arrays import Arrays, save_arrays

# Guess: twice scikit-learn's old default for `n_init`.
_RESTARTS = 20
# Guess: the restarts take about a second on a sample of this size, which covers each cluster.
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
    sample = np.concatenate(runner.starmap(partial(_sample, share, seed), enumerate(blocks)))
    (centres,) = runner.map(partial(_best_centres, k, seed, previous), [sample])

    for _ in range(_MAX_ITERATIONS if share < 1 else 0):
        totals = runner.map(partial(_sum_clusters, centres), blocks)
        sums, sizes = (np.sum(x, axis=0) for x in zip(*totals, strict=True))
        means = np.divide(sums, sizes[:, None], out=centres.copy(), where=sizes[:, None] > 0)
        # Moving the centres to the means lowers the inertia by this much for each point.
        gain = sizes @ np.square(means - centres).sum(axis=1) / points
        centres = means
        if gain <= _TOLERANCE * sample.var(axis=0).mean():
            break

    # The labels go through files, since one for every node could overload the scheduler.
    paths = [f"{scratch}/labels-{index}" for index in range(len(blocks))]
    runner.starmap(partial(_save_labels, centres), zip(blocks, paths, strict=True))
    labels = np.concatenate([Arrays(path)["label"] for path in paths])
    by_size = np.argsort(-np.bincount(labels, minlength=k), kind="stable")
    return np.argsort(by_size).astype(np.int32)[labels]


def _nearest_centre(centres: np.ndarray, X: np.ndarray) -> np.ndarray:
    half_norms = np.square(centres).sum(axis=1) / 2
    label = np.empty(len(X), np.int32)
    for rows in slices_of(len(X), _ROWS_AT_ONCE):
        label[rows] = np.argmax(X[rows] @ centres.T - half_norms, axis=1)
    return label


def _save_labels(centres: np.ndarray, load: Loader, path: str) -> None:
    save_arrays(path, label=_nearest_centre(centres, load()))


def _sum_clusters(centres: np.ndarray, load: Loader) -> tuple[np.ndarray, np.ndarray]:
    """Return the sum and the number of the points that are nearest to each centre."""
    X = load()
    label = _nearest_centre(centres, X)
    members = sp.csc_array((np.ones(len(X)), label, np.arange(len(X) + 1)), (len(centres), len(X)))
    return members @ X, np.bincount(label, minlength=len(centres))


def _sample(share: float, seed: int, index: int, load: Loader) -> np.ndarray:
    X = load()
    return X[np.random.default_rng([seed, index]).random(len(X)) < share]


def _best_centres(k: int, seed: int, previous: np.ndarray | None, sample: np.ndarray) -> np.ndarray:
    from sklearn.cluster import KMeans
    from threadpoolctl import threadpool_limits

    distinct = np.unique(sample, axis=0)
    if len(distinct) <= k:
        return np.resize(distinct, (k, sample.shape[1]))
    with threadpool_limits(1):  # with threads, the order of summation would vary between runs
        best = KMeans(k, n_init=_RESTARTS, random_state=seed % 2**32).fit(sample)
        if previous is not None:
            continued = KMeans(k, init=previous, n_init=1).fit(sample)
            best = continued if continued.inertia_ <= _CLEARLY_WORSE * best.inertia_ else best
    return np.asarray(best.cluster_centers_)

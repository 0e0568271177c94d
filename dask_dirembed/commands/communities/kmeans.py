"""Distributed k-means, with restarts on a sample of the points."""

import uuid
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ...runtime.runner import Runner
from ...storage.arrays import Arrays, save_arrays

# Guess: twice scikit-learn's old default for `n_init`.
_RESTARTS = 20
# Guess: the restarts take about a second on a sample of this size, which covers each cluster.
_SAMPLED = 20_000
_SAMPLED_PER_CLUSTER = 200
# Guess: noise alone can reorder two clusterings whose inertias are closer than this ratio.
_CLEARLY_WORSE = 1.1

Loader = Callable[[], np.ndarray]


def kmeans(
    runner: Runner,
    blocks: Sequence[Loader],
    shape: tuple[list[int], int],
    k: int,
    seed: int,
    scratch: str,
    previous: np.ndarray | None = None,
) -> np.ndarray:
    """Return each point's cluster, numbered by decreasing size.

    `shape` is the number of points in each block, and their dimension.

    dask-ml's k-means has no restarts, and each of its iterations costs a round of tasks. So the
    restarts run on a sample, and the best centres initialise one run on all points. Centres refined
    from the `previous` ones are preferred, unless their inertia is clearly higher.
    """
    import dask
    import dask.array as da
    from dask_ml.cluster import KMeans

    rows, width = shape
    share = min(1, max(_SAMPLED, _SAMPLED_PER_CLUSTER * k) / sum(rows))
    sample = np.concatenate(runner.starmap(partial(_sample, share, seed), enumerate(blocks)))
    (centres,) = runner.map(partial(_best_centres, k, seed, previous), [sample])

    name = f"points-{uuid.uuid4().hex}"
    tasks = {(name, index, 0): (load,) for index, load in enumerate(blocks)}
    X = da.Array(tasks, name, (tuple(rows), (width,)), meta=np.empty((0, 0)))
    with dask.config.set(scheduler=runner.client):
        found = KMeans(k, init=centres, random_state=seed).fit(X).labels_.to_delayed()
    # The labels go through files, since one for every node could overload the scheduler.
    paths = [f"{scratch}/labels-{index}" for index in range(len(found))]
    save = dask.delayed(save_arrays)
    runner.compute([save(path, label=x) for path, x in zip(paths, found, strict=True)])
    labels = np.concatenate([Arrays(path)["label"] for path in paths])
    by_size = np.argsort(-np.bincount(labels, minlength=k), kind="stable")
    return np.argsort(by_size).astype(np.int32)[labels]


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

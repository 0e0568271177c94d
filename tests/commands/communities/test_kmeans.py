from functools import partial

import numpy as np
from sklearn.metrics import adjusted_rand_score

from dask_dirembed.commands.communities import kmeans
from dask_dirembed.runtime.progress import Progress
from dask_dirembed.runtime.runner import Runner


def test_all_points_move_the_centres_on_from_those_of_the_sample(threads, monkeypatch, tmp_path):
    """Even points on a line split in the middle, which a sample of a dozen misses."""
    monkeypatch.setattr(kmeans, "_SAMPLED", 12)
    monkeypatch.setattr(kmeans, "_SAMPLED_PER_CLUSTER", 1)
    X = np.linspace([0, 0], [100, 0], 2000)
    blocks = [partial(np.copy, block) for block in np.split(X, 2)]
    runner = Runner(threads, Progress())
    for seed in range(2):
        labels = kmeans.kmeans(runner, blocks, 2000, 2, seed, str(tmp_path))
        assert adjusted_rand_score(labels, X[:, 0] > 50) > 0.99


def test_earlier_centres_that_end_clearly_worse_are_given_up():
    X = np.random.default_rng(0).normal(np.repeat([0, 10, 20], 100)[:, None], 0.1)
    stuck = np.array([[-0.1], [0.1], [15]])
    centres = kmeans._best_centres(3, 0, stuck, X)
    np.testing.assert_allclose(np.sort(centres[:, 0]), [0, 10, 20], atol=0.1)

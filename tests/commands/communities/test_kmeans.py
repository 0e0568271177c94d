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


def test_earlier_centres_that_end_clearly_worse_are_given_up(threads, tmp_path):
    truth = np.repeat([0, 10, 20], 100)
    X = np.random.default_rng(0).normal(truth[:, None], 0.1)
    stuck, runner = np.array([[-0.1], [0.1], [15]]), Runner(threads, Progress())
    labels = kmeans.kmeans(runner, [X.copy], 300, 3, 0, str(tmp_path), stuck)
    assert adjusted_rand_score(labels, truth) == 1


def test_seeding_finds_many_small_clusters_beside_a_large_one():
    truth = np.r_[np.zeros(2000, int), np.repeat(range(1, 30), 10)]
    X = np.eye(30)[truth] + np.random.default_rng(0).normal(0, 0.002, (len(truth), 30))
    centres = kmeans._seed_centres(X, 30, np.random.default_rng(0))
    assert len(set(centres.argmax(axis=1))) == 30

"""The features on arrays, against known groups and dense formulas."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from dask_dirembed.linalg import wide_products
from dask_dirembed.linalg.matrix import Matrix
from dask_dirembed.linalg.partition import RowPartition
from dask_dirembed.method.features import subspace
from dask_dirembed.method.features.node_features import node_features
from dask_dirembed.method.features.node_noise import NodeNoise, Stream
from dask_dirembed.method.features.walk_matrices import WalkMatrices
from dask_dirembed.method.features.whitening import whiten
from dask_dirembed.runtime.comm.communicator import Communicator
from tests import graphs
from tests.commands.features.scoring import held_out_accuracy

SEEDS = range(3)


def partition(n, blocks=1):
    return RowPartition(Communicator(), np.linspace(0, n, blocks + 1).astype(int))


def walks_of(A, blocks=1):
    A, rows = sp.csr_array(A, dtype=float), partition(A.shape[0], blocks)
    return WalkMatrices(*(Matrix.local(rows, sp.csr_array(M)) for M in (A, A.T, (A + A.T) / 2)))


def computed(A, d=32, seed=0, blocks=1, keys=None):
    walks = walks_of(A, blocks)
    noise = NodeNoise(walks.S.rows, np.arange(A.shape[0]) if keys is None else keys, seed)
    return node_features(walks, noise, d).block[:, :d]


def score(A, label, seed):
    return held_out_accuracy(pd.DataFrame(computed(A, seed=seed)), label)


def dense(M):
    X = np.eye(M.rows.count, wide_products.whole_lines(M.rows.count), dtype=np.float32)
    wide_products.multiply_wide(M, X.copy(), X)
    return X[:, : M.rows.count]


def test_the_matrices_follow_their_formulas():
    A = graphs.tangle(40, 0.1) * (np.arange(40) != 3)[:, None]
    walks, S = walks_of(A, 3), (A + A.T) / 2
    d = S.sum(axis=1)
    lazy = S + np.diag(0.5 * d / (S > 0).sum(axis=1))
    assert_allclose(dense(walks.symmetric()), lazy / lazy.sum(axis=1)[:, None], atol=1e-6)
    for backward, M in ((False, A), (True, A.T)):
        expected = M / M.sum(axis=1).clip(1e-9)[:, None]
        assert_allclose(dense(walks.directed(backward)), expected, atol=1e-6)
    assert dense(walks.directed(False, lazy=True))[3, 3] == 1
    expected = np.log1p(S * d.sum() / np.outer(d, d))
    assert_allclose(dense(walks.mutual_information()), expected, atol=1e-5)


def test_whitening_gives_the_identity_and_amplifies_no_null_direction():
    random = np.random.default_rng(0)
    X = np.float32(random.normal(size=(500, 10)) @ random.normal(size=(10, 16)) + 3)
    weights = random.random(500) * (np.arange(500) % 7 > 0)
    whiten(partition(500, 3), X, weights)
    assert_allclose(weights @ X, 0, atol=1e-2)
    variances = np.linalg.eigvalsh(np.cov(X.T, aweights=weights, bias=True))
    assert_allclose(variances, [0] * 6 + [1] * 10, atol=1e-3)


def test_the_noise_is_white_and_a_sample_is_unbiased():
    noise = NodeNoise(partition(20_000), np.arange(20_000), 0)
    X = np.zeros((20_000, 32), np.float32)
    noise.add_to(X[:, :16], 11, np.sqrt(11), Stream.START)
    noise.add_to(X[:, 16:], 16, 4, Stream.LOCAL)
    assert_allclose(X.T @ X / len(X), np.diag([1] * 11 + [0] * 5 + [1] * 16), atol=0.03)
    weights = np.random.default_rng(0).pareto(1, 20_000)
    sample = noise.sample(weights, 4000)
    assert 1000 < np.count_nonzero(sample) < 4200
    for some in (weights < 1, weights > 1):
        assert sample[some].sum() == pytest.approx(weights[some].sum(), rel=0.2)


@pytest.mark.parametrize("seed", SEEDS)
def test_planted_groups_are_found_and_none_are_invented(seed):
    assert score(*graphs.planted([80] * 6, 0.08, 0.008, seed), seed) > 0.95
    assert score(*graphs.planted([80] * 6, 0.02, 0.02, seed), seed) < 0.25


@pytest.mark.parametrize("seed", SEEDS)
def test_groups_that_only_direction_defines(seed):
    """Every two groups are linked equally often, and every node sends as much as it receives."""
    label = np.arange(600) % 5
    ahead = (label - label[:, None]) % 5
    linked = np.triu(np.random.default_rng(seed).random((600, 600)) < 0.03, 1)
    forward = np.isin(ahead, [1, 2]) | (
        (ahead == 0) & (np.add.outer(*[np.arange(600)] * 2) % 2 == 0)
    )
    A = ((linked & forward) + (linked & ~forward).T).astype(float)
    assert score(A, label, seed) > 0.6  # by chance, 0.2
    assert score(graphs.shuffled(A, seed + 100), label, seed) < 0.3


@pytest.mark.parametrize("seed", SEEDS)
def test_groups_that_only_weights_define(seed):
    A, label = graphs.planted([60] * 4, 0.2, 0.2, seed)
    assert score(A * np.where(label == label[:, None], 5, 1), label, seed) > 0.95
    assert score(A, label, seed) < 0.4


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_the_unit_of_the_weights_does_not_matter(scale):
    A = graphs.tangle()
    assert_allclose(computed(A * scale), computed(A), atol=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("size", [4, 10, 20])
def test_surplus_dimensions_are_not_noise(size, seed):
    A, label = graphs.planted([size] * 3, 0.9, 0.03, seed)
    X = computed(A, 128, seed)
    cosines, same = X @ X.T, label == label[:, None]
    assert cosines[same & ~np.eye(len(A), dtype=bool)].mean() > 0.4
    assert cosines[~same].mean() < -0.1


@pytest.mark.parametrize(
    "A",
    [graphs.complete(), graphs.star(), graphs.ring(), graphs.three_nodes(), np.eye(2, k=1)],
    ids=["complete", "star", "ring", "three nodes", "one edge"],
)
@pytest.mark.parametrize("d", [1, 5, 128])
def test_symmetric_and_tiny_graphs_get_unit_vectors(A, d):
    assert_allclose(np.linalg.norm(computed(A, d), axis=1), 1, atol=1e-5)


def test_a_small_component_has_its_own_place():
    main = graphs.planted([100] * 4, 0.08, 0.008)[0]
    X = computed(sp.block_diag([main, *[np.eye(4, k=1)] * 20]))
    component = np.r_[np.full(400, -1), np.arange(80) // 4]
    cosines = X @ X.T - 9 * np.eye(len(X))
    assert np.array_equal(component[cosines.argmax(axis=1)], component)


def test_near_nodes_are_told_apart_where_the_smooth_vectors_cannot():
    """Each group of 40 has one smooth vector, and is made of 10 tighter groups of 4."""
    node = np.arange(2400)
    linked = np.random.default_rng(0).random((2400, 2400)) < 0.1
    same = [node // size == (node // size)[:, None] for size in (4, 40)]
    X = computed(sp.csr_array((same[0] | same[1] & linked) & (node != node[:, None])))
    nearest = (X @ X.T - 9 * np.eye(len(X))).argmax(axis=1)
    assert np.mean(nearest // 4 == node // 4) > 0.5  # by chance, 3 in 39


@pytest.mark.parametrize(("exact_bytes", "tolerance"), [(np.inf, 1e-4), (0, 5e-3)])
def test_neither_the_order_nor_the_blocks_matter(monkeypatch, exact_bytes, tolerance):
    monkeypatch.setattr(wide_products, "EXACT_BYTES", exact_bytes)
    monkeypatch.setattr(subspace, "SAMPLE_PER_COLUMN", 15)
    A = sp.csr_array(graphs.planted([100] * 8, 0.05, 0.003)[0])
    order = np.random.default_rng(0).permutation(800)
    again = computed(A[order][:, order], blocks=5, keys=order)
    assert_allclose(again, computed(A)[order], atol=tolerance)
    assert np.abs(again - computed(A, seed=1)[order]).mean() > 0.05

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from dask_dirembed.commands.similar import nearest_points
from dask_dirembed.commands.similar.nearest_points import Points, Search, exact_neighbours


def points_of(X, group=None):
    return Points(np.arange(len(X)), np.zeros(len(X), int) if group is None else group, X)


def distances(points, queries):
    D = cdist(queries.X, points.X)
    D[(queries.group[:, None] != points.group) | (queries.row[:, None] == points.row)] = np.inf
    return D


def assert_right(found, points, queries, k):
    D = np.c_[distances(points, queries), np.full((len(queries.row), k), np.inf)]
    np.testing.assert_allclose(found.distance, np.sort(D)[:, :k], rtol=1e-12)
    exists = np.isfinite(found.distance)
    listed = np.take_along_axis(D, found.row, 1)
    np.testing.assert_allclose(listed[exists], found.distance[exists], rtol=1e-12)
    assert all(len(set(row[x])) == x.sum() for row, x in zip(found.row, exists, strict=True))


@settings(max_examples=60)
@given(st.integers(1, 300), st.integers(1, 5), st.integers(1, 12), st.integers(1, 40), st.data())
def test_exact_searches_agree_with_brute_force(n, d, k, groups, data):
    """Small whole coordinates give many equal points, and many ties."""
    random = np.random.default_rng(data.draw(st.integers(0, 1000)))
    X = random.integers(data.draw(st.sampled_from([2, 5, 1000])), size=(n, d)) / 7
    points = points_of(X, random.integers(groups, size=n) ** 2 // groups)
    few = points.take(random.random(n) < 0.05)
    assert_right(Search(points, k, exact=True).nearest(points), points, points, k)
    for queries in (points, few):
        halves = (points.take(x) for x in np.array_split(points.row, 2))
        first, second = (exact_neighbours(half, queries, k) for half in halves)
        assert_right(first.merged(second), points, queries, k)


def test_many_equal_points_take_no_time_and_come_in_order():
    points = points_of(np.zeros((300_000, 3)))
    found = Search(points, 2, exact=False).nearest(points)
    assert found.row[[0, 1, -1]].tolist() == [[1, 2], [0, 2], [0, 1]]
    assert found.crowding() == {"nearest": 300_000, "all": 300_000}


@pytest.fixture
def cloud(monkeypatch):
    monkeypatch.setattr(nearest_points, "_ALWAYS_EXACT", 5000)
    X = np.random.default_rng(0).normal(size=(12_000, 7))
    return points_of(X, (np.arange(12_000) < 100).astype(int))


def test_an_approximate_search_has_the_recall_that_it_reports(cloud):
    index, queries = Search(cloud, 10, exact=False), cloud.take(np.arange(1500))
    found, D = index.nearest(queries), distances(cloud, queries)
    np.testing.assert_allclose(np.take_along_axis(D, found.row, 1), found.distance)
    hits = found.distance <= np.sort(D)[:, [9]] * (1 + 1e-12)
    assert hits[:100].all()
    assert 0.95 < hits[100:].mean() < 0.999
    assert index.recall == pytest.approx(hits[100:].mean(), abs=0.012)


def test_the_recall_is_not_measured_on_the_sample_that_tuned_the_search(monkeypatch):
    """A search that is tuned on one point has a recall of 1 there, but less on the others."""
    monkeypatch.setattr(nearest_points, "SAMPLE", 1)
    reported, true = [], []
    for seed in range(40):
        X = np.random.default_rng(seed).normal(size=(1000, 12))
        if index := nearest_points.ApproximateIndex.if_worthwhile(X, 11):
            limits = np.sort(cdist(X[:100], X))[:, [10]] * (1 + 1e-12)
            true.append(np.mean(index.query(X[:100])[0][:, 1:] <= limits))
            reported.append(index.recall)
    assert np.mean(true) < 0.95
    assert np.mean(reported) == pytest.approx(np.mean(true), abs=0.04)


def test_an_approximate_search_fills_the_lists_of_outliers_whose_cells_hold_too_few(cloud):
    index = nearest_points.ApproximateIndex.if_worthwhile(cloud.X, 200)
    index.index.nprobe = 1
    found = index.query(cloud.X[:50])[0]
    np.testing.assert_allclose(found, np.sort(cdist(cloud.X[:50], cloud.X))[:, :200])


@pytest.mark.parametrize("why", ["asked", "flat", "fine", "no library"])
def test_the_search_is_exact_where_an_approximate_one_cannot_serve(cloud, why, monkeypatch):
    if why == "flat":
        cloud = cloud._replace(X=cloud.X[:, :2] @ np.random.default_rng(0).normal(size=(2, 7)))
    if why == "fine":  # as twins are, which float32 cannot tell apart
        cloud = cloud._replace(X=1 + 1e-9 * cloud.X)
    if why == "no library":
        monkeypatch.setattr(nearest_points, "find_spec", lambda _: None)
    index, queries = Search(cloud, 10, exact=why == "asked"), cloud.take(np.arange(300))
    assert index.recall is None
    assert_right(index.nearest(queries), cloud, queries, 10)

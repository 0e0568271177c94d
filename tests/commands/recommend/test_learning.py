"""What the manifest claims, against edges that the job never saw."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from sklearn.metrics import roc_auc_score

from dask_dirembed import recommend
from dask_dirembed.commands.recommend.link_model import Network
from dask_dirembed.commands.recommend.manifest import warn_of_the_model
from dask_dirembed.commands.recommend.training import learn
from tests import graphs
from tests.commands.recommend.cases import (
    adjacency,
    clubs,
    dense,
    frame,
    most_popular,
    preferential,
    recall,
    rows,
    split_edges,
)


def recommended(result, n):
    table = rows(result)
    return dense([(table["source"], table["target"])], n)


def held_out(A, seed=0, for_pairs=False):
    return learn(Network(adjacency(A), np.zeros(len(A), bool)), 10, for_pairs, seed).held_out


@pytest.mark.parametrize(("A", "least"), [(clubs(), 0.7), (preferential(), 0.15)])
def test_missing_edges_are_found_as_often_as_the_manifest_says(A, least):
    shown, missing = split_edges(A)
    result = recommend(frame(shown))
    reported, found = (
        result.manifest["held_out"]["recall"],
        recall(recommended(result, len(A)), missing),
    )
    assert found > least
    assert reported["model"] == pytest.approx(found, abs=0.07)


@pytest.mark.usefixtures("quick_fit")
def test_the_figures_for_popularity_are_those_of_counting_edges():
    A, figures = preferential(n=600) | clubs(n=600, inside=0.3), []
    for seed in range(10):
        shown, missing = split_edges(A, seed=seed)
        # All pairs with the same target have the same score, so they are counted together.
        pairs = np.r_[missing.sum(axis=0), (~A).sum(axis=0)]
        is_missing, in_degree = np.repeat([1, 0], len(A)), np.tile(shown.sum(axis=0), 2)
        auc = roc_auc_score(is_missing, in_degree, sample_weight=pairs)
        figures.append([recall(most_popular(shown, 10), missing), auc])
    reported = held_out(A)
    found = [reported["recall"]["popularity"], reported["auc"]["popularity"]]
    assert found == pytest.approx(np.mean(figures, axis=0).tolist(), abs=0.03)


@pytest.mark.usefixtures("quick_fit")
def test_sources_count_alike_however_many_edges_they_have():
    """Half are in small cliques, where every edge is found. The others have many, at random."""
    cliques, noise = clubs(size=8, inside=1, outside=0), clubs(inside=0.2, outside=0.2)
    assert held_out(block_diag(cliques, noise))["recall"]["model"] == pytest.approx(0.5, abs=0.05)


@pytest.mark.usefixtures("quick_fit")
def test_it_learns_which_way_edges_run():
    """Each node points a little ahead on a ring. The nodes behind it are as close."""
    ahead = (np.arange(600) - np.arange(600)[:, None]) % 600
    A = (ahead > 0) & (ahead <= 12) & (np.random.default_rng(0).random(ahead.shape) < 0.6)
    assert np.mean(ahead[recommended(recommend(frame(A), 3), 600)] <= 12) > 0.8


@pytest.mark.usefixtures("quick_fit")
def test_recall_on_a_symmetric_graph_is_not_overstated():
    A = np.triu(clubs(size=50, inside=0.2))
    shown, missing = split_edges(A)
    result = recommend(frame(shown | shown.T))
    found = recall(recommended(result, len(A)), missing | missing.T)
    assert 0.15 < found < 0.4
    assert result.manifest["held_out"]["recall"]["model"] == pytest.approx(found, abs=0.07)


def test_pairs_are_scored_as_well_as_the_manifest_says():
    A = clubs(inside=0.3, outside=0.002)
    shown, missing = split_edges(A)
    pairs = frame(~shown & ~np.eye(len(A), dtype=bool)).sample(frac=0.3, random_state=0)
    result = recommend(frame(shown), pairs=pairs)
    is_missing, reported = missing[pairs["src"], pairs["dst"]], result.manifest["held_out"]["auc"]
    assert (found := roc_auc_score(is_missing, rows(result)["score"])) > 0.9
    assert reported["model"] == pytest.approx(found, abs=0.03)


@pytest.mark.usefixtures("quick_fit")
def test_coordinates_score_pairs_that_no_short_walk_joins():
    n, random = 3000, np.random.default_rng(0)
    A = graphs.ring(n) > 0
    A[np.arange(n), (np.arange(n) + random.integers(2, 30, n)) % n] = random.random(n) < 0.3
    assert held_out(A, for_pairs=True)["auc"]["model"] > 0.98 > held_out(A)["auc"]["model"]


@pytest.mark.parametrize("seed", range(8))
def test_it_is_no_better_than_popularity_where_nothing_can_be(seed, request):
    if seed:  # the first seed keeps the fit's full size
        request.getfixturevalue("quick_fit")
    noise, popular = (
        held_out(clubs(seed, 300, inside=0.03, outside=0.03), seed),
        preferential(seed, 300),
    )
    assert noise["recall"]["model"] == pytest.approx(10 / 290, abs=0.02)
    assert noise["auc"]["model"] == pytest.approx(0.5, abs=0.07)
    assert "not clearly better" in warn_of_the_model(held_out(popular, seed))[0]
    assert not warn_of_the_model(held_out(clubs(seed, 300, inside=0.3), seed))

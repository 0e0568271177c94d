import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.stats import spearmanr

from dask_dirembed import ConvergenceError, InputError, embed, predict
from dask_dirembed.method.direction import cross_validation
from tests import graphs
from tests.dense import table
from tests.method.direction.in_memory import fit_matrix


def leans(result, source, target):
    pairs = predict(result, pd.DataFrame({"src": source, "dst": target})).pairs.compute()
    assert pairs["source"].tolist() == list(source)
    return pairs["lean"].to_numpy()


def test_a_ranking_is_recovered_and_named():
    A, strength = graphs.ranked()
    result = embed(A, direction=True)
    record, potential = result.manifest["direction"], table(result)["potential"]
    assert record["kind"] == "ranking"
    assert record["r2_potential"] > 0.4 > 0.05 > record["r2_circulation"]
    assert spearmanr(potential, strength).statistic > 0.93
    assert int(record["highest"][0]["node"]) in np.argsort(strength)[-15:]
    assert int(record["lowest"][0]["node"]) in np.argsort(strength)[:15]


def test_the_score_is_that_of_pairs_that_were_never_seen():
    A, _ = graphs.ranked(density=0.2)
    i, j = np.nonzero(A)
    held_out = np.random.default_rng(1).random(len(i)) < 0.2
    A[i[held_out], j[held_out]] = 0
    result = embed(A, direction=True)
    forth = leans(result, i[held_out], j[held_out])
    assert leans(result, j[held_out], i[held_out]) == pytest.approx(-forth)
    r2 = 1 - np.mean((1 - forth) ** 2)
    assert result.manifest["direction"]["r2"] == pytest.approx(r2, abs=0.05)


@pytest.mark.parametrize("large", [False, True])
def test_eddies_finer_than_the_coordinates_are_a_circulation(monkeypatch, large):
    if large:
        monkeypatch.setattr(cross_validation, "_ENOUGH_PAIRS", 100)
    manifest = embed(graphs.eddies(1500, waves=4)[0], 4, direction=True, metric=True).manifest
    assert manifest["direction"]["kind"] == "circulation"
    assert manifest["direction"]["r2"] > max(0.85, manifest["fit"]["r2"] - 0.02)
    assert manifest["arrows"]["verdict"] == "sound"


@pytest.mark.parametrize(("graph", "n"), [(graphs.ranked, 300), (graphs.eddies, 1000)])
def test_shuffled_directions_are_neither_and_their_arrows_noise(graph, n):
    manifest = embed(graphs.shuffled(graph(n)[0]), direction=True).manifest
    assert manifest["direction"]["kind"] == "neither"
    assert manifest["direction"]["r2"] <= 0.02
    assert manifest["arrows"]["verdict"] == "noise"
    assert "noise" in manifest["warnings"][-1]


def test_a_ranking_on_top_of_eddies_is_both():
    A = graphs.eddies(1000)[0].tocoo()
    rank = np.random.default_rng(1).uniform(-0.15, 0.15, A.shape[0])
    A.data *= 1 + rank[A.col] - rank[A.row]
    assert embed(A, direction=True).manifest["direction"]["kind"] == "both"


def test_a_symmetric_graph_has_no_lean():
    A = graphs.tangle()
    result = embed(A + A.T, direction=True)
    assert result.manifest["direction"]["symmetric"]
    assert not table(result)["potential"].any()
    assert not leans(result, [0, 1], [1, 50]).any()


@pytest.mark.parametrize("A", [graphs.three_nodes(), graphs.star(), graphs.ring(), graphs.dag()])
def test_odd_graphs_get_finite_answers(A):
    result = embed(A, 2, direction=True)
    assert np.isfinite(table(result)["potential"]).all()
    assert np.all(np.abs(leans(result, *np.nonzero(A))) <= 1)


def test_other_columns_and_the_scale_of_the_weights_do_not_matter():
    A, _ = graphs.ranked()
    plain, fitted, scaled = (
        table(embed(x, direction=y)) for x, y in ((A, 0), (A, 1), (A * 1e9, 1))
    )
    pd.testing.assert_frame_equal(fitted[plain.columns], plain)
    assert scaled["potential"].tolist() == pytest.approx(fitted["potential"].tolist(), abs=1e-3)


@pytest.mark.system
def test_workers_agree_with_threads(processes):
    A = graphs.eddies(8000)[0]
    alone = embed(A, direction=True, tol=1e-6)
    with processes.as_current():
        shared = embed(A, direction=True, tol=1e-6, partitions=5)
    assert shared.manifest["compute"]["workers"] == 3
    ours, theirs = alone.manifest["direction"], shared.manifest["direction"]
    assert ours["penalties"] == theirs["penalties"]
    assert ours["r2"] == pytest.approx(theirs["r2"], abs=1e-3)
    pairs = [ends[::7] for ends in A.nonzero()]
    assert np.std(leans(shared, *pairs) - leans(alone, *pairs)) < 0.005


def test_the_model_says_nothing_of_unknown_ids_or_across_components():
    A = sp.block_diag([graphs.ranked()[0], graphs.ranked(100, 0.3)[0], [[0, 1], [0, 0]]])
    source, target = [0, 300, 0, 400, 0], [1, 301, 300, 401, 999]
    each = embed(A, direction=True, components="each")
    assert np.isnan(leans(each, source, target)).tolist() == [False, False, True, True, True]
    assert np.isnan(leans(embed(A, direction=True), source, target)).sum() == 4
    assert spearmanr(table(each)["potential"][300:400], graphs.ranked(100)[1]).statistic > 0.9


def test_predicting_needs_a_model_and_its_nodes():
    A, _ = graphs.ranked(60, 0.3)
    with pytest.raises(InputError, match=r"no model of direction.*direction=True"):
        leans(embed(A), [0], [1])
    with pytest.raises(InputError, match="None of the pairs' nodes"):
        leans(embed(A, direction=True), ["x"], ["y"])


def test_selection_bias_is_not_taken_for_a_direction():
    """On small graphs the best of many trials nearly always scores a little above 0."""
    shuffled = [graphs.shuffled(graphs.ranked(40, 0.3, seed)[0], seed) for seed in range(10)]
    assert sum(fit_matrix(A, 3).record["r2"] > 0 for A in shuffled) <= 1


def test_a_fit_that_does_not_converge_names_the_model_and_a_remedy(monkeypatch):
    def fail(*_):
        raise ConvergenceError("L-BFGS gave up.")

    monkeypatch.setattr("dask_dirembed.method.direction.loss.minimize", fail)
    with pytest.raises(ConvergenceError, match=r"direction could not be fitted\. L-BFGS.*Lower"):
        embed(graphs.ranked(60, 0.3)[0], direction=True)

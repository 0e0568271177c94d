"""A verdict must be true or say that it may not be. Each claim has data with and without it."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.spatial import KDTree
from scipy.stats import spearmanr

from dask_dirembed import embed
from dask_dirembed.manifest.direction_keys import direction_in_words, warn_of_direction
from dask_dirembed.method.direction.verdict import ClusterSums, judge
from tests import graphs
from tests.dense import table
from tests.method.direction.in_memory import fit_matrix


def walkers(seed, count=60, current=0.0):
    """Each keeps a heading of its own on a torus, and all drift east with the current."""
    random = np.random.default_rng(seed)
    heading = random.uniform(0, 7, (count, 1)) + random.normal(0, 0.05, (count, 80)).cumsum(1)
    path = 16 * random.random((count, 2)) @ [1, 1j]
    path = path[:, None] + (np.exp(1j * heading) + current).cumsum(1)
    walk, step = np.indices(path.shape).reshape(2, -1)
    x, y = (np.floor(part.ravel()) % 16 for part in (path.real, path.imag))
    return pd.DataFrame({"id": walk, "t": step, "cell": (16 * x + y).astype(int)})


def fit(graph, dimensions=4, **options):
    return embed(graph, dimensions, direction=True, **options)


def test_walkers_without_a_current_show_none_though_their_pairs_seem_to():
    for seed in range(6):
        manifest = fit(walkers(seed), walks="id,t,cell", metric=True).manifest
        assert manifest["direction"]["kind"] == "neither"
        assert manifest["direction"]["unit"] == manifest["arrows"]["unit"] == "walks"
        assert manifest["arrows"]["verdict"] != "sound"
        assert manifest["fit"]["r2"] < 0.05
    events = walkers(0)
    steps = events.assign(dst=events.groupby("id")["cell"].shift(-1)).dropna()
    as_pairs = fit(steps.astype(int), source="cell", target="dst", unweighted=True).manifest
    assert as_pairs["direction"]["r2"] > 0.05


def test_walkers_in_a_current_show_it():
    manifest = fit(walkers(0, current=0.8), walks="id,t,cell").manifest
    assert manifest["direction"]["kind"] == "circulation"
    assert manifest["arrows"]["verdict"] == "sound"


@pytest.mark.system
def test_workers_hold_out_the_same_walks_as_threads(processes):
    events = walkers(0, current=0.8)
    alone = fit(events, walks="id,t,cell", tol=1e-8).manifest
    with processes.as_current():
        shared = fit(events, walks="id,t,cell", tol=1e-8, partitions=3).manifest
    assert alone["direction"]["kind"] == shared["direction"]["kind"] == "circulation"
    assert shared["direction"]["r2"] == pytest.approx(alone["direction"]["r2"], abs=0.01)
    assert shared["arrows"]["neighbours"] == pytest.approx(alone["arrows"]["neighbours"], abs=1e-4)


def test_a_few_walks_are_too_few_and_say_so():
    manifest = fit(walkers(0, 8, current=0.8), walks="id,t,cell").manifest
    assert manifest["direction"]["close_call"]
    assert any("too few walks" in text for text in manifest["warnings"])


def test_the_seed_reaches_the_folds():
    A = graphs.ranked(100, 0.2)[0]
    first, again, other = (fit(A, seed=x).manifest["direction"]["r2"] for x in (1, 1, 2))
    assert first == again
    assert 1e-3 < abs(first - other) < 0.1


@pytest.mark.parametrize("amounts", ["one heavy edge", "payments"])
def test_a_few_heavy_pairs_do_not_dominate(amounts):
    A, strength = graphs.ranked(200, 0.15)
    if amounts == "payments":
        A *= 1e9 * np.random.default_rng(0).lognormal(0, 4, A.shape)
    else:
        A[tuple(np.argwhere(A)[50])] = 1e5
    result = fit(A)
    assert result.manifest["direction"]["kind"] == "ranking"
    assert spearmanr(table(result)["potential"], strength).statistic > 0.8
    for seed in range(3):
        assert fit_matrix(graphs.shuffled(A, seed)).record["kind"] == "neither"


def test_even_weights_are_not_capped():
    assert fit_matrix(graphs.ranked(100)[0]).record["weight_cap"] is None


def test_five_players_are_ranked_only_if_their_games_show_a_ranking():
    strength = np.arange(5) * 0.2
    probability = np.triu(1 + np.tanh(strength - strength[:, None]), 1) / 2
    for seed in range(4):
        for probabilities, kind in (
            (probability, "ranking"),
            (np.triu(np.full((5, 5), 0.5), 1), "neither"),
        ):
            lost = np.random.default_rng(seed).binomial(1000, probabilities)
            games = lost + np.triu(1000 - lost, 1).T
            if seed:
                values, record = fit_matrix(games, 2)
                warnings = warn_of_direction(record, {})
            else:  # one seed goes through the whole job
                result = fit(games, 2)
                values, record = table(result), result.manifest["direction"]
                warnings = result.manifest["warnings"]
            assert record["kind"] == kind
            if kind == "ranking":
                assert np.diff(values["potential"]) == pytest.approx([0.2] * 4, abs=0.06)
                assert any("independent events" in x for x in warnings)


def test_errors_cover_the_truth_and_the_lists_rest_on_them():
    random = np.random.default_rng(0)
    A, strength = graphs.ranked(400, 0.3)
    activity = np.repeat([0.1, 1], 200)
    met = np.triu(random.random(A.shape) < np.outer(activity, activity), 1)
    result = fit(A * (met | met.T))
    nodes = table(result).assign(truth=strength, activity=activity).dropna()
    off = nodes["potential"] - nodes["truth"]
    inside = (off - off.mean()).abs() < 1.645 * nodes["potential_error"]
    assert inside.groupby(nodes["activity"]).mean().between(0.8, 0.97).all()
    for end, sign in (("highest", 1), ("lowest", -1)):
        bound = sign * nodes["potential"] - 2 * nodes["potential_error"]
        listed = result.manifest["direction"][end]
        picked = nodes.loc[bound.nlargest(8).index].sort_values("potential", ascending=sign < 0)
        assert [int(x["node"]) for x in listed] == picked.index.tolist()
        assert [x["error"] for x in listed] == picked["potential_error"].tolist()


def test_the_interval_of_r2_is_as_wide_as_its_spread_over_samples():
    strength = np.random.default_rng(0).normal(0, 0.7, 80)
    records = []
    for random in map(np.random.default_rng, range(12)):
        met = np.triu(random.random((80, 80)) < 0.4, 1)
        forth = random.random((80, 80)) < (1 + np.tanh(strength - strength[:, None])) / 2
        records.append(fit_matrix((met & forth) + (met & ~forth).T).record)
    scores, intervals = (np.array([x[key] for x in records]) for key in ("r2", "r2_interval"))
    assert 0.7 < np.ptp(intervals, axis=1).mean() / (2 * 1.96 * scores.std(ddof=1)) < 2.5
    assert all(max(x["r2_potential"], x["r2_circulation"]) <= x["r2"] for x in records)


@pytest.mark.parametrize(
    ("potential", "circulation", "kind", "close"),
    [
        (0.6, 0.1, "ranking", False),
        (0.485, 0.1, "ranking", True),
        (0.475, 0.1, "both", True),
        (0.3, 0.3, "both", False),
        (0.1, 0.7, "circulation", False),
        (0.51, 0.56, "both", False),
    ],
)
def test_a_verdict_near_a_border_is_close(potential, circulation, kind, close):
    noise = np.random.default_rng(0).normal(0, 0.1, (3, 400))
    shares = (np.c_[[0.6, potential, circulation]] + noise - noise.mean(axis=1)[:, None]) / 400
    verdict = judge(ClusterSums(np.full(400, 1 / 400), *shares, shares[0]), 400)
    assert (verdict.kind, verdict.close_call) == (kind, close)
    assert verdict.r2_circulation <= verdict.r2
    record = verdict._asdict() | {"symmetric": False, "held_out_pairs": 400}
    assert ("close call" in direction_in_words(record)) == close


def nearest(k=8):
    points = np.random.default_rng(0).normal(size=(500, 3))
    ends = np.repeat(range(500), k), KDTree(points).query(points, k + 1)[1][:, 1:].ravel()
    return sp.csr_array((np.ones(500 * k), ends)).toarray()


def normalised(A):
    return A / A.sum(axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("graph", "artefact", "words"),
    [
        (nearest, "nearest", "nearest neighbours"),
        (lambda: normalised(nearest() + nearest().T), "reversible", "reversible walk"),
        (lambda: normalised(nearest() + nearest().T).T, "reversible", "reversible walk"),
        (lambda: normalised(graphs.eddies(600)[0].toarray()), None, "only reflect"),
        (lambda: graphs.ranked(100, 0.3)[0], None, "only reflect"),
    ],
)
def test_an_artefact_is_named_and_a_real_direction_is_not(graph, artefact, words):
    manifest = fit(graph()).manifest
    assert manifest["direction"]["artefact"] == artefact
    assert any(words in text for text in manifest["warnings"]) == bool(artefact)
    assert ("artefact" in direction_in_words(manifest["direction"])) == bool(artefact)


def test_losers_at_the_top_are_called_so():
    games = pd.DataFrame(np.transpose(np.tril_indices(20, -1)), columns=["winner_id", "loser_id"])
    misleading = fit(games, source="winner_id", target="loser_id")
    assert misleading.manifest["direction"]["highest"][0]["node"] in ("0", "1", "2")
    assert any("losers have the highest" in text for text in misleading.manifest["warnings"])
    assert "the losers: edges arrive" in misleading._repr_html_()
    assert "loser" not in "".join(
        fit(games, source="loser_id", target="winner_id").manifest["warnings"]
    )


def test_cells_are_listed_by_their_places():
    random = np.random.default_rng(0)
    start = np.exp(1j * random.uniform(0, 7, (300, 1))) * random.uniform(4, 8, (300, 1))
    path = start * 0.85 ** np.arange(20) + 40 + 10j
    track, time = np.indices(path.shape).reshape(2, -1)
    fixes = pd.DataFrame({"id": track, "t": time, "x": path.real.ravel(), "y": path.imag.ravel()})
    top = fit(fixes, tracks="id,t,x,y", cell=1).manifest["direction"]["highest"][0]
    x, y = map(float, top["node"].split(","))
    assert top["place"] == f"x {x:g} y {y:g}"
    assert np.hypot(x - 40, y - 10) < 2

"""What has changed: the counts, the verdict, and where."""

import json
import shutil
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from dask_dirembed import EmbeddingWarning, embed
from dask_dirembed.graph import layout
from dask_dirembed.manifest.kinds import answers
from dask_dirembed.method.change_detection import threshold, weight_deviations
from tests import graphs
from tests.dense import row_normalized, table
from tests.method.matrices import matrices

GROUPS = graphs.planted([100] * 4, 0.4, 0.03)[0]


def change_of(A, first, **options):
    return embed(A, follow=first, **options).manifest["change"]


def reversed_at(A, nodes):
    at = np.isin(np.arange(len(A)), nodes)
    return np.where(at | at[:, None], A.T, A)


@contextmanager
def rewritten(folder):
    """Yield a small result's table, and store it again after the caller has changed it."""
    manifest = json.loads((folder / "_manifest.json").read_text())
    (part,) = manifest["parts"]
    nodes = pd.read_parquet(folder)
    yield nodes
    nodes.to_parquet(folder / part["name"])
    part["bytes"] = (folder / part["name"]).stat().st_size
    (folder / "_manifest.json").write_text(json.dumps(manifest))


def expected_change(A, moved, error):
    """`potential_change`, as docs/method.md defines it."""
    apart = moved - row_normalized(A + A.T) @ moved
    return np.sign(moved) * np.minimum(abs(moved), abs(apart)) / error / 2**0.5


def test_the_counts_are_those_of_the_two_tables(processes):
    before = graphs.edge_table(graphs.tangle())
    now = before[(before.src > 2) & (before.dst > 2)]
    now = pd.concat([now, pd.DataFrame({"src": [500, 600], "dst": [7, 601], "weight": 2.0})])
    first = embed(before)
    with processes.as_current():
        result = embed(now, follow=first, partitions=3)
    change = result.manifest["change"]
    assert (change["nodes_came"], change["nodes_went"]) == (3, 3)
    for name, edges, largest in (("before", before, 110), ("now", now, 108)):
        size = {"nodes": 110, "largest": largest, "edges": len(edges), "weight": edges.weight.sum()}
        assert change[name] == pytest.approx(size)
    edges, weight = len(now) / len(before), now.weight.sum() / before.weight.sum()
    assert change["share"] == pytest.approx(1 - min(edges, weight))
    line = f"3 nodes added and 3 removed; edges {edges - 1:+.1%}, weight {weight - 1:+.1%}"
    assert ("", line) in answers(result.manifest)


AMOUNTS = np.random.default_rng(0).pareto(2, GROUPS.shape) + 1
NOISY = {
    "no weights": lambda seed: graphs.thinned(GROUPS, seed),
    "heavy-tailed": lambda seed: graphs.thinned(GROUPS * AMOUNTS, seed),
    "fresh counts": lambda seed: graphs.sampled(GROUPS, 2, seed).toarray(),
    "fresh edges": lambda seed: graphs.planted([100] * 4, 0.4, 0.03, seed)[0],
    "tiny": lambda seed: graphs.thinned(GROUPS * 1e-200, seed),
}


@pytest.mark.parametrize("noise", NOISY)
def test_noise_takes_no_weight_beyond_the_threshold(noise):
    for before, now in pairwise(map(NOISY[noise], range(6))):
        weights = (np.c_[A.sum(axis=1), A.sum(axis=0)] for A in (now, before))
        assert weight_deviations(*matrices(now), *weights).max() <= threshold(len(now))


@pytest.mark.parametrize(("noise", "runs"), [(x, 2 if x == "fresh edges" else 1) for x in NOISY])
def test_noise_raises_no_alarm(noise, runs):
    result = embed(NOISY[noise](0))
    for seed in range(1, runs + 1):
        result = embed(NOISY[noise](seed), follow=result)
        assert result.manifest["change"]["verdict"] == "none"
        assert not result.manifest["warnings"]


@pytest.mark.parametrize("side", ["gains", "loses"])
def test_a_node_whose_edges_change_is_named(processes, side):
    A = graphs.thinned(GROUPS, 1)
    A[17, 100:200] = side == "gains"
    A[17, :100] *= side == "gains"
    A *= 1.1875  # growth that is spread evenly must not hide it
    before = graphs.thinned(GROUPS, 0)
    first = embed(before)
    with processes.as_current():
        change = change_of(A, first, partitions=3)
    assert (change["verdict"], change["nodes_changed"]) == ("local", 1)
    assert change["reasons"][0].endswith("most of all 17")
    weights = {"out_weight": [before[17].sum(), A[17].sum()]}
    weights["in_weight"] = [before[:, 17].sum(), A[:, 17].sum()]
    assert change["movers"][0] == {"node": "17", **weights}


def test_the_potential_changes_where_edges_reverse(processes):
    A, strength = graphs.ranked(200, 0.5)
    first = embed(A, direction=True)
    chosen = np.argsort(strength)[[0, 1, -2, -1]]
    A = np.pad(graphs.thinned(reversed_at(A, chosen), 0), (0, 1))
    A[200, :20] = 1
    with processes.as_current():
        result = embed(A, follow=first, partitions=3)
    now, before = table(result), table(first)
    errors = np.maximum(now["potential_error"][:200], before["potential_error"])
    moved = now["potential"][:200] - before["potential"]
    assert_allclose(now["potential_change"][:200], expected_change(A[:200, :200], moved, errors))
    assert list(now.index[now["potential_change"].isna()]) == [200]
    largest = now["potential_change"].abs().nlargest(10).index
    assert set(largest[:4]) == set(chosen)
    change = result.manifest["change"]
    assert [int(x["node"]) for x in change["movers"]] == list(largest)
    assert (change["verdict"], change["nodes_changed"]) == ("local", 4)
    assert list(now) == list(before)
    assert not before["potential_change"].any()


@pytest.mark.system
def test_a_potential_that_drifts_by_regions_raises_no_alarm():
    """Along a thin strip, the noise of each step adds up."""
    X = np.random.default_rng(0).random((1200, 2)) * [30, 1]
    A = graphs.model(X, 0.03, np.tile([1.5, 0], (1200, 1)), reach=2).toarray()
    result = embed(graphs.sampled(A, 300), 2, direction=True)
    drifts = []
    for seed in (1, 2, 3):
        before, result = table(result), embed(graphs.sampled(A, 300, seed), follow=result)
        assert result.manifest["change"]["verdict"] == "none"
        assert table(result)["potential_change"].abs().max() < 5
        moved = table(result)["potential"] - before["potential"]
        drifts.append((moved / before["potential_error"]).abs().max() / 2**0.5)
    assert max(drifts) > 6


@pytest.fixture(scope="module")
def ranking(tmp_path_factory):
    """A ranked graph, and the folder of its embedding."""
    A, _ = graphs.ranked(100, 0.9)
    return A, embed(A, direction=True, out=tmp_path_factory.mktemp("ranking")).path


@pytest.mark.parametrize(("weights", "verdict"), [(1, "none"), (0.85, "local")])
def test_a_potential_counts_only_if_the_nodes_weights_changed_too(
    ranking, tmp_path, weights, verdict
):
    A, folder = ranking
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    with rewritten(tmp_path) as nodes:
        nodes.loc[50, "potential"] += 10
        nodes.loc[50, ["out_weight", "in_weight"]] *= weights
    assert change_of(A, tmp_path)["verdict"] == verdict


def test_a_release_without_errors_can_be_compared(ranking, tmp_path):
    A, folder = ranking
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    with rewritten(tmp_path) as before:
        del before["potential_error"], before["potential_change"]
    now = table(embed(graphs.thinned(A, 0), follow=tmp_path))
    moved = now["potential"] - before["potential"].to_numpy()
    assert_allclose(
        now["potential_change"],
        expected_change(graphs.thinned(A, 0), moved, now["potential_error"]),
    )


def rewired():
    order = np.random.default_rng(0).permutation(400)
    return GROUPS, GROUPS[order][:, order]


def cut():
    A = GROUPS.copy()
    A[:250, 250:] = A[250:, :250] = 0
    return A + np.eye(400, k=200) * (np.arange(400) == 300), A


@pytest.mark.parametrize(
    ("before", "now", "reason"),
    [
        (GROUPS, graphs.thinned(GROUPS, 0, 0.5), "input has changed by 5"),
        (GROUPS, 2 * GROUPS, r"weight \+100"),
        (*cut(), "from 400 to 250 nodes"),
        (*rewired(), "lay far apart"),
        (graphs.torus(), graphs.torus().T, "field has reversed"),
        (np.triu(GROUPS + GROUPS.T), np.tril(GROUPS + GROUPS.T), "nodes with .* beyond noise"),
    ],
)
def test_a_broad_change_draws_a_warning(before, now, reason):
    first = embed(before)
    with pytest.warns(EmbeddingWarning, match=f"change is broad.*{reason}"):
        assert change_of(now, first)["verdict"] == "broad"


def test_a_component_that_is_gone_is_a_local_change():
    first = embed(block_diag(GROUPS, GROUPS[:60, :60]), components="each")
    change = change_of(GROUPS, first)
    assert (change["verdict"], change["nodes_went"]) == ("local", 60)


def test_a_changed_node_of_a_bipartite_graph_is_named_with_its_side():
    edges = graphs.edge_table(GROUPS)
    more = pd.DataFrame({"src": range(200), "dst": 399, "weight": 1.0})
    change = change_of(pd.concat([edges, more]), embed(edges, bipartite=True))
    assert change["reasons"][0].endswith("target:399")


def band(n):
    return sum(np.roll(np.eye(n), k, axis=1) for k in (1, 2, 3))


@pytest.mark.parametrize("large", [False, True])
def test_a_smaller_component_is_tested_too(monkeypatch, large):
    if large:
        monkeypatch.setattr(layout, "_BLOCK_LOAD", 800)
        monkeypatch.setattr(layout, "_MIN_BLOCK_LOAD", 100)
    first = embed(block_diag(band(390), band(110)), components="each")
    order = np.random.default_rng(0).permutation(110)
    for other, reason in ((band(110)[order][:, order], "far apart"), (band(110).T, "reversed")):
        change = change_of(block_diag(band(390), other), first)
        assert change["verdict"] == "local"
        assert reason in change["reasons"][0]
    assert (
        change_of(graphs.thinned(block_diag(band(390), band(110)), 0), first)["verdict"] == "none"
    )


def test_components_that_only_change_places_raise_no_alarm():
    first = embed(block_diag(band(200), graphs.tangle(199)), components="each")
    grown = np.pad(graphs.tangle(199), (0, 2))
    grown[199:, :4] = 1
    assert change_of(block_diag(band(200), grown), first)["verdict"] == "none"


@pytest.mark.system
def test_a_current_that_is_disturbed_shows_in_the_model_of_direction():
    """What flows into a node flows out again, so neither weights nor potentials need to move."""
    A = graphs.eddies(1000, strength=1.2)[0].maximum(0)
    first = embed(graphs.sampled(A, 30), 4, direction=True)
    assert change_of(graphs.sampled(A, 30, seed=1), first)["verdict"] == "none"
    change = change_of(reversed_at(graphs.sampled(A, 30, seed=1).toarray(), range(100)), first)
    assert change["verdict"] != "none"
    assert "model of direction explains" in change["reasons"][-1]

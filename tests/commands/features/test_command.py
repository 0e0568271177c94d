"""`features` as a job, with `--follow`, `transform`, `similar` and `annotate`."""

import shutil

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from dask_dirembed import (
    ChangeError,
    EmbeddingWarning,
    Features,
    InputError,
    embed,
    features,
    load,
    similar,
    transform,
)
from dask_dirembed.commands.features.workflow import _noise_keys
from dask_dirembed.commands.similar import workflow as similar_workflow
from dask_dirembed.results import vector_column
from dask_dirembed.solvers.snapshots import Snapshots
from tests import graphs
from tests.cli.in_process import dirembed_in_process
from tests.commands.features import test_method
from tests.commands.features.scoring import accuracy, held_out_accuracy, vectors
from tests.helpers import SHARED, needs_real_graphs

A, LABEL = graphs.planted([80] * 5, 0.08, 0.01)
EDGES = graphs.edge_table(A * np.random.default_rng(0).integers(1, 4, A.shape))
IS_NEW = (EDGES["src"] % 10 == 0) | (EDGES["dst"] % 10 == 0)
needs_null_vectors = pytest.mark.skipif(
    int(pa.__version__.partition(".")[0]) < 26, reason="pyarrow cannot read null vectors"
)


@pytest.fixture(scope="module")
def result():
    return features(EDGES, 24)


@pytest.fixture(scope="module")
def known():
    return features(EDGES[~IS_NEW], 24)


@pytest.fixture(scope="module")
def placed(known):
    return transform(known, EDGES[IS_NEW])


def test_the_result(result):
    table = pq.read_table(result.path)
    assert table.column_names == ["node", "vector"]
    assert table.schema.field("vector").type == pa.list_(pa.float32(), 24)
    assert table["node"].to_pylist() == list(range(400))
    X = vectors(result)
    assert_allclose(np.linalg.norm(X, axis=1), 1, atol=1e-6)
    assert held_out_accuracy(X, LABEL) > 0.95
    assert result.vectors.dtype == np.float32
    assert np.array_equal(load(result.path).vectors.compute(), X)
    assert repr(result) == "<Features of 400 nodes in 24 dimensions>"


@pytest.mark.parametrize("weights", [EDGES["weight"], EDGES["weight"] / 7])
def test_the_stored_graph_gives_what_scipy_matrices_do(weights):
    """This checks the transpose, which the job derives from A and S, and kept self-loops."""
    loops = pd.DataFrame({"src": [3, 9], "dst": [3, 9], "weight": 2})
    edges = pd.concat([EDGES.assign(weight=weights), loops])
    M = sp.csr_array((edges["weight"], (edges["src"], edges["dst"])))
    found = features(edges, 24, self_loops="keep", partitions=3).vectors.compute()
    keys = 2 * _noise_keys(pa.array(np.arange(400)))[:, 0].astype(np.int64)
    assert_allclose(found, test_method.computed(M, 24, keys=keys), atol=1e-4)


@pytest.mark.system
def test_several_workers_agree_with_one(result, known, placed, on_processes):
    again = features(EDGES, 24, partitions=5)
    assert again.manifest["compute"]["workers"] == 3
    assert_allclose(vectors(again), vectors(result), atol=1e-4)
    followed = features(EDGES, follow=result, partitions=4)
    assert_allclose(vectors(followed), vectors(result), atol=1e-3)
    assert_allclose(
        vectors(transform(known, EDGES[IS_NEW], partitions=4)), vectors(placed), atol=1e-5
    )


def test_a_rerun_resumes_from_the_checkpoint(result, tmp_path, monkeypatch):
    EDGES.to_parquet(edges := tmp_path / "edges.parquet")
    save, load_snapshot, resumed = Snapshots.save, Snapshots.load, []

    def save_and_fail(self, X, dtype, iteration, state):
        save(self, X, dtype, iteration, state)
        if iteration == 1:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Snapshots, "due", lambda _: True)
        patch.setattr(Snapshots, "save", save_and_fail)
        with pytest.raises(KeyboardInterrupt):
            features(edges, 24, out=tmp_path / "out")
    monkeypatch.setattr(Snapshots, "load", lambda x: resumed.append(load_snapshot(x)) or resumed[0])
    assert np.array_equal(vectors(features(edges, 24, out=tmp_path / "out")), vectors(result))
    assert resumed[0][1] == 1


@needs_null_vectors
def test_only_a_node_with_no_edge_is_null():
    M = sp.block_diag([A, np.zeros((2, 2)), np.eye(2, k=1), np.eye(1)])
    with pytest.warns(EmbeddingWarning, match="3 of 405 nodes have a null vector"):
        found = features(M, 8)
    assert np.flatnonzero(pd.read_parquet(found.path)["vector"].isna()).tolist() == [400, 401, 404]
    assert np.isnan(found.vectors.compute()[[400, 401, 404]]).all()
    with pytest.raises(InputError, match="null values for lack of edges"):
        found.similar(400)
    assert found.similar(402, 1)["target"].tolist() == [403]


def test_an_old_pyarrow_is_not_given_null_vectors(monkeypatch):
    monkeypatch.setattr(vector_column, "_PYARROW_FOR_NULLS", 1000)
    with pytest.raises(InputError, match="Upgrade it to 1000"):
        features(sp.block_diag([A, np.zeros((1, 1))]), 8)


def test_a_bipartite_graph():
    edges = EDGES.assign(src=EDGES["src"].astype(str), dst=EDGES["dst"].astype(str))
    is_new = edges["dst"].str.endswith("0")
    found = features(edges[~is_new], 24, bipartite=True)
    table = pd.read_parquet(found.path)
    assert list(table) == ["node", "side", "vector"]
    for _, side in table.groupby("side"):
        X = pd.DataFrame(np.stack(side["vector"]), side["node"].astype(int))
        assert held_out_accuracy(X, LABEL) > 0.8
    known_sources = edges["src"].isin(edges["src"][~is_new])
    pairs = similar(transform(found, edges[is_new & known_sources]), 3).pairs.compute()
    assert set(pairs["side"]) == {"target"}
    assert np.mean(LABEL[pairs["source"].astype(int)] == LABEL[pairs["target"].astype(int)]) > 0.7


@pytest.mark.parametrize("d", [0, 1025, 2.5])
def test_a_bad_dimension_is_refused(d):
    with pytest.raises(InputError, match="1,024"):
        features(EDGES, d)


def test_the_command(tmp_path):
    EDGES.to_parquet(tmp_path / "edges.parquet")
    nightly = "features", "edges.parquet", "-o", "out", "--follow", "out", "--overwrite"
    assert (
        "Computed 128 features for 400 of 400" in dirembed_in_process(*nightly, cwd=tmp_path).stdout
    )
    assert "is current" in dirembed_in_process(*nightly, cwd=tmp_path).stdout
    EDGES[20:].to_parquet(tmp_path / "edges.parquet")
    assert "mean cosine of 0.9" in dirembed_in_process(*nightly, cwd=tmp_path).stdout
    refusal = dirembed_in_process(*nightly, "-d", 8, cwd=tmp_path, status=2).stderr
    assert "--dimensions is 8 here, but 128" in refusal


def test_following_keeps_the_axes_and_every_distance(result):
    night = EDGES.sample(frac=0.95, random_state=0).query("src > 4 and dst > 4")
    before, cold = vectors(result), vectors(features(night, 24, seed=1))
    followed = features(night, follow=result, seed=1)
    X = vectors(followed)
    assert accuracy(before, X, LABEL) > 0.95 > 0.6 > accuracy(before, cold, LABEL)
    assert_allclose(X @ X.T, cold @ cold.T, atol=1e-5)
    change = followed.manifest["change"]
    assert change["agreement"] == pytest.approx((X * before).sum().sum() / len(X), abs=1e-5)
    assert (change["nodes_came"], change["nodes_went"]) == (0, 5)
    assert features(night, follow=followed).manifest["change"]["agreement"] > 0.9999


@pytest.mark.parametrize("seed", range(3))
def test_only_a_real_change_is_reported(result, seed):
    night = EDGES.sample(frac=0.95, random_state=seed).query("src > 4 and dst > 4")
    assert features(night, follow=result, max_change="none").manifest["change"]["verdict"] == "none"
    rewired = EDGES.assign(dst=np.random.default_rng(seed).permutation(EDGES["dst"]))
    with pytest.raises(ChangeError, match="more than a rotation"):
        features(rewired, follow=result, max_change="local")


def test_following_needs_features_of_the_same_nodes(result):
    with pytest.raises(InputError, match="No node of the largest component"):
        features(EDGES + 1000, follow=result)
    with pytest.raises(InputError, match="needs features"):
        features(EDGES, follow=embed(graphs.ring(), 2).path)


def test_new_nodes_are_placed_in_their_groups(known, placed):
    assert isinstance(placed, Features)
    assert isinstance(load(placed.path), Features)
    X = vectors(placed)
    assert X.index.tolist() == list(range(0, 400, 10))
    assert_allclose(np.linalg.norm(X, axis=1), 1, atol=1e-6)
    assert accuracy(vectors(known), X, LABEL) > 0.9


def test_a_new_node_resembles_its_peers_and_not_its_neighbours():
    label = np.arange(400) % 4
    edges = graphs.edge_table(
        (label == (label[:, None] + 1) % 4) * (np.random.default_rng(0).random((400, 400)) < 0.08)
    ).astype(int)
    is_new = (edges["src"] < 20) | (edges["dst"] < 20)
    old = features(edges[~is_new], 16)
    assert accuracy(vectors(old), vectors(transform(old, edges[is_new])), label) > 0.9


@needs_null_vectors
def test_a_new_node_with_no_known_neighbour_is_null(known):
    with pytest.warns(EmbeddingWarning, match="2 of 3 new nodes have a null vector"):
        found = transform(known, pd.DataFrame({"src": [900, 901], "dst": [1, 902]}))
    assert pd.read_parquet(found.path)["vector"].isna().tolist() == [False, True, True]


def assert_nearest(pairs, queries, points, k):
    distances = cdist(queries, points)
    distances[queries.index.to_numpy()[:, None] == points.index.to_numpy()] = np.inf
    assert pairs["source"].tolist() == queries.index.repeat(k).tolist()
    assert (
        pairs["target"].tolist()
        == points.index.to_numpy()[distances.argsort()[:, :k]].ravel().tolist()
    )
    assert_allclose(pairs["distance"], np.sort(distances)[:, :k].ravel(), atol=1e-9)


@pytest.mark.parametrize("few_sources", [2000, 0])
def test_similar_matches_brute_force(known, placed, monkeypatch, few_sources):
    monkeypatch.setattr(similar_workflow, "FEW_SOURCES", few_sources)
    X, new = vectors(known), vectors(placed)
    assert_nearest(similar(known, 4).pairs.compute(), X, X, 4)
    assert_nearest(similar(placed, 4).pairs.compute(), new, X, 4)
    assert_nearest(similar(known, 4, sources=placed).pairs.compute(), new, X, 4)
    assert_nearest(similar(placed, 4, sources=[20]).pairs.compute(), new.loc[[20]], X, 4)
    assert_nearest(placed.similar(30, 4), new.loc[[30]], X, 4)
    assert_nearest(known.similar(31, 1000), X.loc[[31]], X, len(X) - 1)


def test_new_nodes_are_only_sought_in_their_own_result(result, placed, tmp_path):
    with pytest.raises(InputError, match="may have different axes"):
        similar(result, sources=placed)
    old = features(EDGES[~IS_NEW], 8, out=tmp_path / "old")
    new = transform(old, EDGES[IS_NEW])
    old.save(tmp_path / "moved")
    shutil.rmtree(tmp_path / "old")
    with pytest.raises(InputError, match="no longer at"):
        similar(new)
    assert len(similar(tmp_path / "moved", 1, sources=new.path).pairs) == 40


def test_new_nodes_of_an_embedding_have_neighbours_too():
    ring = embed(graphs.ring(12), 2)
    new = transform(ring, pd.DataFrame({"src": [99, 99], "dst": [4, 5]}))
    assert sorted(similar(new, 2).pairs["target"].compute()) == [4, 5]


def test_annotate(result, placed):
    anndata = pytest.importorskip("anndata")
    adata = anndata.AnnData(obs=pd.DataFrame(index=["7", "x", "3"]))
    with pytest.warns(EmbeddingWarning, match="1 of 3 cells"):
        result.annotate(adata)
    X = adata.obsm["X_dirembed_features"]
    assert np.array_equal(X[[0, 2]], vectors(result).loc[[7, 3]])
    assert np.isnan(X[1]).all()
    with pytest.raises(InputError, match="only the new cells"):
        placed.annotate(adata)


@needs_real_graphs
def test_departments_of_a_real_email_network():
    folder = SHARED / "data/labelled"
    label = pd.read_parquet(folder / "email-labels.parquet").sort_values("node")["label"].to_numpy()
    assert held_out_accuracy(vectors(features(folder / "email.parquet")), label) > 0.7

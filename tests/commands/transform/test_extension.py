import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dask_dirembed import DirectedEmbedding, EmbeddingWarning, InputError, embed, transform
from tests import graphs
from tests.dense import Dense, table, vectors
from tests.helpers import ROOT

A = graphs.dag()
EDGES = graphs.edge_table(A)


def twins(edges, offset=1000):
    """A new node for each known one, with the same edges."""
    return pd.concat(
        [edges.assign(src=edges["src"] + offset), edges.assign(dst=edges["dst"] + offset)]
    )


@pytest.mark.parametrize(
    "options", [{}, {"alpha": 0.3, "regularization": 0.2}, {"estimator": "skew", "alpha": 0}]
)
def test_a_twin_of_a_known_node_gets_its_values(on_processes, options):
    result = embed(EDGES, solver="dense", **options)
    placed = table(transform(result, twins(EDGES), partitions=3))
    assert placed.index.tolist() == list(range(1000, 1130))
    assert {"phi_3", "field_1", "flow_2", "density", "divergence"} <= set(placed)
    assert_allclose(placed, table(result)[placed.columns], atol=1e-10)


def test_a_smoothed_field_is_averaged_once_more():
    result = embed(EDGES, smooth=1)
    field = vectors(table(transform(result, twins(EDGES))), "field")
    assert_allclose(field, Dense(A).h_ss(1) @ vectors(table(result), "field"), atol=1e-12)


def test_nodes_without_an_edge_to_a_known_one_get_nulls():
    result = embed(EDGES.astype({"src": str, "dst": str}), source="dst", target="src")
    edges = pd.DataFrame({"src": ["new", "far", "1"], "dst": ["7", "new", "2"]})
    with pytest.warns(EmbeddingWarning, match="1 of 2 new nodes have null"):
        placed = table(transform(result, edges))
    assert placed["phi_1"].isna().to_dict() == {"far": True, "new": False}
    assert placed.loc["new", "divergence"] == -1, "the columns are those that the embedding took"
    assert len(transform(result, edges[2:]).nodes) == 0
    with pytest.raises(InputError, match="the result that is read"):
        transform(result, edges, out=result.path, overwrite=True)


def test_names_outrank_the_positions_that_the_embedding_took(tmp_path):
    EDGES.to_csv(tmp_path / "old.csv", header=False, index=False)
    result = embed(tmp_path / "old.csv", source=2, target=1)
    for text, divergence in (("999,1\n", -1), ("src,dst\n999,1\n", 1)):
        (tmp_path / "new.csv").write_text(text)
        assert table(transform(result, tmp_path / "new.csv"))["divergence"][999] == divergence


def test_coordinates_that_neighbours_cannot_give_draw_a_warning():
    with pytest.warns(EmbeddingWarning, match="say little about phi_1"):
        transform(embed(graphs.star(6), 1), pd.DataFrame({"src": [9], "dst": [1]}))


def test_a_result_of_the_first_release_can_be_extended():
    old = ROOT / "tests/results/format-1"
    node = pd.read_parquet(old).dropna()["node"].iloc[0]
    new = "new" if isinstance(node, str) else -1
    assert table(transform(old, pd.DataFrame({"src": [node], "dst": [new]}))).notna().all(axis=None)


def test_held_out_nodes_of_the_sphere_land_where_a_full_run_puts_them(sphere):
    edges, _ = sphere
    held = np.sort(np.random.default_rng(0).choice(4000, 200, replace=False))
    touching = edges["src"].isin(held) | edges["dst"].isin(held)
    part, full = embed(edges[~touching]), table(embed(edges))
    known, placed = table(part).dropna(), table(transform(part, edges[touching])).loc[held]
    turn = np.linalg.lstsq(vectors(known, "phi"), vectors(full.loc[known.index], "phi"))[0]
    misses = np.linalg.norm(vectors(placed, "phi") @ turn - vectors(full.loc[held], "phi"), axis=1)
    assert np.sqrt(np.mean(misses**2)) < 0.05 * np.sqrt(vectors(full, "phi").var(axis=0).sum())


def test_the_estimator_takes_rows_a_grown_matrix_or_a_table():
    model = pickle.loads(pickle.dumps(DirectedEmbedding(solver="dense").fit(A)))
    assert_array_equal(model.transform(A), model.embedding_)
    placed = model.place(A[5:9], incoming=A[:, 5:9])
    assert_allclose(vectors(placed, "field"), model.field_[5:9], atol=1e-10)
    rows = [*range(130), 5]
    assert_allclose(model.transform(A[rows][:, rows]), model.embedding_[rows], atol=1e-10)
    assert_allclose(model.transform(twins(EDGES)), model.embedding_, atol=1e-10)
    assert np.isnan(model.transform(np.zeros((1, 130)))).all()
    with pytest.raises(InputError, match="130 columns"):
        model.transform(A[:3, :9])

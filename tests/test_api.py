import pickle
from functools import partial

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from dask_dirembed import DirectedEmbedding, EmbeddingWarning, InputError, embed, load, read_graph
from tests import graphs
from tests.dense import assert_follows_the_method, table, vectors

A = graphs.tangle()
EDGES = graphs.edge_table(A)


@pytest.mark.parametrize(
    "edges",
    [
        EDGES,
        EDGES.astype({"src": "category", "dst": "Int32"}),
        pa.Table.from_pandas(EDGES),
        dd.from_pandas(EDGES, npartitions=3),
        sp.csr_matrix(A),
        sp.coo_array(A),
    ],
    ids=lambda edges: type(edges).__name__,
)
def test_inputs(on_processes, edges):
    assert_follows_the_method(embed(edges), A)


def test_the_current_client_is_used_and_left_open(on_processes):
    assert embed(A, partitions=3).manifest["compute"]["workers"] == 3
    assert on_processes.submit(abs, -1).result() == 1


def test_a_result_outlives_the_cluster_that_was_started_for_it(tmp_path):
    result = embed(A)
    result.save(tmp_path / "copy")
    for opened in (result, load(tmp_path / "copy")):
        assert_follows_the_method(opened, A)
        for name, array in [
            ("phi", opened.coordinates),
            ("field", opened.field),
            ("flow", opened.flow),
        ]:
            assert_array_equal(array.compute(), vectors(table(result), name))
    assert result.nodes["density"].sum().compute() == pytest.approx(1)


@pytest.mark.parametrize(
    ("edges", "options", "message"),
    [
        (A[:5], {}, "square"),
        (-A, {}, r"at \(0, 1\)"),
        ({"src": [1]}, {}, "from a dict"),
        (EDGES.astype(object).assign(src=["a", *EDGES.src[1:]]), {}, "no single type"),
        (A, {"dimensions": 0}, "`dimensions` must"),
        (A, {"alpha": 2}, "`alpha` must"),
        (A, {"tol": float("nan")}, "`tol` must"),
        (A, {"solver": "magic"}, "one of auto"),
    ],
)
def test_bad_arguments(edges, options, message):
    with pytest.raises(InputError, match=message):
        embed(edges, **options)


def test_the_estimator_has_a_row_for_every_node():
    isolated = sp.csr_array(np.pad(A, 1))
    estimator = clone(DirectedEmbedding().set_params(n_components=2))
    with pytest.warns(EmbeddingWarning, match="2 of 112 nodes were left out"):
        coordinates = estimator.fit_transform(isolated)
    assert np.isnan(coordinates[[0, -1]]).all()
    assert_array_equal(coordinates[1:-1], embed(A, 2).coordinates.compute())
    assert estimator.field_.shape == (112, 2)


def test_the_estimator_separates_two_communities():
    side = DirectedEmbedding(1, random_state=None).fit(graphs.barbell(1)).embedding_[:, 0] > 0
    assert side.tolist() == [side[0]] * 60 + [not side[0]] * 60


def test_the_estimator_ranks_and_leaves_to_auto_only_what_was_not_given():
    A, strength = graphs.ranked(200, 0.2)
    model = pickle.loads(pickle.dumps(clone(DirectedEmbedding(auto=True)))).fit(A)
    assert np.corrcoef(model.potential_, strength)[0, 1] > 0.9
    assert model.direction_["kind"] == "ranking"
    assert model.embedding_.shape == (200, 24)
    assert model.set_params(n_components=3).fit(A).embedding_.shape == (200, 3)
    assert not hasattr(model.set_params(auto=False).fit(A), "potential_")


def test_the_estimator_says_which_node_each_row_is():
    A = graphs.tangle(30)
    names = [f"n{k}" for k in range(30)]
    labelled = pd.DataFrame(A, names, names)
    model = DirectedEmbedding(2, tol=1e-8)
    plain = model.fit_transform(A)
    with pytest.warns(EmbeddingWarning, match="rows follow `nodes_`"):
        model.fit_transform(labelled)
    model = clone(make_pipeline(model).set_output(transform="pandas"))
    edges = labelled.stack().rename_axis(["src", "dst"]).rename("weight").reset_index()
    for graph in (labelled, edges):
        found = model.fit_transform(graph)
        assert list(found) == ["phi_1", "phi_2"]
        assert found.loc[names].to_numpy() == pytest.approx(plain, abs=1e-6)
    new = pd.DataFrame({"src": ["new"], "dst": ["n3"]})
    assert model.transform(new).index.tolist() == ["new"]
    assert model.set_output(transform="polars").transform(new).columns == ["phi_1", "phi_2"]


def test_a_warm_start_can_be_a_result():
    A = graphs.tangle()
    assert embed(A, warm_start=embed(A)).manifest["warm_start"]["nodes_matched"] == len(A)


def test_read_graph_warns_its_caller_of_how_the_input_was_read():
    edges = pd.DataFrame({"src": ["Ann", "ann", "Bo"], "dst": ["Bo", "Bo", "Cy"]})
    for function in (read_graph, partial(embed, dimensions=1)):
        with pytest.warns(EmbeddingWarning, match="merge_ids") as caught:
            function(edges)
        assert caught[0].filename == __file__

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dask_dirembed import EmbeddingWarning, InputError, embed
from tests import graphs
from tests.dense import Dense, assert_follows_the_method, table
from tests.io.reading import saved

A = graphs.dag()
X = np.random.default_rng(0).normal(size=(len(A), 2))


@pytest.mark.parametrize("estimator", ["paper", "skew"])
@pytest.mark.parametrize("options", [{}, {"alpha": 0.5, "regularization": 0.2, "smooth": 2}])
def test_fields_in_the_embedding_and_in_known_positions(on_processes, estimator, options):
    positions = pd.DataFrame({"place": "here", "x": X[:, 0], "node": range(len(A)), "y": X[:, 1]})
    result = embed(A, estimator=estimator, positions=positions[::-1], partitions=3, **options)
    assert_follows_the_method(result, A, estimator=estimator, **options)
    dense, alpha, nodes = (
        Dense(A, options.get("regularization", 0)),
        options.get("alpha", 1),
        table(result),
    )
    smoothing = np.linalg.matrix_power(dense.h_ss(alpha), options.get("smooth", 0))
    flow = smoothing @ (dense.h_aa(0) - dense.h_ss(1)) @ X / 2
    assert_allclose(
        nodes[["field_x", "field_y"]], smoothing @ dense.drift(alpha, estimator) @ X, atol=1e-12
    )
    assert_allclose(nodes[["flow_x", "flow_y"]], flow, atol=1e-12)
    assert_allclose(nodes[["position_x", "position_y"]], X)


def test_the_date_line_is_no_border(tmp_path):
    lines = "".join(f"x,{k}.0,0,{(k * 3 + 180) % 360 - 180}\n" for k in range(120))
    positions = saved(tmp_path, lines + "x,unknown,,\n")
    nodes = table(embed(graphs.ring(120), positions=positions, position_columns="2,lon=4,lat=3"))
    assert_allclose(nodes[["field_lon", "flow_lon", "field_lat"]], [[1.5, 1.5, 0]] * 120)


def test_a_node_without_a_position_spoils_no_other(tmp_path):
    text = "node;x\n" + "".join(f"{k};{k},5\n" for k in range(1, 29)) + "29;NA\n"
    with pytest.warns(EmbeddingWarning, match="2 of 30 nodes lack a position"):
        field = table(embed(graphs.ring(30), positions=saved(tmp_path, text)))["field_x"]
    assert field.isna().tolist() == [True, *[False] * 28, True]
    assert_allclose(field[1:-1], [0.25, *[0.5] * 26, 0.25])


def test_other_positions_are_another_result(tmp_path):
    graphs.edge_table(A).to_parquet(tmp_path / "edges.parquet")
    for x in (1, 2):
        positions = saved(tmp_path, f"node,x\n0,{x}\n")
        result = embed(
            tmp_path / "edges.parquet", positions=positions, out=tmp_path / "out", overwrite=True
        )
        assert table(result)["position_x"][0] == x


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("node,x\nnobody,1\n", "No node of the largest component has a position"),
        ("node,x\n1,1\n1,2\n", "lists 1 twice"),
        ("node,x\n1,1\n2,2\n3,east\n", r"line 4: no finite number \(east\)"),
        ("node,x,y\n1,(1.5),−2\n", r"no finite number \(\(1.5\)\)"),
        ("node,x\n1,east\n", "no numbers"),
    ],
)
def test_bad_positions(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        embed(A, positions=saved(tmp_path, text))


def test_two_files_that_place_a_node_differently_are_refused(tmp_path):
    (tmp_path / "a.csv").write_text("node,x\n0,1.5\n1,2.5\n")
    (tmp_path / "b.csv").write_text("node,x\n1,3.5\n2,4.5\n")
    with pytest.raises(InputError, match="lists 1 twice"):
        embed(graphs.three_nodes(), 1, positions=tmp_path)

"""--bipartite, held to the same graph with ids that are told apart by hand."""

import networkx
import numpy as np
import pandas as pd
import pytest

from dask_dirembed import (
    DirectedEmbedding,
    InputError,
    communities,
    embed,
    predict,
    read_graph,
    transform,
)
from dask_dirembed.commands.report.options import View
from dask_dirembed.commands.report.write import build_scene
from dask_dirembed.graph.ids import numbering
from dask_dirembed.manifest.embedding import EMBEDDING
from dask_dirembed.manifest.kinds import answers
from dask_dirembed.options import Compute
from dask_dirembed.results.stored_result import StoredResult
from tests.dense import table
from tests.io.reading import Read, saved

ENDS = {"source": "user", "target": "item"}
BOUGHT = pd.DataFrame(
    [(u + 1, 2 * (u // 2 + k), 1 + u * k % 3) for u in range(30) for k in range(3)],
    columns=["user", "item", "weight"],
)
NODES = pd.DataFrame(
    [("source", x) for x in range(1, 31)] + [("target", x) for x in range(0, 34, 2)],
    columns=["side", "node"],
)
TARGETS_FROM = 1000


def by_hand(edges):
    return edges.assign(item=edges["item"] + TARGETS_FROM)


def numbered_by_hand(nodes):
    shifted = nodes["node"] + TARGETS_FROM * (nodes["side"] == "target")
    return nodes.assign(node=shifted).drop(columns="side")


def assert_same(sided, plain):
    found = numbered_by_hand(table(sided).reset_index()).set_index("node")
    pd.testing.assert_frame_equal(found, table(plain), atol=1e-6)


@pytest.fixture(scope="module")
def results():
    """With the flag and by hand, each with known positions and a model of direction."""
    places = NODES.assign(x=np.arange(47.0))
    return (
        embed(BOUGHT, 2, **ENDS, direction=True, positions=places, bipartite=True),
        embed(by_hand(BOUGHT), 2, **ENDS, direction=True, positions=numbered_by_hand(places)),
    )


def test_each_side_has_its_own_nodes(results):
    assert table(results[0]).reset_index()[["side", "node"]].to_dict() == NODES.to_dict()
    assert_same(*results)
    counts = {"source_nodes": 30, "target_nodes": 17, "ids_on_both_sides": 15, "self_loops": 0}
    assert counts.items() <= results[0].manifest["counts"].items()


def test_the_ranking_is_called_an_artefact_and_its_nodes_have_their_side(results):
    said = dict(answers(results[0].manifest))
    assert said["direction"].startswith("probably an artefact")
    assert "arrive at target:" in said["highest rank"]
    assert "leave from source:" in said["lowest rank"]
    assert any("only tell the sides apart" in x for x in results[0].manifest["warnings"])


def test_transform_and_predict_keep_the_sides_apart_unasked(results):
    new = pd.DataFrame({"user": [32, 32, 3, 4], "item": [2, 4, 3, 4], "weight": 1})
    placed = transform(results[0], new)
    assert table(placed)["side"].to_dict() == {32: "source", 3: "target"}
    assert_same(placed, transform(results[1], by_hand(new)))
    sided, plain = (
        predict(x, y).pairs.compute() for x, y in zip(results, (new, by_hand(new)), strict=True)
    )
    assert sided["target"].tolist() == [2, 4, 3, 4]
    assert sided["lean"].notna().tolist() == [False, False, False, True]
    np.testing.assert_allclose(sided["lean"], plain["lean"], atol=1e-6)


def test_a_warm_start_matches_each_side(results):
    again = embed(BOUGHT, 2, **ENDS, bipartite=True, warm_start=results[0].path)
    assert again.manifest["warm_start"]["nodes_matched"] == 47
    assert max(again.manifest["warm_start"]["angles_degrees"]) < 0.1


def test_communities_with_weights_for_each_side():
    weights = NODES.assign(w=1 + np.arange(47) % 5)
    options = {"k": 2, "method": "wcut", **ENDS}
    assert_same(
        communities(BOUGHT, **options, node_weights=weights, bipartite=True),
        communities(by_hand(BOUGHT), **options, node_weights=numbered_by_hand(weights)),
    )


def test_rows_that_all_have_the_weight_0_are_refused_without_a_look_at_their_sides():
    with pytest.raises(InputError, match="no edges between different nodes"):
        embed(pd.DataFrame({"src": [1], "dst": [2], "weight": [0]}))


def scene_of(result, **view):
    return build_scene(StoredResult.open(result.path, EMBEDDING), View(**view), Compute())


def test_the_report_marks_and_names_a_node_on_its_side(results):
    names = NODES.assign(name=[f"{side[0]}{node}" for side, node in NODES.to_numpy()])
    scene = scene_of(results[0], nodes=names[::-1], mark=["2", "target:4"])
    assert [scene.nodes.names[row] for row in scene.nodes.marked] == ["s2", "t2", "t4"]
    assert [scene.nodes.ids[row] for row in scene.nodes.marked] == [
        "source:2",
        "target:2",
        "target:4",
    ]
    assert "side" in [colouring.name for colouring in scene.colourings]


def test_a_table_of_one_side_is_known_by_the_name_of_its_ids(results):
    scene = scene_of(results[0], nodes=pd.DataFrame({"item": [2], "title": ["Emma"]}), mark="2")
    assert [scene.nodes.names[row] for row in scene.nodes.marked] == ["source:2", "Emma"]


@pytest.mark.parametrize(
    ("columns", "error"), [({}, "finds no column 'side'"), ({"side": "left"}, "not 'source' or")]
)
def test_a_table_that_leaves_the_side_open_is_refused(results, columns, error):
    with pytest.raises(InputError, match=error):
        scene_of(results[0], nodes=pd.DataFrame({"node": [2], "title": "Emma", **columns}))


def test_it_needs_none_where_no_id_is_on_both():
    places = numbered_by_hand(NODES).assign(x=np.arange(47.0))
    result = embed(by_hand(BOUGHT), 2, **ENDS, positions=places, bipartite=True)
    assert table(result)["position_x"].tolist() == list(range(47))


def test_the_estimator_labels_its_rows_by_side(results):
    edges = BOUGHT.rename(columns={"user": "src", "item": "dst"})
    model = DirectedEmbedding(2, bipartite=True).set_output(transform="pandas")
    found = model.fit_transform(edges)
    assert found.index.to_frame(index=False).to_dict() == NODES.to_dict()
    np.testing.assert_allclose(found, results[1].coordinates, atol=1e-6)
    assert model.transform(pd.DataFrame({"src": [3], "dst": [3]})).index.tolist() == [("target", 3)]


def test_so_does_a_graph():
    graph = read_graph(pd.DataFrame({"src": [1, 1], "dst": [1, 2]}), bipartite=True)
    rows = sorted(zip(graph.sides.compute(), graph.nodes.compute(), strict=True))
    assert rows == [("source", 1), ("target", 1), ("target", 2)]


def test_spellings_are_merged_only_within_a_side(monkeypatch):
    monkeypatch.setattr(numbering, "_IDS_PER_FILE", 2)
    edges = pd.DataFrame({"src": ["Ann", "Ann", "ann", "Bo"], "dst": ["ANN", "Bo", "bo.", "Bo"]})
    assert Read(edges, bipartite=True, merge_ids=True).nodes == ["Ann", "Bo", "ANN", "Bo"]


def test_konect_and_undirected_rows(tmp_path):
    konect = saved(tmp_path, "% bip posweighted\n1 1 5\n2 1 3\n")
    gephi = saved(
        tmp_path, "Source,Target,Type,Weight\n1,1,Undirected,5\n2,1,Undirected,3\n", "g.csv"
    )
    for path in (konect, gephi):
        read = Read(path, bipartite=True)
        assert (read.nodes, read.edges) == ([1, 2, 1], {(1, 1): 5, (2, 1): 3})


def test_what_has_no_two_sides_is_refused(results):
    with pytest.raises(InputError, match="walk or a track"):
        embed(BOUGHT, walks="user,weight,item", bipartite=True)
    with pytest.raises(InputError, match="one set of nodes"):
        embed(networkx.DiGraph([(0, 1)]), bipartite=True)
    with pytest.raises(InputError, match="made with `bipartite"):
        embed(BOUGHT, **ENDS, warm_start=results[0].path)
    with pytest.raises(InputError, match="made without `bipartite"):
        transform(results[1], BOUGHT, bipartite=True)

import uuid

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist

from dask_dirembed import EmbeddingWarning, InputError, Neighbours, embed, load, similar
from dask_dirembed.commands.similar import nearest_points, workflow
from dask_dirembed.graph import node_values
from tests import graphs
from tests.commands.recommend.cases import clubs, frame, rows
from tests.helpers import ROOT, dirembed


def in_parts(edges, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(node_values, "_PART_ROWS", 50)
        return embed(edges, **options)


@pytest.fixture(scope="module")
def result():
    """Four components, of which two are too small to embed, mixed over several parts."""
    A = block_diag(graphs.tangle(110), graphs.tangle(40, 0.1), graphs.three_nodes(), [[1]])
    names = np.array([f"n{k}" for k in np.random.default_rng(0).permutation(len(A))])
    edges = graphs.edge_table(A)
    edges = edges.assign(src=names[edges["src"]], dst=names[edges["dst"]])
    return in_parts(edges, dimensions=4, components="each")


def brute_force(result, k):
    nodes, found = pd.read_parquet(result.path).dropna(subset="phi_1"), []
    keys = [x for x in ("side", "component") if x in nodes]
    for _, group in nodes.groupby(keys):
        X, ids = group.filter(like="phi_").to_numpy(), group["node"].to_numpy()
        for row, distance in enumerate(cdist(X, X)):
            others = [x for x in np.argsort(distance, kind="stable") if x != row][:k]
            columns = {"source": ids[row], "target": ids[others], "distance": distance[others]}
            columns["rank"] = np.arange(1, len(others) + 1, dtype=np.int32)
            found.append(pd.DataFrame(columns | {x: group[x].iloc[0] for x in keys[:-1]}))
    return pd.concat(found).sort_values([*keys[:-1], "source", "rank"], ignore_index=True)


@pytest.mark.parametrize("few", [0, 2000])
def test_all_nodes_agree_with_brute_force(result, few, monkeypatch):
    monkeypatch.setattr(workflow, "FEW_SOURCES", few)
    monkeypatch.setattr(workflow, "_PAIRS_IN_A_PART", 200)
    assert len(result.manifest["parts"]) > 2
    with pytest.warns(EmbeddingWarning, match="no rows for 4 sources that the result leaves out"):
        found = similar(result, 5)
    pd.testing.assert_frame_equal(
        found.pairs.compute().reset_index(drop=True), brute_force(result, 5)
    )
    assert found.manifest["search"]["exact"]
    assert found.manifest["same_point"] == {"nearest": 0, "all": 0}


def test_a_few_sources_and_one_node_agree_with_brute_force(result, processes):
    right = brute_force(result, 7)
    asked = list(right["source"].unique()[::20])
    with processes.as_current(), pytest.warns(EmbeddingWarning, match="1 source .* 'nobody'"):
        found = similar(result, 7, sources=[*asked, "nobody"])
    pd.testing.assert_frame_equal(
        rows(found), right[right.source.isin(asked)].reset_index(drop=True)
    )
    assert found.manifest["counts"]["sources_unknown"] == 1
    for node in asked:
        own = right[right["source"] == node].reset_index(drop=True)
        pd.testing.assert_frame_equal(result.similar(node, 7), own)


def test_a_bipartite_result_is_searched_within_each_side():
    edges = frame(clubs(n=120, outside=0.03)[:80])
    result = in_parts(edges.assign(weight=1 + np.sin(edges.index) ** 2), bipartite=True)
    right = brute_force(result, 3)
    pd.testing.assert_frame_equal(rows(similar(result, 3)), right)
    own = right.query("source == 7 and side == 'target'").reset_index(drop=True)
    pd.testing.assert_frame_equal(result.similar(7, 3, side="target"), own)
    pd.testing.assert_frame_equal(rows(similar(result, 3, sources=pd.DataFrame({"dst": [7]}))), own)
    with pytest.raises(InputError, match="on both sides"):
        result.similar(7)
    with pytest.raises(InputError, match="on both sides"):
        similar(result, sources=[7])


@pytest.mark.parametrize(
    "ids",
    [
        pa.array([2**63 + k for k in range(12)], pa.uint64()),
        pa.array([bytes([200, k]) for k in range(12)]),
        pa.array([uuid.UUID(int=k).bytes for k in range(12)], pa.binary(16)).cast(pa.uuid()),
    ],
    ids=lambda ids: str(ids.type),
)
def test_ids_keep_their_type(ids):
    result = embed(pa.table({"src": ids, "dst": ids.take(np.roll(range(12), 1))}), 2)
    table = pq.read_table(similar(result, 2, sources=ids[5:6]).path)
    assert table["source"].type == table["target"].type == ids.type
    assert sorted(table["target"].to_pylist()) == ids.take([4, 6]).to_pylist()
    assert len(result.similar(ids[5].as_py(), 2)) == 2


def test_merged_ids_are_found_in_any_spelling():
    names = np.array([f"Node{k}" for k in range(12)])
    result = embed(pd.DataFrame({"src": names, "dst": np.roll(names, 1)}), 2, merge_ids=True)
    for found in (result.similar("node5", 2), rows(similar(result, 2, sources=["NODE5"]))):
        assert {*found["source"], *found["target"]} == {"Node4", "Node5", "Node6"}


def test_nodes_at_one_point_are_pointed_out():
    A = np.pad(graphs.tangle(60, 0.2), (0, 30))
    A[60:, :2] = 1
    result = embed(A)
    with pytest.warns(EmbeddingWarning, match="30 of 90 sources lie at the same point"):
        assert similar(result).manifest["same_point"] == {"nearest": 30, "all": 30}
    with pytest.warns(EmbeddingWarning, match="same point") as caught:
        assert result.similar(70)["target"].min() >= 60
    assert caught[0].filename == __file__


def test_a_rough_search_says_so_and_can_be_declined(monkeypatch):
    monkeypatch.setattr(nearest_points, "_ALWAYS_EXACT", 1000)
    ends = np.random.default_rng(0).integers(8000, size=(2, 120_000))
    result = embed(pd.DataFrame({"src": ends[0], "dst": ends[1]}), 6, tol=0.1)
    roughly, exactly = similar(result), similar(result, exact=True)
    assert exactly.manifest["search"]["exact"]
    assert not roughly.manifest["search"]["exact"]
    found = len(rows(roughly).merge(rows(exactly), on=["source", "target"])) / 80_000
    assert 0.95 < found < 1
    assert roughly.manifest["search"]["recall"] == pytest.approx(found, abs=0.012)


def test_bad_requests_are_refused(result):
    alone = pd.read_parquet(result.path).query("phi_1.isna()")["node"].iloc[0]
    for call, message in (
        (lambda: result.similar("nobody"), "no node 'nobody'"),
        (lambda: result.similar(alone), "was not embedded"),
        (lambda: result.similar("n1", 1001), "from 1 to 1,000"),
        (lambda: result.similar("n1", side="target"), "has no sides"),
        (lambda: similar(pd.DataFrame()), "Give what `embed` returned"),
        (lambda: similar(result, 1001), "from 1 to 1,000"),
        (lambda: similar(result, out=result.path, overwrite=True), "the result that is read"),
        (lambda: similar(similar(result, 1).path), "kind 'neighbours'"),
    ):
        with pytest.raises(InputError, match=message):
            call()


def test_the_command_takes_the_first_releases_result_and_is_then_current(tmp_path):
    released = ROOT / "tests/results/format-1"
    done = dirembed("similar", released, "-o", tmp_path / "out", "-k", 3)
    assert "Found the 3 nearest" in done.stdout
    found = Neighbours(tmp_path / "out")
    right = brute_force(load(released), 3)
    assert rows(found)["distance"].tolist() == pytest.approx(right["distance"].tolist())
    assert similar(released, 3, out=found.path).manifest == found.manifest

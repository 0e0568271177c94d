import uuid

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from typer.testing import CliRunner

from dask_dirembed import EmbeddingWarning, InputError, Recommendations, recommend
from dask_dirembed.cli.command_line import app
from dask_dirembed.commands.recommend import stages, training, workflow
from tests import graphs
from tests.commands.recommend.cases import clubs, dense, frame, recall, rows, split_edges

A = clubs(n=100, size=10, outside=0.01)
EDGES = frame(A)
TRAINED = {}


def learn_once(network, *options):
    key = network.edges.starts, network.edges.ends, network.is_target
    key = *(x.tobytes() for x in key), *options[:-1], bool(options[-1])
    if key not in TRAINED:
        TRAINED[key] = training.learn(network, *options)
    return TRAINED[key]


@pytest.fixture
def shared_training(monkeypatch):
    """Train once for each graph and options, in tests whose subject is the query or the output."""
    monkeypatch.setattr(stages, "learn", learn_once)


@pytest.fixture(scope="module")
def everyone():
    return rows(recommend(EDGES, 5))


def test_each_source_gets_k_new_targets_in_order(everyone):
    assert everyone["source"].tolist() == np.repeat(range(100), 5).tolist()
    assert everyone["rank"].tolist() == [1, 2, 3, 4, 5] * 100
    recommended = dense([(everyone["source"], everyone["target"])], 100)
    assert recommended.sum() == 500
    assert not (recommended & (A | np.eye(100, dtype=bool))).any()
    assert (np.diff(everyone["score"].to_numpy().reshape(100, 5)) <= 0).all()


def test_weights_loops_repeats_and_blocks_change_nothing(everyone, monkeypatch):
    monkeypatch.setattr(workflow, "_MIN_SOURCES_PER_PART", 30)
    more = pd.DataFrame({"src": [3, *everyone.source[:2]], "dst": [3, *everyone.target[:2]]})
    edges = pd.concat([EDGES, EDGES[:50]]).sample(frac=1, random_state=0).assign(weight=2.5)
    edges = pd.concat([edges, more.assign(weight=[1, 0, 0])])
    result = recommend(edges, 5, partitions=3, self_loops="keep")
    assert len(result.manifest["parts"]) == 4
    pd.testing.assert_frame_equal(rows(result), everyone)


@pytest.mark.system
def test_worker_processes_agree_with_threads(everyone, processes):
    pairs = frame(~A).sample(500, random_state=0)
    scored = rows(recommend(EDGES, pairs=pairs))
    with processes.as_current():
        pd.testing.assert_frame_equal(rows(recommend(EDGES, 5, partitions=3)), everyone)
        pd.testing.assert_frame_equal(rows(recommend(EDGES, pairs=pairs)), scored, atol=1e-4)


@pytest.mark.parametrize(
    "sources",
    [
        [7, 3, 7, 555],
        np.array([3.0, 7, 555]),
        pd.Series([3, 555, 7], index=[0, 1, 2]),
        pd.DataFrame({"note": list("abc"), "source": ["3", "7", "555"]}),
        dd.from_pandas(pd.Series([3, 555, 7], name="x"), 2),
        pd.DataFrame({"dst": [1, 2, 4], "src": [3, 7, 555]}),
        ",id\n0,3\n1,7\n2,555\n",
        "# mine\nnode\n3\n7\n555\n",
        "3\r\n7\r\n\r\n555",
        "id;note\n3;a\n7;b\n555;c\n",
    ],
)
@pytest.mark.usefixtures("shared_training")
def test_some_sources_get_the_same_rows_and_unknown_ids_are_named(everyone, sources, tmp_path):
    if isinstance(sources, str):
        (tmp_path / "sources.csv").write_bytes(sources.encode())
        sources = tmp_path / "sources.csv"
    with pytest.warns(EmbeddingWarning, match="1 source that the graph lacks: '555'"):
        result = recommend(EDGES, 5, sources=sources)
    assert result.manifest["counts"]["sources_unknown"] == 1
    wanted = everyone[everyone["source"].isin([3, 7])].reset_index(drop=True)
    pd.testing.assert_frame_equal(rows(result), wanted)


def test_a_list_of_names_keeps_its_blanks_commas_and_hashes(tmp_path):
    names = ["New York", "Paris, Texas", "#LosAngeles", "Rome"]
    (tmp_path / "list.txt").write_text("\n".join(["node", *names[:3]]))
    edges = pd.DataFrame({"src": names, "dst": np.roll(names, 1)})
    assert set(rows(recommend(edges, sources=tmp_path / "list.txt"))["source"]) == set(names[:3])


@pytest.mark.parametrize(
    "ids",
    [
        pa.array([f"{k:03d}" for k in range(12)]),
        pa.array([2**63 + k for k in range(12)], pa.uint64()),
        pa.array([bytes([200, k]) for k in range(12)]),
        pa.array([uuid.UUID(int=k).bytes for k in range(12)], pa.binary(16)).cast(pa.uuid()),
    ],
    ids=lambda ids: str(ids.type),
)
@pytest.mark.usefixtures("shared_training")
def test_ids_keep_their_type(ids):
    edges = pa.table({"src": ids[:-1], "dst": ids[1:]})
    table = pq.read_table(recommend(edges, 1, sources=ids[:1].to_pylist()).path)
    scored = pq.read_table(recommend(edges, pairs=table).path)
    for found in (table, scored):
        assert found["source"].type == found["target"].type == ids.type
        assert (found["source"][0], found["target"][0]) == (ids[0], ids[2])


@pytest.mark.usefixtures("shared_training")
def test_pairs_keep_their_order_and_their_repeats():
    (i, j), (far, *_) = EDGES.iloc[0], np.flatnonzero(~A[0] & ~(A @ A)[0] & ~A[:, 0])[1:]
    pairs = pd.DataFrame({"a": [0, i, 5, 777, 0], "b": [far, j, 5, 1, far]})
    with pytest.warns(EmbeddingWarning, match="1 of 5 pairs have a null score.* 1 id: '777'"):
        result = recommend(EDGES.set_axis(["a", "b"], axis=1), pairs=pairs, source="a", target="b")
    table = rows(result)
    assert np.array_equal(table[["source", "target"]], pairs)
    assert table["score"].isna().tolist() == [False, False, True, True, False]
    assert table["exists"].tolist() == [False, True, False, False, False]
    assert table["score"][1] > table["score"][0] == table["score"][4]


@pytest.mark.parametrize("text", ["3,7,9\n", ",who\n4,3\n8,7\n", "New York\nLos Angeles\n"])
def test_a_list_whose_ids_could_be_elsewhere_is_refused(text, tmp_path):
    (tmp_path / "list.csv").write_text(text)
    with pytest.raises(InputError, match=r"header.* `node`"):
        recommend(EDGES, sources=tmp_path / "list.csv")


@pytest.mark.parametrize("pairs", [np.array([[10, 20], [30, 40]]), [(10, 20), (30, 40)]])
@pytest.mark.usefixtures("shared_training")
def test_an_array_of_pairs_is_no_matrix(pairs):
    assert np.array_equal(rows(recommend(EDGES, pairs=pairs))[["source", "target"]], pairs)


def test_pairs_match_in_any_spelling_and_keep_their_own():
    edges = pd.DataFrame({"src": ["Ann", "ann", "Bo"], "dst": ["Bo", "Cy", "Di"]})
    pairs = pd.DataFrame({"source": ["ANN", "ann", "ann"], "target": ["di", "Di", "Di"]})
    result = recommend(edges, pairs=pairs, merge_ids=True)
    assert rows(result)[["source", "target"]].values.tolist() == pairs.values.tolist()
    assert rows(result)["score"].nunique(dropna=False) == rows(result)["score"].nunique() == 1
    assert not [text for text in result.manifest["warnings"] if "--pairs" in text]


def test_pairs_that_look_like_numbers_are_text_if_the_graphs_ids_are(tmp_path):
    (tmp_path / "pairs.csv").write_text("source,target\n1,2\n")
    edges = pd.DataFrame({"src": ["1", "x"], "dst": ["x", "2"]})
    table = rows(recommend(edges, pairs=tmp_path / "pairs.csv"))
    assert table.dropna()[["source", "target"]].values.tolist() == [["1", "2"]]


@pytest.mark.parametrize("shift", [0, 1000])
@pytest.mark.usefixtures("shared_training", "quick_fit")
def test_a_bipartite_graph_gets_recommendations_only_on_the_other_side(shift):
    """Without the shift the two sides have the same ids, so the user must say."""
    shown, missing = split_edges(clubs(n=200)[:150])
    edges, options = (
        frame(shown).eval(f"dst = dst + {shift}"),
        {"bipartite": None if shift else True},
    )
    result = recommend(edges, **options)
    table = rows(result)
    assert result.manifest["two_sided"]
    assert set(table["source"]) == set(range(150))
    assert set(table["target"]) <= set(edges["dst"])
    recommended = dense([(table["source"], table["target"] - shift)], 200)[:150]
    assert recommended.sum() == 1500
    assert not (recommended & shown).any()
    assert recall(recommended, missing) > 0.7
    everything = rows(recommend(edges, 300, sources=[5], **options))["target"]
    assert sorted(everything) == sorted({*edges["dst"]} - {*edges.query("src == 5")["dst"]})

    pairs = pd.concat([frame(missing), frame(~shown & ~missing).sample(200, random_state=0)])
    score = rows(recommend(edges, pairs=pairs.eval(f"dst = dst + {shift}"), **options))["score"]
    assert score[:-200].median() > score[-200:].quantile(0.9)
    assert set(rows(recommend(edges, sources=[5, 170 + shift], **options))["source"]) == {5}


def test_a_pair_within_one_side_scores_minus_infinity():
    edges = pd.DataFrame({"src": list("aab"), "dst": list("xyx")})
    pairs = pd.DataFrame({"src": list("abxy"), "dst": list("byyb")})
    with pytest.warns(EmbeddingWarning, match="3 of 4 pairs score -inf"):
        assert np.isfinite(rows(recommend(edges, pairs=pairs)).score).tolist() == [0, 1, 0, 0]
    with pytest.raises(InputError, match="on that side"):
        recommend(edges, pairs=pairs[3:], bipartite=True)
    assert np.isfinite(rows(recommend(edges, pairs=pairs, bipartite=False)).score).all()


def test_a_graph_too_small_to_train_on_gets_a_heuristic_and_says_so():
    with pytest.warns(EmbeddingWarning, match="heuristic"):
        result = recommend(pd.DataFrame({"src": list("abc"), "dst": list("bcd")}), 1000)
    assert not result.manifest["held_out"]["learnt"]
    assert result.manifest["held_out"]["recall"] is None
    assert rows(result).query("source == 'a'")["target"].tolist() == ["c", "d"]
    assert len(rows(result)) == 4 * 3 - 3


def test_a_complete_graph_has_an_empty_result():
    with pytest.warns(EmbeddingWarning, match="no rows for 12 sources with no new target"):
        result = recommend(graphs.complete(12))
    assert list(result.pairs.compute().columns) == ["source", "target", "score", "rank"]
    assert not len(rows(result))


def test_a_hub_with_more_edges_than_any_budget():
    n = 100_000
    leaves = np.arange(1, n)
    edges = pd.DataFrame(
        {"src": np.r_[leaves, 0 * leaves[1:]], "dst": np.r_[0 * leaves, leaves[1:]]}
    )
    table = rows(recommend(edges, 2, sources=[0, 5]))
    assert table.query("source == 0")["target"].tolist() == [1]
    assert len(table.query("source == 5 and target != 0")) == 2


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"k": 1001}, "`k` must be a whole number from 1 to 1,000"),
        ({"k": 0}, "from 1 to 1,000"),
        ({"sources": [1], "pairs": EDGES}, "Leave out `sources`"),
        ({"sources": ["x", "y"]}, "only 2 sources that the graph lacks: 'x', 'y'"),
        ({"sources": []}, "has no ids"),
        ({"sources": [1, "x"]}, "Cannot take ids from `sources`"),
        ({"sources": [1.5]}, "Cannot take ids"),
        ({"pairs": EDGES + 1000}, "none of the ids in `pairs`"),
        ({"pairs": EDGES[["src"]]}, "This is about `pairs`"),
    ],
)
def test_bad_requests_are_refused_and_write_nothing(given, message, tmp_path):
    with pytest.raises(InputError, match=message):
        recommend(EDGES, out=tmp_path / "out", **given)
    assert not list(tmp_path.iterdir())


@pytest.mark.usefixtures("shared_training")
def test_the_command_is_current_until_what_it_was_asked_changes(tmp_path, everyone):
    EDGES.to_csv(edges := tmp_path / "edges.csv", index=False)
    (sources := tmp_path / "sources.csv").write_text("node\n4\n")
    arguments = "recommend", edges, "-o", tmp_path / "out", "-k", 5, "--sources", sources
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    assert "Recommended 5 edges for 1 source" in done.stdout
    assert all(word in done.stdout for word in ("Recall@5", "AUC", "popularity"))
    first = Recommendations(tmp_path / "out")
    assert rows(first)["target"].tolist() == everyone.query("source == 4")["target"].tolist()
    assert recommend(edges, 5, sources=sources, out=first.path).manifest == first.manifest
    sources.write_text("node\n6\n")
    again = recommend(edges, 5, sources=sources, out=first.path, overwrite=True)
    assert set(rows(again)["source"]) == {6}

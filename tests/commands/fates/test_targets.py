"""The table of targets, and the inputs that it goes with."""

import json

import h3
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from dask_dirembed import EmbeddingWarning, InputError, embed, fates
from dask_dirembed.commands.report.options import View
from dask_dirembed.commands.report.write import build_scene
from dask_dirembed.manifest.embedding import EMBEDDING
from dask_dirembed.options import Compute
from dask_dirembed.results.stored_result import StoredResult
from tests.commands.fates.oracle import table
from tests.helpers import dirembed

FORK = pd.DataFrame({"src": ["s", "s", "m"], "dst": ["m", "y", "x"], "weight": [1, 3, 1]})


def of_the_start(result):
    return result.nodes.compute().set_index("node").loc["s"]


@pytest.mark.parametrize(
    "targets",
    [
        table(a=["x"], b=["y"]),
        table(a=["x", "x"], b=["y"]),
        pd.DataFrame({"label": ["a", "b"], "id": ["x", "y"], "note": 1}),
        pd.DataFrame({"name": ["x", "y", "gone"], "state": [" a", "b", ""]}),
        pd.Series(pd.Categorical(["a", None, "b"], ["unused", "a", "b"]), ["x", "s", "y"]),
    ],
)
def test_tables_and_series(targets):
    result = fates(FORK, targets)
    assert result.labels == ["a", "b"]
    assert list(of_the_start(result)[["fate_a", "fate_b", "steps"]]) == pytest.approx(
        [0.25, 0.75, 1.25]
    )


def test_numbers_as_labels_and_a_series_by_number():
    A = np.array([[0, 1, 3], [0, 0, 0], [0, 0, 0]])
    nodes = fates(A, pd.Series([np.nan, 10, 2])).nodes.compute()
    assert nodes.filter(like="fate_").iloc[0].round(6).to_dict() == {
        "fate_2": 0.75,
        "fate_10": 0.25,
        "fate_none": 0,
    }


@pytest.mark.parametrize(
    ("targets", "message"),
    [
        (table(a=["x", "X", "z"]), "2 targets that the graph lacks: 'X', 'z'. Spell"),
        (table(a=["x"], b=["y", "x"]), "gives x two labels, 'a' and 'b'"),
        (table(none=["x"]), "label 'none', which stands for"),
        (pd.DataFrame({"node": "x", "label": range(3000)}), "3,000 labels, and the most is 500"),
        (pd.DataFrame({"node": ["x"]}), "labels in a column `label`"),
        (pd.DataFrame({"node": ["x"], "one": 1, "two": 2}), "labels in a column `label`"),
        (pd.DataFrame({"node": ["x"], "label": [None]}), "no row with a label"),
        (pd.DataFrame({"node": ["x"], "label": [[1]]}), "as text or as whole numbers"),
        (["x", "y"], "`targets` cannot take a list"),
    ],
)
def test_bad_targets(targets, message):
    with pytest.raises(InputError, match=message):
        fates(FORK, targets)


@pytest.mark.parametrize("lifetime", [1, 0, -3, np.nan, "long"])
def test_a_bad_lifetime(lifetime):
    with pytest.raises(InputError, match="`lifetime` must be a number of steps above 1"):
        fates(FORK, table(a=["x"]), lifetime=lifetime)


def test_a_label_that_may_mean_no_label():
    with pytest.warns(EmbeddingWarning, match="'NA' was taken for a label"):
        assert fates(FORK, table(NA=["x"], EP=["y"])).labels == ["EP", "NA"]


def test_flags_as_labels():
    flags = pd.Series([False, False, True, False], ["s", "m", "x", "y"], name="node")
    assert of_the_start(fates(FORK, flags)).fate_true == pytest.approx(0.25)
    with pytest.warns(EmbeddingWarning, match="Every node is a target"):
        fates(FORK, flags.astype(int))


def test_other_spellings():
    with pytest.warns(EmbeddingWarning, match="'BETA' and 'Beta' are two labels"):
        fates(FORK, table(Beta=["x"], BETA=["y"]))
    assert of_the_start(fates(FORK, table(a=["X"]), merge_ids=True)).fate_a == pytest.approx(0.25)


def test_a_picture_is_coloured_by_the_likeliest_fate_or_by_its_certainty():
    ring = np.roll(np.eye(12), 1, axis=1)
    ends = fates(ring, table(early=[3], late=[11]), lifetime=10).path
    embedding = embed(ring, 2)
    axes = embedding.plot(Figure().add_subplot(), nodes=ends)
    assert [x.get_text() for x in axes.get_legend().get_texts()] == ["early", "late"]
    stored = StoredResult.open(embedding.path, EMBEDDING)
    scene = build_scene(stored, View(nodes=ends, color="certainty"), Compute())
    steps = np.log(scene.colourings[0].values) / np.log(0.9)
    assert dict(zip(scene.nodes.ids, steps.round(3), strict=True)) == {
        str(k): (3 if k <= 3 else 11) - k for k in range(12)
    }


def test_a_bipartite_graph_takes_the_side():
    edges = pd.DataFrame({"user": [1, 1, 2], "item": [1, 2, 1]})
    targets = pd.DataFrame({"node": [1], "side": "target", "label": "a"})
    nodes = fates(edges, targets, source="user", target="item", bipartite=True).nodes.compute()
    assert list(nodes.side) == ["source", "source", "target", "target"]
    assert list(nodes.fate_a) == pytest.approx([0.5, 1, 1, 0])


def test_staying_in_a_state_of_a_walk_takes_a_step():
    log = pd.DataFrame({"id": 1, "month": range(5), "job": ["intern"] * 4 + ["boss"]})
    nodes = fates(log, table(top=["boss"]), walks="id,month,job").nodes.compute()
    assert list(nodes.steps) == pytest.approx([0, 4])


@pytest.fixture
def tracks():
    """From the equator at 0°, three tracks run east and one west, by 5° a step."""
    rows = [(k, t, 1 + way * 5 * t, 3) for k, way in enumerate([1, 1, 1, -1]) for t in range(5)]
    return pd.DataFrame(rows, columns=["id", "time", "lon", "lat"])


def at_places(tracks, rows, columns=("lon", "lat", "label")):
    places = pd.DataFrame(rows, columns=columns)
    return fates(tracks, places, tracks="id,time,lon,lat", cell="100km")


@pytest.mark.parametrize("names", [("lon", "lat", "label"), ("Longitude", "Latitude", "coast")])
def test_places_stand_for_their_cells(tracks, names):
    rows = [(21, 3, "east"), (341, 3, "west"), (100, 50, "east")]
    with pytest.warns(EmbeddingWarning, match=r"cell of 1 place, such as \(100, 50\)"):
        result = at_places(tracks, rows, names)
    start = result.nodes.compute().set_index("node").loc[h3.latlng_to_cell(3, 1, 3)]
    assert list(start[["fate_east", "fate_west", "steps"]]) == pytest.approx([0.75, 0.25, 4])
    assert result.manifest["longest"]["place"].endswith("°E")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(21, 3, "east"), (100, 50, "far")], "leaves the label 'far' without a target"),
        ([(21, 3, "a"), (21.001, 3, "b")], r"°E two labels, 'a' and 'b'.*or lower `cell`"),
        ([(3, 121, "a")], "no possible coordinate .121. in column 'lat'"),
        ([(21, None, "a"), (21, 3, "a")], "no possible coordinate"),
    ],
)
def test_bad_places(tracks, rows, message):
    with pytest.raises(InputError, match=message):
        at_places(tracks, rows)


@pytest.mark.system
def test_the_command_is_current_until_its_targets_or_its_lifetime_change(tmp_path):
    FORK.to_csv(tmp_path / "edges.csv", index=False)
    (tmp_path / "ends.csv").write_text("node,label\nx,a\ny,b\n")

    def run(*flags):
        command = "fates", "edges.csv", "--targets", "ends.csv", "-o", "out", "--overwrite"
        return dirembed(*command, *flags, cwd=tmp_path).stdout

    assert "walks end       56.2% at a (1 target)" in run()
    assert "is current" in run()
    assert "[default: keep]" in " ".join(run("--help").split())
    assert json.loads(run("--lifetime", 2, "--json"))["parameters"]["lifetime"] == 2
    (tmp_path / "ends.csv").write_text("node,label\nx,a\ny,long\n")
    assert "at long" in run("--lifetime", 2)


def test_a_label_that_sql_cannot_tell_from_none_is_announced():
    warnings = fates(FORK, pd.Series({"x": "NONE", "y": "b"})).manifest["warnings"]
    assert "'NONE' differs only in case from 'none'" in warnings[0]


def test_a_series_that_lists_ids_is_queried_and_a_dictionary_refused():
    ruin = np.eye(11, k=1) + np.eye(11, k=-1)
    (warning,) = fates(ruin, pd.Series([0, 10])).manifest["warnings"]
    assert "labels are the ids of other nodes" in warning
    for meant in (pd.Series(["a", "b"]), pd.Series([0, 1]), pd.Series([3, 4], [0, 10])):
        assert not fates(ruin, meant).manifest["warnings"]
    with pytest.raises(InputError, match="`targets` cannot take a dict"):
        fates(ruin, {"ruin": [0], "win": [10]})

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver

from dask_dirembed import InputError, embed, load
from dask_dirembed.commands.report.axes import view_range
from dask_dirembed.commands.report.options import View
from dask_dirembed.commands.report.write import build_scene, write_report
from dask_dirembed.manifest.embedding import EMBEDDING
from dask_dirembed.options import Compute
from dask_dirembed.results.stored_result import StoredResult
from dask_dirembed.runtime.progress import Progress
from tests import graphs
from tests.commands.report.conftest import HOSTILE
from tests.helpers import ROOT


def write(result, path, **view):
    write_report(result, path, View(**view), Compute(), Progress())
    return path.read_bytes()


def arrows(result, **options):
    ax = result.plot(Figure().add_subplot(), **options)
    return [artist for artist in ax.collections if isinstance(artist, Quiver)]


def test_names_are_plain_text_in_every_format(hostile, tmp_path):
    view = {"nodes": hostile / "labels.csv", "streamlines": True}
    assert write(hostile / "result", tmp_path / "a.png", **view).startswith(b"\x89PNG")
    assert write(hostile / "result", tmp_path / "a.PDF", color="age", **view).startswith(b"%PDF")
    texts = list(
        ElementTree.fromstring(write(hostile / "result", tmp_path / "a.svg", **view)).itertext()
    )
    for name in (HOSTILE[0], HOSTILE[1], HOSTILE[3]):
        assert texts.count(name) == 2, "once as an id, and once in the legend"
    assert HOSTILE[2] in texts


def test_the_notebook_summary_escapes_its_text(hostile):
    summary = ElementTree.fromstring(load(hostile / "result")._repr_html_())
    text = "".join(summary.itertext())
    assert "Embedded 12 of 12 nodes" in text
    assert HOSTILE[0] in text


def test_the_spheres_arrows_circle_its_axis(sphere):
    edges, truth = sphere
    (drawn,) = arrows(embed(edges, positions=truth[["node", "x", "y", "z"]]))
    turning = (
        (drawn.X * drawn.V - drawn.Y * drawn.U)
        / np.hypot(drawn.X, drawn.Y)
        / np.hypot(drawn.U, drawn.V)
    )
    assert len(turning) > 200
    assert np.quantile(turning, 0.1) > 0.95


def test_rounding_is_not_drawn_as_a_field():
    A = graphs.tangle()
    assert arrows(embed(A))
    assert not arrows(embed(A + A.T))


def test_outliers_do_not_squeeze_the_rest():
    bulk = np.linspace(-1, 1, 500)
    assert view_range(np.r_[bulk, 900, -5e6, np.nan], trim=True) == pytest.approx(
        (-1.1, 1.1), abs=0.05
    )
    assert view_range(np.r_[bulk, bulk + 900], trim=True)[1] > 901
    assert view_range(np.r_[0 * bulk, 7], trim=True)[1] > 7


@pytest.mark.parametrize("ending", ["png", "html"])
def test_one_dimension_and_the_first_format_can_be_drawn(tmp_path, ending):
    for result in (embed(graphs.three_nodes(), 1).path, ROOT / "tests/results/format-1"):
        assert len(write(result, tmp_path / f"a.{ending}")) > 10_000


@pytest.mark.parametrize(
    ("name", "view", "message"),
    [
        ("a.gif", {}, "must end in"),
        ("a.png", {"axes": "1,lon"}, "two coordinates or two known positions"),
        ("a.png", {"color": "wage"}, "no column 'wage'.*density"),
        ("a.png", {"mark": ["nobody"]}, "no node 'nobody'"),
        ("a.png", {"nodes": pd.DataFrame({"node": ["z"], "x": [1]})}, "no values"),
        ("a.png", {"nodes": pd.DataFrame({"node": ["a", "a"], "x": [1, 2]})}, "'a' twice"),
        ("result/a.png", {}, "inside the result"),
    ],
)
def test_mistakes(hostile, name, view, message):
    with pytest.raises(InputError, match=message):
        write(hostile / "result", hostile / name, **view)
    assert not (hostile / name).exists()


def test_a_position_with_dollar_signs_is_no_formula(tmp_path):
    places = pd.DataFrame({"node": range(12), "price ($$)": range(12), "size": np.arange(12) % 5})
    result = embed(graphs.tangle(12, density=0.3), 2, positions=places)
    assert b"price ($$)" in write(result.path, tmp_path / "a.svg")


def test_streamlines_follow_a_current_that_is_one_cell_wide():
    angle = np.arange(400) * 2 * np.pi / 400
    circle = pd.DataFrame({"node": range(400), "x": np.cos(angle), "y": np.sin(angle)})
    ax = embed(graphs.ring(400), 2, positions=circle).plot(Figure().add_subplot(), streamlines=True)
    (lines,) = (x for x in ax.collections if isinstance(x, LineCollection))
    start, end = np.concatenate([[x[:-1], x[1:]] for x in lines.get_segments()], axis=1) @ [1, 1j]
    assert np.all(np.abs(np.abs(start) - 1) < 0.2)
    assert np.all(np.angle(end / start) >= -1e-9)
    assert np.all(np.histogram(np.angle(start), 16, (-np.pi, np.pi))[0])


def test_density_has_one_scale_across_components():
    A = sp.block_diag([graphs.ring(200), graphs.ring(20), 3 * graphs.ring(20)])
    result = embed(A, 2, components="each")
    scene = build_scene(StoredResult.open(result.path, EMBEDDING), View(color="density"), Compute())
    assert scene.colourings[0].values == pytest.approx(np.repeat([1, 3], [220, 20]) / 280)


def test_numbered_nodes_on_the_globe_are_named_by_their_places():
    places = pd.DataFrame({"node": range(11), "lon": np.arange(11) - 5.25, "lat": np.arange(11)})
    ax = embed(graphs.ring(12), 2, positions=places).plot(Figure().add_subplot())
    assert {"0° 5.2°W", "10°N 4.8°E"} <= {text.get_text() for text in ax.texts}

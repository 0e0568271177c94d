"""What the axes mean, where that is known."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import LeaveOneOut, cross_val_predict

from dask_dirembed import EmbeddingWarning, embed
from dask_dirembed.commands.report.tracking import _held_out_r2
from tests import graphs
from tests.cli.in_process import dirembed_in_process

pytestmark = pytest.mark.filterwarnings("ignore::dask_dirembed.EmbeddingWarning")
# A strip whose edges drift along it. Its first coordinate follows x, and its second y.
X = np.random.default_rng(0).random((500, 2)) * [1.5, 1]
A = graphs.model(X, 0.006, np.tile([4.0, 0], (500, 1)))
NODES = pd.DataFrame(
    {
        "node": range(500),
        "name": [f"place {k}" for k in range(500)],
        "x": X[:, 0],
        "back": -X[:, 0],
        "y": X[:, 1],
        "half": np.where(X[:, 1] > 0.5, "north", "south"),
    }
)


@pytest.fixture(scope="module")
def result():
    return embed(A, 4, direction=True)


def test_the_score_is_that_of_leaving_each_node_out():
    random = np.random.default_rng(0)
    Z, weights = random.normal(size=(30, 2)), random.random(30)
    y = Z[:, 0] + random.normal(size=30)

    def error(columns):
        fit = {"cv": LeaveOneOut(), "params": {"sample_weight": weights}}
        return weights @ (y - cross_val_predict(LinearRegression(), columns, y, **fit)) ** 2

    assert _held_out_r2(Z, y[:, None], weights) == pytest.approx(1 - error(Z) / error(0 * Z))


def test_each_attribute_gets_its_coordinate_and_its_flow(result):
    found = result.explain(NODES)
    assert found["coordinates"].to_dict() == {
        "x": ["phi_1"],
        "back": ["phi_1"],
        "y": ["phi_2"],
        "half": ["phi_2"],
    }
    assert found["r2"].min() > 0.6
    assert found.loc["x", "r2_potential"] > 0.8 > 0.1 > found.loc["y", "r2_potential"]
    assert found["flow"].fillna("").tolist() == ["up", "down", "", ""]
    edges = A.tocoo()
    step = np.average(X[edges.col, 0] - X[edges.row, 0], weights=edges.data)
    assert found.loc["x", "mean_step"] == pytest.approx(step)


def test_noise_is_tracked_by_nothing(result):
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(500, 20))).add_prefix("a")
    found = result.explain(noise.assign(node=range(500)))
    assert len(found) == 20
    assert not found["coordinates"].map(len).any()
    assert found["flow"].notna().sum() <= 1


def test_the_page_and_the_figure_say_it(result, tmp_path):
    NODES.to_parquet(tmp_path / "nodes.parquet")
    dirembed_in_process("report", result.path, "--nodes", "nodes.parquet", cwd=tmp_path)
    assert "phi_2 tracks `y`" in (tmp_path / "report.html").read_text()
    ax = result.plot(nodes=NODES, color="y", label=4)
    assert "φ₂: R² of 0.9" in ax.get_title("left")
    named = X[[int(text.get_text().removeprefix("place ")) for text in ax.texts]]
    assert len({(x > 0.75, y > 0.5) for x, y in named}) == 4


def test_a_node_that_the_table_spells_in_another_way_is_announced():
    names = ["K\u00f6ln", *"abcdefg"]
    result = embed(pd.DataFrame({"src": names, "dst": np.roll(names, 1)}), 2)
    table = pd.DataFrame({"node": ["Ko\u0308ln", *"abcdefg"], "wage": range(8)})
    with pytest.warns(EmbeddingWarning, match="no values for 1 node that it spells in another way"):
        result.explain(table)

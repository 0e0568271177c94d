import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from dask_dirembed import embed, load
from dask_dirembed.commands.report import statistics
from dask_dirembed.commands.report.options import View
from dask_dirembed.commands.report.write import write_report
from dask_dirembed.options import Compute
from dask_dirembed.runtime.progress import Progress
from tests import graphs
from tests.commands.report.conftest import HOSTILE
from tests.dense import table
from tests.helpers import contents, dirembed

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [
    pytest.mark.system,
    pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed"),
]


def browse(path, use):
    """Open a page, use it, and check that it neither complained nor asked for anything."""
    problems, requests = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-quic"])
        page = browser.new_page()
        page.on("console", lambda line: line.type == "error" and problems.append(line.text))
        page.on("pageerror", lambda error: problems.append(error))
        page.on("dialog", lambda dialog: (problems.append("a dialog"), dialog.dismiss()))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        use(page)
        browser.close()
    assert not problems
    assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [path.as_uri()]


def trace(page, name):
    return page.evaluate(
        "name => document.getElementById('plot').data.find(t => t.name === name)", name
    )


def test_the_controls_work_and_names_stay_text(hostile, tmp_path):
    stored, nodes = contents(hostile / "result"), table(load(hostile / "result"))
    dirembed(
        "report", hostile / "result", "-o", tmp_path / "r.html", "--nodes", hostile / "labels.csv"
    )
    assert contents(hostile / "result") == stored

    def use(page):
        assert trace(page, "nodes")["x"] == pytest.approx(nodes["position_lon"].tolist(), abs=1e-5)
        assert sorted(page.locator("#legend li").all_inner_texts()) == sorted(HOSTILE)
        assert set(HOSTILE) <= set(page.locator("#plot .textpoint").all_text_contents())
        assert HOSTILE[0] in page.inner_text("#facts")

        page.get_by_label("Across").select_option(label="phi_3")
        assert trace(page, "nodes")["x"] == pytest.approx(nodes["phi_3"].tolist(), abs=1e-5)
        assert trace(page, "nodes")["y"] == pytest.approx(nodes["phi_1"].tolist(), abs=1e-5)
        for name in ("flow", "field"):
            page.get_by_label("Arrows").select_option(name)
            arrows = trace(page, "arrows")
            dx, dy = (np.subtract(arrows[k][1::3], arrows[k][::3]) for k in "xy")
            angles = np.arctan2(nodes[f"{name}_1"], nodes[f"{name}_3"]).tolist()
            assert np.arctan2(dy, dx) == pytest.approx(angles, abs=0.02)
        page.get_by_label("Colour").select_option(label="divergence")
        assert trace(page, "nodes")["marker"]["color"] == pytest.approx(
            nodes["divergence"].tolist()
        )

        page.get_by_label("Find a node").fill(HOSTILE[0])
        assert page.inner_text("#found").startswith(f"{HOSTILE[0]}: phi_3 ")
        assert trace(page, "found")["x"] == pytest.approx([nodes["phi_3"][HOSTILE[0]]], abs=1e-5)
        ring = page.locator("#plot .scatterlayer .trace").last.locator(".point").bounding_box()
        page.mouse.move(ring["x"] + ring["width"] / 2, ring["y"] + ring["height"] / 2)
        assert page.locator(".hovertext").text_content().startswith(HOSTILE[0])
        page.get_by_label("Find a node").fill("nobody")
        assert "No node" in page.inner_text("#found")
        assert page.locator("body b, body img").count() == 0

    browse(tmp_path / "r.html", use)


def test_a_large_result_is_an_image_and_a_sample(sphere, tmp_path, monkeypatch):
    monkeypatch.setattr(statistics, "MAX_SAMPLED_NODES", 300)
    view = View(mark=["17"], axes="2,1")
    write_report(embed(sphere[0]).path, tmp_path / "r.html", view, Compute(), Progress())

    def use(page):
        assert 250 < len(trace(page, "nodes")["x"]) < 400
        assert np.count_nonzero(trace(page, "all nodes")["z"]) > 2000
        assert len(trace(page, "found")["x"]) == 1
        assert "all 4,000 nodes" in page.inner_text("#caption")
        page.locator("#sinks button").first.click()
        assert "phi_2" in page.inner_text("#found")

    browse(tmp_path / "r.html", use)


def test_a_ranking_opens_on_its_answer_and_lists_names_with_errors(tmp_path):
    A, strength = graphs.ranked(60, 0.9)
    names = pd.DataFrame({"node": range(60), "club": [f"Club {k}" for k in range(60)]})
    result = embed(A, direction=True)
    write_report(result.path, tmp_path / "r.html", View(nodes=names), Compute(), Progress())

    def use(page):
        assert page.inner_text("#answer").startswith("Direction here is a ranking")
        name, value, *_ = page.locator("#highest tr").nth(1).locator("td").all_inner_texts()
        best = int(name.removeprefix("Club "))
        assert best in np.argsort(strength)[-4:]
        shown = [float(x) for x in value.split("±")]
        stored = table(result).loc[best, ["potential", "potential_error"]]
        assert shown == pytest.approx(stored.tolist(), rel=0.05)
        assert trace(page, "nodes")["hovertext"][7].startswith("<b>Club 7 (7)</b><br>potential")
        page.get_by_label("Find a node").fill("club 17")
        assert page.inner_text("#found").startswith("Club 17 (17): ")

    browse(tmp_path / "r.html", use)


@pytest.mark.parametrize("direction", [True, False])
def test_the_largest_movers_are_listed_even_from_a_sample(tmp_path, monkeypatch, direction):
    monkeypatch.setattr(statistics, "MAX_SAMPLED_NODES", 10)
    A, strength = graphs.ranked(100, 0.9)
    first = embed(A, direction=direction)
    best = np.argmax(strength)
    A[best], A[:, best] = A[:, best].copy(), A[best].copy()
    result = embed(A, follow=first)
    for name, shown in (("first", first), ("next", result)):
        write_report(shown.path, tmp_path / f"{name}.html", View(), Compute(), Progress())

    def use(page):
        assert "The change is local" in page.inner_text("#change")
        name, *cells = page.locator("#movers tr").nth(1).locator("td").all_inner_texts()
        assert int(name) == best
        assert cells[-2].split() == [f"{A[:, best].sum():.0f}", "→", f"{A[best].sum():.0f}"]
        if direction:
            assert float(cells[0]) == pytest.approx(table(result).potential_change[best], abs=0.06)
            page.get_by_label("Colour").select_option(label="potential_change")
            assert "potential_change" in trace(page, "nodes")["hovertext"][0]

    def use_the_first(page):
        assert not page.locator("#change").count()
        assert "potential_change" not in page.inner_text("#colour")

    browse(tmp_path / "next.html", use)
    browse(tmp_path / "first.html", use_the_first)


@pytest.mark.parametrize("sampled", [300, 10_000])
def test_a_chosen_node_shows_its_nearest(sphere, tmp_path, monkeypatch, sampled):
    monkeypatch.setattr(statistics, "MAX_SAMPLED_NODES", sampled)
    result = embed(sphere[0])
    X = table(result).filter(like="phi_")
    write_report(result.path, tmp_path / "r.html", View(mark=["17"]), Compute(), Progress())

    def assert_lists_the_nearest(page, node):
        right = np.sqrt(np.square(X - X.loc[node]).sum(axis=1)).sort_values()[1:9]
        cells = np.array(page.locator("#nearest td").all_inner_texts(), float)
        assert page.inner_text("#nearest-to") == f"Nearest to {node}"
        assert cells[::2].tolist() == right.index.tolist()
        assert cells[1::2] == pytest.approx(right.to_numpy(), rel=0.01)
        assert trace(page, "nearest")["x"] == pytest.approx(
            X["phi_1"][right.index].tolist(), abs=0.03
        )

    def use(page):
        assert_lists_the_nearest(page, 17)
        other = page.locator("#nearest button").last
        node = int(other.inner_text())
        other.click()
        if sampled > len(X):
            assert_lists_the_nearest(page, node)
        else:
            assert page.inner_text("#nearest-to") == f"Nearest to {node}, in the sample"
        ring = page.locator("#plot .scatterlayer .trace").last.locator(".point").bounding_box()
        page.get_by_label("Find a node").fill("nobody")
        assert page.locator("#similar").is_hidden()
        page.mouse.click(ring["x"] + ring["width"] / 2, ring["y"] + ring["height"] / 2, delay=100)
        page.locator("#similar").wait_for()
        clicked = int(page.get_by_label("Find a node").input_value())
        assert np.linalg.norm((X.loc[clicked] - X.loc[node])[:2]) < 0.05

    browse(tmp_path / "r.html", use)

"""The page of an embedding, in a real browser."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from dask_dirembed import embed, load
from dask_dirembed.commands.report import node_sample, shown_nodes
from tests import graphs
from tests.commands.report.browser import number, opened, write_page
from tests.commands.report.conftest import HOSTILE
from tests.dense import table
from tests.helpers import contents, dirembed

pytestmark = pytest.mark.system

SPECIAL = {31_000: "nginx", 40: "nginx-common", 41: "libnginx-mod", 42: "python3-certbot-nginx"}
SPECIAL |= {52_000: "rsync", 43: "libfile-rsync-perl"}


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """Places on a world map, with edges that mostly run north. Returns the nodes and the page."""
    random = np.random.default_rng(0)
    lon, lat = random.uniform(-170, 170, 600), random.uniform(-60, 60, 600)
    source = np.repeat(np.arange(600), 12)
    target = KDTree(np.c_[lon, lat]).query(np.c_[lon, lat], 13)[1][:, 1:].ravel()
    weight = random.poisson(np.where(lat[target] > lat[source], 40, 10)) + 1
    edges = pd.DataFrame({"src": source, "dst": target, "weight": weight}).sample(
        frac=0.9, random_state=0
    )
    places = pd.DataFrame({"node": range(600), "lon": lon, "lat": lat})
    result = embed(edges, 4, positions=places, direction=True)
    names = places[["node"]].assign(
        name=[f"Port {k}" for k in range(600)],
        zone=[f"zone {k}" for k in pd.qcut(lon, 10, labels=False)],
        community=np.arange(600) % 58,
        east=lon,
    )
    path = write_page(result, tmp_path_factory.mktemp("world") / "world.html", nodes=names)
    return table(result).join(names.set_index("node")), path


@pytest.fixture(scope="module")
def packages():
    """An embedding of 60,000 named nodes, of which one has 21,837 incoming edges."""
    random, n = np.random.default_rng(0), 60_000
    source = np.r_[np.repeat(np.arange(n), 3), np.arange(1, 21_838)]
    target = np.r_[random.integers(1, n, 3 * n), np.zeros(21_837, int)]
    names = pd.DataFrame({"node": range(n), "name": [SPECIAL.get(k, f"pkg{k}") for k in range(n)]})
    return embed(sp.coo_array((np.ones(len(source)), (source, target))), 3, tol=0.1), names


@pytest.fixture(scope="module")
def large(packages, tmp_path_factory):
    return write_page(packages[0], tmp_path_factory.mktemp("large") / "r.html", nodes=packages[1])


def zoom_to_a_corner(reader):
    centre = reader.centre("#plot")
    reader.drag(centre + np.array([-300, -110]), centre + np.array([-200, -50]))


@pytest.mark.parametrize("how", ["double-click", "button"])
def test_a_reset_gives_the_range_of_the_current_axes(browser, world, how):
    with opened(browser, world[1]) as reader:
        reader.choose("Across", "phi_2")
        whole, dots = reader.ticks(), reader.dots()
        assert np.ptp(dots[:, :2], axis=0).min() > 200
        zoom_to_a_corner(reader)
        assert reader.ticks() != whole
        if how == "button":
            reader.press("Reset the zoom")
        else:
            reader.page.mouse.dblclick(*reader.centre("#plot") + np.array([0, 200]), delay=30)
        assert reader.ticks() == whole
        assert reader.dots()[:, 0] == pytest.approx(dots[:, 0], abs=1)


def test_any_of_60_000_nodes_is_found_and_typing_redraws_no_dots(browser, packages, large):
    nodes = table(packages[0])
    with opened(browser, large) as reader:
        reader.page.evaluate(
            """window.changes = 0;
            const everything = {subtree: true, childList: true, attributes: true};
            new MutationObserver(x => window.changes += x.length)
                .observe(document.getElementById("plot"), everything)"""
        )
        for node, name in ((31_000, "nginx"), (52_000, "rsync"), (59_999, "pkg59999")):
            reader.type("")
            reader.page.keyboard.type(name)
            title, values = reader.card()
            assert title == reader.matches()[0] == f"{name} ({node})"
            assert number(values["phi_2"]) == pytest.approx(nodes["phi_2"][node], rel=1e-3)
            assert reader.ring() is not None
        assert reader.page.evaluate("window.changes") == 0
        reader.press("Zoom in")
        assert reader.page.evaluate("window.changes") > 0

        assert ", and into pkg0, " in reader.text("#story")
        reader.find("0")
        assert reader.card()[1]["in_weight"] == "21,837"
        assert "21,837" in reader.rows("#sinks")[0]


def test_several_matches_are_a_list_to_choose_from(browser, large):
    with opened(browser, large) as reader:
        reader.type("NGIN")
        names = ["nginx", "nginx-common", "python3-certbot-nginx", "libnginx-mod"]
        assert [text.split()[0] for text in reader.matches()] == names
        reader.page.get_by_role("option", name="certbot").click()
        assert reader.card()[0] == "python3-certbot-nginx (42)"
        reader.type("ngin")
        for key in ("ArrowDown", "Enter"):
            reader.page.keyboard.press(key)
        assert reader.card()[0] == "nginx-common (40)"
        reader.type("ngínx python")
        assert reader.matches() == ["python3-certbot-nginx (42)"]
        reader.type("nobody")
        assert reader.text("#found") == "No node matches nobody."


@pytest.mark.parametrize("width", [1280, 390])
def test_a_listed_or_found_node_is_brought_into_view(browser, world, width):
    nodes, path = world
    with opened(browser, path, width=width) as reader:
        for _ in range(4):
            reader.press("Zoom in")
        link = reader.page.locator("#sinks").get_by_role("link").last
        name = link.inner_text()
        link.click()
        assert reader.card()[0].startswith(f"{name} (")
        assert np.linalg.norm(reader.dots()[:, :2] - reader.ring(), axis=1).min() < 1.5
        before = reader.ticks()
        reader.find(nodes["name"][nodes["position_lat"].idxmin()])
        assert np.linalg.norm(reader.dots()[:, :2] - reader.ring(), axis=1).min() < 1.5
        assert reader.ticks() != before


@pytest.mark.parametrize(("column", "count", "least"), [("zone", 10, 80), ("community", 58, 25)])
def test_categories_differ_in_colour_and_the_legend_isolates_one(
    browser, world, column, count, least
):
    nodes, path = world
    with opened(browser, path) as reader:
        reader.choose("Colour", column)
        colours = np.unique(reader.dots()[:, 3:], axis=0)
        assert len(colours) == count
        assert pdist(colours).min() > least
        category = nodes[column][7]
        reader.press(str(category))
        dots = reader.dots()
        coloured = np.unique(dots[np.ptp(dots[:, 3:], axis=1) > 20, :2].round(1), axis=0)
        assert len(coloured) == np.sum(nodes[column] == category)
        reader.press(str(category))
        assert len(np.unique(reader.dots()[:, 3:], axis=0)) == count


def test_a_click_shows_all_values_of_a_place_and_its_nearest(browser, world):
    nodes, path = world
    with opened(browser, path) as reader:
        reader.find("Port 123")
        place = reader.ring()
        reader.press("Close this node")
        assert reader.ring() is None
        reader.page.mouse.move(*place)
        reader.page.mouse.click(*place, delay=100)
        reader.page.locator("#node").wait_for()
        title, values = reader.card()
        assert title == "Port 123 (123)"
        assert values.pop("zone") == nodes["zone"][123]
        assert (
            number(values.pop("rank by potential")) == nodes["potential"].rank(ascending=False)[123]
        )
        expected = nodes.drop(columns=["name", "zone"]).loc[123].to_dict()
        assert {name: number(x) for name, x in values.items()} == pytest.approx(expected, rel=1e-3)
        assert_lists_the_nearest(reader, nodes, 123)


def assert_lists_the_nearest(reader, nodes, node):
    X = nodes.filter(like="phi_")
    right = np.sqrt(np.square(X - X.loc[node]).sum(axis=1)).sort_values()[1:9]
    names, distances = zip(*reader.rows("#nearest"), strict=True)
    assert reader.text("#node h3") == "Nearest"
    assert [int(name.split()[-1]) for name in names] == right.index.tolist()
    assert list(map(float, distances)) == pytest.approx(right.to_numpy(), rel=0.02)


@pytest.mark.parametrize("column", ["zone", "east"])
def test_a_saved_picture_has_a_title_and_a_legend(browser, world, column):
    with opened(browser, world[1]) as reader:
        reader.choose("Colour", column)
        colours = np.unique(reader.dots()[:, 3:], axis=0)
        shape = reader.page.locator("#plot").bounding_box()
        image = reader.saved_picture().astype(int)
    # The file is twice the size of the picture. The title is above that, and the legend beside it.
    above = image[: len(image) - int(2 * shape["height"])]
    beside = np.unique(image[:, int(2 * shape["width"]) :].reshape(-1, 3), axis=0)
    assert np.sum(above.max(axis=2) < 100) > 1000
    assert KDTree(beside).query(colours)[0].max() < 8


def test_a_phone_gets_a_wide_map_and_a_keyboard_can_zoom(browser, world):
    with opened(browser, world[1], width=390) as reader:
        assert reader.page.evaluate("document.documentElement.scrollWidth") == 390
        assert np.all(np.ptp(reader.dots()[:, :2], axis=0) > [330, 115])
        whole, count = reader.ticks(), len(reader.dots())
        while (
            not reader.page.get_by_role("group", name="The picture")
            .and_(reader.page.locator(":focus"))
            .count()
        ):
            reader.page.keyboard.press("Tab")
        for key in "++":
            reader.page.keyboard.press(key)
        zoomed = reader.ticks()
        assert len(reader.dots()) < count / 4
        for _ in range(3):
            reader.page.keyboard.press("ArrowRight")
        assert all(tick.endswith("E") for tick in reader.ticks() if tick[-1] in "EW")
        assert zoomed != reader.ticks()
        reader.page.keyboard.press("0")
        assert reader.ticks() == whole


def test_the_first_screen_tells_the_story_with_names(browser, world):
    nodes, path = world
    nodes = nodes.set_index("name")
    with opened(browser, path) as reader:
        ends = nodes["position_lat"][reader.page.locator("#story a").all_inner_texts()]
        assert ends.gt(0).tolist() == [False] * 3 + [True] * 3
        assert "Direction here is" in reader.text("#story")
        assert reader.page.locator("#story a").first.inner_text() in reader.labels()
        reader.choose("Across", "phi_1")
        assert "tracks east" in reader.text("#axes-story p")
        low, *_, high = reader.page.locator("#axes-story p").first.locator("a").all_inner_texts()
        assert nodes["phi_1"].rank(pct=True)[[low, high]].round(0).tolist() == [0, 1]
        assert abs(nodes["east"][low] - nodes["east"][high]) > 250
        boxes = [x.bounding_box() for x in reader.page.locator("#plot .annotation-text").all()]
        assert len(boxes) >= 8
        for a, b in combinations(boxes, 2):
            assert any(
                a[k] + a[n] <= b[k] or b[k] + b[n] <= a[k]
                for k, n in (("x", "width"), ("y", "height"))
            )


def test_a_ranking_opens_on_its_ends_and_lists_their_errors(browser, tmp_path):
    A, strength = graphs.ranked(60, 0.9)
    names = pd.DataFrame({"node": range(60), "club": [f"Club {k}" for k in range(60)]})
    result = embed(A, direction=True)
    with opened(browser, write_page(result, tmp_path / "r.html", nodes=names)) as reader:
        away, toward = reader.text("#story p").split("toward")
        assert int(away.split()[-2].strip(",")) in np.argsort(strength)[:10]
        name, value, *_ = reader.rows("#highest")[0]
        best = int(name.removeprefix("Club "))
        assert best in np.argsort(strength)[-4:]
        assert toward.startswith(f" {name},")
        stored = table(result).loc[best, ["potential", "potential_error"]]
        assert list(map(float, value.split("±"))) == pytest.approx(stored.tolist(), rel=0.05)


def test_the_address_keeps_the_view(browser, world):
    with opened(browser, world[1]) as reader:
        reader.choose("Across", "phi_3")
        reader.choose("Colour", "community")
        reader.choose("Arrows", "none")
        reader.press("12")
        reader.find("Port 12")
        reader.press("Zoom in")
        seen = reader.card(), reader.ticks(), reader.dots()[:, 3:].tolist(), len(reader.arrows())
        address = "#" + reader.page.url.partition("#")[2]
    with opened(browser, world[1], address) as reader:
        assert (reader.card(), reader.ticks(), reader.dots()[:, 3:].tolist(), 0) == seen
    with opened(browser, world[1], "#x=phi_1&y=lat&colour=no&only=1&zoom=1_0_x&node=no") as reader:
        assert "0°" in reader.ticks()


def test_real_movers_stand_out_from_noise(browser, tmp_path):
    A, strength = graphs.ranked(200, 0.9)
    first = embed(A, direction=True)
    random = np.random.default_rng(0)
    B = random.binomial(A.astype(int), 0.9).astype(float)
    movers = np.argsort(strength)[[0, -1]]
    for node in movers:
        B[node], B[:, node] = B[:, node].copy(), B[node].copy()
    with opened(browser, write_page(first, tmp_path / "first.html")) as reader:
        assert not reader.page.locator("#change").count()
        assert "potential_change" not in reader.text("#colour")
    result = embed(B, follow=first)
    with opened(browser, write_page(result, tmp_path / "next.html")) as reader:
        name, change, leaving, _ = reader.rows("#change")[0]
        assert int(name) in movers
        assert float(change) == pytest.approx(table(result).potential_change[int(name)], abs=0.06)
        assert leaving == f"{A[int(name)].sum():.0f} → {B[int(name)].sum():.0f}"
        reader.choose("Colour", "potential_change")
        dots = reader.dots()
        is_coloured = np.ptp(dots[:, 3:], axis=1) > 30
        assert is_coloured.sum() == 2
        assert dots[is_coloured, 2].min() > dots[~is_coloured, 2].max()
        assert set(map(str, movers)) <= set(reader.labels())


def test_the_arrows_are_the_field_and_names_stay_text(browser, hostile, tmp_path):
    stored, nodes = contents(hostile / "result"), table(load(hostile / "result"))
    path = tmp_path / "r.html"
    dirembed("report", hostile / "result", "-o", path, "--nodes", hostile / "labels.csv")
    assert contents(hostile / "result") == stored
    with opened(browser, path) as reader:
        assert sorted(reader.page.locator("#legend button").all_inner_texts()) == sorted(HOSTILE)
        assert set(HOSTILE) <= set(reader.labels())
        assert HOSTILE[0] in reader.text("#facts")
        reader.choose("Across", "phi_3")
        for label, name in (("total flow", "flow"), ("field", "field")):
            reader.choose("Arrows", label)
            tails, heads = np.hsplit(reader.arrows(), 2)
            for k, axis in enumerate("31"):
                scale, offset = np.polyfit(nodes[f"phi_{axis}"], tails[:, k], 1)
                assert tails[:, k] == pytest.approx(scale * nodes[f"phi_{axis}"] + offset, abs=1)
                heads[:, k] = (heads[:, k] - tails[:, k]) / scale
            angles = np.arctan2(nodes[f"{name}_1"], nodes[f"{name}_3"]).tolist()
            assert np.arctan2(heads[:, 1], heads[:, 0]) == pytest.approx(angles, abs=0.02)
        reader.find(HOSTILE[0])
        assert reader.card()[0] == HOSTILE[0]
        reader.page.mouse.move(*reader.ring())
        assert reader.page.locator(".hovertext").text_content().startswith(HOSTILE[0])
        reader.saved_picture()
        assert reader.page.locator("body img, main b:not(#legend > b)").count() == 0


def test_a_table_s_values_are_shown_as_given_or_as_missing(browser, tmp_path):
    (tmp_path / "nodes.csv").write_text(
        "node,price,kind\n" + "".join(f"{k},1234.{k + 10},{'ab'[k % 2]}\n" for k in range(1, 12))
    )
    path = write_page(embed(graphs.ring(12), 2), tmp_path / "r.html", nodes=tmp_path / "nodes.csv")
    with opened(browser, path, "#node=0") as reader:
        assert reader.card()[1]["kind"] == "no value"
        dots = reader.dots()
        assert dots[np.linalg.norm(dots[:, :2] - reader.ring(), axis=1) < 2, 3:].min() > 190
        assert "1234.11" in reader.text("#legend")
        reader.find("7")
        assert reader.card()[1]["price"] == "1234.17"


def test_beyond_its_limits_a_page_says_what_it_covers(browser, sphere, tmp_path, monkeypatch):
    result = embed(sphere[0])
    nodes = table(result)
    monkeypatch.setattr(node_sample, "MAX_SAMPLED_NODES", 300)
    monkeypatch.setattr(shown_nodes, "MAX_VALUES", 9 * 4000)
    with opened(browser, write_page(result, tmp_path / "all.html", mark=["17"])) as reader:
        assert_lists_the_nearest(reader, nodes, 17)
        assert "phi_3" in reader.card()[1]
        reader.find("18")
        assert number(reader.card()[1]["density"]) == pytest.approx(nodes["density"][18], rel=1e-3)
        assert "no room for" in reader.text("#node")
        assert reader.text("#node h3") == "Nearest in the picture"
    monkeypatch.setattr(shown_nodes, "MAX_NODES", 3999)
    with opened(browser, write_page(result, tmp_path / "some.html")) as reader:
        assert 250 < len(reader.dots()) < 400
        assert "of the 4,000 nodes" in reader.text("#caption")
        reader.type("nobody")
        assert "covers a sample" in reader.text("#found")

"""The pages of communities, fates and features, in a real browser."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

from dask_dirembed import communities, fates, features
from dask_dirembed.commands.report.page import tsne
from tests import graphs
from tests.commands.report.browser import number, opened, write_page
from tests.dense import table
from tests.io.edges.test_tracks import TRACKS, trade_winds

pytestmark = pytest.mark.system

A, LABEL = graphs.planted([200, 150, 100])
A[:200, 200:350] *= 3
np.fill_diagonal(A, 0)
NAMES = pd.DataFrame({"node": range(450), "name": [f"{'abc'[x]}{k}" for k, x in enumerate(LABEL)]})


def share_like_their_nearest(dots):
    """Return the share of the dots that have the colour of the nearest other dot."""
    nearest = KDTree(dots[:, :2]).query(dots[:, :2], 2)[1][:, 1]
    return np.mean(np.all(dots[nearest, 3:] == dots[:, 3:], axis=1))


def test_communities_show_their_flows_and_leading_members(browser, tmp_path):
    path = write_page(communities(A, 3), tmp_path / "r.html", nodes=NAMES)
    inside = ((A + A.T) * (LABEL[:, None] == LABEL)).sum(axis=1)
    leaders = [NAMES["name"][np.argmax(inside * (k == LABEL))] for k in range(3)]
    forward, back = A[:200, 200:350].sum(), A[200:350, :200].sum()
    with opened(browser, path) as reader:
        assert f"runs from community 0 ({leaders[0]}, " in reader.text("#story")
        ends, *amounts = reader.rows("#flows")[0]
        assert ends == f"0 ({leaders[0]}) → 1 ({leaders[1]})"
        assert list(map(number, amounts)) == [forward - back, back]
        assert [size for _, size in reader.rows("#members")] == ["200", "150", "100"]
        assert set(leaders) <= set(reader.labels())
        assert share_like_their_nearest(reader.dots()) == 1
        reader.find("c449")
        assert reader.card() == ("c449 (449)", {"community": "2"})


def test_fates_show_where_walks_end_and_where_they_are_lost(browser, tmp_path):
    rows = [("cart", "pay", 6), ("cart", "search", 3), ("cart", "help", 1), ("search", "cart", 1)]
    rows += [("search", "error", 1)]
    edges = pd.DataFrame(rows, columns=["src", "dst", "weight"])
    targets = pd.DataFrame({"node": ["pay", "help"], "label": ["bought", "asked"]})
    starts = pd.DataFrame({"node": ["cart"], "weight": [1]})
    path = write_page(fates(edges, targets, starts=starts), tmp_path / "r.html")
    with opened(browser, path) as reader:
        # A walk returns to the cart with probability 0.15, so each share is divided by 0.85.
        assert reader.text("#story p").startswith("Walks end: 70.6% at bought, 11.8% at asked.")
        assert "17.6% reach no target, and are lost above all at error." in reader.text("#story")
        assert reader.rows("#losses") == [["error", "17.65%"]]
        assert sorted(reader.labels()) == ["cart", "error", "help", "pay", "search"]
        reader.find("search")
        assert reader.card()[1]["fate_bought"] == "0.3529"


def test_the_fates_of_tracks_are_drawn_on_a_map(browser, tmp_path):
    fixes = trade_winds()
    targets = fixes[["lon", "lat"]].tail(1).assign(label="land")
    with opened(
        browser, write_page(fates(fixes, targets, tracks=TRACKS), tmp_path / "r.html")
    ) as reader:
        assert all("°" in text for text in reader.ticks() + reader.labels())
        assert reader.labels()


def test_features_are_laid_out_with_their_neighbours_near(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(tsne, "_MAX_LANDMARKS", 150)
    result = features(A, 16)
    X = np.stack(table(result)["vector"])
    path = write_page(result, tmp_path / "r.html", nodes=NAMES.assign(group=LABEL))
    with opened(browser, path) as reader:
        assert len(reader.dots()) >= 450
        assert share_like_their_nearest(reader.dots()) > 0.97
        reader.find("b222")
        names, distances = zip(*reader.rows("#nearest"), strict=True)
        true = np.linalg.norm(X - X[222], axis=1)
        assert list(map(float, distances)) == pytest.approx(np.sort(true)[1:9], rel=0.02)
        assert true[[int(name[1:]) for name in names]] == pytest.approx(
            np.sort(true)[1:9], rel=0.02
        )

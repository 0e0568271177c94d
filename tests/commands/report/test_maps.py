import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver

from dask_dirembed import embed
from dask_dirembed.commands.report.maps import Map, western_edge
from tests import graphs
from tests.io.edges.test_tracks import TRACKS, trade_winds


def drawn(result):
    ax = result.plot(Figure().add_subplot())
    return ax, next(artist for artist in ax.collections if isinstance(artist, Quiver))


def test_a_map_has_no_seam_through_its_data_and_a_true_aspect():
    ax, arrows = drawn(embed(trade_winds(), tracks=TRACKS))
    assert np.ptp(ax.get_xlim()) < 80
    assert ax.get_aspect() == pytest.approx(1, abs=0.01)
    assert np.mean(arrows.U * arrows.Y < 0) > 0.85


def test_arrows_keep_their_bearing_far_from_the_equator():
    X = np.random.default_rng(0).random((1500, 2))
    A = graphs.model(X, 1e-3, np.full(X.shape, 8.0))
    lat = 58 + 4 * X[:, 1]
    places = {"node": np.arange(len(X)), "lon": 8 * X[:, 0], "lat": lat}
    ax, arrows = drawn(embed(A, positions=pd.DataFrame(places)))
    bearings = np.degrees(np.arctan2(arrows.U, arrows.V * ax.get_aspect()))
    assert np.median(bearings) == pytest.approx(45, abs=3)


@pytest.mark.parametrize("longitudes", [[170, -170, 179], [-10, 10, 350], [30, 120, 260]])
def test_the_globe_is_cut_where_it_is_empty(longitudes):
    x = np.array(longitudes, float)
    unwrapped = (x - western_edge(x)) % 360
    widest_gap = np.diff(np.sort(x % 360), append=(x % 360).min() + 360).max()
    assert np.ptp(unwrapped) == pytest.approx(360 - widest_gap)


def test_coastlines_lie_where_the_land_is():
    iceland = Map(np.array([[-26.0, -12], [62.5, 67.5]])).coastlines()
    assert np.nanmin(iceland, axis=0) == pytest.approx([-24.5, 63.3], abs=0.3)
    assert np.isnan(Map(np.array([[-40.0, -35], [20, 25]])).coastlines()).all()

import numpy as np
import pandas as pd
import pytest

from dask_dirembed import embed
from dask_dirembed.io.nodes import position_table
from tests.dense import table

RING = np.roll(np.eye(50), 1, axis=1) + np.roll(np.eye(50), 3, axis=1)


def docks():
    circle = np.exp(2j * np.pi * np.arange(50) / 50)
    return pd.DataFrame({"node": range(50), "lon": 120 + circle.real, "lat": 30 + circle.imag})


@pytest.mark.parametrize("names", [{}, {"lon": "x", "lat": "y"}])
def test_strays_count_as_no_position(names):
    places = docks()
    rows = [4, 5, 20, 30, 41]
    places.loc[rows, ["lon", "lat"]] = [(0, 0), (0, 0), (-999, -999), (181, 91), (12, 50)]
    places = places.rename(columns=names)
    result = embed(RING, 2, positions=places)
    pd.testing.assert_frame_equal(table(result), table(embed(RING, 2, positions=places.drop(rows))))
    assert "5 stray positions, such as (0, 0) of the node 4" in str(result.manifest["warnings"])


def test_a_second_town_and_a_hub_at_the_origin_are_real():
    random = np.random.default_rng(0)
    X = np.r_[[[0, 0]], random.normal(size=(200, 2)), random.normal(500, 1, (8, 2))]
    assert not position_table.stray_positions("xy", X, np.ones(len(X), bool)).any()


def test_swapped_names_are_announced():
    result = embed(RING, 2, positions=docks().rename(columns={"lon": "lat", "lat": "lon"}))
    assert "50 latitudes beyond ±90" in str(result.manifest["warnings"])

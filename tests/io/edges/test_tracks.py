import h3
import numpy as np
import pandas as pd
import pytest

from dask_dirembed import InputError, embed
from dask_dirembed.io.edges import events
from tests.dense import table
from tests.io.reading import Read, saved

TRACKS = "id,time,lon,lat"


def trade_winds(tracks=400, fixes=20):
    """Drifters that cross the date line: westward in the north, and eastward in the south."""
    random = np.random.default_rng(0)
    north = np.where(np.arange(tracks) % 2, 1, -1)[:, None]
    lon, lat = random.normal(scale=0.5, size=(2, tracks, fixes)).cumsum(axis=2)
    lon += random.uniform(170, 190, (tracks, 1)) - north * (np.arange(fixes) - 10)
    lat += north * random.uniform(15, 25, (tracks, 1))
    track, step = np.indices(lon.shape).reshape(2, -1)
    time = pd.Timestamp("2020-01-01") + pd.to_timedelta(6 * step, "h")
    columns = {"id": track, "time": time, "lon": (lon.ravel() + 180) % 360 - 180}
    return pd.DataFrame(columns | {"lat": lat.ravel()}).sample(frac=1, random_state=0)


def test_both_hemispheres_get_their_wind_across_the_date_line():
    result = embed(trade_winds(), tracks=TRACKS)
    nodes = table(result).dropna()
    for north in (1, -1):
        half = nodes[north * nodes["position_lat"] > 0]
        assert min((half["position_lon"] > 0).sum(), (half["position_lon"] < 0).sum()) > 20
        assert np.mean(north * half["field_lon"] < 0) > 0.85
        assert half["field_lon"].abs().max() < 10
    again = embed(trade_winds(), tracks=TRACKS, cell=result.manifest["parameters"]["cell"])
    pd.testing.assert_frame_equal(table(again), table(result))


def test_moves_are_counted_between_hexagons_across_files(tmp_path, monkeypatch):
    monkeypatch.setattr(events, "BATCH_ROWS", 500)
    fixes = trade_winds(60)
    fixes[:500].to_csv(tmp_path / "a.csv", index=False)
    fixes[500:].assign(lon=fixes["lon"] % 360).to_csv(tmp_path / "b.csv", index=False)
    fixes = fixes.sort_values("time")
    fixes["cell"] = [h3.latlng_to_cell(y, x, 2) for x, y in fixes[["lon", "lat"]].to_numpy()]
    fixes["next"] = fixes.groupby("id")["cell"].shift(-1)
    expected = fixes.dropna().value_counts(["cell", "next"]).to_dict()
    assert Read(tmp_path, tracks=TRACKS, cell="300km").edges == expected


def test_other_coordinates_get_a_grid(tmp_path):
    path = saved(tmp_path, "id,t,x,y,z\na,0,0.2,0,-1\na,1,1.7,0,-1\na,9,2.5,0,25\na,10,2.6,0,26\n")
    first, second, third = "0.5,0.5,-5", "1.5,0.5,-5", "2.5,0.5,25"
    options = {"tracks": "id,t,x,y,z", "cell": "1,1,10"}
    moves = {(first, second): 1, (third, third): 1}
    assert Read(path, **options).edges == moves | {(second, third): 1}
    assert Read(path, **options, max_gap=2).edges == moves


def test_a_fix_without_a_place_breaks_its_track(tmp_path):
    path = saved(tmp_path, "id,t,x,y\na,0,0,0\na,1,1,0\na,2,,0\na,3,2,0\n")
    assert Read(path, tracks="id,t,x,y", cell=1).edges == {("0.5,0.5", "1.5,0.5"): 1}


@pytest.mark.parametrize(
    ("place", "what"), [("0,95", "latitude"), ("-400,0", "longitude"), ("inf,0", "longitude")]
)
def test_impossible_coordinates(tmp_path, place, what):
    path = saved(tmp_path, f"{TRACKS}\na,0,0,0\na,1,9,0\na,2,{place}\n")
    with pytest.raises(InputError, match=f"line 4: an impossible {what}"):
        Read(path, tracks=TRACKS)
    read = Read(path, tracks=TRACKS, drop_invalid=True)
    assert (read.counts["rows_dropped"], read.edges.total()) == (1, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tracks": "id,time,lon"}, "two or more coordinates"),
        ({"tracks": TRACKS, "max_gap": 6}, "needs a unit"),
        ({"tracks": TRACKS, "max_gap": "1h"}, "No track moves"),
        ({"tracks": TRACKS, "cell": "1,2"}, "a size for the hexagons"),
        ({"tracks": TRACKS, "cell": 0}, "above 0"),
        ({"cell": 1}, "applies only to"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(InputError, match=message):
        Read(trade_winds(4), **options)

"""Tracks in the tables that their archives and tools write."""

import json
import struct

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dask_dirembed import InputError
from dask_dirembed.io.geography import lon_lat_indices
from tests.io.fixes import OPTIONS, TRACKS, eddy, moves_of
from tests.io.reading import Read, saved

MOVES = moves_of(eddy())


def read(edges, tracks=TRACKS, **options):
    return Read(edges, **OPTIONS | {"tracks": tracks} | options)


def as_csv(folder, fixes):
    return saved(folder, fixes.to_csv(index=False))


@pytest.mark.parametrize("name", ["location-{}", "decimal{}itude", "GPS{}itude", "site_{}", "{}1"])
def test_names_of_longitude_and_latitude(name):
    lon, lat = name.format("Long"), name.format("Lat")
    fixes = eddy(180).rename(columns={"lon": lon, "lat": lat})
    assert read(fixes, f"id,time,{lon},{lat}").edges == moves_of(eddy(180))


def test_names_that_only_resemble_them():
    assert not lon_lat_indices(["long_term", "lat"])
    assert not lon_lat_indices(["longitudeE7", "latitudeE7"])


@pytest.mark.parametrize("units", [",UTC,degrees_east,degrees_north", "-,[s],[°],[°]"])
def test_a_row_of_units(tmp_path, units):
    text = eddy().to_csv(index=False).replace("\n", f"\n{units}\n", 1)
    assert read(saved(tmp_path, text)).edges == MOVES


@pytest.mark.parametrize(
    ("start", "spelling"),
    [
        ("2023-06-07", "%d/%m/%Y %H:%M"),
        ("2023-06-17", "%Y-%m-%d %H:%M:%S.5 +0200 CEST m=+0.25"),
        ("2023-06-17", "%Y-%m-%dT%H:%M+02:00[Europe/Oslo]"),
    ],
)
def test_spellings_of_the_time(tmp_path, start, spelling):
    fixes = eddy(start=start)
    path = as_csv(tmp_path, fixes.assign(time=fixes["time"].dt.strftime(spelling)))
    assert read(path, max_gap="15min").edges == MOVES


@pytest.mark.parametrize(
    "parts", ["%d.%m.%Y+%H:%M:%S", "%Y%m%d+%H%M", "%Y+%-m+%-d+%-H+%-M", "%Y+%m+%d+%-H:%M"]
)
def test_a_time_in_several_columns(tmp_path, parts):
    fixes = eddy()
    times = fixes.pop("time").dt
    columns = {f"t{k}": times.strftime(x) for k, x in enumerate(parts.split("+"))}
    path = as_csv(tmp_path, fixes.assign(**columns))
    assert read(path, f"id,{'+'.join(columns)},lon,lat", max_gap="15min").edges == MOVES


def test_a_typed_date_and_clock():
    times = eddy()["time"].dt
    for date, clock in (
        (times.date, times.time),
        (times.floor("D"), times.hour * 100 + times.minute),
    ):
        fixes = eddy().assign(date=date, time=clock)
        assert read(fixes, "id,date+time,lon,lat", max_gap="15min").edges == MOVES
    with pytest.raises(InputError, match=r"as in date\+time"):
        read(eddy().assign(date=times.date, time=times.time), "id,date,time,lon,lat", cell=None)


def test_a_name_with_its_comment_mark(tmp_path):
    path = saved(tmp_path, "# " + eddy().to_csv(index=False))
    assert read(path, f"# {TRACKS}").edges == MOVES


@pytest.mark.parametrize(("keys", "drop"), [("time", True), (["time", "id"], False)])
def test_the_time_as_the_index(keys, drop):
    assert read(eddy().set_index(keys, drop=drop)).edges == MOVES


def test_a_file_for_each_track(tmp_path):
    for k, fixes in eddy().groupby("id"):
        (tmp_path / str(k % 2)).mkdir(exist_ok=True)
        fixes.drop(columns="id").to_csv(tmp_path / f"{k % 2}/{k // 2}.csv", index=False)
    assert read(tmp_path, "filename,time,lon,lat").edges == MOVES


@pytest.mark.parametrize(
    "point",
    [
        lambda x, y: struct.pack("<BIdd", 1, 1, x, y),
        lambda x, y: struct.pack(">BIddd", 0, 1001, x, y, 7),
        lambda x, y: struct.pack("<BIIdd", 1, 0x20000001, 4326, x, y).hex(),
        lambda x, y: f"POINT ({x} {y})",
        lambda x, y: {"x": x, "y": y},
    ],
)
def test_a_column_of_points(point):
    fixes = eddy()
    fixes["geometry"] = [None, *map(point, fixes.pop("lon")[1:], fixes.pop("lat")[1:])]
    assert read(fixes, "id,time,geometry").edges == moves_of(eddy()[1:])


def test_projected_points_get_a_grid(tmp_path):
    points = [struct.pack("<BIdd", 1, 1, x, 500) for x in (700, 701)]
    fixes = pa.table({"id": [1, 1], "time": [0, 1], "at": points})
    geo = json.dumps({"columns": {"at": {"crs": {"type": "ProjectedCRS"}}}})
    pq.write_table(fixes.replace_schema_metadata({"geo": geo}), tmp_path / "a.parquet")
    move = {("700.5,500.5", "701.5,500.5"): 1}
    assert read(tmp_path, "id,time,at", cell=1).edges == move
    assert read(fixes, "id,time,at.x,at.y", cell=1).edges == move
    with pytest.raises(InputError, match="other than a point"):
        read(pd.DataFrame({"id": 1, "time": 0, "at": ["LINESTRING (0 0, 1 1)"]}), "id,time,at")


def test_each_segment_of_a_gpx_file_is_a_track(tmp_path):
    point = '<trkpt lon="{0.lon}" lat="{0.lat}"><time>{0.time:%FT%TZ}</time></trkpt>'.format
    segments = ("".join(map(point, x.itertuples())) for _, x in eddy().groupby("id"))
    body = "</trkseg><trkseg>".join(segments)
    text = f'<gpx xmlns="urn:gpx"><trk><trkseg>{body}</trkseg></trk></gpx>'
    assert read(saved(tmp_path, text, "floats.gpx")).edges == MOVES

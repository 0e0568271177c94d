"""Tracks in the tables that their archives and tools write."""

import json
import struct

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dask_dirembed import InputError
from dask_dirembed.io.geography import on_the_globe
from tests.io.fixes import OPTIONS, TRACKS, eddy, moves_of
from tests.io.reading import Read, saved

pytestmark = pytest.mark.usefixtures("on_threads")

MOVES = moves_of(eddy())


def read(edges, tracks=TRACKS, **options):
    return Read(edges, **OPTIONS | {"tracks": tracks} | options)


def as_csv(folder, fixes):
    return saved(folder, fixes.to_csv(index=False))


@pytest.mark.parametrize("name", ["location-{}", "decimal{}itude", "GPS{}itude", "site_{}", "{}1"])
def test_names_of_the_globe(name):
    lon, lat = name.format("Long"), name.format("Lat")
    fixes = eddy(180).rename(columns={"lon": lon, "lat": lat})
    assert read(fixes, f"id,time,{lon},{lat}").edges == moves_of(eddy(180))


def test_names_that_only_look_so():
    assert not on_the_globe(["long_term", "lat"])
    assert not on_the_globe(["longitudeE7", "latitudeE7"])


@pytest.mark.parametrize("units", [",UTC,degrees_east,degrees_north", "-,[s],[°],[°]"])
def test_a_row_of_units(tmp_path, units):
    text = eddy().to_csv(index=False).replace("\n", f"\n{units}\n", 1)
    assert read(saved(tmp_path, text)).edges == MOVES

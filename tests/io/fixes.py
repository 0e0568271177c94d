"""Clean GPS tracks, into which tests put errors."""

from collections import Counter

import h3
import numpy as np
import pandas as pd

TRACKS = "id,time,lon,lat"
OPTIONS = {"tracks": TRACKS, "cell": "16km"}


def eddy(lon=-20.0, start="2023-06-17 21:00"):
    """30 floats with 50 fixes each, a quarter of an hour and about 13 km apart."""
    random = np.random.default_rng(1)
    radius = random.uniform(0.4, 1.2, (30, 1))
    position = radius * np.exp(1j * (random.uniform(0, 6, (30, 1)) + 0.12 * np.arange(50) / radius))
    track, step = np.indices(position.shape).reshape(2, -1)
    columns = {"id": track, "time": pd.Timestamp(start) + pd.to_timedelta(15 * step, "min")}
    columns["lon"] = (lon + 1.3 * position.real.ravel() + 180) % 360 - 180
    return pd.DataFrame(columns | {"lat": 40 + position.imag.ravel()}).round({"lon": 5, "lat": 5})


def moves_of(fixes):
    """Count the moves between hexagons of 16 km."""
    cells = [h3.latlng_to_cell(y, x, 5) for x, y in zip(fixes["lon"], fixes["lat"], strict=True)]
    fixes = fixes.assign(cell=cells).sort_values("time")
    fixes["next"] = fixes.groupby("id")["cell"].shift(-1)
    return Counter(fixes.dropna().value_counts(["cell", "next"]).to_dict())

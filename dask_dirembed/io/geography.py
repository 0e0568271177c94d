"""Which coordinates are longitudes and latitudes, as their names show."""

import re
from collections.abc import Sequence

import numpy as np


def _words(name: str) -> set[str]:
    return set(re.split(r"[\W_]", name.lower()))


def is_longitude(name: str) -> bool:
    return name.lower() == "long" or bool(_words(name) & {"lon", "lng", "longitude"})


def is_latitude(name: str) -> bool:
    return bool(_words(name) & {"lat", "latitude"})


def periods(names: Sequence[str]) -> list[float]:
    """Return each coordinate's period: 360 for a longitude, and otherwise 0."""
    return [360.0 if is_longitude(name) else 0.0 for name in names]


def on_the_globe(names: Sequence[str]) -> list[int]:
    """Return the places of the longitude and the latitude, or nothing unless there are both."""
    lon = [k for k, name in enumerate(names) if is_longitude(name)]
    lat = [k for k, name in enumerate(names) if is_latitude(name) and k not in lon]
    return [lon[0], lat[0]] if lon and lat else []


def unit_vectors(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(lon), np.radians(lat)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

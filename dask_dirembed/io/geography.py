"""Which coordinates are longitudes and latitudes, as their names show, and how to write them."""

import re
from collections.abc import Sequence

import numpy as np

# Beside any other word, "long" is likelier to be the opposite of short.
_OF_A_PLACE = {
    "location",
    "position",
    "pos",
    "gps",
    "geo",
    "decimal",
    "deg",
    "degrees",
    "dd",
    "start",
    "end",
}


def _words(name: str) -> set[str]:
    """Return a name's words, also in camelCase, without any final digits."""
    words = re.split(r"[\W_]", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    if {"e5", "e6", "e7"} & set(words):  # latitudeE7 is not in degrees
        return set()
    return {word.rstrip("0123456789") for word in words} - {""}


def is_longitude(name: str) -> bool:
    words = _words(name)
    spelled_out = any(word.endswith("longitude") for word in words)
    return spelled_out or bool(words & {"lon", "lng"}) or words - _OF_A_PLACE == {"long"}


def is_latitude(name: str) -> bool:
    return any(word == "lat" or word.endswith("latitude") for word in _words(name))


def _longitudes(names: Sequence[str]) -> list[int]:
    """Return the places of the longitudes. site_long is one if there is a site_lat."""
    twins = [_words(name) - {"lat"} | {"long"} for name in names if "lat" in _words(name)]
    return [k for k, name in enumerate(names) if is_longitude(name) or _words(name) in twins]


def periods(names: Sequence[str]) -> list[float]:
    """Return each coordinate's period: 360 for a longitude, and otherwise 0."""
    return [360.0 if k in _longitudes(names) else 0.0 for k in range(len(names))]


def on_the_globe(names: Sequence[str]) -> list[int]:
    """Return the places of the longitude and the latitude, or nothing unless there are both."""
    lon = _longitudes(names)
    lat = [k for k, name in enumerate(names) if is_latitude(name) and k not in lon]
    return [lon[0], lat[0]] if lon and lat else []


def unit_vectors(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(lon), np.radians(lat)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def longitude_label(degrees: float) -> str:
    east = round((degrees + 180) % 360 - 180, 9)
    return f"{abs(east):.9g}°{'' if east in (0, -180) else 'E' if east > 0 else 'W'}"


def latitude_label(degrees: float) -> str:
    north = round(degrees, 9)
    return f"{abs(north):.9g}°{'' if north == 0 else 'N' if north > 0 else 'S'}"


def digits_for(spacing: float) -> int:
    """Return how many decimals tell apart places that lie so many degrees from each other."""
    return 1 - int(np.floor(np.log10(spacing)))


def place_label(lon: float, lat: float, digits: int) -> str:
    return f"{latitude_label(round(lat, digits))} {longitude_label(round(lon, digits))}"

"""What fixes and known positions share: distances, and the numbers that stand for no place.

Which coordinates are longitudes and latitudes, as their names show, and how to write them.
"""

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

# Rows of nines, the ends of the integer types, and the defaults of CMIP, Ferret and netCDF.
_FILLS = [
    *(10**digits - less for digits in range(2, 10) for less in (1, 0.1, 0.01, 0.001, 0.0001)),
    *(32767, 32768, 65535, 2**31 - 1, 2**31),
    *(1e20, 1e30, 1e34, 1e35, 9.96921e36, 3.4028235e38),
]
_NO_LATITUDE_IN_AIS = 91
_LARGEST = 1e150  # whose square is still finite
_MOST_COMPARED = 1 << 21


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


def limits(names: Sequence[str]) -> np.ndarray:
    """Return how far from 0 each coordinate can lie."""
    most = np.full(len(names), _LARGEST)
    if globe := on_the_globe(names):
        most[globe] = 360, 90
    return most


def is_fill(values: np.ndarray) -> np.ndarray:
    """Mark the numbers that programs write for a missing one, also if kept in float32."""
    sizes = np.minimum(np.abs(values), np.finfo(np.float32).max).astype(np.float32)
    return np.isin(sizes, np.array(_FILLS, np.float32))


def is_impossible_fill(values: np.ndarray, limit: float | np.ndarray) -> np.ndarray:
    """Mark the fill values that no place can have."""
    beyond = np.isfinite(values) & (np.abs(values) > limit)
    beyond[beyond] = is_fill(values[beyond]) | (values[beyond] == _NO_LATITUDE_IN_AIS)
    return np.asarray(beyond)


def in_space(names: Sequence[str], X: np.ndarray) -> np.ndarray:
    """Return points between which distances are plain. On the globe, they are about degrees."""
    globe = on_the_globe(names)
    return np.degrees(unit_vectors(*X[:, globe].T)) if globe else X


def spaces(names: Sequence[str], X: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the points in each space that has one unit, and which of them could be fills."""
    globe = on_the_globe(names)
    main = X[:, globe] if globe else X
    at_zero = ~main[:, :2].any(axis=1) & (main.shape[1] > 1)
    others = [X[:, [k]] for k in range(len(names)) if globe and k not in globe]
    first = in_space(names, X), at_zero | is_fill(main).any(axis=1)
    return [first, *((x, is_fill(x[:, 0])) for x in others)]


def lengths(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(np.einsum("...k,...k", vectors, vectors)))


def from_the_middle(P: np.ndarray) -> np.ndarray:
    """Return each point's distance from the median."""
    return lengths(P - np.median(P, axis=0))


def radius(P: np.ndarray) -> float:
    """Return how far the points reach, whatever a tenth of them do."""
    return float(np.quantile(from_the_middle(P), 0.9, method="lower")) if len(P) else 0.0


def lonely(P: np.ndarray, suspect: np.ndarray, distance: float) -> np.ndarray:
    """Mark the suspects that are further than `distance` from every point that is none."""
    marked = np.zeros(len(P), bool)
    if distance and suspect.any() and not suspect.all():
        from scipy.spatial import KDTree

        others = P[~suspect][:: 1 + len(P) // _MOST_COMPARED]
        places, which = np.unique(P[suspect], axis=0, return_inverse=True)
        tree = KDTree(others, balanced_tree=False)
        marked[suspect] = np.isinf(tree.query(places, distance_upper_bound=distance)[0])[which]
    return marked


def spelled(point: np.ndarray) -> str:
    return f"({', '.join(f'{x:.8g}' for x in point)})"

"""Coordinates of points, shared by GPS tracks and by the known positions of nodes.

This recognises longitudes and latitudes by their column names, formats them, and measures
distances. It also knows the *fill values*, such as -999, that programs write for a missing number.
Throughout, `names` are the coordinates' names, and X has a row for each point and a column for each
name.
"""

import re
from collections.abc import Sequence

import numpy as np

# "long" means longitude only alone or beside these words. Otherwise it is likelier to be a length.
_LOCATION_WORDS = {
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

# Repeated nines, the limits of the integer types, and the defaults of CMIP, Ferret and netCDF.
_FILL_VALUES = [
    *(10**digits - less for digits in range(2, 10) for less in (1, 0.1, 0.01, 0.001, 0.0001)),
    *(32767, 32768, 65535, 2**31 - 1, 2**31),
    *(1e20, 1e30, 1e34, 1e35, 9.96921e36, 3.4028235e38),
]
_AIS_MISSING_LATITUDE = 91  # what ships' AIS transponders send when they have no position
_MAX_COORDINATE = 1e150  # small enough for squared distances to stay finite
_MAX_TREE_POINTS = 1 << 21  # more points than this are subsampled for the k-d tree


def _words(name: str) -> set[str]:
    """Split a name at punctuation and camelCase into lower-case words, without final digits."""
    words = re.split(r"[\W_]", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    if {"e5", "e6", "e7"} & set(words):  # latitudeE7 is not in degrees
        return set()
    return {word.rstrip("0123456789") for word in words} - {""}


def is_longitude(name: str) -> bool:
    words = _words(name)
    spelled_out = any(word.endswith("longitude") for word in words)
    return spelled_out or bool(words & {"lon", "lng"}) or words - _LOCATION_WORDS == {"long"}


def is_latitude(name: str) -> bool:
    return any(word == "lat" or word.endswith("latitude") for word in _words(name))


def _longitudes(names: Sequence[str]) -> list[int]:
    """Return the indices of the longitudes. site_long counts as one if there is a site_lat."""
    counterparts = [_words(name) - {"lat"} | {"long"} for name in names if "lat" in _words(name)]
    return [k for k, name in enumerate(names) if is_longitude(name) or _words(name) in counterparts]


def periods(names: Sequence[str]) -> list[float]:
    """Return each coordinate's period: 360 for a longitude, and otherwise 0."""
    return [360.0 if k in _longitudes(names) else 0.0 for k in range(len(names))]


def lon_lat_indices(names: Sequence[str]) -> list[int]:
    """Return the indices of the longitude and the latitude, or [] unless there are both."""
    lon = _longitudes(names)
    lat = [k for k, name in enumerate(names) if is_latitude(name) and k not in lon]
    return [lon[0], lat[0]] if lon and lat else []


def unit_vectors(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Return the points on the unit sphere, n by 3, for angles in degrees."""
    lon, lat = np.radians(lon), np.radians(lat)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def longitude_label(degrees: float) -> str:
    east = round((degrees + 180) % 360 - 180, 9)
    return f"{abs(east):.9g}°{'' if east in (0, -180) else 'E' if east > 0 else 'W'}"


def latitude_label(degrees: float) -> str:
    north = round(degrees, 9)
    return f"{abs(north):.9g}°{'' if north == 0 else 'N' if north > 0 else 'S'}"


def decimals_for_spacing(spacing: float) -> int:
    """Return the number of decimals that distinguishes points `spacing` degrees apart."""
    return 1 - int(np.floor(np.log10(spacing)))


def place_label(lon: float, lat: float, digits: int) -> str:
    return f"{latitude_label(round(lat, digits))} {longitude_label(round(lon, digits))}"


def coordinate_limits(names: Sequence[str]) -> np.ndarray:
    """Return the largest magnitude that is possible for each coordinate."""
    largest = np.full(len(names), _MAX_COORDINATE)
    if lon_lat := lon_lat_indices(names):
        largest[lon_lat] = 360, 90
    return largest


def is_fill(values: np.ndarray) -> np.ndarray:
    """Mark the fill values, of either sign. The comparison is in float32, for files that use it."""
    magnitudes = np.minimum(np.abs(values), np.finfo(np.float32).max).astype(np.float32)
    return np.isin(magnitudes, np.array(_FILL_VALUES, np.float32))


def is_impossible_fill(values: np.ndarray, limit: float | np.ndarray) -> np.ndarray:
    """Mark the fill values whose magnitude exceeds `limit`, and so cannot be real coordinates."""
    beyond = np.isfinite(values) & (np.abs(values) > limit)
    beyond[beyond] = is_fill(values[beyond]) | (values[beyond] == _AIS_MISSING_LATITUDE)
    return np.asarray(beyond)


def euclidean_points(names: Sequence[str], X: np.ndarray) -> np.ndarray:
    """Return the points in a space where Euclidean distance is meaningful.

    Longitudes and latitudes go on a sphere in 3D, scaled so that short distances are in degrees of
    arc, and any other coordinates are then left out.
    """
    lon_lat = lon_lat_indices(names)
    return np.degrees(unit_vectors(*X[:, lon_lat].T)) if lon_lat else X


def metric_spaces(names: Sequence[str], X: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Group the coordinates into spaces that each have one unit of length.

    Longitude and latitude form one space, and each other coordinate forms its own. If there is no
    longitude and latitude, all coordinates form a single space. Returns each space's points, with a
    mask of those that may stand for a missing position: they have a fill value, or lie at (0, 0).
    """
    lon_lat = lon_lat_indices(names)
    main = X[:, lon_lat] if lon_lat else X
    at_origin = ~main[:, :2].any(axis=1) & (main.shape[1] > 1)
    others = [X[:, [k]] for k in range(len(names)) if lon_lat and k not in lon_lat]
    first = euclidean_points(names, X), at_origin | is_fill(main).any(axis=1)
    return [first, *((x, is_fill(x[:, 0])) for x in others)]


def lengths(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(np.einsum("...k,...k", vectors, vectors)))


def distances_from_median(P: np.ndarray) -> np.ndarray:
    """Return each point's distance from the coordinate-wise median."""
    return lengths(P - np.median(P, axis=0))


def robust_radius(P: np.ndarray) -> float:
    """Return the 90th percentile of the distances from the median, which outliers barely move."""
    return float(np.quantile(distances_from_median(P), 0.9, method="lower")) if len(P) else 0.0


def isolated_suspects(P: np.ndarray, suspect: np.ndarray, distance: float) -> np.ndarray:
    """Mark the `suspect` points that are further than `distance` from all trusted points."""
    isolated = np.zeros(len(P), bool)
    if distance and suspect.any() and not suspect.all():
        from scipy.spatial import KDTree

        trusted = P[~suspect][:: 1 + len(P) // _MAX_TREE_POINTS]
        distinct, inverse = np.unique(P[suspect], axis=0, return_inverse=True)
        tree = KDTree(trusted, balanced_tree=False)
        isolated[suspect] = np.isinf(tree.query(distinct, distance_upper_bound=distance)[0])[
            inverse
        ]
    return isolated


def point_label(point: np.ndarray) -> str:
    return f"({', '.join(f'{x:.8g}' for x in point)})"

"""Read the coordinates of GPS fixes, from numeric columns or from one column of points.

A *fix* is one timed position of a track. Points may be as GeoParquet and PostGIS write them:
well-known binary (WKB), well-known text (WKT), or a struct of x and y.
"""

import re
import struct
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ..arrow import from_numpy, text_buffers, to_mask, to_numpy
from ..geography import coordinate_limits, is_impossible_fill, lon_lat_indices
from ..missing import MISSING_NUMBER_PATTERN
from ..table import Cells
from ..values import is_text, numbers
from .edge_columns import Columns

_WKT = re.compile(r"(?:SRID=\d++;)?POINT ?Z?M? ?(?:EMPTY|\( *+([^ ]++) ++([^ )]++)[^)]*+\))", re.I)
# A 2D point in little-endian WKB, whose byte order and geometry type are then both 1.
_PLAIN_WKB = np.dtype([("order", "u1"), ("kind", "<u4"), ("xy", "<f8", 2)])
_WITH_SRID = 0x20000000  # PostGIS sets this bit of the type if a reference system's id follows

_TIME_OF_DAY = r"^\d\d?:\d\d"


def read_points(missing: str | None, cells: Cells, columns: Columns) -> pa.Array:
    """Validate the coordinates, and return them as a list for each fix.

    If any of a fix's coordinates is missing, all become NaN. `missing` is the value of --missing.
    """
    names = list(columns.coordinates)
    if columns.points:
        _split_points(cells, columns.points, list(columns.coordinates.values()))
    else:
        _refuse_time_of_day(cells, str(columns.order), columns.coordinates[names[0]])
    kinds = dict(zip(lon_lat_indices(names), ["longitude", "latitude"], strict=False))
    for k, (column, limit) in enumerate(
        zip(columns.coordinates.values(), coordinate_limits(names), strict=True)
    ):
        values = numbers(cells, column, "--tracks", compared=True)
        absent = _absent(cells.arrays[column], values, missing)
        # Fill values, such as -999, pass here. They are dropped later, with the other outliers.
        bad = ~(absent | (np.abs(values) <= limit) | is_impossible_fill(values, limit))
        quantity = kinds.get(k, "coordinate")
        remedy = (
            f"A {quantity} lies within ±{limit:g}" if k in kinds else "It must be a finite number"
        )
        if columns.points and k in kinds:
            remedy += f". For points in a plane, give {columns.points}.x,{columns.points}.y"
        cells.reject(bad, f"an impossible {quantity}", column, remedy)
        cells.arrays[column] = from_numpy(np.where(absent, np.nan, values)[~bad])
    X = np.column_stack([to_numpy(cells.arrays[x]) for x in columns.coordinates.values()])
    X[np.isnan(X).any(axis=1)] = np.nan
    return pa.FixedSizeListArray.from_arrays(from_numpy(X.ravel()), len(names))


def _split_points(cells: Cells, points: str, axes: list[str]) -> None:
    """Add the columns `axes`, with the x and the y of the column `points`."""
    X, bad = coordinates_of(cells.arrays[points])
    cells.arrays |= {name: from_numpy(x) for name, x in zip(axes, X.T, strict=True)}
    remedy = "Give --tracks a column of points in WKB or WKT, or two or more coordinates"
    cells.reject(bad, f"something other than a point in column {points!r}", remedy=remedy)


def _refuse_time_of_day(cells: Cells, date: str, column: str) -> None:
    """Raise if the first coordinate is a time of day, as after --tracks id,date,time,lon,lat."""
    top = cells.arrays[column][:1]
    if pa.types.is_time(top.type) or (
        is_text(top) and to_mask(pc.match_substring_regex(top, _TIME_OF_DAY)).any()
    ):
        raise InputError(
            f"{cells.place} {cells.rows[0]}: column {column!r} holds a time of day, where --tracks "
            f"takes a coordinate. Join it to the date, as in {date}+{column}."
        )


def _absent(cells: pa.Array, values: np.ndarray, missing: str | None) -> np.ndarray:
    """Mark the cells of a coordinate that are empty, or that stand for a missing value."""
    absent = np.isnan(values)
    if is_text(cells):
        usual_marker = to_mask(pc.match_substring_regex(cells, MISSING_NUMBER_PATTERN))
        given_marker = to_mask(pc.equal(cells, missing)) if missing else False
        absent &= usual_marker | given_marker | to_mask(cells.is_null())
    try:
        return np.asarray(absent | (values == float(missing or "nan")))
    except ValueError:
        return absent


def coordinates_of(points: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Return x and y (n by 2, NaN for a null or empty point), and a mask of the invalid cells."""
    X = np.full((len(points), 2), np.nan)
    bad = np.zeros(len(points), bool)
    if pa.types.is_struct(points.type) and {"x", "y"} <= {x.name for x in points.type}:
        for k, name in enumerate("xy"):
            X[:, k] = to_numpy(pc.struct_field(points, name).cast(pa.float64()).fill_null(np.nan))
        return X, bad
    rows = np.flatnonzero(to_mask(points.is_valid()))
    points = points.drop_null()
    if points.type == pa.large_binary():  # a vectorised path for the form that nearly all files use
        offsets, data = text_buffers(points)
        if (np.diff(offsets) == _PLAIN_WKB.itemsize).all():
            records = data[offsets[0] : offsets[-1]].view(_PLAIN_WKB)
            if (records["order"] == 1).all() and (records["kind"] == 1).all():
                X[rows] = records["xy"]
                return X, bad
    for row, cell in zip(rows, points.to_pylist(), strict=True):
        point = _point(cell)
        bad[row] = point is None
        X[row] = point or np.nan
    return X, bad


def _point(cell: object) -> tuple[float, ...] | None:
    """Parse WKT, WKB or hexadecimal WKB. Returns None if the cell is not a point."""
    with suppress(ValueError, IndexError, struct.error):
        if isinstance(cell, str):
            if match := _WKT.fullmatch(cell):
                return tuple(map(float, match.groups("nan")))
            cell = bytes.fromhex(cell)
        if isinstance(cell, bytes):
            order = "><"[cell[0]]
            (kind,) = struct.unpack_from(f"{order}I", cell, 1)
            # A point has type 1. Z and M coordinates add a multiple of 1000, or set high bits.
            if (kind & 0xFFFF) % 1000 == 1:
                return struct.unpack_from(f"{order}2d", cell, 9 if kind & _WITH_SRID else 5)
    return None

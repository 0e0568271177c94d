"""Read the coordinates of fixes, from columns of numbers or from a column of points."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ..arrow import flags, from_numpy, to_numpy
from ..geography import on_the_globe
from ..missing import MISSING_NUMBER_PATTERN
from ..places import is_impossible_fill, limits
from ..table import Cells
from ..values import is_text, numbers
from .columns import Columns
from .geometry import coordinates_of

_CLOCK = r"^\d\d?:\d\d"


def read_points(missing: str | None, cells: Cells, columns: Columns) -> pa.Array:
    """Return each fix's coordinates as one value, which is all NaN if any of them is missing."""
    names = list(columns.coordinates)
    if columns.points:
        _take_apart(cells, columns.points, list(columns.coordinates.values()))
    else:
        _refuse_a_clock(cells, str(columns.order), columns.coordinates[names[0]])
    kinds = dict(zip(on_the_globe(names), ["longitude", "latitude"], strict=False))
    for k, (column, limit) in enumerate(
        zip(columns.coordinates.values(), limits(names), strict=True)
    ):
        values = numbers(cells, column, "--tracks", compared=True)
        absent = _absent(cells.arrays[column], values, missing)
        # Fill values are left out later, with the other strays.
        bad = ~(absent | (np.abs(values) <= limit) | is_impossible_fill(values, limit))
        what = kinds.get(k, "coordinate")
        remedy = f"A {what} lies within ±{limit:g}" if k in kinds else "It must be a finite number"
        if columns.points and k in kinds:
            remedy += f". For points in a plane, give {columns.points}.x,{columns.points}.y"
        cells.reject(bad, f"an impossible {what}", column, remedy)
        cells.arrays[column] = from_numpy(np.where(absent, np.nan, values)[~bad])
    X = np.column_stack([to_numpy(cells.arrays[x]) for x in columns.coordinates.values()])
    X[np.isnan(X).any(axis=1)] = np.nan
    return pa.FixedSizeListArray.from_arrays(from_numpy(X.ravel()), len(names))


def _take_apart(cells: Cells, points: str, axes: list[str]) -> None:
    X, bad = coordinates_of(cells.arrays[points])
    cells.arrays |= {name: from_numpy(x) for name, x in zip(axes, X.T, strict=True)}
    remedy = "Give --tracks a column of points in WKB or WKT, or two or more coordinates"
    cells.reject(bad, f"something other than a point in column {points!r}", remedy=remedy)


def _refuse_a_clock(cells: Cells, date: str, column: str) -> None:
    top = cells.arrays[column][:1]
    if pa.types.is_time(top.type) or (
        is_text(top) and flags(pc.match_substring_regex(top, _CLOCK)).any()
    ):
        raise InputError(
            f"{cells.place} {cells.rows[0]}: column {column!r} holds a time of day, where --tracks "
            f"takes a coordinate. Join it to the date, as in {date}+{column}."
        )


def _absent(cells: pa.Array, values: np.ndarray, missing: str | None) -> np.ndarray:
    """Which cells of a coordinate are empty, or marked as missing."""
    absent = np.isnan(values)
    if is_text(cells):
        spelled = flags(pc.match_substring_regex(cells, MISSING_NUMBER_PATTERN))
        marked = flags(pc.equal(cells, missing)) if missing else False
        absent &= spelled | marked | flags(cells.is_null())
    try:
        return np.asarray(absent | (values == float(missing or "nan")))
    except ValueError:
        return absent

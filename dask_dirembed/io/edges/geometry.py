"""A column of points, as GeoParquet and PostGIS write it: WKB, WKT, or a struct of x and y."""

import re
import struct
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrow import flags, text_buffers, to_numpy

_WKT = re.compile(r"(?:SRID=\d++;)?POINT ?Z?M? ?(?:EMPTY|\( *+([^ ]++) ++([^ )]++)[^)]*+\))", re.I)
_PLAIN_WKB = np.dtype([("order", "u1"), ("kind", "<u4"), ("xy", "<f8", 2)])
_WITH_SRID = 0x20000000


def coordinates_of(points: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Return x and y, with NaN for a null or an empty point, and which cells hold no point."""
    X = np.full((len(points), 2), np.nan)
    bad = np.zeros(len(points), bool)
    if pa.types.is_struct(points.type) and {"x", "y"} <= {x.name for x in points.type}:
        for k, name in enumerate("xy"):
            X[:, k] = to_numpy(pc.struct_field(points, name).cast(pa.float64()).fill_null(np.nan))
        return X, bad
    rows = np.flatnonzero(flags(points.is_valid()))
    points = points.drop_null()
    if points.type == pa.large_binary():  # nearly all files have just this form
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
    with suppress(ValueError, IndexError, struct.error):
        if isinstance(cell, str):
            if match := _WKT.fullmatch(cell):
                return tuple(map(float, match.groups("nan")))
            cell = bytes.fromhex(cell)
        if isinstance(cell, bytes):
            order = "><"[cell[0]]
            (kind,) = struct.unpack_from(f"{order}I", cell, 1)
            if (kind & 0xFFFF) % 1000 == 1:  # the thousands and the high bits add Z and M
                return struct.unpack_from(f"{order}2d", cell, 9 if kind & _WITH_SRID else 5)
    return None

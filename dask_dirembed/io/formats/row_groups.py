"""What a Parquet file's footer tells of its row groups, before any is read."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..table import Bounds
from ..times import is_time
from ..values import is_numeric, is_text


def column_chunks(
    footer: pq.FileMetaData, groups: Sequence[int], name: str
) -> list[pq.ColumnChunkMetaData]:
    """Return the part of a column that is in each row group, or none if it is no single column."""
    places = [k for k in range(footer.num_columns) if footer.schema.column(k).path == name]
    return [footer.row_group(k).column(places[0]) for k in groups] if len(places) == 1 else []


def bounds_of(chunks: list[pq.ColumnChunkMetaData], empty: pa.Array) -> Bounds | None:
    """Return the range of each chunk of a column, if the footer has that. `empty` has its type."""
    kind = empty.type
    ordered = is_numeric(kind) or is_time(kind) or is_text(empty) or kind == pa.bool_()
    found = [chunk.statistics for chunk in chunks]
    if not (ordered and found) or any(x is None or not x.has_null_count for x in found):
        return None
    with suppress(pa.ArrowException, ValueError, OverflowError):  # such as of the year 10000
        least = pa.array([x.min if x.has_min_max else None for x in found], kind)
        most = pa.array([x.max if x.has_min_max else None for x in found], kind)
        # Old writers let a NaN into the bounds, and others leave it out without counting it.
        known = [(x.has_min_max and x.min <= x.max) or not x.num_values for x in found]
        gaps = [x.null_count > 0 or pa.types.is_floating(kind) for x in found]
        return Bounds(least, most, np.array(known), np.array(gaps))
    return None

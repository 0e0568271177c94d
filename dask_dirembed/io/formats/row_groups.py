"""What a Parquet file's footer tells of its row groups, before any is read."""

from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..table import Bounds
from ..times import is_time
from ..values import is_numeric, is_text

_BATCH_BYTES = 96 << 20  # of text; a million pairs of UUIDs fit
_PLACE_BYTES = 4  # the most that a place in a dictionary takes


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


def plan_batches(
    footer: pq.FileMetaData, groups: Sequence[int], names: Sequence[str], outermost: Collection[str]
) -> tuple[list[str], int]:
    """Return the columns to read as dictionaries, and how many rows then fit in a batch.

    Arrow can do that only for the `outermost` columns.
    """
    repeating = []
    width = 1.0
    for name in names:
        chunks = column_chunks(footer, groups, name)
        if not chunks or chunks[0].physical_type != "BYTE_ARRAY":
            continue
        if name in outermost and _repeats(chunks):
            repeating.append(name)
        else:
            width += max(map(_width, chunks))
    return repeating, 1 + int(_BATCH_BYTES / width)


def _repeats(chunks: list[pq.ColumnChunkMetaData]) -> bool:
    """Whether the cells are mostly places in a dictionary. Otherwise, making one would cost time.

    A writer gives up on a dictionary that grows too large, and only the sizes show that.
    """
    if not all(x.has_dictionary_page and "DELTA" not in str(x.encodings) for x in chunks):
        return False
    dictionaries = sum(x.data_page_offset - x.dictionary_page_offset for x in chunks)
    cells = sum(x.total_compressed_size for x in chunks) - dictionaries
    # Arrow's dictionary holds the values of a whole row group.
    fits = all(x.total_uncompressed_size < max(_BATCH_BYTES, 8 * x.num_values) for x in chunks)
    return fits and cells < _PLACE_BYTES * sum(x.num_values for x in chunks)


def _width(chunk: pq.ColumnChunkMetaData) -> float:
    """Guess the bytes in a cell. Where they are stored in fewer, its bounds are two samples."""
    stored = chunk.total_uncompressed_size / max(1, chunk.num_values)
    found = chunk.statistics
    sampled = min(len(found.min_raw), len(found.max_raw)) if found and found.has_min_max else 0
    return float(max(stored, sampled))

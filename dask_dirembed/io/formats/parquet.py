"""Read Parquet files, a few row groups to a task, and write tables to the work directory.

The footer's statistics decide, before any data are read, which row groups a filter can skip, which
columns stay dictionary-encoded, and how many rows fit in a batch.
"""

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain, groupby
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...errors import InputError
from ...runtime.runner import Runner
from ...storage.fs import writing
from ...storage.outages import is_storage_failure
from ..arrow import compact_dictionary
from ..column_lookup import field_of, inner_names, outer_name
from ..files import File
from ..table import (
    BATCH_CELLS,
    BATCH_ROWS,
    Bounds,
    Cells,
    MayPass,
    Schema,
    TableSplit,
    edge_type_column,
)
from ..tally import Tally
from ..times import is_time
from ..values import is_numeric, is_text, plain
from .datasets.hive_partitions import absent_column
from .opened_table import Splits

_BATCH_BYTES = 96 << 20  # the most text in one batch; a million pairs of UUIDs fit
_DICTIONARY_INDEX_BYTES = 4  # the largest size of an index into a dictionary

_SMALL_FOOTER_BYTES = 1 << 16  # a remote file's footer up to this size is sent along with its tasks
_COALESCED_BYTES = 32 << 20  # short batches are concatenated until they pass this size


@dataclass(frozen=True)
class ParquetTable:
    """A Parquet file whose footer has been read, which is enough to divide it into splits."""

    schema: Schema
    splits: list[TableSplit]
    stored_bytes: int = 0  # according to the footer

    @property
    def is_empty(self) -> bool:
        return not any(split.size for split in self.splits)

    @staticmethod
    def split(tables: list["ParquetTable"], runner: Runner, folder: str) -> list[Splits]:
        return [Splits(table.splits) for table in tables]


@dataclass(frozen=True)
class ParquetSplit:
    """Consecutive row groups of one file."""

    file: File
    stamp: str
    label: str
    row_groups: range
    first_row: int
    size: int
    footer: pq.FileMetaData | None  # kept if remote and small, to save fetching it again
    may_pass: MayPass | None = None  # the filter's test of each row group's bounds
    batch_rows: int = BATCH_ROWS

    def cells(self, names: Sequence[str]) -> Iterator[Cells]:
        """Yield the named columns in batches. Row groups that the filter rules out are skipped."""
        self.file.check_unchanged(self.stamp)
        with reading_parquet(self.file, self.footer) as parquet:
            schema = parquet.schema_arrow
            stored_names = {*schema.names, *inner_names(schema)}
            outer = {
                name: str(outer_name(name, schema.names)) for name in names if name in stored_names
            }
            make_cells = partial(self._cells, names, outer)
            no_rows = {x: pa.nulls(0, schema.field(x).type) for x in outer.values()}
            empty = partial(make_cells, no_rows, range(0))
            mask = self._select_row_groups(parquet, empty)
            selected = dict(zip(self.row_groups, mask, strict=True))
            first = self.first_row + 1
            for is_selected, run in groupby(self.row_groups, selected.get):
                groups = list(run)
                if is_selected:
                    for rows in self._batches(parquet, groups, list(outer), len(names)):
                        yield make_cells(rows, range(first, first + len(rows)))
                        first += len(rows)
                else:
                    count = sum(parquet.metadata.row_group(k).num_rows for k in groups)
                    deleted = () if self.file.deleted is None else self.file.deleted
                    live = count - int(np.ptp(np.searchsorted(deleted, [first, first + count])))
                    yield replace(empty(), tally=Tally(rows_read=live, rows_filtered=live))
                    first += count
        self.file.check_unchanged(self.stamp)

    def _batches(
        self, parquet: pq.ParquetFile, groups: list[int], stored: list[str], columns: int
    ) -> Iterator[pa.RecordBatch]:
        dictionary_columns, max_rows = plan_batches(
            parquet.metadata, groups, stored, parquet.schema_arrow.names
        )
        max_rows = min(max_rows, self.batch_rows, 1 + BATCH_CELLS // columns)
        if not dictionary_columns:
            yield from parquet.iter_batches(max_rows, groups, stored, use_threads=False)
            return
        with reading_parquet(self.file, parquet.metadata, dictionary_columns) as encoded:
            yield from _coalesce(
                encoded.iter_batches(max_rows, groups, stored, use_threads=False), max_rows
            )

    def _cells(
        self, names: Sequence[str], outer: dict[str, str], columns: Any, rows: range
    ) -> Cells:
        """Return the named columns of one batch, without any rows that a Delta table has deleted.

        `outer` maps each name that the file stores to the top-level column that holds it. `rows`
        has the rows' numbers in the file.
        """
        arrays = {
            name: field_of(columns[outer[name]], outer[name], name)
            if name in outer
            else absent_column(self.file, name, len(rows))
            for name in names
        }
        numbers = np.arange(rows.start, rows.stop)
        folders = {name: x for name, x in self.file.partition.items() if name not in outer}
        cells = Cells(arrays, numbers, f"{self.label}, row", from_folders=folders)
        if self.file.deleted is not None:
            cells.keep(~np.isin(numbers, self.file.deleted))
        return cells

    def _select_row_groups(self, parquet: pq.ParquetFile, empty: Callable[[], Cells]) -> np.ndarray:
        """Return a mask of the row groups that the filter does not rule out.

        `empty` makes a batch of no rows, which shows the columns' types.
        """
        count = len(self.row_groups)

        @cache
        def bounds(name: str) -> Bounds | None:
            cells = empty()
            if name in cells.from_folders:
                return Bounds.exactly(absent_column(self.file, name, count))
            chunks = column_chunks(parquet.metadata, self.row_groups, name)
            return bounds_of(chunks, plain(cells.arrays[name]))

        return self.may_pass(bounds, count) if self.may_pass else np.ones(count, bool)


def open_parquet(file: File, label: str = "") -> ParquetTable:
    """Read a file's footer, and plan its splits. Messages call it `label`, or else by its path."""
    label = label or str(file)
    stamp = file.stamp()
    with reading_parquet(file) as parquet:
        schema = parquet.schema_arrow
        metadata = parquet.metadata
        kinds = edge_type_column(schema.names, partial(_first_cell, parquet))
    if file.snapshot:  # a Delta table has the columns of its own schema, whatever a file holds
        schema = pa.schema([x for x in schema if x.name in file.types], schema.metadata)
    names = schema.names + [
        x for x in [*file.partition, *inner_names(schema)] if x not in schema.names
    ]
    numeric = [column.name for column in schema if is_numeric(column.type)]
    splits: list[TableSplit] = []
    footer = None if file.is_local or metadata.serialized_size > _SMALL_FOOTER_BYTES else metadata
    first_group = 0
    first_row = 0
    size = 0
    for group in range(metadata.num_row_groups):
        size += metadata.row_group(group).num_rows
        if size >= BATCH_ROWS * 0.9 or group + 1 == metadata.num_row_groups:
            groups = range(first_group, group + 1)
            splits.append(ParquetSplit(file, stamp, label, groups, first_row, size, footer))
            first_group = group + 1
            first_row = first_row + size
            size = 0
    form = f"Parquet, {file.snapshot}" if file.snapshot else "Parquet"
    nested = [column.name for column in schema if pa.types.is_nested(column.type)]
    planar = _planar_columns(schema)
    described = Schema(label, form, names, numeric, kinds=kinds, nested=nested, planar=planar)
    sizes = (metadata.row_group(k).total_byte_size for k in range(metadata.num_row_groups))
    return ParquetTable(described, splits, metadata.serialized_size + sum(sizes))


def _planar_columns(schema: pa.Schema) -> list[str]:
    """Return the GeoParquet columns whose coordinates are not longitude and latitude."""
    with suppress(KeyError, TypeError, ValueError, AttributeError):
        columns = json.loads(schema.metadata[b"geo"])["columns"]
        systems = {name: x["crs"] or {} for name, x in columns.items() if "crs" in x}
        return [
            name for name, crs in systems.items() if "GeographicCRS" not in str(crs.get("type"))
        ]
    return []


def _first_cell(parquet: pq.ParquetFile, name: str) -> object:
    rows = next(parquet.iter_batches(1, columns=[name], use_threads=False), None)
    return rows[0][0].as_py() if rows else None


def column_chunks(
    footer: pq.FileMetaData, groups: Sequence[int], name: str
) -> list[pq.ColumnChunkMetaData]:
    """Return a column's metadata in each row group, or [] unless it is exactly one leaf column."""
    indices = [k for k in range(footer.num_columns) if footer.schema.column(k).path == name]
    return [footer.row_group(k).column(indices[0]) for k in groups] if len(indices) == 1 else []


def bounds_of(chunks: list[pq.ColumnChunkMetaData], empty: pa.Array) -> Bounds | None:
    """Return the minimum and maximum of each column chunk, if the footer has them.

    `empty` is an array of no rows, with the column's type.
    """
    kind = empty.type
    ordered = is_numeric(kind) or is_time(kind) or is_text(empty) or kind == pa.bool_()
    statistics = [chunk.statistics for chunk in chunks]
    if not (ordered and statistics) or any(x is None or not x.has_null_count for x in statistics):
        return None
    with suppress(pa.ArrowException, ValueError, OverflowError):  # as for a date in the year 10000
        least = pa.array([x.min if x.has_min_max else None for x in statistics], kind)
        most = pa.array([x.max if x.has_min_max else None for x in statistics], kind)
        # Old writers let a NaN into the bounds, which makes them useless. Others leave NaN out
        # without counting it, so any column of floats may have some.
        known = [(x.has_min_max and x.min <= x.max) or not x.num_values for x in statistics]
        gaps = [x.null_count > 0 or pa.types.is_floating(kind) for x in statistics]
        return Bounds(least, most, np.array(known), np.array(gaps))
    return None


def plan_batches(
    footer: pq.FileMetaData, groups: Sequence[int], names: Sequence[str], top_level: Collection[str]
) -> tuple[list[str], int]:
    """Return the columns to read dictionary-encoded, and how many rows fit in a batch.

    Arrow can keep the encoding only for the `top_level` columns, and not for nested fields.
    """
    dictionary_columns = []
    row_bytes = 1.0
    for name in names:
        chunks = column_chunks(footer, groups, name)
        if not chunks or chunks[0].physical_type != "BYTE_ARRAY":
            continue
        if name in top_level and _is_mostly_dictionary_encoded(chunks):
            dictionary_columns.append(name)
        else:
            row_bytes += max(map(_bytes_per_value, chunks))
    return dictionary_columns, 1 + int(_BATCH_BYTES / row_bytes)


def _is_mostly_dictionary_encoded(chunks: list[pq.ColumnChunkMetaData]) -> bool:
    """Whether most values are stored as dictionary indices.

    If not, building a dictionary would cost time. A writer falls back to plain encoding once a
    dictionary grows too large, which only the sizes of the pages reveal.
    """
    if not all(x.has_dictionary_page and "DELTA" not in str(x.encodings) for x in chunks):
        return False
    dictionaries = sum(x.data_page_offset - x.dictionary_page_offset for x in chunks)
    cells = sum(x.total_compressed_size for x in chunks) - dictionaries
    # Arrow's dictionary holds the values of a whole row group.
    fits = all(x.total_uncompressed_size < max(_BATCH_BYTES, 8 * x.num_values) for x in chunks)
    return fits and cells < _DICTIONARY_INDEX_BYTES * sum(x.num_values for x in chunks)


def _bytes_per_value(chunk: pq.ColumnChunkMetaData) -> float:
    """Estimate the bytes in one decoded value.

    The stored size is too low for an encoded column, so the minimum and maximum serve as samples.
    """
    stored = chunk.total_uncompressed_size / max(1, chunk.num_values)
    statistics = chunk.statistics
    sampled = (
        min(len(statistics.min_raw), len(statistics.max_raw))
        if statistics and statistics.has_min_max
        else 0
    )
    return float(max(stored, sampled))


def _coalesce(batches: Iterable[pa.RecordBatch], max_rows: int) -> Iterator[pa.RecordBatch]:
    """Concatenate short batches. Arrow ends a batch wherever a column has a new dictionary."""
    pending: list[pa.RecordBatch] = []
    rows = size = 0
    for batch in batches:
        if pending and (rows + len(batch) > max_rows or size > _COALESCED_BYTES):
            yield _concatenate(pending)
            pending, rows, size = [], 0, 0
        pending.append(batch)
        rows += len(batch)
        size += batch.nbytes
    if pending:
        yield _concatenate(pending)


def _concatenate(batches: list[pa.RecordBatch]) -> pa.RecordBatch:
    columns = zip(*(map(compact_dictionary, batch.columns) for batch in batches), strict=True)
    arrays = [pa.concat_arrays(parts) if len(parts) > 1 else parts[0] for parts in columns]
    return pa.record_batch(arrays, batches[0].schema.names)


def spool(table: pa.Table, path: str) -> None:
    """Write a table to the work directory, to be read back like any other Parquet."""
    encoded = [column.name for column in table.schema if pa.types.is_dictionary(column.type)]
    # Each row group stores its whole dictionary, so trim that to the values which the group uses.
    groups = _coalesce(table.to_batches(BATCH_ROWS), BATCH_ROWS)
    options = {"compression": "none", "use_dictionary": encoded, "dictionary_pagesize_limit": 2**30}
    with writing(path) as file:
        if encoded and len(table):
            first = next(groups)
            with pq.ParquetWriter(file, first.schema, **options) as writer:
                for group in chain([first], groups):
                    writer.write_batch(group, BATCH_ROWS)
        else:
            pq.write_table(table, file, row_group_size=BATCH_ROWS, **options)


@contextmanager
def reading_parquet(
    file: File, metadata: pq.FileMetaData | None = None, encoded: list[str] | None = None
) -> Iterator[pq.ParquetFile]:
    """Open a Parquet file, and report any damage as an `InputError`.

    The `encoded` columns are read as dictionary arrays.
    """
    try:
        with file.open(native=True) as source:
            yield pq.ParquetFile(
                source,
                metadata=metadata,
                read_dictionary=encoded,
                pre_buffer=False,
                buffer_size=1 << (20 if file.is_local else 24),
                page_checksum_verification=True,
                coerce_int96_timestamp_unit="us",  # in ns, the year 9999 would overflow to 1816
            )
    except (pa.ArrowException, OSError) as error:
        if is_storage_failure(error) or isinstance(error, MemoryError):
            raise  # the fault of the storage or the machine, not of the file
        raise InputError(
            f"{file} is truncated, damaged or not Parquet ({str(error).strip()}). "
            "Copy or export it again."
        ) from None

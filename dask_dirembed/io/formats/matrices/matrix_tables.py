"""Read an adjacency matrix from delimited text, or from a typed table.

A typed table is one whose columns have data types: Parquet, pandas, polars or Arrow.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from ....errors import InputError
from ....options import Reading
from ...files import File
from ...numbers import Notation
from ...table import Schema
from ...values import is_text, plain
from ..converted import Converted, PendingConversion
from ..parquet import reading_parquet
from ..text import tokens
from ..text.sample import SAMPLED_RECORDS, IsHeader
from ..text.stream import blocks
from .labelled_matrix import MatrixEntries, MatrixLayout, find_matrix_layout, not_square_error

_BATCH_BYTES = 16 << 20  # how much text is gathered before it is tokenised


def may_be_a_matrix(schema: Schema, reading: Reading, is_header: IsHeader) -> bool:
    """Whether a typed table could be a matrix, judging by the options and its columns alone."""
    if reading.matrix is not None:
        return reading.matrix
    return (
        reading.leaves_columns_to_detect and len(schema.numeric) > 1 and not is_header(schema.names)
    )


def matrix_in_parquet(
    file: File, schema: Schema, reading: Reading, is_header: IsHeader
) -> PendingConversion | None:
    """Return a conversion for a Parquet file that holds a matrix, or None for an edge list."""
    if not may_be_a_matrix(schema, reading, is_header):
        return None
    with reading_parquet(file) as parquet:
        head = next(parquet.iter_batches(SAMPLED_RECORDS), None)
        rows = parquet.metadata.num_rows
    layout = head and typed_matrix_layout(_index_first(pa.table(head)), rows, reading, str(file))
    return PendingConversion(file, partial(_convert_parquet, layout)) if layout else None


def _convert_parquet(layout: MatrixLayout, file: File, reading: Reading, folder: str) -> Converted:
    with reading_parquet(file) as parquet:
        table = _index_first(parquet.read())
    return convert_typed(table, layout, reading, str(file), folder)


def _index_first(table: pa.Table) -> pa.Table:
    """Make a stored pandas index the first column, where a matrix has its row labels.

    pandas stores an index as the last column or, if it is a range, in the metadata.
    """
    index, *others = (table.schema.pandas_metadata or {}).get("index_columns") or [None]
    if isinstance(index, str) and not others:
        return table.drop_columns(index).add_column(0, "", table[index])
    if isinstance(index, dict) and (index["start"], index["step"]) != (0, 1):
        labels = np.arange(index["start"], index["stop"], index["step"])[: len(table)]
        return table.add_column(0, "", pa.array(labels))
    return table


def typed_matrix_layout(
    table: pa.Table, rows: int, reading: Reading, label: str
) -> MatrixLayout | None:
    """Return a typed table's layout as a matrix, or None if it is an edge list.

    `table` need hold only the first rows, and `rows` is the number in the whole table.
    """
    head = table.slice(0, SAMPLED_RECORDS)
    cells = zip(*(_as_text(column) for column in head.columns), strict=True)
    with_header = Reading(matrix=reading.matrix, header=True, weight=reading.weight)
    return find_matrix_layout(
        [head.column_names, *map(list, cells)], len(head) == rows, 0, with_header, label, []
    )


def convert_typed(
    table: pa.Table,
    layout: MatrixLayout,
    reading: Reading,
    label: str,
    folder: str,
    text_ids: bool = True,
) -> Converted:
    """Write the entries of a matrix in an Arrow table as edges."""
    entries = MatrixEntries(label, reading, Notation(reading.decimal))
    rows = np.arange(len(table))
    for k, column in enumerate(table.columns[layout.has_sources :]):
        values = plain(column.combine_chunks())
        entries.add(values, rows, np.full(len(rows), k), f"{label}, row", rows + 1)
    targets = table.column_names[layout.has_sources :]
    if not layout.has_sources:
        return entries.write(len(table), targets, folder)
    sources = plain(table.column(0).combine_chunks())
    return entries.write(_as_text(sources), targets, folder, text_ids and is_text(sources))


def _as_text(column: pa.Array | pa.ChunkedArray) -> list[str]:
    if pa.types.is_boolean(column.type):
        column = column.cast(pa.int8())
    return ["" if cell is None else str(cell) for cell in column.to_pylist()]


@dataclass(frozen=True)
class TextMatrix:
    """A matrix in a text file, whose layout and syntax are known."""

    layout: MatrixLayout
    syntax: tokens.Syntax
    start: int  # the byte offset of the first row
    first_line: int
    compression: str | None
    encoding: str
    notation: Notation

    def convert(self, file: File, reading: Reading, folder: str) -> Converted:
        labelled = self.layout.has_sources
        entries = MatrixEntries(str(file), reading, self.notation)
        sources: list[str] = []
        height = 0
        width = len(self.layout.targets or ())
        for batch, lines in self._records(file):
            counts = np.diff(batch.first_cells)
            width = width or int(counts[0]) - labelled
            if not labelled and height > width:
                raise not_square_error(str(file), f"over {height:,}", width)
            row = np.repeat(np.arange(len(counts)), counts)
            column = np.arange(len(row)) - batch.first_cells[row] - labelled
            cells = batch.every_cell()
            present = cells.is_valid().to_numpy(zero_copy_only=False)
            if (beyond := present & (column >= width)).any():
                raise InputError(
                    f"{file}, line {lines[row[np.argmax(beyond)]]} has more cells than the "
                    f"matrix's {width:,} columns. Quote any cell that holds the delimiter."
                )
            if labelled:
                sources += [name or "" for name in batch.column(0).to_pylist()]
            at = np.flatnonzero(present & (column >= 0))
            entries.add(
                cells.take(at), height + row[at], column[at], f"{file}, line", lines[row[at]]
            )
            height += len(counts)
        if not height:
            raise InputError(f"The matrix in {file} has no rows. Check that it is the right file.")
        return entries.write(sources or height, self.layout.targets or width, folder)

    def _records(self, file: File) -> Iterator[tuple[tokens.Records, np.ndarray]]:
        """Yield batches of rows, with their line numbers."""
        buffer = bytearray()
        skipped = 0
        line = self.first_line
        stream = blocks(file, self.compression, self.encoding)
        final = False
        while not final:
            block = next(stream, None)
            final = block is None
            buffer += (block or b"")[max(0, self.start - skipped) :]
            skipped += len(block or b"")
            if final or len(buffer) > _BATCH_BYTES:
                end = 0
                data = np.frombuffer(buffer.copy(), np.uint8)
                for batch in tokens.records(data, self.syntax, None, final):
                    end = batch.end
                    if len(batch.lines):
                        yield batch, line + batch.lines.astype(np.int64)
                line += buffer.count(self.syntax.newline, 0, end)
                del buffer[:end]

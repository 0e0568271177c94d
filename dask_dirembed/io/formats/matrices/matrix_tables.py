"""A matrix that is written out as text.

A matrix whose columns have types: in Parquet, or in a pandas, polars or Arrow table.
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
from ..converted import Converted, Pending
from ..parquet import reading_parquet
from ..text import tokens
from ..text.sample import SAMPLED_RECORDS, IsHeader
from ..text.stream import blocks
from .labelled_matrix import Entries, Shape, find_shape, not_square

_BYTES_AT_ONCE = 16 << 20


def may_be_a_matrix(schema: Schema, reading: Reading, is_header: IsHeader) -> bool:
    """Whether the columns alone leave that open."""
    if reading.matrix is not None:
        return reading.matrix
    return reading.names_no_ends and len(schema.numeric) > 1 and not is_header(schema.names)


def matrix_in_parquet(
    file: File, schema: Schema, reading: Reading, is_header: IsHeader
) -> Pending | None:
    if not may_be_a_matrix(schema, reading, is_header):
        return None
    with reading_parquet(file) as parquet:
        top = next(parquet.iter_batches(SAMPLED_RECORDS), None)
        rows = parquet.metadata.num_rows
    shape = top and typed_shape(_index_first(pa.table(top)), rows, reading, str(file))
    return Pending(file, partial(_convert_parquet, shape)) if shape else None


def _convert_parquet(shape: Shape, file: File, reading: Reading, folder: str) -> Converted:
    with reading_parquet(file) as parquet:
        table = _index_first(parquet.read())
    return convert_typed(table, shape, reading, str(file), folder)


def _index_first(table: pa.Table) -> pa.Table:
    """Put the index that pandas has stored, last or as a range, where a matrix has its labels."""
    index, *others = (table.schema.pandas_metadata or {}).get("index_columns") or [None]
    if isinstance(index, str) and not others:
        return table.drop_columns(index).add_column(0, "", table[index])
    if isinstance(index, dict) and (index["start"], index["step"]) != (0, 1):
        labels = np.arange(index["start"], index["stop"], index["step"])[: len(table)]
        return table.add_column(0, "", pa.array(labels))
    return table


def typed_shape(table: pa.Table, rows: int, reading: Reading, label: str) -> Shape | None:
    """Return the shape of a matrix of so many rows, given at least its first ones."""
    top = table.slice(0, SAMPLED_RECORDS)
    cells = zip(*(_spelled(column) for column in top.columns), strict=True)
    said = Reading(matrix=reading.matrix, header=True, weight=reading.weight)
    return find_shape([top.column_names, *map(list, cells)], len(top) == rows, 0, said, label, [])


def convert_typed(
    table: pa.Table, shape: Shape, reading: Reading, label: str, folder: str, text_ids: bool = True
) -> Converted:
    entries = Entries(label, reading, Notation(reading.decimal))
    rows = np.arange(len(table))
    for k, column in enumerate(table.columns[shape.has_sources :]):
        values = plain(column.combine_chunks())
        entries.add(values, rows, np.full(len(rows), k), f"{label}, row", rows + 1)
    targets = table.column_names[shape.has_sources :]
    if not shape.has_sources:
        return entries.write(len(table), targets, folder)
    sources = plain(table.column(0).combine_chunks())
    return entries.write(_spelled(sources), targets, folder, text_ids and is_text(sources))


def _spelled(column: pa.Array | pa.ChunkedArray) -> list[str]:
    if pa.types.is_boolean(column.type):
        column = column.cast(pa.int8())
    return ["" if cell is None else str(cell) for cell in column.to_pylist()]


@dataclass(frozen=True)
class WrittenMatrix:
    shape: Shape
    syntax: tokens.Syntax
    start: int  # of the rows, in bytes
    first_line: int
    compression: str | None
    encoding: str
    notation: Notation

    def convert(self, file: File, reading: Reading, folder: str) -> Converted:
        labelled = self.shape.has_sources
        entries = Entries(str(file), reading, self.notation)
        sources: list[str] = []
        height = 0
        width = len(self.shape.targets or ())
        for found, lines in self._records(file):
            counts = np.diff(found.first_cells)
            width = width or int(counts[0]) - labelled
            if not labelled and height > width:
                raise not_square(str(file), f"over {height:,}", width)
            row = np.repeat(np.arange(len(counts)), counts)
            column = np.arange(len(row)) - found.first_cells[row] - labelled
            cells = found.every_cell()
            present = cells.is_valid().to_numpy(zero_copy_only=False)
            if (beyond := present & (column >= width)).any():
                raise InputError(
                    f"{file}, line {lines[row[np.argmax(beyond)]]} has more cells than the "
                    f"matrix's {width:,} columns. Quote any cell that holds the delimiter."
                )
            if labelled:
                sources += [name or "" for name in found.column(0).to_pylist()]
            at = np.flatnonzero(present & (column >= 0))
            entries.add(
                cells.take(at), height + row[at], column[at], f"{file}, line", lines[row[at]]
            )
            height += len(counts)
        if not height:
            raise InputError(f"The matrix in {file} has no rows. Check that it is the right file.")
        return entries.write(sources or height, self.shape.targets or width, folder)

    def _records(self, file: File) -> Iterator[tuple[tokens.Records, np.ndarray]]:
        """Yield runs of rows, with the numbers of their lines."""
        waiting = bytearray()
        skipped = 0
        line = self.first_line
        stream = blocks(file, self.compression, self.encoding)
        final = False
        while not final:
            block = next(stream, None)
            final = block is None
            waiting += (block or b"")[max(0, self.start - skipped) :]
            skipped += len(block or b"")
            if final or len(waiting) > _BYTES_AT_ONCE:
                end = 0
                data = np.frombuffer(waiting.copy(), np.uint8)
                for found in tokens.records(data, self.syntax, None, final):
                    end = found.end
                    if len(found.lines):
                        yield found, line + found.lines.astype(np.int64)
                line += waiting.count(self.syntax.newline, 0, end)
                del waiting[:end]

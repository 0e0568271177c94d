"""Split a text file of known layout into chunks, and parse each chunk into columns.

Parsing drops lines that are not data, such as repeated headers and a database client's footer. It
also detects a stray quote that has merged several rows into one cell.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate

import numpy as np
import pyarrow.compute as pc

from ....errors import InputError
from ....runtime.runner import Runner
from ...arrow import text_scalar, to_mask
from ...files import File
from ...numbers import Notation
from ...table import Cells, Schema, TableSplit
from ...tally import Tally
from ..datasets.hive_partitions import absent_column
from ..opened_table import Splits
from . import graph_dialects, tokens
from .chunks import Chunk, PlainText, copy_as_utf8, find_chunks, line_too_long_error
from .sample import is_number
from .stream import unknown_encoding_error
from .text_layout import TextLayout
from .tokens import WELL_FORMED, WHITESPACE, Records, Syntax

# The lines that database clients print around a query's result.
_CLIENT_LINE = re.compile(
    rb"(?>[-+=|:,; \t]*---)[-+=|:,; \t]*"  # a horizontal rule, as below a header
    rb"|\"?(\(\d[\d,]* (rows?|row\(s\)|lignes?|Zeilen?|filas?)( affected)?\)"
    rb"|\d[\d,]* (rows?|record\(s\)) (selected\.?|in set.*|returned\.?)"
    rb"|(Completion time|Time|Elapsed): \d[\dT:.+-]*( ms.*)?)\"?[,;\t]*",
    re.IGNORECASE,
)
# The most multi-line or malformed records in a batch that are checked for merged rows.
_MAX_SUSPECT_RECORDS = 200
# In each batch, only some records are matched against _CLIENT_LINE: up to this many of those with
# too few cells, and _END_RECORDS at each end.
_MAX_SHORT_RECORDS = 10_000
_END_RECORDS = 3


@dataclass(frozen=True)
class TextTable:
    """A text file whose layout is known."""

    file: File
    stamp: str
    compression: str | None
    encoding: str | None  # None if neither the user nor the file's first bytes specify it
    head_is_cp1252: bool  # whether the layout was found by reading its start as Windows-1252
    layout: TextLayout
    first_line: int
    schema: Schema
    notation: Notation
    counts: list[str]  # the first row, if it might hold the numbers of nodes and edges

    @staticmethod
    def split(tables: list["TextTable"], runner: Runner, folder: str) -> list[Splits]:
        return _split_texts(tables, runner, folder)


def _split_texts(tables: list[TextTable], runner: Runner, folder: str) -> list[Splits]:
    """Split each file into chunks. Compressed or non-UTF-8 text is first copied as plain UTF-8."""
    copies = [f"{folder}/text-{k}" for k in range(len(tables))]
    texts = runner.starmap(_as_plain, zip(tables, copies, strict=True))
    chunks = find_chunks(runner, texts)
    warnings = []
    in_cp1252 = [k for k, table in enumerate(tables) if _needs_cp1252(table, chunks[k])]
    if in_cp1252:
        to_recode = [(replace(tables[k], encoding="cp1252"), copies[k]) for k in in_cp1252]
        recoded = runner.starmap(_as_plain, to_recode)
        for k, text, file_chunks in zip(
            in_cp1252, recoded, find_chunks(runner, recoded), strict=True
        ):
            texts[k] = text
            chunks[k] = file_chunks
        warnings.append(
            f"{tables[in_cp1252[0]].file} is not UTF-8, so it was read as Windows-1252. If names "
            "with accents come out wrong, give its --encoding."
        )
    splits = [
        Splits(parts, table.schema.declared.nodes)
        for table, parts in zip(tables, map(_splits, tables, texts, chunks), strict=True)
    ]
    for table, file_chunks in zip(tables, chunks, strict=True):
        lines = sum(chunk.lines for chunk in file_chunks) - bool(
            table.layout.start and table.layout.titles
        )
        warnings += graph_dialects.check_counts(table.counts, lines, str(table.file))
    splits[0] = splits[0]._replace(warnings=warnings)
    return splits


def _as_plain(table: TextTable, copy: str) -> PlainText:
    """Return the table's text as uncompressed UTF-8, writing it to `copy` if it is not already."""
    has_size_line = table.schema.declared.entries is not None
    plain = partial(
        PlainText, label=str(table.file), syntax=table.layout.syntax, counted=has_size_line
    )
    if not table.compression and table.encoding in (None, "utf-8"):
        return plain(table.file, start=table.layout.start, size=table.file.size())
    size = copy_as_utf8(table.file, table.compression, table.encoding or "utf-8", copy)
    table.file.check_unchanged(table.stamp)
    return plain(File.at(copy), start=table.layout.start, size=size)


def _needs_cp1252(table: TextTable, chunks: list[Chunk]) -> bool:
    """Whether a file must be decoded as Windows-1252. Raises if its encoding is unknown."""
    encodings = {chunk.encoding for chunk in chunks} - {"ascii"}
    if table.head_is_cp1252:
        encodings.add("cp1252")
    if encodings <= {"utf-8"}:
        return False
    if table.encoding or encodings != {"cp1252"}:
        raise unknown_encoding_error(table.file)
    return True


def _splits(table: TextTable, text: PlainText, chunks: list[Chunk]) -> list[TableSplit]:
    """Return a split for each chunk, after checking any number of entries that is declared."""
    promised = table.schema.declared.entries
    actual = sum(chunk.records for chunk in chunks)
    if promised not in (None, actual):
        raise InputError(
            f"The size line of {table.file} promises {promised:,} entries, but it has {actual:,}. "
            "Copy the file again, or correct that line."
        )
    stamp = table.stamp if text.file.url == table.file.url else None
    first_lines = accumulate((chunk.lines for chunk in chunks), initial=table.first_line)
    return [
        TextSplit(
            text,
            stamp,
            chunk,
            line,
            table.layout.names,
            table.layout.header,
            table.notation,
            table.file,
        )
        for chunk, line in zip(chunks, first_lines, strict=False)
    ]


@dataclass(frozen=True)
class TextSplit:
    """One chunk of a text file."""

    text: PlainText
    stamp: str | None  # to detect a change to the file; None for a copy in the work directory
    chunk: Chunk
    first_line: int
    names: list[str]
    header: list[str] | None
    notation: Notation
    origin: File  # the input file, whose Hive folders may supply columns

    @property
    def size(self) -> int:
        return self.chunk.records

    def cells(self, names: Sequence[str]) -> Iterator[Cells]:
        data = self.text.read(self.chunk.start, self.chunk.end)
        if self.stamp:
            self.text.file.check_unchanged(self.stamp)
        selected = [k for k, name in enumerate(self.names) if name in names]
        for batch in tokens.records(data, self.text.syntax, selected):
            cells = Cells(
                {self.names[column]: batch.column(k) for k, column in enumerate(selected)},
                batch.lines.astype(np.int64) + self.first_line,
                f"{self.text.label}, line",
                self.notation,
                self._faults(batch),
                Tally(comments_like_rows=batch.comments_like_rows),
            )
            for name in set(names) - set(self.names):
                cells.arrays[name] = absent_column(self.origin, name, len(cells))
                cells.from_folders[name] = self.origin.partition.get(name)
            if (record := _first_with_merged_rows(batch, self.text.syntax)) is not None:
                cells.tally.merged_rows_example = f"{cells.place} {cells.rows[record]}"
            if (from_client := _client_lines(batch, len(selected))).any():
                cells.keep(~from_client)
            if self.header and len(selected) > 1:
                _drop_headers(cells, {self.names[k]: self.header[k] for k in selected})
            yield cells

    def _faults(self, batch: Records) -> dict[str, np.ndarray]:
        """Return a mask of the malformed records for each message that describes a problem."""
        if batch.faults.max(initial=0) < tokens.TOO_WIDE:
            return {}
        too_long = batch.lines[batch.faults == tokens.TOO_LONG]
        if len(too_long):
            raise line_too_long_error(f"{self.text.label}, line {self.first_line + too_long[0]}")
        problems = {
            tokens.TOO_WIDE: f"more than the table's {len(self.names)} cells. Quote any cell that "
            "holds the delimiter, or name another with --delimiter",
            tokens.OPEN_QUOTE: "a quote that is never closed. Close it, or add --no-quotes",
        }
        return {problem: batch.faults == fault for fault, problem in problems.items()}


def _drop_headers(cells: Cells, header: dict[str, str]) -> None:
    """Drop the rows that repeat the header, as in files that were concatenated."""
    repeats = np.ones(len(cells), bool)
    for name, text in header.items():
        repeats &= to_mask(pc.equal(cells.arrays[name], text_scalar(text)))
        if not repeats.any():
            return
    cells.keep(~repeats)


def _client_lines(batch: Records, cells: int) -> np.ndarray:
    """Return a mask of the rules, row counts and timings that database clients print.

    Only records near either end, or with fewer than `cells` cells, are checked.
    """
    marked = np.zeros(len(batch.lines), bool)
    every = range(len(marked))
    short = np.flatnonzero(np.diff(batch.first_cells) < cells)[:_MAX_SHORT_RECORDS]
    for record in {*every[:_END_RECORDS], *every[-_END_RECORDS:], *short.tolist()}:
        marked[record] = bool(_CLIENT_LINE.fullmatch(batch.text(record)))
    return marked


def _first_with_merged_rows(batch: Records, syntax: Syntax) -> int | None:
    """Return the first record with a quoted cell whose lines look like rows of the table."""
    suspects = np.flatnonzero(batch.faults != WELL_FORMED)
    if not len(suspects):
        return None
    # Check the records with the most delimiters, which are the likeliest to hold other rows.
    delimiters = np.flatnonzero(batch.data[: batch.end] == ord(syntax.delimiter))
    counts = np.diff(np.searchsorted(delimiters, np.r_[batch.start, batch.ends]))[suspects]
    likeliest = np.sort(suspects[np.argsort(-counts, kind="stable")[:_MAX_SUSPECT_RECORDS]])
    return next((int(k) for k in likeliest if _holds_rows(batch.text(k), syntax)), None)


def _holds_rows(record: bytes, syntax: Syntax) -> bool:
    """Whether most lines of a multi-line record resemble its first in width and cell types."""
    delimiter = None if syntax.delimiter == WHITESPACE else syntax.delimiter
    lines = [x for x in record.decode(errors="replace").splitlines() if x and x[0] not in "#%"]
    rows = [[cell.strip('" ') for cell in line.split(delimiter)] for line in lines]
    if len(rows) < 2 or len(rows[0]) < syntax.width:
        return False

    def is_like_the_first(row: list[str]) -> bool:
        pairs = zip(row[: syntax.width - 1], rows[0], strict=False)
        return len(row) >= syntax.width and all(is_number(a) == is_number(b) for a, b in pairs)

    return 2 * sum(map(is_like_the_first, rows[1:])) > len(rows) - 1

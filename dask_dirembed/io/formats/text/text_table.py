"""A text file whose layout is known, and how it is cut up to be read in parallel.

Read one chunk of a text file as cells.

Lines that are no rows, such as a database's footer, and rows swallowed by a stray quote.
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
from ...arrow import flags, text_scalar
from ...files import File
from ...numbers import Notation
from ...table import Cells, Schema, TableSplit
from ...tally import Tally
from ..datasets.hive_partitions import absent_column
from ..opened_table import Splits
from . import graph_dialects, tokens
from .chunks import Chunk, Plain, cut, line_too_long, unpack
from .sample import is_number
from .stream import unknown_encoding
from .text_layout import TextLayout
from .tokens import BLANKS, SOUND, Records, Syntax

_FURNITURE = re.compile(
    rb"(?>[-+=|:,; \t]*---)[-+=|:,; \t]*"  # a rule, as below a header
    rb"|\"?(\(\d[\d,]* (rows?|row\(s\)|lignes?|Zeilen?|filas?)( affected)?\)"
    rb"|\d[\d,]* (rows?|record\(s\)) (selected\.?|in set.*|returned\.?)"
    rb"|(Completion time|Time|Elapsed): \d[\dT:.+-]*( ms.*)?)\"?[,;\t]*",
    re.IGNORECASE,
)
_LOOKED_AT = 200
_NEAR_AN_END = 3


def furniture(found: Records, cells: int) -> np.ndarray:
    """Mark the rules and the counts that a database prints around rows of so many `cells`."""
    marked = np.zeros(len(found.lines), bool)
    every = range(len(marked))
    short = np.flatnonzero(np.diff(found.first_cells) < cells)[: 50 * _LOOKED_AT]
    for record in {*every[:_NEAR_AN_END], *every[-_NEAR_AN_END:], *short.tolist()}:
        marked[record] = bool(_FURNITURE.fullmatch(found.text(record)))
    return marked


def first_swallower(found: Records, syntax: Syntax) -> int | None:
    """Return a record whose quoted cell holds lines that would be rows on their own."""
    suspects = np.flatnonzero(found.faults != SOUND)
    if not len(suspects):
        return None
    # Among many cells of several lines, those with the most delimiters are the likeliest.
    delimiters = np.flatnonzero(found.data[: found.end] == ord(syntax.delimiter))
    counts = np.diff(np.searchsorted(delimiters, np.r_[found.start, found.ends]))[suspects]
    likeliest = np.sort(suspects[np.argsort(-counts, kind="stable")[:_LOOKED_AT]])
    return next((int(k) for k in likeliest if _holds_rows(found.text(k), syntax)), None)


def _holds_rows(record: bytes, syntax: Syntax) -> bool:
    delimiter = None if syntax.delimiter == BLANKS else syntax.delimiter
    lines = [x for x in record.decode(errors="replace").splitlines() if x and x[0] not in "#%"]
    rows = [[cell.strip('" ') for cell in line.split(delimiter)] for line in lines]
    if len(rows) < 2 or len(rows[0]) < syntax.width:
        return False

    def is_like_the_first(row: list[str]) -> bool:
        pairs = zip(row[: syntax.width - 1], rows[0], strict=False)
        return len(row) >= syntax.width and all(is_number(a) == is_number(b) for a, b in pairs)

    return 2 * sum(map(is_like_the_first, rows[1:])) > len(rows) - 1


@dataclass(frozen=True)
class TextSplit:
    """One chunk of a text file."""

    text: Plain
    stamp: str | None  # None for our own copy
    chunk: Chunk
    first_line: int
    names: list[str]
    header: list[str] | None
    notation: Notation
    origin: File  # which may lie in hive folders

    @property
    def size(self) -> int:
        return self.chunk.records

    def cells(self, names: Sequence[str]) -> Iterator[Cells]:
        data = self.text.read(self.chunk.start, self.chunk.end)
        if self.stamp:
            self.text.file.check_unchanged(self.stamp)
        wanted = [k for k, name in enumerate(self.names) if name in names]
        for found in tokens.records(data, self.text.syntax, wanted):
            cells = Cells(
                {self.names[column]: found.column(k) for k, column in enumerate(wanted)},
                found.lines.astype(np.int64) + self.first_line,
                f"{self.text.label}, line",
                self.notation,
                self._faults(found),
                Tally(comments_like_rows=found.comments_like_rows),
            )
            for name in set(names) - set(self.names):
                cells.arrays[name] = absent_column(self.origin, name, len(cells))
                cells.from_folders[name] = self.origin.partition.get(name)
            if (record := first_swallower(found, self.text.syntax)) is not None:
                cells.tally.swallowed_rows = f"{cells.place} {cells.rows[record]}"
            if (others := furniture(found, len(wanted))).any():
                cells.keep(~others)
            if self.header and len(wanted) > 1:
                _drop_headers(cells, {self.names[k]: self.header[k] for k in wanted})
            yield cells

    def _faults(self, found: Records) -> dict[str, np.ndarray]:
        if found.faults.max(initial=0) < tokens.TOO_WIDE:
            return {}
        too_long = found.lines[found.faults == tokens.TOO_LONG]
        if len(too_long):
            raise line_too_long(f"{self.text.label}, line {self.first_line + too_long[0]}")
        problems = {
            tokens.TOO_WIDE: f"more than the table's {len(self.names)} cells. Quote any cell that "
            "holds the delimiter, or name another with --delimiter",
            tokens.OPEN_QUOTE: "a quote that is never closed. Close it, or add --no-quotes",
        }
        return {problem: found.faults == fault for fault, problem in problems.items()}


def _drop_headers(cells: Cells, header: dict[str, str]) -> None:
    """Drop the rows that repeat the header, as in files that were joined end to end."""
    repeats = np.ones(len(cells), bool)
    for name, text in header.items():
        repeats &= flags(pc.equal(cells.arrays[name], text_scalar(text)))
        if not repeats.any():
            return
    cells.keep(~repeats)


@dataclass(frozen=True)
class TextTable:
    """A text file whose layout is known."""

    file: File
    stamp: str
    compression: str | None
    encoding: str | None  # None if nothing has said what it is
    western_head: bool  # whether the layout was found by reading its start as Windows-1252
    layout: TextLayout
    first_line: int
    schema: Schema
    notation: Notation
    counts: list[str]  # the first row, if it may count the others

    @staticmethod
    def split(tables: list["TextTable"], runner: Runner, folder: str) -> list[Splits]:
        return _split_texts(tables, runner, folder)


def _split_texts(tables: list[TextTable], runner: Runner, folder: str) -> list[Splits]:
    """Cut each file into chunks. Text that is not plain UTF-8 is first copied as that."""
    copies = [f"{folder}/text-{k}" for k in range(len(tables))]
    texts = runner.starmap(_as_plain, zip(tables, copies, strict=True))
    chunks = cut(runner, texts)
    warnings = []
    western = [k for k, table in enumerate(tables) if _is_western(table, chunks[k])]
    if western:
        again = [(replace(tables[k], encoding="cp1252"), copies[k]) for k in western]
        recoded = runner.starmap(_as_plain, again)
        for k, text, found in zip(western, recoded, cut(runner, recoded), strict=True):
            texts[k] = text
            chunks[k] = found
        warnings.append(
            f"{tables[western[0]].file} is not UTF-8, so it was read as Windows-1252. If names "
            "with accents come out wrong, give its --encoding."
        )
    splits = [
        Splits(parts, table.schema.declared.nodes)
        for table, parts in zip(tables, map(_splits, tables, texts, chunks), strict=True)
    ]
    for table, found in zip(tables, chunks, strict=True):
        lines = sum(chunk.lines for chunk in found) - bool(
            table.layout.start and table.layout.titles
        )
        warnings += graph_dialects.check_counts(table.counts, lines, str(table.file))
    splits[0] = splits[0]._replace(warnings=warnings)
    return splits


def _as_plain(table: TextTable, copy: str) -> Plain:
    has_size_line = table.schema.declared.entries is not None
    plain = partial(Plain, label=str(table.file), syntax=table.layout.syntax, counted=has_size_line)
    if not table.compression and table.encoding in (None, "utf-8"):
        return plain(table.file, start=table.layout.start, size=table.file.size())
    size = unpack(table.file, table.compression, table.encoding or "utf-8", copy)
    table.file.check_unchanged(table.stamp)
    return plain(File.at(copy), start=table.layout.start, size=size)


def _is_western(table: TextTable, chunks: list[Chunk]) -> bool:
    kinds = {chunk.text for chunk in chunks} - {"ascii"}
    if table.western_head:
        kinds.add("western")
    if kinds <= {"utf-8"}:
        return False
    if table.encoding or kinds != {"western"}:
        raise unknown_encoding(table.file)
    return True


def _splits(table: TextTable, text: Plain, chunks: list[Chunk]) -> list[TableSplit]:
    promised = table.schema.declared.entries
    found = sum(chunk.records for chunk in chunks)
    if promised not in (None, found):
        raise InputError(
            f"The size line of {table.file} promises {promised:,} entries, but it has {found:,}. "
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

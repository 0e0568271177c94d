"""A text file whose layout is known, and how it is cut up to be read in parallel."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate

from ....errors import InputError
from ....runtime.runner import Runner
from ...files import File
from ...numbers import Notation
from ...table import Schema, TableSplit
from ..tables import Splits
from . import lookalikes
from .chunks import Chunk, Plain, cut, unpack
from .layout import TextLayout
from .split import TextSplit
from .stream import unknown_encoding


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
        warnings += lookalikes.check_counts(table.counts, lines, str(table.file))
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

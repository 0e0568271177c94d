"""Open a text file: read its first lines, and infer its format, layout and schema from them."""

import codecs
import re
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....errors import InputError
from ....options import Reading
from ....wording import counted
from ...files import File
from ...numbers import Notation
from ...table import Declared, Schema, edge_type_column
from ..converted import PendingConversion
from ..matrices.labelled_matrix import find_matrix_layout
from ..matrices.matrix_tables import TextMatrix
from . import graph_dialects
from .chunks import line_too_long_error
from .sample import IsHeader, TextSample, best_sample
from .stream import (
    blocks,
    compression_of,
    looks_like_cp1252,
    marked_encoding,
    unknown_encoding_error,
)
from .text_layout import TextLayout, infer_layout, mostly_numbers, skip_units_row
from .text_table import TextTable
from .tokens import MAX_LINE_BYTES, WHITESPACE, Syntax

COMMENTS = rb"(?:[#%][^\r\n]*+\s++)*"  # a pattern for any number of comment lines
_HEAD_LINES = 20  # the fewest lines to read, apart from comments and skipped lines
_OPENING_BYTES = 4096  # how much text after the comments is used to recognise a format

_DELIMITER_NAMES = {
    "\t": "tabs",
    WHITESPACE: "blanks",
    ",": "commas",
    ";": "semicolons",
    "|": "bars",
}


@dataclass(frozen=True)
class FileHead:
    """The first whole lines of a file, decompressed, and in UTF-8 if its encoding is known."""

    data: bytes
    final: bool  # whether the file ends with them
    compression: str | None
    encoding: str | None
    skip_lines: int
    stamp: str

    @property
    def newline(self) -> bytes:
        return b"\r" if b"\n" not in self.data and b"\r" in self.data else b"\n"

    @property
    def after_skipped(self) -> bytes:
        """The text after the lines that --skip-lines skips."""
        return self.data.split(self.newline, self.skip_lines)[-1]

    @property
    def skipped_bytes(self) -> int:
        return len(self.data) - len(self.after_skipped)

    @property
    def opening(self) -> bytes:
        """The text by which formats are recognised: any leading comments, and a little more.

        It starts after the skipped lines, any byte-order mark and any whitespace.
        """
        text = self.after_skipped.removeprefix(codecs.BOM_UTF8).lstrip()
        comments = re.match(COMMENTS, text)
        return text[: (comments.end() if comments else 0) + _OPENING_BYTES]


def read_head(file: File, reading: Reading) -> FileHead:
    """Read past the skipped lines and the comments, until there are some rows."""
    stamp = file.stamp()
    compression = compression_of(file.magic())
    with closing(blocks(file, compression)) as raw:  # type: ignore[type-var]
        encoding = marked_encoding(next(raw, b"")) or reading.encoding
    head = b""
    final = True
    lines = 0
    with closing(blocks(file, compression, encoding or "utf-8")) as text:  # type: ignore[type-var]
        for block in text:
            if lines > _HEAD_LINES + reading.skip_lines or len(head) > 2 * MAX_LINE_BYTES:
                final = False
                break
            head += block
            lines += len(re.findall(rb"[\r\n][^#%\r\n]", block))
    if not final:
        head = head[: max(head.rfind(b"\n"), head.rfind(b"\r")) + 1]
    if not (head or final) or max(map(len, head.splitlines()), default=0) > MAX_LINE_BYTES:
        raise line_too_long_error(f"A line of {file}")
    return FileHead(head, final, compression, encoding, reading.skip_lines, stamp)


def open_text(
    file: File, head: FileHead, reading: Reading, is_header: IsHeader, edges: bool
) -> TextTable | PendingConversion | None:
    """Find a file's layout from its first lines. Returns None if there is nothing in it."""
    in_cp1252 = not _is_utf8(head.data)
    if in_cp1252:
        head = _decode_cp1252(head, file)
    syntax = Syntax(reading.delimiter or "", reading.comments, 0, ord(head.newline), reading.quotes)
    inferred = _as_matrix_market(file, head, syntax, reading) or _as_delimited(
        file, head, syntax, reading, is_header, edges, "cp1252" if in_cp1252 else head.encoding
    )
    if not isinstance(inferred, _InferredLayout):
        return inferred
    layout = replace(inferred.layout, start=head.skipped_bytes + inferred.layout.start)
    form = _describe_format(layout, inferred.declared, head.compression, head.encoding)
    schema = _schema(str(file), form, layout, inferred.declared, inferred.warnings)
    if layout.header:
        schema.names.extend(name for name in file.partition if name not in schema.names)
    return TextTable(
        file,
        head.stamp,
        head.compression,
        head.encoding,
        in_cp1252,
        replace(layout, body=[]),
        1 + head.data.count(head.newline, 0, layout.start),
        schema,
        _notation(reading, layout.syntax),
        inferred.counts,
    )


class _InferredLayout(NamedTuple):
    """What was inferred from the first lines. Offsets count from the end of the skipped lines."""

    layout: TextLayout
    declared: Declared
    warnings: list[str]
    counts: list[str]  # the first row, if it might hold the numbers of nodes and edges


def _decode_cp1252(head: FileHead, file: File) -> FileHead:
    if head.encoding or not looks_like_cp1252(head.data):
        raise unknown_encoding_error(file)
    return replace(head, data=head.data.decode("cp1252").encode())


def _as_matrix_market(
    file: File, head: FileHead, syntax: Syntax, reading: Reading
) -> _InferredLayout | None:
    if market := graph_dialects.matrix_market(head.after_skipped, str(file)):
        declared, width, start = market
        layout = TextLayout(syntax._replace(delimiter=WHITESPACE, width=width), start, None, 0, [])
        return _InferredLayout(layout, declared, [], [])
    if (
        ".mtx" in Path(file.path.lower()).suffixes
        and not reading.skip_lines
        and head.after_skipped.strip()
    ):
        raise InputError(
            f"{file} lacks the %%MatrixMarket banner, so its size line would be read as an edge. "
            "Add the banner, or read a plain edge list with --skip-lines."
        )
    return None


def _as_delimited(
    file: File,
    head: FileHead,
    syntax: Syntax,
    reading: Reading,
    is_header: IsHeader,
    edges: bool,
    encoding: str | None,
) -> _InferredLayout | PendingConversion | None:
    """Interpret the text as a matrix or a table, and refuse graph formats that resemble one."""
    label = str(file)
    must_infer_columns = edges and reading.leaves_columns_to_detect and not reading.matrix
    declared, warnings = graph_dialects.edge_list_declarations(
        head.after_skipped, label, reading.bipartite
    )
    if must_infer_columns:
        graph_dialects.refuse_other_formats(file.path, head.opening, label)
    if not (sample := _sample(head, syntax, is_header, label, edges)):
        return None
    may_be_another_format = must_infer_columns and not declared.edge_list
    may_be_a_matrix = reading.matrix or (may_be_another_format and sample.header is None)
    if may_be_a_matrix and (matrix := _as_matrix(sample, head, encoding, reading, label, warnings)):
        return PendingConversion(file, matrix.convert)
    layout = infer_layout(sample, is_header, reading.header, label)
    if reading.counts_steps or not edges:  # in an edge list, units like m and s could be ids
        layout = skip_units_row(layout, sample)
    if may_be_another_format:
        lenient = reading.drop_invalid or reading.unweighted or bool(reading.where)
        warnings += graph_dialects.check_rows(file.path, head.after_skipped, layout, lenient, label)
    may_start_with_counts = edges and not reading.counts_steps and not reading.skip_lines
    counts = graph_dialects.possible_counts_row(layout) if may_start_with_counts else []
    return _InferredLayout(_allow_timestamps(layout, declared), declared, warnings, counts)


def _sample(
    head: FileHead, syntax: Syntax, is_header: IsHeader, label: str, edges: bool
) -> TextSample | None:
    data = np.frombuffer(bytearray(head.after_skipped), np.uint8)
    sample = best_sample(data, syntax, head.final, is_header, label, edges)
    if not sample and not head.final:
        raise line_too_long_error(f"The preamble or the first row of {label}")
    return sample


def _allow_timestamps(layout: TextLayout, declared: Declared) -> TextLayout:
    """Allow a fourth column in a KONECT file, any of whose rows may have a timestamp."""
    if declared.edge_list and not layout.header and layout.syntax.width > 2:
        return replace(layout, syntax=layout.syntax._replace(width=4))
    return layout


def _notation(reading: Reading, syntax: Syntax) -> Notation:
    """Return how numbers are written. Semicolons usually go with decimal commas."""
    return Notation(reading.decimal, usual="," if syntax.delimiter == ";" else ".")


def _as_matrix(
    sample: TextSample,
    head: FileHead,
    encoding: str | None,
    reading: Reading,
    label: str,
    warnings: list[str],
) -> TextMatrix | None:
    syntax = sample.syntax
    complete = head.final and not head.after_skipped[sample.parsed.end :].strip()
    list_width = 4 if syntax.delimiter == WHITESPACE else 3
    layout = find_matrix_layout(sample.rows, complete, list_width, reading, label, warnings)
    if layout is None:
        return None
    start = head.skipped_bytes + int([0, *sample.parsed.ends][layout.first_row])
    first_line = 1 + head.data.count(head.newline, 0, start)
    notation = _notation(reading, syntax)
    return TextMatrix(
        layout, syntax, start, first_line, head.compression, encoding or "utf-8", notation
    )


def _is_utf8(data: bytes) -> bool:
    return len(data.decode(errors="ignore").encode()) == len(data)


def _schema(
    label: str, form: str, layout: TextLayout, declared: Declared, warnings: list[str]
) -> Schema:
    names = layout.names
    first_cells = {
        name: [row[k] for row in layout.body if row[k:] and row[k]] for k, name in enumerate(names)
    }
    numeric = [name for name in names if mostly_numbers(first_cells[name])]
    if declared.nodes is not None:
        numeric = names
    spaced = layout.syntax.delimiter == WHITESPACE
    named = layout.header is not None
    kinds = edge_type_column(names, lambda name: next(iter(first_cells[name]), None))
    return Schema(
        label, form, names, numeric, named, spaced, first_cells, declared, warnings, kinds
    )


def _describe_format(
    layout: TextLayout, declared: Declared, compression: str | None, encoding: str | None
) -> str:
    """Describe the file's format for the manifest and the log."""
    facts = ["Matrix Market"]
    if declared.nodes is None:
        delimiter = layout.syntax.delimiter
        facts = [
            f"text separated by {_DELIMITER_NAMES.get(delimiter, repr(delimiter))}",
            "with a header" if layout.header else "with no header",
        ]
        if layout.units:
            facts.append("without its row of units")
        if layout.titles:
            facts.append(f"below {counted(layout.titles, 'title line')}")
    if declared.symmetric:
        facts.append("each edge taken both ways")
    return ", ".join(filter(None, [*facts, encoding, compression]))

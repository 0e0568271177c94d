"""Open a text file: find from its first lines what it holds, and how it is laid out.

The first lines of a text file, from which its format and its layout are found.
"""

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
from ...table import Declared, Schema, column_of_kinds
from ..converted import Pending
from ..matrices.labelled_matrix import find_shape
from ..matrices.matrix_tables import WrittenMatrix
from . import graph_dialects
from .chunks import line_too_long
from .sample import IsHeader, Sample, best_sample
from .stream import blocks, compression_of, is_western, marked_encoding, unknown_encoding
from .text_layout import TextLayout, below_units, lay_out, mostly_numbers
from .text_table import TextTable
from .tokens import BLANKS, MAX_LINE_BYTES, Syntax

COMMENTS = rb"(?:[#%][^\r\n]*+\s++)*"
_HEAD_LINES = 20
_OPENING_BYTES = 4096

_DELIMITER_NAMES = {"\t": "tabs", BLANKS: "blanks", ",": "commas", ";": "semicolons", "|": "bars"}


@dataclass(frozen=True)
class Head:
    """Whole lines, decompressed. They are UTF-8 if the encoding is known."""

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
    def top(self) -> bytes:
        """What follows the lines that are to be skipped."""
        return self.data.split(self.newline, self.skip_lines)[-1]

    @property
    def opening(self) -> bytes:
        """The start of that, to some way past any comments, without a byte-order mark or blanks."""
        text = self.top.removeprefix(codecs.BOM_UTF8).lstrip()
        comments = re.match(COMMENTS, text)
        return text[: (comments.end() if comments else 0) + _OPENING_BYTES]


def read_head(file: File, reading: Reading) -> Head:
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
        raise line_too_long(f"A line of {file}")
    return Head(head, final, compression, encoding, reading.skip_lines, stamp)


def open_text(
    file: File, head: Head, reading: Reading, is_header: IsHeader, edges: bool
) -> TextTable | Pending | None:
    """Find a file's layout from its first lines. Returns None if there is nothing in it."""
    western = not _is_utf8(head.data)
    if western:
        head = _from_western(head, file)
    syntax = Syntax(reading.delimiter or "", reading.comments, 0, ord(head.newline), reading.quotes)
    found = _as_matrix_market(file, head, syntax, reading) or _as_delimited(
        file, head, syntax, reading, is_header, edges, "cp1252" if western else head.encoding
    )
    if not isinstance(found, _Found):
        return found
    layout = replace(found.layout, start=len(head.data) - len(head.top) + found.layout.start)
    form = _in_words(layout, found.declared, head.compression, head.encoding)
    schema = _schema(str(file), form, layout, found.declared, found.warnings)
    if layout.header:
        schema.names.extend(name for name in file.partition if name not in schema.names)
    return TextTable(
        file,
        head.stamp,
        head.compression,
        head.encoding,
        western,
        replace(layout, body=[]),
        1 + head.data.count(head.newline, 0, layout.start),
        schema,
        _notation(reading, layout.syntax),
        found.counts,
    )


class _Found(NamedTuple):
    """What the lines after any skipped ones show."""

    layout: TextLayout
    declared: Declared
    warnings: list[str]
    counts: list[str]


def _from_western(head: Head, file: File) -> Head:
    if head.encoding or not is_western(head.data):
        raise unknown_encoding(file)
    return replace(head, data=head.data.decode("cp1252").encode())


def _as_matrix_market(file: File, head: Head, syntax: Syntax, reading: Reading) -> _Found | None:
    if market := graph_dialects.matrix_market(head.top, str(file)):
        declared, width, start = market
        layout = TextLayout(syntax._replace(delimiter=BLANKS, width=width), start, None, 0, [])
        return _Found(layout, declared, [], [])
    if ".mtx" in Path(file.path.lower()).suffixes and not reading.skip_lines and head.top.strip():
        raise InputError(
            f"{file} lacks the %%MatrixMarket banner, so its size line would pass for an edge. "
            "Add the banner, or read a plain edge list with --skip-lines."
        )
    return None


def _as_delimited(
    file: File,
    head: Head,
    syntax: Syntax,
    reading: Reading,
    is_header: IsHeader,
    edges: bool,
    encoding: str | None,
) -> _Found | Pending | None:
    """Take the text as a matrix or as a list, unless it is something that only looks like one."""
    label = str(file)
    unaided = edges and reading.names_no_ends and not reading.matrix
    declared, warnings = graph_dialects.edge_list(head.top, label, reading.bipartite)
    if unaided:
        graph_dialects.refuse_by_name(file.path, head.opening, label)
    if not (sample := _sample(head, syntax, is_header, label, edges)):
        return None
    in_doubt = unaided and not declared.edge_list
    may_be_a_matrix = reading.matrix or (in_doubt and sample.header is None)
    if may_be_a_matrix and (matrix := _as_matrix(sample, head, encoding, reading, label, warnings)):
        return Pending(file, matrix.convert)
    layout = lay_out(sample, is_header, reading.header, label)
    if reading.counts_steps or not edges:  # in a list of edges, m and s could be ids
        layout = below_units(layout, sample)
    if in_doubt:
        lenient = reading.drop_invalid or reading.unweighted or bool(reading.where)
        warnings += graph_dialects.check_rows(file.path, head.top, layout, lenient, label)
    may_count = edges and not reading.counts_steps and not reading.skip_lines
    counts = graph_dialects.counted_edges(layout) if may_count else []
    return _Found(_with_room_for_times(layout, declared), declared, warnings, counts)


def _sample(
    head: Head, syntax: Syntax, is_header: IsHeader, label: str, edges: bool
) -> Sample | None:
    data = np.frombuffer(bytearray(head.top), np.uint8)
    sample = best_sample(data, syntax, head.final, is_header, label, edges)
    if not sample and not head.final:
        raise line_too_long(f"The preamble or the first row of {label}")
    return sample


def _with_room_for_times(layout: TextLayout, declared: Declared) -> TextLayout:
    """Any row of a KONECT file may have a fourth cell."""
    if declared.edge_list and not layout.header and layout.syntax.width > 2:
        return replace(layout, syntax=layout.syntax._replace(width=4))
    return layout


def _notation(reading: Reading, syntax: Syntax) -> Notation:
    return Notation(reading.decimal, usual="," if syntax.delimiter == ";" else ".")


def _as_matrix(
    sample: Sample,
    head: Head,
    encoding: str | None,
    reading: Reading,
    label: str,
    warnings: list[str],
) -> WrittenMatrix | None:
    syntax = sample.syntax
    complete = head.final and not head.top[sample.found.end :].strip()
    list_width = 4 if syntax.delimiter == BLANKS else 3
    shape = find_shape(sample.rows, complete, list_width, reading, label, warnings)
    if shape is None:
        return None
    start = len(head.data) - len(head.top) + int([0, *sample.found.ends][shape.first_row])
    first_line = 1 + head.data.count(head.newline, 0, start)
    notation = _notation(reading, syntax)
    return WrittenMatrix(
        shape, syntax, start, first_line, head.compression, encoding or "utf-8", notation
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
    spaced = layout.syntax.delimiter == BLANKS
    named = layout.header is not None
    kinds = column_of_kinds(names, lambda name: next(iter(first_cells[name]), None))
    return Schema(
        label, form, names, numeric, named, spaced, first_cells, declared, warnings, kinds
    )


def _in_words(
    layout: TextLayout, declared: Declared, compression: str | None, encoding: str | None
) -> str:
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

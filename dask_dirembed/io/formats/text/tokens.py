"""Tokenise UTF-8 text into records and cells, in compiled kernels.

A record is one row of the table, which may span several lines within quotes. Arrow's CSV reader is
not used, since it supports neither comments, nor whitespace as a delimiter, nor padding around
quotes, and cannot report a row's line number. Arrow still converts the cells to numbers.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ....jit.compiler import inlined, kernel
from ....jit.simd import pointer
from ...table import BATCH_CELLS, BATCH_ROWS

WHITESPACE = " "
"""The delimiter that stands for any run of spaces and tabs."""
MAX_LINE_BYTES = 4 << 20

# The status of a record, from harmless to severe. A stray quote is one that closes before its cell
# ends, as in: "Weird Al" Yankovic. An open quote is never closed properly.
WELL_FORMED, SEVERAL_LINES, STRAY_QUOTE, TOO_WIDE, OPEN_QUOTE, TOO_LONG = range(6)
_TAB, _LF, _CR, _SPACE, _QUOTE, _HASH, _PERCENT, _BACKSLASH = b'\t\n\r "#%\\'
# A record is parsed up to three times. If the first attempt finds a fault and the record has a
# backslash, the second treats backslashes as escapes. If that is no better, the third repeats the
# first.
_WITHOUT_ESCAPES, _WITH_ESCAPES, _WITHOUT_ESCAPES_AGAIN = range(3)


class Syntax(NamedTuple):
    """The dialect of a delimited text."""

    delimiter: str
    comments: bool = True
    width: int = 0  # the number of columns, or 0 while that is unknown
    newline: int = _LF  # the byte by which lines are counted
    quotes: bool = True


@dataclass(frozen=True)
class Records:
    """A batch of tokenised records, without empty lines or comments, for the selected columns.

    `spans` has the start and end offset in `data` of each cell. The start is stored as ~start if
    the cell has doubled quotes, and the end as ~end if it has backslash escapes.
    """

    data: np.ndarray
    spans: np.ndarray
    first_cells: np.ndarray  # record k has the spans from first_cells[k] to first_cells[k + 1]
    lines: np.ndarray  # each record's first line, counted from 0
    ends: np.ndarray  # each record's end offset
    faults: np.ndarray  # each record's status, such as WELL_FORMED
    comments_like_rows: int  # the number of skipped comments that could have been rows
    start: int  # the batch covers data[start:end]
    end: int

    def column(self, k: int) -> pa.Array:
        """The k-th selected cell of each record, which is null where that is empty or absent."""
        offsets = np.empty(len(self.lines) + 1, np.int64)
        _measure_column(self.spans, self.first_cells, k, offsets)
        text = np.empty(offsets[-1] + 8, np.uint8)
        _copy_column(self.data, self.spans, self.first_cells, k, offsets, text)
        present = np.packbits(offsets[1:] > offsets[:-1], bitorder="little")
        buffers = [pa.py_buffer(array) for array in (present, offsets, text)]
        return pa.Array.from_buffers(pa.large_string(), len(self.lines), buffers)

    def every_cell(self) -> pa.Array:
        """The selected cells of all records, one after the other."""
        each = np.arange(self.first_cells[-1] + 1, dtype=np.int32)
        return replace(self, first_cells=each, lines=each[1:]).column(0)

    def text(self, record: int) -> bytes:
        """One record as it is written, preceded by any comments directly above it."""
        start = self.ends[record - 1] if record else self.start
        return bytes(self.data[start : self.ends[record]]).strip()

    def cells(self, record: int) -> list[str]:
        """The selected cells of one record, as text."""
        spans = self.spans[self.first_cells[record] : self.first_cells[record + 1]].tolist()
        cells = []
        for start, end in spans:
            text = bytes(self.data[max(start, ~start) : max(end, ~end)]).decode(errors="replace")
            text = re.sub(r"\\(\W)", r"\1", text) if end < 0 else text
            cells.append(text.replace('""', '"') if start < 0 else text)
        return cells


def records(
    data: np.ndarray,
    syntax: Syntax,
    columns: list[int] | None,
    final: bool = True,
    max_records: int = BATCH_ROWS,
) -> Iterator[Records]:
    """Yield the records of `data`, in batches of at most `max_records`.

    `columns` selects cells by index, and None selects all. Unless `final` says that the data reach
    the end of the file, an unterminated last record is left out.
    """
    keep = np.ones(syntax.width or BATCH_CELLS // 2, bool)
    if columns is not None:
        keep[:] = False
        keep[columns] = True
    stops = np.zeros(256, np.uint8)
    stops[[_LF, _CR, ord(syntax.delimiter)]] = 1
    if syntax.delimiter == WHITESPACE:
        stops[_TAB] = 1
    quote = _QUOTE if syntax.quotes else -1
    rules = (ord(syntax.delimiter), syntax.comments, syntax.width, syntax.newline, quote, final)
    at = 0
    line = 0
    max_records = min(max_records, len(data))
    while at < len(data):
        spans = np.empty((min(BATCH_CELLS, len(data)) + len(keep), 2), np.int32)
        out = np.empty((4, max_records + 1), np.int32)
        count, end, line, like_rows = _scan(data, at, line, rules, stops, keep, spans, out)
        if end == at:
            return
        lines, ends, faults = out[1:, :count]
        yield Records(data, spans, out[0, : count + 1], lines, ends, faults, like_rows, at, end)
        at = end


@inlined
def _is_break(byte: Any) -> Any:
    return (byte == _LF) | (byte == _CR)


@inlined
def _after_padding(data: Any, at: int, end: int, delimiter: int) -> int:
    """Return the offset after any whitespace, no-break spaces and byte-order marks."""
    while at < end:
        if data[at] == _SPACE or (data[at] == _TAB and delimiter != _TAB):
            at += 1
        elif data[at] == 0xC2 and at + 1 < end and data[at + 1] == 0xA0:
            at += 2
        elif data[at] == 0xEF and at + 2 < end and data[at + 1] == 0xBB and data[at + 2] == 0xBF:
            at += 3
        else:
            break
    return at


@inlined
def _before_padding(data: Any, start: int, end: int) -> int:
    """Return the end of a cell without its trailing whitespace and no-break spaces."""
    while end > start:
        if data[end - 1] == _SPACE or data[end - 1] == _TAB:
            end -= 1
        elif data[end - 1] == 0xA0 and end - 1 > start and data[end - 2] == 0xC2:
            end -= 2
        else:
            break
    return end


@inlined
def _is_hex(byte: Any) -> Any:
    """Whether a byte is one of 0-9 and A-F."""
    return 48 <= byte <= 57 or 65 <= byte <= 70


@inlined
def _is_word_byte(byte: Any) -> Any:
    """Whether a byte is an ASCII letter, digit or underscore, or part of a non-ASCII character."""
    return 48 <= byte <= 57 or 97 <= (byte | 32) <= 122 or byte == 95 or byte > 127


@inlined
def _scan_comment(data: Any, at: int, size: int, stops: Any, delimiter: int, width: int) -> Any:
    """Return the end of a line that starts with # or %, and whether it could also be a row.

    A row-like line that starts with % counts as a row if it starts with a URL escape such as %C3,
    or if the delimiter is not whitespace. The end that is returned is then `at`.
    """
    end = at + 1
    fields = 1
    while end < size and not _is_break(data[end]):
        fields += stops[data[end - 1]] and (delimiter != _SPACE or not stops[data[end]])
        end += 1
    no_space_after_marker = end > at + 1 and data[at + 1] != _SPACE and data[at + 1] != data[at]
    like_row = no_space_after_marker and (fields == width if width else fields > 1)
    if like_row and data[at] == _PERCENT:
        escaped = end > at + 2 and _is_hex(data[at + 1]) and _is_hex(data[at + 2])
        if escaped or delimiter != _SPACE:
            return at, False
    return end, like_row


@inlined
def _scan_quoted(data: Any, at: int, size: int, newline: int, escapes: bool) -> Any:
    """Scan the quoted cell that opens at `at`.

    Returns the offset of the closing quote (or where the search stopped), whether it was found, the
    number of line breaks within the cell, and whether the cell has doubled quotes.
    """
    limit = min(size, at + MAX_LINE_BYTES)
    lines = 0
    doubled = False
    at += 1
    while at < limit:
        if escapes and data[at] == _BACKSLASH and at + 1 < limit:
            at += 1
        elif data[at] == _QUOTE:
            if at + 1 == size or data[at + 1] != _QUOTE:
                return at, True, lines, doubled
            at += 1
            doubled = True
        lines += data[at] == newline
        at += 1
    return at, False, lines, doubled


@inlined
def _has_backslash(data: Any, start: int, end: int) -> Any:
    while start < end and data[start] != _BACKSLASH:
        start += 1
    return start < end


@kernel("u1[:], int, int, (int, bool, int, int, int, bool), u1[:], b1[:], i4[:, :], i4[:, :]")
def _scan(
    text: np.ndarray,
    at: int,
    line: int,
    rules: tuple[int, bool, int, int, int, bool],
    stop_table: np.ndarray,
    keep: np.ndarray,
    spans: np.ndarray,
    out: np.ndarray,
) -> tuple[int, int, int, int]:
    """Tokenise records from the offset `at`, until the text ends or an output array is full.

    Fills `spans` with the cells of the columns that `keep` marks, and the four rows of `out` with
    each record's first cell, line, end and status. `stop_table` marks the bytes that end a cell.
    Returns the number of records, the next offset and line, and the number of row-like comments.
    """
    delimiter, comments, width, newline, quote, final = rules
    data = pointer(text)
    stops = pointer(stop_table)
    size = len(text)
    count = cells = like_rows = 0
    attempt = _WITHOUT_ESCAPES
    plain_fault = WELL_FORMED
    while at < size and count < out.shape[1] - 1 and cells + len(keep) <= len(spans):
        if _is_break(data[at]):
            line += data[at] == newline
            at += 1
            continue
        begin = at
        cell = cells
        inner_lines = 0
        column = 0
        has_content = False
        fault = WELL_FORMED
        escapes = attempt == _WITH_ESCAPES
        first = _after_padding(data, at, size, delimiter)
        leading = delimiter == _SPACE or first == at or data[at] == 0xEF
        if comments and leading and first < size and data[first] in (_HASH, _PERCENT):
            end, like_row = _scan_comment(data, first, size, stops, delimiter, width)
            if end == size and not final:
                break
            if end > first and end - first <= MAX_LINE_BYTES:
                at = end
                like_rows += like_row
                continue
        while True:
            start = end = at = _after_padding(data, at, size, delimiter)
            if delimiter == _SPACE and (at == size or _is_break(data[at])):
                break
            unquoted = True
            if at < size and data[at] == quote:
                close, closed, lines, doubled = _scan_quoted(data, at, size, newline, escapes)
                after = close + 1
                if delimiter != _SPACE:
                    after = _after_padding(data, after, size, delimiter)
                if closed and (after == size or stops[data[after]]):
                    start = ~(at + 1) if doubled else at + 1
                    end = close
                    at = after
                    unquoted = False
                    inner_lines += lines
                    fault = max(fault, SEVERAL_LINES if lines else WELL_FORMED)
                elif not closed and close >= size and not final:
                    at = size
                else:
                    fault = max(fault, STRAY_QUOTE if closed and not lines else OPEN_QUOTE)
            if unquoted:
                while at < size and not stops[data[at]]:
                    at += 1
                while escapes and start < at < size and data[at - 1] == _BACKSLASH:
                    if _is_break(data[at]):
                        break
                    at += 1
                    while at < size and not stops[data[at]]:
                        at += 1
                end = _before_padding(data, start, at)
            has_content |= end != start
            if column >= len(keep):
                if end != start:
                    fault = max(fault, TOO_WIDE)
            elif keep[column]:
                spans[cell, 0] = start
                spans[cell, 1] = ~end if escapes else end
                cell += 1
            column += 1
            if at == size or _is_break(data[at]):
                break
            at += 1
        if at - begin > MAX_LINE_BYTES and (at < size or final):
            fault = TOO_LONG
            has_content = True
        elif at == size and not final:
            at = begin
            break
        if fault != WELL_FORMED:
            if attempt == _WITHOUT_ESCAPES and _has_backslash(data, begin, at):
                attempt = _WITH_ESCAPES
                plain_fault = fault
                at = begin
                continue
            if escapes and fault >= plain_fault:
                attempt = _WITHOUT_ESCAPES_AGAIN
                at = begin
                continue
        attempt = _WITHOUT_ESCAPES
        if has_content:
            out[0, count] = cells
            out[1, count] = line
            out[2, count] = at
            out[3, count] = fault
            count += 1
            cells = cell
        line += inner_lines
    out[0, count] = cells
    return count, at, line, like_rows


@kernel("i4[:, :], i4[:], int, i8[:]")
def _measure_column(
    spans: np.ndarray, first_cells: np.ndarray, k: int, offsets: np.ndarray
) -> None:
    """Fill `offsets` with the cumulative size of each record's k-th cell, before unquoting."""
    offsets[0] = total = 0
    for row in range(len(offsets) - 1):
        cell = first_cells[row] + k
        if cell < first_cells[row + 1]:
            total += max(spans[cell, 1], ~spans[cell, 1]) - max(spans[cell, 0], ~spans[cell, 0])
        offsets[row + 1] = total


@kernel("u1[:], i4[:, :], i4[:], int, i8[:], u1[:]")
def _copy_column(
    data: np.ndarray,
    spans: np.ndarray,
    first_cells: np.ndarray,
    k: int,
    offsets: np.ndarray,
    text: np.ndarray,
) -> None:
    """Copy each record's k-th cell to `text`, with quoting undone, and correct `offsets`."""
    source = pointer(data)
    target = pointer(text)
    to = 0
    for row in range(len(offsets) - 1):
        cell = first_cells[row] + k
        if cell < first_cells[row + 1]:
            start, end = np.int64(spans[cell, 0]), np.int64(spans[cell, 1])
            at = max(start, ~start)
            while end < 0 and at < ~end:
                escaped = (
                    source[at] == _BACKSLASH and at + 1 < ~end and not _is_word_byte(source[at + 1])
                )
                at += escaped or (start < 0 and source[at] == _QUOTE)
                target[to] = source[at]
                at += 1
                to += 1
            while at < end:
                target[to] = source[at]
                at = at + 1 + (start < 0 and source[at] == _QUOTE)
                to += 1
        offsets[row + 1] = to

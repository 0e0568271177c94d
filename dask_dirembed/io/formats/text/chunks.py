"""Divide a text file into chunks of whole records, which tasks can then parse in parallel.

A quick first pass over the whole file finds what a sample cannot: the encoding, the line number at
which each chunk starts, and whether a chunk boundary fell inside a quoted cell.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ....errors import InputError
from ....jit.compiler import kernel
from ....runtime.runner import Runner
from ....storage import fs
from ...files import File
from ..size_limits import compression_ratio_error, unpacked_size_limit
from .stream import blocks, looks_like_cp1252
from .tokens import MAX_LINE_BYTES, Syntax, records

CHUNK_BYTES = 16 << 20
_LOOK_BACK_BYTES = 1 << 16  # how far back to look first for the start of a line
_QUOTE = ord('"')


def line_too_long_error(where: str) -> InputError:
    return InputError(
        f"{where} is longer than the limit of {MAX_LINE_BYTES >> 20} MiB. Check that the file is "
        "a table, with its line breaks and with its quotes closed."
    )


@dataclass(frozen=True)
class PlainText:
    """An uncompressed text file, whose rows lie between the byte offsets `start` and `size`."""

    file: File
    label: str
    syntax: Syntax
    start: int
    size: int
    counted: bool  # whether to count the records exactly, to check the number that a header gives

    def read(self, start: int, end: int) -> np.ndarray:
        data = np.empty(end - start, np.uint8)
        self.file.read_into(data.data, start)
        return data


class Chunk(NamedTuple):
    """A range of bytes that holds whole records, and what the first pass found in it."""

    start: int
    end: int
    lines: int  # the number of line breaks
    records: int  # an upper bound, unless the chunk had to be tokenised
    encoding: str  # ascii, utf-8, cp1252 or unknown


def copy_as_utf8(file: File, compression: str | None, encoding: str, path: str) -> int:
    """Write a file's text to `path` as uncompressed UTF-8, and return its size."""
    size = line_length = 0
    limit = unpacked_size_limit(file)
    with fs.writing(path) as plain:
        for block in blocks(file, compression, encoding):
            last_break = max(block.rfind(b"\n"), block.rfind(b"\r"))
            if last_break < 0:
                line_length += len(block)
            else:
                line_length = len(block) - last_break - 1
            if line_length > MAX_LINE_BYTES:
                raise line_too_long_error(f"A line of {file}")
            size += plain.write(block)
            if compression and size > limit:
                raise compression_ratio_error(file)
    return size


def find_chunks(runner: Runner, texts: list[PlainText]) -> list[list[Chunk]]:
    """Return the chunks of each text.

    Each chunk is first assumed to start at a line break. If the chunk before it ends elsewhere,
    because that break lies within quotes, the chunk is scanned again from the right offset.
    """
    stops = [[*range(t.start + CHUNK_BYTES, t.size, CHUNK_BYTES), t.size] for t in texts]
    chunks: list[dict[int, Chunk]] = [{} for _ in texts]
    # Each item is a text's index, a chunk's index, and the chunk's start if that is known.
    to_scan = [
        (i, k, None if k else t.start) for i, t in enumerate(texts) for k in range(len(stops[i]))
    ]
    while to_scan:
        work = [(texts[i], start, stops[i][k - 1], stops[i][k]) for i, k, start in to_scan]
        for (i, k, _), chunk in zip(to_scan, runner.starmap(_scan_chunk, work), strict=True):
            chunks[i][k] = chunk
        to_scan = [
            (i, k, text_chunks[k - 1].end)
            for i, text_chunks in enumerate(chunks)
            for k in range(1, len(text_chunks))
            if text_chunks[k].start != text_chunks[k - 1].end
        ]
    return [list(text_chunks.values()) for text_chunks in chunks]


def _scan_chunk(text: PlainText, start: int | None, previous_stop: int, stop: int) -> Chunk:
    """Find a chunk's bounds, count its lines and records, and detect its encoding.

    `previous_stop` and `stop` are its nominal bounds, which are moved back to the starts of their
    lines. `start` is its true start, if that is already known.
    """
    line_start = partial(_line_start, text)
    start = line_start(previous_stop) if start is None else start
    final = stop == text.size
    data = text.read(start, max(start, stop if final else line_start(stop)))
    lines, has_quotes, non_ascii = _summarise_bytes(data, text.syntax.newline)
    count = lines + 1
    if text.counted or (has_quotes and not final):
        batches = [(len(batch.lines), batch.end) for batch in records(data, text.syntax, [], final)]
        count = sum(n for n, _ in batches)
        data = data[: batches[-1][1] if batches else 0]
        lines = _summarise_bytes(data, text.syntax.newline)[0]
    encoding = _detect_encoding(data) if non_ascii else "ascii"
    return Chunk(start, start + len(data), lines, count, encoding)


def _line_start(text: PlainText, offset: int) -> int:
    """Return the start of the line that contains `offset`."""
    for reach in (_LOOK_BACK_BYTES, MAX_LINE_BYTES + 1):
        first = max(text.start, offset - reach)
        before = text.read(first, offset).tobytes()
        last_break = max(before.rfind(b"\n"), before.rfind(b"\r"))
        if last_break >= 0 or first == text.start:
            return first + last_break + 1
    raise line_too_long_error(f"The line of {text.label} at byte {offset:,}")


def _detect_encoding(data: np.ndarray) -> str:
    try:
        return "ascii" if str(data.data, "utf-8").isascii() else "utf-8"
    except UnicodeDecodeError:
        return "cp1252" if looks_like_cp1252(data.tobytes()) else "unknown"


@kernel("u1[:], int")
def _summarise_bytes(data: np.ndarray, newline: int) -> tuple[int, bool, bool]:
    """Return the number of line breaks, and whether any byte is a quote, or is not ASCII."""
    lines = np.uint32(0)
    quotes = np.uint8(0)
    bits = np.uint8(0)
    newline_byte = np.uint8(newline)
    for at in range(len(data)):
        lines = np.uint32(lines + (data[at] == newline_byte))
        quotes = np.uint8(quotes | (data[at] == np.uint8(_QUOTE)))
        bits = np.uint8(bits | data[at])
    return np.int64(lines), quotes > 0, bits > 127  # type: ignore[return-value]

"""Cut a text file into chunks of whole records, which tasks can then read side by side.

A quick first pass settles what no sample can: the encoding, the number of each chunk's first line,
and whether a cut fell inside a quoted cell.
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
from ..size_limits import room_for, too_grown
from .stream import blocks, is_western
from .tokens import MAX_LINE_BYTES, Syntax, records

CHUNK_BYTES = 16 << 20
_NEAR_BYTES = 1 << 16
_QUOTE = ord('"')


def line_too_long(where: str) -> InputError:
    return InputError(
        f"{where} is longer than the limit of {MAX_LINE_BYTES >> 20} MiB. Check that the file is "
        "a table, with its line breaks and with its quotes closed."
    )


@dataclass(frozen=True)
class Plain:
    """Uncompressed text, whose rows lie between two offsets."""

    file: File
    label: str
    syntax: Syntax
    start: int
    size: int
    counted: bool  # whether the number of its records matters

    def read(self, start: int, end: int) -> np.ndarray:
        data = np.empty(end - start, np.uint8)
        self.file.read_into(data.data, start)
        return data


class Chunk(NamedTuple):
    """A range of bytes that holds whole records, and what the first pass found in it."""

    start: int
    end: int
    lines: int
    records: int
    text: str  # ascii, utf-8, western or unknown


def unpack(file: File, compression: str | None, encoding: str, path: str) -> int:
    """Write a file's text as UTF-8, and return its size."""
    size = unbroken = 0
    room = room_for(file)
    with fs.writing(path) as plain:
        for block in blocks(file, compression, encoding):
            last_break = max(block.rfind(b"\n"), block.rfind(b"\r"))
            if last_break < 0:
                unbroken += len(block)
            else:
                unbroken = len(block) - last_break - 1
            if unbroken > MAX_LINE_BYTES:
                raise line_too_long(f"A line of {file}")
            size += plain.write(block)
            if compression and size > room:
                raise too_grown(file)
    return size


def cut(runner: Runner, texts: list[Plain]) -> list[list[Chunk]]:
    """Cut each text into chunks.

    Each chunk first guesses its start. One that guessed wrong is looked at again.
    """
    stops = [[*range(t.start + CHUNK_BYTES, t.size, CHUNK_BYTES), t.size] for t in texts]
    chunks: list[dict[int, Chunk]] = [{} for _ in texts]
    # Each is a text's number, a chunk's number, and the chunk's start if that is known.
    asked = [
        (i, k, None if k else t.start) for i, t in enumerate(texts) for k in range(len(stops[i]))
    ]
    while asked:
        work = [(texts[i], start, stops[i][k - 1], stops[i][k]) for i, k, start in asked]
        for (i, k, _), chunk in zip(asked, runner.starmap(_survey, work), strict=True):
            chunks[i][k] = chunk
        asked = [
            (i, k, found[k - 1].end)
            for i, found in enumerate(chunks)
            for k in range(1, len(found))
            if found[k].start != found[k - 1].end
        ]
    return [list(found.values()) for found in chunks]


def _survey(text: Plain, start: int | None, previous_stop: int, stop: int) -> Chunk:
    """Find a chunk's bounds, count its lines and records, and classify its text."""
    line_start = partial(_line_start, text)
    start = line_start(previous_stop) if start is None else start
    final = stop == text.size
    data = text.read(start, max(start, stop if final else line_start(stop)))
    lines, quotes, high = _census(data, text.syntax.newline)
    count = lines + 1
    if text.counted or (quotes and not final):
        runs = [(len(run.lines), run.end) for run in records(data, text.syntax, [], final)]
        count = sum(n for n, _ in runs)
        data = data[: runs[-1][1] if runs else 0]
        lines = _census(data, text.syntax.newline)[0]
    return Chunk(start, start + len(data), lines, count, _kind_of_text(data) if high else "ascii")


def _line_start(text: Plain, offset: int) -> int:
    """Where the line that reaches `offset` begins."""
    for reach in (_NEAR_BYTES, MAX_LINE_BYTES + 1):
        first = max(text.start, offset - reach)
        before = text.read(first, offset).tobytes()
        last_break = max(before.rfind(b"\n"), before.rfind(b"\r"))
        if last_break >= 0 or first == text.start:
            return first + last_break + 1
    raise line_too_long(f"The line of {text.label} at byte {offset:,}")


def _kind_of_text(data: np.ndarray) -> str:
    try:
        return "ascii" if str(data.data, "utf-8").isascii() else "utf-8"
    except UnicodeDecodeError:
        return "western" if is_western(data.tobytes()) else "unknown"


@kernel("u1[:], int")
def _census(data: np.ndarray, newline: int) -> tuple[int, bool, bool]:
    """The number of lines, and whether there is any quote, and any byte beyond ASCII."""
    lines = np.uint32(0)
    quotes = np.uint8(0)
    bits = np.uint8(0)
    wanted = np.uint8(newline)
    for at in range(len(data)):
        lines = np.uint32(lines + (data[at] == wanted))
        quotes = np.uint8(quotes | (data[at] == np.uint8(_QUOTE)))
        bits = np.uint8(bits | data[at])
    return np.int64(lines), quotes > 0, bits > 127  # type: ignore[return-value]

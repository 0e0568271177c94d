"""The first lines of a text file, from which its format and its layout are found."""

import codecs
import re
from contextlib import closing
from dataclasses import dataclass

from ....options import Reading
from ...files import File
from .chunks import line_too_long
from .stream import blocks, compression_of, marked_encoding
from .tokens import MAX_LINE_BYTES

COMMENTS = rb"(?:[#%][^\r\n]*+\s++)*"
_HEAD_LINES = 20
_OPENING_BYTES = 4096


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

"""The bytes of a text file as UTF-8, whatever its compression and its encoding."""

import bz2
import codecs
import gzip
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa

from ....errors import InputError
from ....storage.outages import is_storage_failure
from ...files import File
from ..size_limits import room_for, too_grown

_STEP = 1 << 18
_UNPACKERS: dict[str, tuple[bytes, Callable[[Any], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bz2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
    "zstd": (rb"\x28\xb5\x2f\xfd|[P-_]\*M\x18", lambda raw: pa.CompressedInputStream(raw, "zstd")),
}
COMPRESSED_ENDING = r"\.(?:gz|bz2|xz|zst|zstd)"
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}


def compression_of(magic: bytes) -> str | None:
    """The compression that a file's first bytes show, if any."""
    return next((name for name, (mark, _) in _UNPACKERS.items() if re.match(mark, magic)), None)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark names, or that the zero bytes of UTF-16 show."""
    for encoding, marks in _MARKS.items():
        if head.startswith(marks):
            return encoding
    even, odd = head[:400:2], head[1:400:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 3 and low.count(0) <= len(low) / 20:
            return encoding
    return None


def is_western(data: bytes) -> bool:
    """Whether bytes that are no UTF-8 can pass for Windows-1252, which has few accents in a row."""
    partly_utf8 = not data.decode("utf-8", "ignore").isascii()
    return not partly_utf8 and not re.search(rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}", data)


def damaged(file: File, error: Exception) -> InputError:
    return InputError(f"{file} is truncated or damaged ({error}). Copy it again.")


def unknown_encoding(file: File) -> InputError:
    return InputError(
        f"{file} is not UTF-8 throughout, and does not look like Windows-1252 either. Name its "
        "encoding with --encoding, such as cp1251 or shift_jis, or save it as UTF-8."
    )


@contextmanager
def decompressed(file: File) -> Iterator[Any]:
    """Open a file as a stream of its bytes, whatever its compression."""
    compression = compression_of(file.magic())
    with file.open() as raw, _explaining(file, "UTF-8"):
        yield _UNPACKERS[compression][1](raw) if compression else raw


class Bounded:
    """A file's stream, which is refused once it has grown too far."""

    def __init__(self, stream: Any, file: File) -> None:
        self._stream = stream
        self._file = file
        self._room = room_for(file)

    def read(self, size: int = _STEP) -> bytes:
        data: bytes = self._stream.read(size)
        self._room -= len(data)
        if self._room < 0:
            raise too_grown(self._file)
        return data


def whole_bytes(file: File) -> bytes:
    with decompressed(file) as stream:
        return b"".join(iter(Bounded(stream, file).read, b""))


def whole_text(file: File, encoding: str | None) -> str:
    """Return all of a file, by its byte-order mark, or `encoding`, or as UTF-8 or Windows-1252."""
    data = whole_bytes(file)
    encoding = marked_encoding(data) or encoding
    with _explaining(file, encoding or "UTF-8"):
        try:
            return str(data.decode(encoding or "utf-8").removeprefix("\ufeff"))
        except UnicodeDecodeError:
            if encoding or not is_western(data):
                raise
            return str(data.decode("cp1252"))
        except LookupError:
            raise InputError(
                f"{file} says that it is in {encoding!r}, which is no known encoding. Name the "
                "right one with --encoding."
            ) from None


def lines_of(file: File, encoding: str | None) -> list[str]:
    """Return a file's lines. `splitlines` would also cut at characters that a name may hold."""
    return re.split(r"\r\n|\r|\n", whole_text(file, encoding))


def blocks(file: File, compression: str | None, encoding: str = "utf-8") -> Iterator[bytes]:
    """The whole file, a little at a time. Text that is said to be UTF-8 is not checked here."""
    decoder = codecs.getincrementaldecoder(encoding)()
    with file.open() as raw, _explaining(file, encoding):
        stream = _UNPACKERS[compression][1](raw) if compression else raw
        while block := stream.read(_STEP):
            yield block if encoding == "utf-8" else decoder.decode(block).encode()
        decoder.decode(b"", final=True)


@contextmanager
def _explaining(file: File, encoding: str) -> Iterator[None]:
    """Turn errors of decoding and decompression into an `InputError`."""
    try:
        yield
    except UnicodeError as error:
        raise InputError(
            f"{file} is not valid {encoding} ({error}). Name its encoding with --encoding."
        ) from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, pa.ArrowInvalid) as error:
        if is_storage_failure(error):
            raise  # the fault of the storage, not of the file
        raise damaged(file, error) from None

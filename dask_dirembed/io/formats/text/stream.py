"""Decompress and decode files, detecting the compression and the text encoding."""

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
from ..size_limits import compression_ratio_error, unpacked_size_limit

_BLOCK_BYTES = 1 << 18  # the size of each read
# Each compression's magic bytes, as a pattern, and the function that opens a stream of it.
_DECOMPRESSORS: dict[str, tuple[bytes, Callable[[Any], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bz2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
    "zstd": (rb"\x28\xb5\x2f\xfd|[P-_]\*M\x18", lambda raw: pa.CompressedInputStream(raw, "zstd")),
}
COMPRESSED_ENDING = r"\.(?:gz|bz2|xz|zst|zstd)"
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}


def compression_of(magic: bytes) -> str | None:
    """Return the compression that a file's magic bytes identify, if any."""
    return next((name for name, (mark, _) in _DECOMPRESSORS.items() if re.match(mark, magic)), None)


def marked_encoding(head: bytes) -> str | None:
    """Return the encoding that a byte-order mark names, or that UTF-16's zero bytes reveal."""
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if head.startswith(marks):
            return encoding
    even, odd = head[:400:2], head[1:400:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 3 and low.count(0) <= len(low) / 20:
            return encoding
    return None


def looks_like_cp1252(data: bytes) -> bool:
    """Whether bytes that are not valid UTF-8 are plausible as Windows-1252.

    Such text has no multi-byte UTF-8 characters, none of the five undefined bytes, and no run of
    four accented letters.
    """
    partly_utf8 = not data.decode("utf-8", "ignore").isascii()
    return not partly_utf8 and not re.search(rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}", data)


def damaged_file_error(file: File, error: Exception) -> InputError:
    return InputError(f"{file} is truncated or damaged ({error}). Copy it again.")


def unknown_encoding_error(file: File) -> InputError:
    return InputError(
        f"{file} is not UTF-8 throughout, and does not look like Windows-1252 either. Name its "
        "encoding with --encoding, such as cp1251 or shift_jis, or save it as UTF-8."
    )


@contextmanager
def decompressed(file: File) -> Iterator[Any]:
    """Open a file as a stream of its bytes, whatever its compression."""
    compression = compression_of(file.magic())
    with file.open() as raw, _as_input_errors(file, "UTF-8"):
        yield _DECOMPRESSORS[compression][1](raw) if compression else raw


class SizeLimitedStream:
    """A decompressed stream that raises an `InputError` once it exceeds the file's size limit."""

    def __init__(self, stream: Any, file: File) -> None:
        self._stream = stream
        self._file = file
        self._bytes_left = unpacked_size_limit(file)

    def read(self, size: int = _BLOCK_BYTES) -> bytes:
        data: bytes = self._stream.read(size)
        self._bytes_left -= len(data)
        if self._bytes_left < 0:
            raise compression_ratio_error(self._file)
        return data


def whole_bytes(file: File) -> bytes:
    with decompressed(file) as stream:
        return b"".join(iter(SizeLimitedStream(stream, file).read, b""))


def whole_text(file: File, encoding: str | None) -> str:
    """Return a whole file as text.

    The encoding is the first that applies of: its byte-order mark, `encoding`, UTF-8 and
    Windows-1252.
    """
    data = whole_bytes(file)
    encoding = marked_encoding(data) or encoding
    with _as_input_errors(file, encoding or "UTF-8"):
        try:
            return str(data.decode(encoding or "utf-8").removeprefix("\ufeff"))
        except UnicodeDecodeError:
            if encoding or not looks_like_cp1252(data):
                raise
            return str(data.decode("cp1252"))
        except LookupError:
            raise InputError(
                f"{file} says that it is in {encoding!r}, which is not a known encoding. Name the "
                "right one with --encoding."
            ) from None


def lines_of(file: File, encoding: str | None) -> list[str]:
    """Return a file's lines. `str.splitlines` would also split at characters that ids may hold."""
    return re.split(r"\r\n|\r|\n", whole_text(file, encoding))


def blocks(file: File, compression: str | None, encoding: str = "utf-8") -> Iterator[bytes]:
    """Yield the whole file in blocks, decompressed and in UTF-8. UTF-8 input is not validated."""
    decoder = codecs.getincrementaldecoder(encoding)()
    with file.open() as raw, _as_input_errors(file, encoding):
        stream = _DECOMPRESSORS[compression][1](raw) if compression else raw
        while block := stream.read(_BLOCK_BYTES):
            yield block if encoding == "utf-8" else decoder.decode(block).encode()
        decoder.decode(b"", final=True)


@contextmanager
def _as_input_errors(file: File, encoding: str) -> Iterator[None]:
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
        raise damaged_file_error(file, error) from None

"""An input file, local or remote: how to read it, and how to tell whether it has changed.

A file's *stamp* is metadata that changes with its contents, such as its size and modification time,
or its ETag.
"""

import os
import posixpath
import threading
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
from fsspec import AbstractFileSystem
from fsspec.archive import AbstractArchiveFileSystem
from fsspec.implementations.local import LocalFileSystem
from xxhash import xxh3_128

from ..errors import InputError, redact, shown
from ..storage import fs

# Local input up to this total size is quick enough to hash in full on every run.
_MAX_HASHED_BYTES = 1 << 30
_READ_BYTES = 1 << 18  # the size of each read when a file is streamed
# If a web server compresses its responses, byte ranges refer to the compressed stream.
_NO_COMPRESSION = {"Accept-Encoding": "identity"}
# All members of a tar:// archive share one file position, so only one can be read at a time.
_TAR_LOCK = threading.Lock()

Partition = dict[str, str | None]
"""A file's partition columns, from its key=value folders or a commit log, with values as text."""


@dataclass(frozen=True)
class File:
    """One input file."""

    filesystem: AbstractFileSystem
    path: str
    partition: Partition  # the values of its partition columns
    label: str = ""  # for a temporary copy, the name that messages show instead of its path
    snapshot: str = ""  # the version of the lakehouse table that lists it
    deleted: np.ndarray | None = None  # the rows that this version deletes, counted from 1
    # For a file that came out of an archive, the factor by which further decompression may still
    # expand it. It is 0 for any other file.
    growth: float = 0
    # The types that the dataset as a whole gives to its columns.
    types: Mapping[str, pa.DataType] = field(default_factory=dict)

    @classmethod
    def at(cls, url: str, label: str = "") -> "File":
        filesystem, path = fs.locate(url)
        return cls(filesystem, path, {}, label)

    def __str__(self) -> str:
        return shown(self.name)

    @property
    def name(self) -> str:
        return self.label or redact(self.url)

    @property
    def url(self) -> str:
        """Where the file is. fsspec's own URL leaves out which host or archive holds it."""
        if self.is_local:
            return self.path
        url = str(self.filesystem.unstrip_protocol(self.path))
        store = self.filesystem.storage_options
        if isinstance(self.filesystem, AbstractArchiveFileSystem):
            return f"{url}::{_archive_url(store)}"
        host = ":".join(str(store[key]) for key in ("host", "port") if store.get(key))
        return url.replace("://", f"://{host}", 1)

    @property
    def is_local(self) -> bool:
        return isinstance(self.filesystem, LocalFileSystem)

    @property
    def _is_http(self) -> bool:
        return "http" in self.filesystem.protocol

    @property
    def _options(self) -> dict[str, Any]:
        """The extra arguments of each HTTP read: the user's headers, plus _NO_COMPRESSION."""
        if not self._is_http:
            return {}
        return {"headers": self.filesystem.kwargs.get("headers", {}) | _NO_COMPRESSION}

    def supports_range_reads(self) -> bool:
        """Whether tasks can read byte ranges in parallel. If not, it must be read by `blocks`."""
        if not self._is_http:
            return bool(self.filesystem.protocol != "tar")
        info = self.filesystem.info(self.path)
        if not (info["size"] and info.get("partial", True)):
            return False
        # A server may ignore ranges without saying so, and send the whole file. Ask for one byte.
        headers = self._options["headers"] | {"Range": "bytes=0-0"}
        with self.filesystem.open(self.path, block_size=0, headers=headers) as response:
            return len(response.read(1) + response.read(1)) == 1

    def blocks(self) -> Iterator[bytes]:
        """Yield the file's bytes from start to end."""
        with _TAR_LOCK if self.filesystem.protocol == "tar" else nullcontext():
            streamed = {"block_size": 0} if self._is_http else {}
            with self.filesystem.open(self.path, "rb", **streamed, **self._options) as stream:
                while block := stream.read(_READ_BYTES):
                    yield block

    def has_reliable_stamp(self) -> bool:
        """Whether an unchanged name and `stamp` imply unchanged contents."""
        if not self._is_http:
            return not isinstance(self.filesystem, AbstractArchiveFileSystem)
        info = self.filesystem.info(self.path)
        # `name` omits the URL's query, which may be a mere signature, but may also select the file.
        return "ETag" in info or ("Last-Modified" in info and "?" not in self.path)

    def stamp(self) -> str:
        """Return metadata, such as the size and time or the ETag, that changes with the file."""
        return fs.stamp_on(self.filesystem, self.path)

    def check_unchanged(self, stamp: str) -> None:
        with suppress(FileNotFoundError):
            if self.stamp() == stamp:
                return
        raise InputError(f"{self} changed while the job ran. Run again once the file is complete.")

    def size(self) -> int:
        if (size := self.filesystem.size(self.path)) is None:
            raise InputError(f"The server of {self} does not report its size. Download it first.")
        return int(size)

    def open(self, native: bool = False) -> Any:
        """Open the file for reading.

        Set `native` if Arrow will read it. A local file then bypasses Python's I/O, and a remote
        one is opened without read-ahead.
        """
        try:
            if self.is_local and os.path.exists(self.path) and not os.path.isfile(self.path):
                raise InputError(
                    f"{self} is a pipe or a device. Save its contents to a file first."
                )
            if self.is_local:
                return pa.OSFile(self.path) if native else open(self.path, "rb")
            # Arrow asks for just the ranges that it needs, and reading ahead fetches them again.
            caching = {"cache_type": "none"} if native else {}
            return self.filesystem.open(self.path, "rb", **caching, **self._options)
        except (FileNotFoundError, PermissionError) as error:
            raise InputError(
                f"Cannot open {self}: {error.strerror or error}. Every worker must be able to read "
                "it."
            ) from None

    def read_into(self, buffer: memoryview, start: int) -> int:
        """Fill the buffer from the offset `start`, and return the number of bytes read."""
        if not self.is_local and len(buffer):
            end = start + len(buffer)
            data = self.filesystem.cat_file(self.path, start=start, end=end, **self._options)
            if len(data) != len(buffer):
                raise InputError(
                    f"{self} has changed, or its server sent another range than was asked for. "
                    "Download it first."
                )
            buffer[:] = data
            return len(data)
        with self.open() as file:
            file.seek(start)
            return int(file.readinto(buffer))

    def magic(self) -> bytes:
        """Return the first few bytes, which identify the format."""
        buffer = memoryview(bytearray(16 if self.is_local else min(16, self.size())))
        return bytes(buffer[: self.read_into(buffer, 0)])


def _archive_url(store: dict[str, Any]) -> str:
    path, protocol = str(store.get("fo")), store.get("target_protocol") or "file"
    host = (store.get("target_options") or {}).get("host", "")
    return path if "://" in path or protocol == "file" else f"{protocol}://{host}{path}"


def describe_contents(files: Sequence[File]) -> list[Any]:
    """Return a description of each file for the job's fingerprint, which changes when it does.

    A file of a lakehouse table is described by the table's version. Local files are hashed if they
    are small in total. Any other is described by its name and stamp, or is hashed if it has no
    reliable stamp.
    """
    local = all(file.is_local for file in files)
    hash_all = local and sum(os.path.getsize(file.path) for file in files) <= _MAX_HASHED_BYTES

    def describe(file: File) -> Any:
        if file.snapshot:
            return file.snapshot, file.partition, posixpath.basename(file.path)
        if not hash_all and file.has_reliable_stamp():
            return file.name, file.stamp()
        digest = xxh3_128()
        for block in file.blocks():
            digest.update(block)
        return file.partition, digest.hexdigest()

    with ThreadPoolExecutor(16) as pool:
        return list(pool.map(describe, files))

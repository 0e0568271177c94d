"""An input file, local or remote, and how to tell whether it has changed."""

import hashlib
import os
import posixpath
import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from fsspec import AbstractFileSystem
from fsspec.implementations.local import LocalFileSystem
from xxhash import xxh3_128

from ..errors import InputError, redact, shown
from ..storage import fs

_MAX_HASHED_BYTES = 1 << 30


@dataclass(frozen=True)
class File:
    """One input file."""

    filesystem: AbstractFileSystem
    path: str
    partition: dict[str, str | None]  # the key=value folders above it
    label: str = ""  # what to call a copy, in place of its path
    snapshot: str = ""  # the version of the lakehouse table that lists it
    deleted: np.ndarray | None = None  # the rows that this version leaves out, counted from 1
    growth: float = 0  # for a file from an archive, how many times its size it may yet grow to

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
        return self.path if self.is_local else str(self.filesystem.unstrip_protocol(self.path))

    @property
    def is_local(self) -> bool:
        return isinstance(self.filesystem, LocalFileSystem)

    def stamp(self) -> str:
        """Return something that changes when the file does."""
        return fs.stamp_on(self.filesystem, self.path)

    def check_unchanged(self, stamp: str) -> None:
        with suppress(FileNotFoundError):
            if self.stamp() == stamp:
                return
        raise InputError(f"{self} changed while the job ran. Run it again once it is complete.")

    def size(self) -> int:
        return int(self.filesystem.size(self.path))

    def open(self, native: bool = False) -> Any:
        """Open the file for reading. Say `native` for Arrow, which needs no Python or buffer."""
        try:
            if self.is_local and os.path.exists(self.path) and not os.path.isfile(self.path):
                raise InputError(
                    f"{self} is a pipe or a device. Save its contents to a file first."
                )
            if self.is_local:
                return pa.OSFile(self.path) if native else open(self.path, "rb")
            # Arrow asks for just the ranges that it needs, and reading ahead fetches them again.
            return self.filesystem.open(
                self.path, "rb", **({"cache_type": "none"} if native else {})
            )
        except (FileNotFoundError, PermissionError) as error:
            raise InputError(
                f"Cannot open {self}: {error.strerror or error}. Every worker must be able to."
            ) from None

    def read_into(self, buffer: memoryview, start: int) -> int:
        """Fill the buffer from an offset. Returns how many bytes there were."""
        if not self.is_local and len(buffer):
            data = self.filesystem.cat_file(self.path, start=start, end=start + len(buffer))
            buffer[: len(data)] = data
            return len(data)
        with self.open() as file:
            file.seek(start)
            return int(file.readinto(buffer))

    def partition_column(self, name: str, length: int) -> pa.Array:
        """Return a hive partition's column, whose one value is in the name of a folder."""
        text = self.partition[name]
        if text is not None and re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text):
            return pa.repeat(int(text), length)
        return pa.repeat(pa.scalar(text, pa.string()), length)

    def magic(self) -> bytes:
        """Return the first few bytes."""
        buffer = memoryview(bytearray(16 if self.is_local else min(16, self.size())))
        return bytes(buffer[: self.read_into(buffer, 0)])


def describe_contents(files: Sequence[File]) -> list[Any]:
    """Return something that changes when the files do.

    A lakehouse table has its version. Other local files are hashed while that is quick, and
    otherwise names, sizes and times or tags must do.
    """
    local = all(file.is_local for file in files)
    quick = local and sum(os.path.getsize(file.path) for file in files) <= _MAX_HASHED_BYTES

    def describe(file: File) -> Any:
        if file.snapshot:
            return file.snapshot, file.partition, posixpath.basename(file.path)
        if not quick:
            return file.name, file.stamp()
        with open(file.path, "rb") as data:
            return file.partition, hashlib.file_digest(data, xxh3_128).hexdigest()

    with ThreadPoolExecutor(16) as pool:
        return list(pool.map(describe, files))

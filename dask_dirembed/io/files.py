"""Turn paths, folders, globs and URLs into the list of files that they mean."""

import hashlib
import os
import posixpath
import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from glob import has_magic
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
from fsspec import AbstractFileSystem
from fsspec.implementations.local import LocalFileSystem
from xxhash import xxh3_128

from ..errors import InputError, redact
from ..runtime import storage

_PARQUET_ENDINGS = (".parquet", ".parq", ".pq", ".pqt")
_OTHER_NAMES = re.compile(
    r"(?!readme|licen[cs]e)(.+\.(csv|tsv|tab|txt|dat|edges|edgelist|el|mtx|npz)|out\.[^.]+|part-[^.]*)"
    r"(\.(gz|bz2|xz|zst|zstd))?",
    re.IGNORECASE,
)
_MOST_HASHED_BYTES = 1 << 30
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class File:
    """One input file. `partition` holds the key=value folders above it."""

    filesystem: AbstractFileSystem
    path: str
    partition: dict[str, str | None]

    @classmethod
    def at(cls, url: str) -> "File":
        filesystem, path = storage.locate(url)
        return cls(filesystem, path, {})

    def __str__(self) -> str:
        return redact(self.url)

    @property
    def url(self) -> str:
        return self.path if self.is_local else str(self.filesystem.unstrip_protocol(self.path))

    @property
    def is_local(self) -> bool:
        return isinstance(self.filesystem, LocalFileSystem)

    def stamp(self) -> str:
        """Something that changes when the file does."""
        return storage.stamp_on(self.filesystem, self.path)

    def check_unchanged(self, stamp: str) -> None:
        with suppress(FileNotFoundError):
            if self.stamp() == stamp:
                return
        raise InputError(f"{self} changed while the job ran. Run it again once it is complete.")

    def size(self) -> int:
        return int(self.filesystem.size(self.path))

    def open(self, native: bool = False) -> Any:
        """With `native`, Arrow reads a local file without Python."""
        try:
            if self.is_local and os.path.exists(self.path) and not os.path.isfile(self.path):
                raise InputError(
                    f"{self} is a pipe or a device. Save its contents to a file first."
                )
            if self.is_local:
                return pa.OSFile(self.path) if native else open(self.path, "rb")
            return self.filesystem.open(self.path, "rb")
        except (FileNotFoundError, PermissionError) as error:
            raise InputError(
                f"Cannot open {self}: {error.strerror or error}. Every worker must be able to."
            ) from None

    def read_into(self, buffer: memoryview, start: int) -> int:
        """Returns how many bytes there were."""
        if not self.is_local and len(buffer):
            data = self.filesystem.cat_file(self.path, start=start, end=start + len(buffer))
            buffer[: len(data)] = data
            return len(data)
        with self.open() as file:
            file.seek(start)
            return int(file.readinto(buffer))

    def partition_column(self, name: str, length: int) -> pa.Array:
        """A hive partition's column, whose one value is in the name of a folder."""
        text = self.partition[name]
        if text is not None and re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text):
            return pa.repeat(int(text), length)
        return pa.repeat(pa.scalar(text, pa.string()), length)

    def magic(self) -> bytes:
        """The first few bytes."""
        buffer = memoryview(bytearray(16 if self.is_local else min(16, self.size())))
        return bytes(buffer[: self.read_into(buffer, 0)])

    @property
    def is_parquet(self) -> bool:
        """After its mark comes a page header, or the footer of a file with no rows."""
        return self.path.lower().endswith(_PARQUET_ENDINGS) or self.magic().startswith(b"PAR1\x15")


def describe_contents(files: Sequence[File]) -> list[Any]:
    """Something that changes when the files do.

    Local files are hashed while that is quick. For others, names, sizes and times or tags must do.
    """
    local = all(file.is_local for file in files)
    quick = local and sum(os.path.getsize(file.path) for file in files) <= _MOST_HASHED_BYTES

    def describe(file: File) -> Any:
        if not quick:
            return str(file), file.stamp()
        with open(file.path, "rb") as data:
            return file.partition, hashlib.file_digest(data, xxh3_128).hexdigest()

    with ThreadPoolExecutor(16) as pool:
        return list(pool.map(describe, files))


def find_files(locations: Sequence[str | os.PathLike[str]]) -> tuple[list[File], list[str]]:
    """The files in a stable order, each once, and warnings about what was passed over."""
    files: dict[str, File] = {}
    skipped: list[str] = []
    for location in map(str, locations):
        filesystem, path = storage.locate(location)
        found = _expand(filesystem, path, skipped)
        if not found:
            problem = "holds no edge files" if filesystem.isdir(path) else "does not exist"
            problem = "matches no file" if has_magic(path) else problem
            raise InputError(f"{location} {problem}. Check the path.")
        files |= {file.url: file for file in found}
    warnings = [
        f"Passed over {len(skipped)} files, such as {redact(skipped[0])}. A folder gives its "
        "Parquet files, or else those named like tables. Name any other file to have it read."
    ] if skipped else []  # fmt: skip
    return list(files.values()), warnings


def _expand(filesystem: AbstractFileSystem, path: str, skipped: list[str]) -> list[File]:
    root, matches = path, []
    if filesystem.exists(path):
        matches = [path]
    elif has_magic(path):
        while has_magic(root):
            root = posixpath.dirname(root)
        matches = [match for match in sorted(filesystem.glob(path)) if not _hidden(match, root)]
    paths = []
    for match in matches:
        paths += _in_folder(filesystem, match, skipped) if filesystem.isdir(match) else [match]
    return [File(filesystem, found, _partition(found, root)) for found in dict.fromkeys(paths)]


def _in_folder(filesystem: AbstractFileSystem, folder: str, skipped: list[str]) -> list[str]:
    """Its Parquet files, or else those that are named like other edge tables."""
    paths = [path for path in sorted(filesystem.find(folder)) if not _hidden(path, folder)]
    endings = {path: posixpath.splitext(path)[1].lower() for path in paths}
    # Hive and Impala write parts that have no ending.
    bare = [path for path in paths if not endings[path]]
    parquet = [path for path in paths if endings[path] in ("", *_PARQUET_ENDINGS)]
    others = [path for path in paths if _OTHER_NAMES.fullmatch(posixpath.basename(path))]
    holds_parquet = parquet != bare or (bare and File(filesystem, bare[0], {}).is_parquet)
    taken = parquet if holds_parquet or not others else others
    skipped += sorted(set(paths) - set(taken))
    return taken


def _below(path: str, root: str) -> list[str]:
    return [name for name in path.removeprefix(root).split("/") if name]


def _hidden(path: str, root: str) -> bool:
    """Markers, checksums and unfinished parts, such as _SUCCESS and _temporary/."""
    return any(
        name.startswith(".") or (name.startswith("_") and "=" not in name)
        for name in _below(path, root)
    )


def _partition(path: str, root: str) -> dict[str, str | None]:
    pairs = (name.partition("=") for name in _below(path, root)[:-1] if "=" in name)
    return {
        unquote(key): None if value == _HIVE_NULL else unquote(value) for key, _, value in pairs
    }

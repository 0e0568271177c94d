"""Turn paths, folders, globs and URLs into the list of files that they mean."""

import hashlib
import os
import posixpath
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from glob import has_magic
from typing import Any
from urllib.parse import unquote

from fsspec import AbstractFileSystem
from fsspec.implementations.local import LocalFileSystem
from xxhash import xxh3_128

from ..errors import InputError, redact
from ..runtime import storage

_DATA_ENDINGS = (".parquet", ".parq", ".pq", ".pqt")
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

    def open(self) -> Any:
        return self.filesystem.open(self.path, "rb")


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
        f"Passed over {len(skipped)} files that are not edge tables by their names, "
        f"such as {redact(skipped[0])}. Name a file on its own to have it read."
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
    paths = []
    for path in sorted(filesystem.find(folder)):
        if _hidden(path, folder):
            continue
        # Hive and Impala write parts that have no ending.
        if posixpath.splitext(path)[1].lower() in ("", *_DATA_ENDINGS):
            paths.append(path)
        else:
            skipped.append(path)
    return paths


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

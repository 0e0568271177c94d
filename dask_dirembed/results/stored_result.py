"""A stored result: a folder of Parquet parts with a JSON manifest. Every reader opens it here."""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, BinaryIO, Generic, TypeVar, cast

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import InputError, shown
from ..io.files import File
from ..io.formats.parquet import open_parquet
from ..io.nodes.node_table import SIDE, NodeSplit, Sides
from ..manifest.common import Manifest, dimensions_of
from ..manifest.kinds import Kind, Typed, kind_name
from ..runtime.checkpoints import fingerprint
from ..storage import fs

FORMAT_VERSION = 1
MANIFEST = "_manifest.json"
FORMAT = "dask-dirembed"
# The rows in a row group of a table of vectors. Arrow holds several copies of a group's values.
_VECTOR_ROWS = 1 << 13

ManifestT = TypeVar("ManifestT", bound=Manifest, covariant=True)


def write_manifest(folder: str, manifest: Manifest) -> None:
    text = json.dumps(manifest, indent=2, allow_nan=False) + "\n"
    fs.write_bytes(f"{folder}/{MANIFEST}", text.encode())


def own_manifest(folder: str) -> Manifest | None:
    """Return a folder's manifest, unless it has none, or it is damaged or another program's."""
    try:
        manifest = json.loads(fs.read_bytes(f"{folder}/{MANIFEST}"))
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
        return None
    ours = isinstance(manifest, dict) and manifest.get("format") == FORMAT
    return cast(Manifest, manifest) if ours and _has_required_keys(manifest) else None


def _has_required_keys(manifest: dict[str, Any]) -> bool:
    parts = manifest.get("parts")
    return (
        isinstance(manifest.get("format_version"), int)
        and isinstance(parts, list)
        and all(isinstance(part, dict) and {"name", "bytes"} <= part.keys() for part in parts)
    )


def part_name(number: int, tag: str = "") -> str:
    return f"part-{number:05d}{tag}.parquet"


def write_part(table: pa.Table, path: str) -> int:
    """Write one Parquet part, and return its size."""
    vectors = [column.name for column in table.schema if pa.types.is_fixed_size_list(column.type)]
    # Floats hardly compress, so only the other columns get compression and statistics.
    floats = [column.name for column in table.schema if pa.types.is_floating(column.type)]
    compressed = [name for name in table.column_names if name not in vectors + floats]
    with fs.writing(path) as file:
        pq.write_table(
            table,
            file,
            row_group_size=_VECTOR_ROWS if vectors else None,
            use_dictionary=False,
            compression=dict.fromkeys(compressed, "snappy"),
            write_statistics=compressed,
        )
        return file.tell()


def read_manifest(location: fs.Location) -> Manifest:
    """Return the manifest of a result, or raise if this release cannot open the folder."""
    if not isinstance(location, str | os.PathLike):
        raise InputError(
            f"A {type(location).__name__} is not a result. Give what `embed` returned, or its "
            "folder."
        )
    folder = fs.normalized(location)
    manifest = own_manifest(folder)
    if manifest is None:
        raise InputError(
            f"{shown(folder)} is not a result: it has no {MANIFEST} from dirembed. "
            "Give the folder that `dirembed embed -o` wrote."
        )
    if manifest["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{shown(folder)} has format {manifest['format_version']}, and this version reads "
            f"formats up to {FORMAT_VERSION}. Upgrade dask-dirembed."
        )
    return manifest


@dataclass(frozen=True)
class StoredPart:
    """One Parquet file of a result. Reading it fails if it has changed since it was opened."""

    path: str
    stamp: str  # its size and modification time, or a store's ETag
    first_row: int  # in the whole result
    rows: int

    def checked_path(self) -> str:
        with suppress(FileNotFoundError):
            if fs.stamp(self.path) == self.stamp:
                return self.path
        raise _changed(self.path)

    def schema(self) -> pa.Schema:
        with self._open() as file:
            return pq.read_schema(file)

    def read(self, columns: Sequence[str] | None = None) -> pa.Table:
        """Read some columns, or all. It uses one thread, since tasks already run in parallel."""
        with self._open() as file:
            return pq.ParquetFile(file).read(columns, use_threads=False)

    def holds(self, rows: np.ndarray) -> np.ndarray:
        """Mark which of some rows of the result lie in this part."""
        return (self.first_row <= rows) & (rows < self.first_row + self.rows)

    def _open(self) -> BinaryIO:
        return fs.reading(self.checked_path())


@dataclass(frozen=True)
class StoredResult(Generic[ManifestT]):
    """A complete result, pinned to the version that was there when it was opened."""

    path: str
    manifest: ManifestT
    parts: list[StoredPart]

    @staticmethod
    def open(location: fs.Location, kind: Kind[Typed], *others: Kind[Any]) -> "StoredResult[Typed]":
        """Open a result of one of these kinds, and check that it has all its parts."""
        manifest = read_manifest(location)
        folder = fs.normalized(location)
        if kind_name(manifest) not in (x.name for x in (kind, *others)):
            raise InputError(
                f"{shown(folder)} holds a result of the kind {kind_name(manifest)!r}, but this "
                f"needs {kind.contents}. Give another folder."
            )
        parts = _open_parts(folder, manifest)
        if own_manifest(folder) != manifest:  # another run has published meanwhile
            raise _changed(folder)
        return StoredResult(folder, cast(Typed, manifest), parts)

    @property
    def dimensions(self) -> int:
        """The number of coordinates, if the result is an embedding or features."""
        return dimensions_of(self.manifest)

    @property
    def is_bipartite(self) -> bool:
        return bool(self.manifest["parameters"].get("bipartite"))

    @property
    def has_merged_ids(self) -> bool:
        """Whether it was made with --merge-ids, so that no id has two spellings in it."""
        return bool(self.manifest["parameters"].get("merge_ids"))

    @property
    def sides(self) -> Sides | None:
        return Sides.of(self.manifest["input"], self.manifest["counts"])

    def column_names(self) -> list[str]:
        return list(self.parts[0].schema().names)

    def node_splits(self, columns: list[str]) -> list[NodeSplit]:
        """Return some columns as a table of nodes, to be joined with a graph's nodes."""
        splits = []
        for part in self.parts:
            splits += open_parquet(File.at(part.path), shown(part.path)).splits
            part.checked_path()  # from here on, each split checks the file itself
        side = SIDE if self.is_bipartite else None
        exact = not self.has_merged_ids
        return [NodeSplit(split, "node", columns, side, exact) for split in splits]

    @property
    def identity(self) -> str:
        """A hash that tells this result from any other, and is the same for a copy of it."""
        return fingerprint(self.manifest.get("fingerprint"), self.manifest["created"])

    def refuse_as_output(self, out: str) -> None:
        """Raise if a command that only reads this result is told to write over it."""
        if self.path == out:
            raise InputError(f"{shown(out)} is the result that is read. Write to another folder.")


def _open_parts(folder: str, manifest: Manifest) -> list[StoredPart]:
    listed = manifest["parts"]
    sizes = fs.listing(folder)
    for part in listed:
        if sizes.get(part["name"]) != part["bytes"] or "rows" not in part:
            raise InputError(
                f"{folder}/{part['name']} is missing or has changed. "
                "Copy or compute the result again."
            )
    paths = [f"{folder}/{part['name']}" for part in listed]
    try:
        stamps = fs.map_concurrently(folder, fs.stamp, paths)
    except FileNotFoundError:
        raise _changed(folder) from None
    rows = [part["rows"] for part in listed]
    return list(map(StoredPart, paths, stamps, accumulate([0, *rows]), rows))


def _changed(path: str) -> InputError:
    return InputError(
        f"{shown(path)} has changed since its result was opened. Load the result again, or run "
        "the command again."
    )

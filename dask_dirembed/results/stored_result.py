"""A stored result: a folder of Parquet parts with a JSON manifest. Every reader opens it here."""

import json
import os
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any, Generic, NoReturn, TypeVar, cast

from ..errors import InputError, shown
from ..io.nodes.node_table import SIDE, NodeSplit, Sides
from ..manifest.common import Manifest, dimensions_of
from ..manifest.kinds import Kind, Typed, kind_name
from ..runtime.checkpoints import fingerprint
from ..storage import fs
from .parts import StoredPart, changed_error

FORMAT_VERSION = 1
MANIFEST = "_manifest.json"
FORMAT = "dask-dirembed"

ManifestT = TypeVar("ManifestT", bound=Manifest, covariant=True)


class _MissingKeyError(InputError, KeyError):
    __str__ = Exception.__str__  # a KeyError would quote the message


class _Record(dict[str, Any]):
    """An object in a stored manifest. If a key is lacking, the error blames the file."""

    def __init__(self, path: str, items: dict[str, Any]) -> None:
        super().__init__(items)
        self._path = path

    def __missing__(self, key: str) -> NoReturn:
        raise _MissingKeyError(
            f"{shown(self._path)} lacks the key {key!r}. Copy or compute the result again."
        )


def write_manifest(folder: str, manifest: Manifest) -> None:
    text = json.dumps(manifest, indent=2, allow_nan=False) + "\n"
    fs.write_bytes(f"{folder}/{MANIFEST}", text.encode())


def own_manifest(folder: str) -> Manifest | None:
    """Return a folder's manifest, unless it has none, or it is damaged or another program's."""
    path = f"{folder}/{MANIFEST}"
    try:
        manifest = json.loads(fs.read_bytes(path), object_hook=partial(_Record, path))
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
            needed = " or ".join(dict.fromkeys(x.contents for x in (kind, *others)))
            raise InputError(
                f"{shown(folder)} holds a result of the kind {kind_name(manifest)!r}, but this "
                f"needs {needed}. Give another folder."
            )
        try:
            parts = _open_parts(folder, manifest)
        finally:
            # If another run has published meanwhile, that is also the cause of any failure.
            if own_manifest(folder) != manifest:
                raise changed_error(folder)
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

    def verify(self) -> None:
        """Read every part in full, and raise if one is damaged."""
        fs.map_concurrently(self.path, StoredPart.verify, self.parts)

    def column_names(self) -> list[str]:
        return list(self.parts[0].schema().names)

    def node_splits(self, columns: list[str]) -> list[NodeSplit]:
        """Return some columns as a table of nodes, to be joined with a graph's nodes."""
        splits = [split for part in self.parts for split in part.splits(["node", *columns])]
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
        raise changed_error(folder) from None
    rows = [part["rows"] for part in listed]
    checksums = [part.get("checksum") for part in listed]
    return list(map(StoredPart, paths, stamps, accumulate([0, *rows]), rows, checksums))

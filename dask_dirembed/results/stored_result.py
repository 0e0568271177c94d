"""A result's folder of Parquet parts.

The manifest of a result: its format, and how it is read and written.
"""

import json
import os
from dataclasses import dataclass
from typing import Any, Generic, TypeVar, cast

import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import InputError, shown
from ..io.files import File
from ..io.formats.parquet import open_parquet
from ..io.nodes.node_table import SIDE, NodeSplit
from ..manifest.common import Manifest
from ..manifest.kinds import Kind, Typed, kind_name
from ..storage import fs

FORMAT_VERSION = 1
MANIFEST = "_manifest.json"
FORMAT = "dask-dirembed"

Held = TypeVar("Held", bound=Manifest, covariant=True)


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
    return cast(Manifest, manifest) if ours and _is_whole(manifest) else None


def _is_whole(manifest: dict[str, Any]) -> bool:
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
    # Floats neither compress nor repeat, so no effort goes on them.
    worthwhile = [column.name for column in table.schema if not pa.types.is_floating(column.type)]
    with fs.writing(path) as file:
        pq.write_table(
            table,
            file,
            use_dictionary=False,
            compression=dict.fromkeys(worthwhile, "snappy"),
            write_statistics=worthwhile,
        )
        return file.tell()


@dataclass(frozen=True)
class StoredResult(Generic[Held]):
    """A result whose parts are all there."""

    path: str
    manifest: Held

    @staticmethod
    def open(location: fs.Location, kind: Kind[Typed], *others: Kind[Any]) -> "StoredResult[Typed]":
        """Open a result of one of these kinds, and check its parts."""
        if not isinstance(location, str | os.PathLike):
            raise InputError(
                f"A {type(location).__name__} is no result. Give what `embed` returned, or its "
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
        if kind_name(manifest) not in (x.name for x in (kind, *others)):
            raise InputError(
                f"{shown(folder)} holds a result of the kind {kind_name(manifest)!r}, where "
                f"{kind.contents} is needed. Give another folder. If a later release "
                "wrote it, upgrade dask-dirembed."
            )
        sizes = fs.listing(folder)
        for part in manifest["parts"]:
            if sizes.get(part["name"]) != part["bytes"]:
                raise InputError(
                    f"{folder}/{part['name']} is missing or has changed. "
                    "Copy or compute the result again."
                )
        return StoredResult(folder, cast(Typed, manifest))

    def node_splits(self, columns: list[str]) -> list[NodeSplit]:
        """Return some columns, to be matched with a graph's nodes."""
        tables = (open_parquet(File.at(path), shown(path)) for path in self.part_paths)
        side = SIDE if self.manifest["parameters"].get("bipartite") else None
        return [
            NodeSplit(split, "node", columns, side) for table in tables for split in table.splits
        ]

    def column_names(self) -> list[str]:
        with fs.reading(self.part_paths[0]) as file:
            return list(pq.read_schema(file).names)

    @property
    def part_paths(self) -> list[str]:
        return [f"{self.path}/{part['name']}" for part in self.manifest["parts"]]

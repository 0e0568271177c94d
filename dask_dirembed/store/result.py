"""A result's folder of Parquet parts."""

import os
from dataclasses import dataclass
from typing import Any, Generic, TypeVar, cast

import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import InputError, shown
from ..io.files import File
from ..io.formats.parquet import open_parquet
from ..io.nodes.table import SIDE, NodeSplit
from ..manifest.common import Manifest
from ..manifest.kinds import KINDS, Kind, Typed, kind_name
from ..storage import fs
from .manifest import FORMAT_VERSION, MANIFEST, own_manifest

Held = TypeVar("Held", bound=Manifest, covariant=True)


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
        if (found := KINDS.get(kind_name(manifest))) is None:
            raise InputError(
                f"{shown(folder)} is a result of the kind {kind_name(manifest)!r}, which this "
                f"version does not know. It knows {', '.join(KINDS)}. Upgrade dask-dirembed."
            )
        if found not in (kind, *others):
            raise InputError(
                f"{shown(folder)} holds {found.contents}, where {kind.contents} is needed. Give "
                f"another folder. Python opens this one with `{found.opened_by}`."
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

"""Delta, Iceberg and Hudi tables, whose folders still hold the files of earlier versions.

The files of a Delta table's latest version.

deltalake reads the log. Its scan would read the rows too, but all in one process.
"""

import json
import posixpath
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from importlib.util import find_spec
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from ....errors import InputError, shown
from ...extras import library
from ...files import File, Partition
from .listing import Listing, folders_above

LOG = "_delta_log"
# Any other type is taken as text, if it is a partition's.
_TYPES = {
    **dict.fromkeys(["byte", "short", "integer", "long"], pa.int64()),
    "float": pa.float32(),
    "double": pa.float64(),
    "boolean": pa.bool_(),
    "date": pa.date32(),
    "timestamp": pa.timestamp("us", "UTC"),
    "timestamp_ntz": pa.timestamp("us"),
}
_HARMLESS_FEATURES = {"timestampNtz", "deletionVectors", "columnMapping"}  # while they are unused

_MARKS = {"Delta": LOG, "Hudi": ".hoodie", "Iceberg": "metadata"}


class _Version(NamedTuple):
    number: int
    table_id: str
    schema: str  # in JSON
    configuration: dict[str, str]
    added: dict[str, Partition]  # by the file's URI
    deleted: dict[str, np.ndarray]  # the rows that deletion vectors strike out, likewise


def delta_files(folder: File) -> list[File]:
    """Return the files that the log lists, wherever they lie."""
    usable = find_spec("deltalake") and unquote(folder.path) == folder.path
    version = (None if usable else _if_only_appended(folder)) or _latest(folder)
    if version.configuration.get("delta.columnMapping.mode", "none") != "none":
        raise InputError(
            f"The Delta table {shown(folder)} maps its columns to other names in its files. "
            "Export its current rows as Parquet."
        )
    snapshot = f"version {version.number} of the Delta table {version.table_id}"
    types = {
        column["name"]: _TYPES.get(str(column["type"]), pa.large_string())
        for column in json.loads(version.schema)["fields"]
    }
    deleted = {_file_at(uri, folder).path: rows for uri, rows in version.deleted.items()}
    files = []
    for uri, partition in sorted(version.added.items()):
        file = _file_at(uri, folder)
        gone = deleted.pop(file.path, None)
        files.append(
            replace(file, partition=partition, types=types, snapshot=snapshot, deleted=gone)
        )
    if deleted:
        raise InputError(
            f"The Delta table {shown(folder)} deletes rows of {shown(min(deleted))}, but has that "
            "file under another path. Export its current rows as Parquet."
        )
    return files


def _file_at(uri: str, folder: File) -> File:
    path = unquote(uri)
    if path.startswith(("file:", "/")) or "://" in path:  # as in a shallow clone
        return File.at(path)
    return replace(folder, path=posixpath.join(folder.path, path))


def _latest(folder: File) -> _Version:
    deltalake = library("deltalake", "delta", f"the Delta table {folder}")
    if unquote(folder.path) != folder.path:
        raise InputError(
            f"The path of the Delta table {shown(folder)} has a % that deltalake takes for an "
            "escape, so it would read another folder's log. Rename the folder."
        )
    try:
        table = deltalake.DeltaTable(folder.url)
        metadata = table.metadata()
        actions = pa.table(table.get_add_actions())
        deleted = _deleted_rows(table)
    except (deltalake.exceptions.DeltaError, OSError) as error:
        raise InputError(
            f"Cannot read the log of the Delta table {shown(folder)} ({str(error).strip()}). "
            "Check the table and the access to it, or export its current rows as Parquet."
        ) from None
    kept = [name for name in ("path", "partition") if name in actions.column_names]
    added = {
        action["path"]: {
            name: value if value is None else str(value)
            for name, value in action.get("partition", {}).items()
        }
        for action in actions.select(kept).to_pylist()
    }
    schema = table.schema().to_json()
    return _Version(table.version(), metadata.id, schema, metadata.configuration, added, deleted)


def _deleted_rows(table: Any) -> dict[str, np.ndarray]:
    if "deletionVectors" not in (table.protocol().reader_features or ()):
        return {}
    return {
        uri.as_py(): 1 + np.flatnonzero(~kept.values.to_numpy(zero_copy_only=False))
        for batch in pa.RecordBatchReader.from_stream(table.deletion_vectors())
        for uri, kept in zip(*batch.columns, strict=True)
    }


def _if_only_appended(folder: File) -> _Version | None:
    """Read a log that needs no library, since it is whole and only adds plain files."""
    paths = sorted(folder.filesystem.ls(f"{folder.path}/{LOG}", detail=False))
    commits = [path for path in paths if re.search(r"/\d{20}\.json$", path)]
    if not commits or not commits[-1].endswith(f"{len(commits) - 1:020}.json"):
        return None
    actions = defaultdict(list)
    try:
        for commit in commits:
            for line in filter(bytes.strip, folder.filesystem.cat_file(commit).splitlines()):
                for kind, action in json.loads(line).items():
                    actions[kind].append(action)
        features = set(actions["protocol"][-1].get("readerFeatures") or ())
        if actions["remove"] or features - _HARMLESS_FEATURES:
            return None
        if any(action.get("deletionVector") for action in actions["add"]):
            return None
        metadata = actions["metaData"][-1]
        added = {
            action["path"]: {name: x or None for name, x in action["partitionValues"].items()}
            for action in actions["add"]
        }
        table_id, schema = metadata["id"], metadata["schemaString"]
        return _Version(len(commits) - 1, table_id, schema, metadata["configuration"], added, {})
    except (ValueError, LookupError):  # the library would say what is wrong
        return None


class Lakehouse:
    """Finds the tables on one filesystem."""

    def __init__(self, listing: Listing, warnings: list[str]) -> None:
        self._listing = listing
        self._warnings = warnings
        self._kind_at = cache(self._kind_of)

    def current(self, paths: Sequence[str], given: str) -> tuple[list[File], set[str]]:
        """Return the current files of the Delta tables that these paths lie in.

        Also returns the paths that no such table accounts for. The path `given` led to them all.
        """
        tables: dict[str | None, set[str]] = {}
        for path in paths:
            tables.setdefault(next(filter(self._kind_at, folders_above(path)), None), set()).add(
                path
            )
        others = tables.pop(None, set())
        files = []
        for root, found in tables.items():
            kind = self._kind_at(root)
            folder = File(self._listing.filesystem, str(root), {})
            whole = root in self._listing.walked and given not in found
            if kind == "Delta" and given not in found:
                current = [x for x in delta_files(folder) if whole or x.path in found]
                if not current:
                    raise InputError(
                        f"Nothing of that is left in the latest version of the Delta table "
                        f"{shown(folder)}. Check the table."
                    )
                files += current
            elif whole:
                raise InputError(
                    f"{shown(folder)} is a table of Apache {kind}, whose log is not read, so its "
                    "old files would pass for current ones. Export its current rows as Parquet."
                )
            else:
                others |= found
                self._warnings.append(
                    f"Some files were named within the {kind} table {shown(folder)}, and were "
                    "read whether or not the table has since removed them. "
                    + ("Give its folder." if kind == "Delta" else "Export its current rows.")
                )
        return files, others

    def _kind_of(self, folder: str) -> str | None:
        """Return the kind of a table that has its root here."""
        for kind, mark in _MARKS.items():
            if self._listing.has(folder, mark):
                names = self._listing.names(posixpath.join(folder, mark))
                if kind != "Iceberg" or any(name.endswith(".metadata.json") for name in names):
                    return kind
        return None

"""Find the current files of Delta tables, and refuse Iceberg and Hudi tables.

The folder of such a table still holds the files of earlier versions, so only its log can tell which
files to read. The deltalake library reads a Delta log. Its scanner is not used for the rows, since
it would read them all in one process.
"""

import json
import os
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
from ...extras import import_optional
from ...files import File, Partition
from .listing import Listing, folders_above

DELTA_LOG = "_delta_log"
# The Arrow type for each Delta type. A partition column of any other type is read as text.
_TYPES = {
    **dict.fromkeys(["byte", "short", "integer", "long"], pa.int64()),
    "float": pa.float32(),
    "double": pa.float64(),
    "boolean": pa.bool_(),
    "date": pa.date32(),
    "timestamp": pa.timestamp("us", "UTC"),
    "timestamp_ntz": pa.timestamp("us"),
}
# A log that enables these reader features can still be read without the deltalake library. Any
# actual use of deletion vectors or of column mapping is checked separately.
_HARMLESS_FEATURES = {"timestampNtz", "deletionVectors", "columnMapping"}

# The subfolder that identifies each kind of table.
_MARKER_FOLDERS = {"Delta": DELTA_LOG, "Hudi": ".hoodie", "Iceberg": "metadata"}


class _DeltaVersion(NamedTuple):
    """One version of a Delta table, as its log describes it."""

    number: int
    table_id: str
    schema: str  # in JSON
    configuration: dict[str, str]
    added: dict[str, Partition]  # each data file's partition, by the file's URI
    deleted: dict[str, np.ndarray]  # the rows in each file's deletion vector, counted from 1


def delta_files(folder: File) -> list[File]:
    """Return the files of a Delta table's latest version, which may lie outside its folder."""
    # deltalake would take a % in the path for a URL escape.
    library_is_usable = find_spec("deltalake") and unquote(folder.path) == folder.path
    version = None if library_is_usable else _read_append_only_log(folder)
    version = version or _read_log_with_library(folder)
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
        deleted_rows = deleted.pop(file.path, None)
        files.append(
            replace(file, partition=partition, types=types, snapshot=snapshot, deleted=deleted_rows)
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


def _read_log_with_library(folder: File) -> _DeltaVersion:
    """Read the latest version with the deltalake library."""
    deltalake = import_optional("deltalake", "delta", f"the Delta table {folder}")
    if unquote(folder.path) != folder.path:
        raise InputError(
            f"The path of the Delta table {shown(folder)} has a % that deltalake takes for an "
            "escape, so it would read another folder's log. Rename the folder."
        )
    try:
        table = deltalake.DeltaTable(folder.url, storage_options=_storage_options(folder))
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
    return _DeltaVersion(
        table.version(), metadata.id, schema, metadata.configuration, added, deleted
    )


def _storage_options(folder: File) -> dict[str, str] | None:
    """Let deltalake use an endpoint without TLS if the user has named one, as s3fs does."""
    endpoint = os.environ.get("AWS_ENDPOINT_URL", "")
    is_plain = folder.url.startswith("s3") and endpoint.startswith("http://")
    return {"allow_http": "true"} if is_plain and "AWS_ALLOW_HTTP" not in os.environ else None


def _deleted_rows(table: Any) -> dict[str, np.ndarray]:
    if "deletionVectors" not in (table.protocol().reader_features or ()):
        return {}
    return {
        uri.as_py(): 1 + np.flatnonzero(~kept.values.to_numpy(zero_copy_only=False))
        for batch in pa.RecordBatchReader.from_stream(table.deletion_vectors())
        for uri, kept in zip(*batch.columns, strict=True)
    }


def _read_append_only_log(folder: File) -> _DeltaVersion | None:
    """Read the log without the library, if it is complete and only adds plain files.

    Returns None for any other log.
    """
    paths = sorted(folder.filesystem.ls(f"{folder.path}/{DELTA_LOG}", detail=False))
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
        return _DeltaVersion(
            len(commits) - 1, table_id, schema, metadata["configuration"], added, {}
        )
    except (ValueError, LookupError):  # the library would say what is wrong
        return None


class Lakehouse:
    """Finds the Delta, Iceberg and Hudi tables on one filesystem."""

    def __init__(self, listing: Listing, warnings: list[str]) -> None:
        self._listing = listing
        self._warnings = warnings
        self._kind_at = cache(self._kind_of)

    def current_files(self, paths: Sequence[str], location: str) -> tuple[list[File], set[str]]:
        """Find the Delta tables that contain any of `paths`, and return their current files.

        Also returns the paths that are to be read as plain files. `location` is the path or glob
        from which all the `paths` came.
        """
        tables: dict[str | None, set[str]] = {}
        for path in paths:
            root = next(filter(self._kind_at, folders_above(path)), None)
            tables.setdefault(root, set()).add(path)
        others = tables.pop(None, set())
        files = []
        for root, table_paths in tables.items():
            kind = self._kind_at(root)
            folder = File(self._listing.filesystem, str(root), {})
            is_whole_table = root in self._listing.walked and location not in table_paths
            if kind == "Delta" and location not in table_paths:
                current = [
                    x for x in delta_files(folder) if is_whole_table or x.path in table_paths
                ]
                if not current:
                    raise InputError(
                        f"The latest version of the Delta table {shown(folder)} has none of the "
                        "requested files. Check the path and the table."
                    )
                files += current
            elif is_whole_table:
                raise InputError(
                    f"{shown(folder)} is a table of Apache {kind}, whose log is not read, so its "
                    "old files would be mistaken for current ones. Export its current rows as "
                    "Parquet."
                )
            else:
                others |= table_paths
                self._warnings.append(
                    f"Some files were named within the {kind} table {shown(folder)}, and were "
                    "read whether or not the table has since removed them. "
                    + ("Give its folder." if kind == "Delta" else "Export its current rows.")
                )
        return files, others

    def _kind_of(self, folder: str) -> str | None:
        """Return "Delta", "Hudi" or "Iceberg" if this folder is the root of such a table."""
        for kind, marker in _MARKER_FOLDERS.items():
            if self._listing.has(folder, marker):
                names = self._listing.names(posixpath.join(folder, marker))
                if kind != "Iceberg" or any(name.endswith(".metadata.json") for name in names):
                    return kind
        return None

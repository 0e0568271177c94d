"""Delta, Iceberg and Hudi tables, whose folders still hold the files of earlier versions."""

import posixpath
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib.util import find_spec
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from ...errors import InputError, shown
from ..extras import library
from ..files import File

_MARKS = {"Delta": "_delta_log", "Hudi": ".hoodie", "Iceberg": "metadata"}


def current_files(files: Sequence[File], given: str, warnings: list[str]) -> list[File]:
    """Return those of the files that no table has removed. The path `given` led to them all."""
    filesystem = files[0].filesystem

    @cache
    def table_above(path: str) -> tuple[str, str] | None:
        folder = posixpath.dirname(path)
        if folder in (path, ""):
            return None
        return _table_at(filesystem, folder) or table_above(folder)

    tables: dict[tuple[str, str] | None, list[File]] = {}
    for file in files:
        tables.setdefault(table_above(posixpath.dirname(file.path) + "/"), []).append(file)
    current = tables.pop(None, [])
    for table, found in tables.items():
        assert table
        kind, root = table
        folder = File(filesystem, root, {})
        whole = f"{root}/".startswith(f"{given.rstrip('/')}/")
        if kind == "Delta" and found[0].path != given:
            current += _delta_snapshot(folder, found, whole)
        elif whole:
            raise InputError(
                f"{shown(folder)} is a table of Apache {kind}, whose log is not read, so its old "
                "files would pass for current ones. Export its current rows as Parquet."
            )
        else:
            current += found
            warnings.append(
                f"Some files were named within the {kind} table {shown(folder)}, and were read "
                "whether or not the table has since removed them. "
                + ("Give its folder." if kind == "Delta" else "Export its current rows.")
            )
    return current


def _table_at(filesystem: Any, folder: str) -> tuple[str, str] | None:
    """Return the kind and the folder of a table that has its root here."""
    if "=" in posixpath.basename(folder):  # a partition, of which a store may have thousands
        return None
    if "http" in filesystem.protocol:  # a server may answer anything for a path that it lacks
        return None
    with suppress(OSError):  # the folders above the input need not be readable
        for kind, mark in _MARKS.items():
            log = f"{folder.rstrip('/')}/{mark}"
            if filesystem.isdir(log) and (
                kind != "Iceberg" or filesystem.glob(f"{log}/*.metadata.json")
            ):
                return kind, folder
    return None


def _delta_snapshot(folder: File, found: list[File], whole: bool) -> list[File]:
    """Return the files of a Delta table's latest version: all, or else those that were `found`."""
    if not find_spec("deltalake") and _only_appended(folder):
        return found
    deltalake = library("deltalake", "delta", f"the Delta table {folder}")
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
    if metadata.configuration.get("delta.columnMapping.mode", "none") != "none":
        raise InputError(
            f"The Delta table {shown(folder)} maps its columns to other names in its files. "
            "Export its current rows as Parquet."
        )
    snapshot = f"version {table.version()} of the Delta table {metadata.id}"
    paths = {file.path for file in found}
    files = []
    kept = [name for name in ("path", "partition") if name in actions.column_names]
    for action in actions.select(kept).sort_by("path").to_pylist():
        path = unquote(action["path"])
        file = File.at(path if "://" in path else posixpath.join(folder.url, path))
        partition = {k: x if x is None else str(x) for k, x in action.get("partition", {}).items()}
        if whole or file.path in paths:
            gone = deleted.get(posixpath.basename(path))
            files.append(replace(file, partition=partition, snapshot=snapshot, deleted=gone))
    if not files:
        raise InputError(
            f"Nothing of that is left in {snapshot}, at {shown(folder)}. Check the table."
        )
    return files


def _deleted_rows(table: Any) -> dict[str, np.ndarray]:
    """Return the rows that deletion vectors strike out, by the name of their file."""
    if "deletionVectors" not in (table.protocol().reader_features or ()):
        return {}
    deleted = {}
    for batch in pa.RecordBatchReader.from_stream(table.deletion_vectors()):
        for path, kept in zip(*batch.columns, strict=True):
            mask = kept.values.to_numpy(zero_copy_only=False)
            deleted[posixpath.basename(unquote(path.as_py()))] = 1 + np.flatnonzero(~mask)
    return deleted


def _only_appended(folder: File) -> bool:
    """Whether the whole log is there and removes nothing, so that no library is needed."""
    commits = sorted(folder.filesystem.glob(f"{folder.path}/_delta_log/*.json"))
    from_the_start = bool(commits) and commits[0].endswith(f"{0:020}.json")
    return from_the_start and not any(
        b'"remove"' in folder.filesystem.cat_file(commit) for commit in commits
    )

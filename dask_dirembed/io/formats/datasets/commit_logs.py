"""Exclude the part files that a table's commit log does not list, such as those of a failed job.

Three kinds of log are read: the `_metadata` summary of Dask, Arrow and old versions of Spark; the
`_spark_metadata` folder of a Spark stream; and the `_committed_*` markers of Databricks.
"""

import json
import posixpath
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from urllib.parse import unquote

from ....errors import InputError, shown
from ....wording import counted
from ...files import File
from ..parquet import reading_parquet
from ..registry import PARQUET
from .listing import Listing, folders_above

_SUMMARY = "_metadata"
_STREAM = "_spark_metadata"
_DATABRICKS_MARKERS = "_committed_*"
_TRANSACTION = re.compile(r"-tid-(\d+)-")
_SKIPPED_WARNING = (
    "Skipped {files} that {log} does not list, such as {path}. A failed or earlier run can leave "
    "such files. If they are valid, name them explicitly, or delete that log."
)
_READ_ANYWAY_WARNING = (
    "Read {files} that you named but {log} does not list, such as {path}. If a failed or earlier "
    "run left them, give the table's folder instead."
)
_MISSING_WARNING = "{log} lists {files} more than were found: {path} is missing. Check the table."


@dataclass
class _LogCheck:
    """How the files in a table's folder differ from those that its log lists."""

    unfinished: set[str] = field(default_factory=set)  # found, but not listed
    replaced: set[str] = field(default_factory=set)  # by a later commit, so they need no warning
    missing: list[str] = field(default_factory=list)  # listed, but not found


def uncommitted_files(
    listing: Listing, files: list[File], named: Collection[str], warnings: list[str]
) -> list[File]:
    """Return the files to exclude because their log does not list them, and add to `warnings`.

    Files that the user `named` explicitly are kept, and only draw a warning.
    """
    log_above = cache(lambda folder: _log_above(listing, folder))
    logs = defaultdict(list)
    for file in files:
        folder, name = posixpath.split(file.path)
        log = log_above(folder)
        if log and (log.endswith(_STREAM) or name.lower().endswith(PARQUET.endings)):
            logs[log].append(file.path)
        elif _TRANSACTION.search(name):
            logs[posixpath.join(folder, _DATABRICKS_MARKERS)].append(file.path)

    def check(log: str) -> _LogCheck:
        try:
            return _CHECKERS[posixpath.basename(log)](listing, log, logs[log])
        except (InputError, ValueError, LookupError, TypeError):
            warnings.append(
                f"Cannot read {shown(log)}, so every file was taken as finished. If its writer "
                "failed, some edges may count twice."
            )
            return _LogCheck()

    with ThreadPoolExecutor(16) as pool:
        checks = dict(zip(logs, pool.map(check, logs), strict=True))
    skipped, read_anyway = {}, {}
    excluded = set()
    for log, result in checks.items():
        for path in sorted(result.unfinished | result.replaced):
            if path in named:
                read_anyway[path] = log
            else:
                excluded.add(path)
                if path not in result.replaced:
                    skipped[path] = log
    missing = {path: log for log, result in checks.items() for path in result.missing}
    # A summary lists only files with row groups, so unlisted empty files need no warning.
    if not any(_has_rows(File(listing.filesystem, path, {})) for path in skipped):
        skipped = {}
    for paths, text in (
        (skipped, _SKIPPED_WARNING),
        (read_anyway, _READ_ANYWAY_WARNING),
        (missing, _MISSING_WARNING),
    ):
        for path, log in list(paths.items())[:1]:
            files_in_words = counted(len(paths), "file")
            warnings.append(text.format(files=files_in_words, path=shown(path), log=shown(log)))
    return [file for file in files if file.path in excluded]


def _log_above(listing: Listing, folder: str) -> str | None:
    """Return the path of the log of the table that contains this folder, if there is one."""
    for root in (folder, *folders_above(folder)):
        for name in (_STREAM, _SUMMARY):
            if listing.has(root, name):
                return posixpath.join(root, name)
        if "=" not in posixpath.basename(root) and posixpath.dirname(root) not in listing.walked:
            break
    return None


def _has_rows(file: File) -> bool:
    with suppress(InputError), reading_parquet(file) as parquet:
        return bool(parquet.metadata.num_rows)
    return True


def _check_summary(listing: Listing, log: str, paths: list[str]) -> _LogCheck:
    """Check the paths against a `_metadata` file, which gathers the footers of all parts."""
    file = File(listing.filesystem, log, {})
    if listing.filesystem.isdir(log) or not file.magic().startswith(b"PAR1"):
        return _LogCheck()  # not a Parquet summary, despite its name
    with reading_parquet(file) as parquet:
        footer = parquet.metadata
        entries = {footer.row_group(k).column(0).file_path for k in range(footer.num_row_groups)}
    entries -= {"", None}
    return _check_entries(listing, log, paths, entries) if entries else _LogCheck()


def _check_stream(listing: Listing, log: str, paths: list[str]) -> _LogCheck:
    """Check the paths against the batch files of a Spark stream.

    A compact batch supersedes all earlier ones, so they are read from the newest back to that.
    """
    names = (name for name in listing.names(log) if re.fullmatch(r"\d+(\.compact)?", name))
    entries = set()
    for name in sorted(names, key=lambda name: -int(name.partition(".")[0])):
        _version, *lines = listing.filesystem.cat_file(f"{log}/{name}").splitlines()
        actions = map(json.loads, filter(bytes.strip, lines))
        entries |= {unquote(x["path"]) for x in actions if x.get("action") != "delete"}
        if name.endswith(".compact"):
            break
    return _check_entries(listing, log, paths, entries)


def _check_entries(listing: Listing, log: str, paths: list[str], entries: set[str]) -> _LogCheck:
    """Check the paths against the `entries` that a log lists."""
    root = posixpath.dirname(log)
    existing = set(paths)

    def exists(path: str) -> bool:
        folder, name = posixpath.split(path)
        return path in existing or name in listing.walked.get(folder, ())

    def candidate_paths(entry: str) -> Iterator[str]:
        """Try each suffix of the entry, whose absolute path is stale if the table was copied."""
        names = entry.split("/")
        return (posixpath.join(root, *names[k:]) for k in range(len(names)))

    listed = {
        entry: next(filter(exists, candidate_paths(entry)), None) for entry in sorted(entries)
    }
    missing = [entry for entry, path in listed.items() if not path and root in listing.walked]
    return _LogCheck(existing - set(listed.values()), missing=missing)


def _check_markers(listing: Listing, log: str, paths: list[str]) -> _LogCheck:
    """Check the paths against Databricks' `_started_*` and `_committed_*` markers.

    Old markers are vacuumed, so a file whose transaction has neither counts as committed.
    """
    folder = posixpath.dirname(log)
    names = listing.names(folder)
    commits = {
        name: json.loads(listing.filesystem.cat_file(posixpath.join(folder, name)))
        for name in names
        if name.startswith("_committed_")
    }
    removed = {name for commit in commits.values() for name in commit["removed"]}
    result = _LogCheck()
    for path in paths:
        name = posixpath.basename(path)
        transaction = _TRANSACTION.findall(name)[0]
        commit = commits.get(f"_committed_{transaction}")
        if name in removed:
            result.replaced.add(path)
        elif name not in commit["added"] if commit else f"_started_{transaction}" in names:
            result.unfinished.add(path)
    return result


_CHECKERS: dict[str, Callable[[Listing, str, list[str]], _LogCheck]] = {
    _SUMMARY: _check_summary,
    _STREAM: _check_stream,
    _DATABRICKS_MARKERS: _check_markers,
}

"""The lists of finished files that Dask, Spark and Databricks keep beside a table's parts."""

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
_MARKS = "_committed_*"
_TRANSACTION = re.compile(r"-tid-(\d+)-")
_PASSED_OVER = (
    "Passed over {files} that {log} does not list, such as {path}. A failed or earlier run leaves "
    "those. If they are good, name them, or delete that log."
)
_READ = (
    "Read {files} that you named but {log} does not list, such as {path}. If a failed or earlier "
    "run left those, give the table's folder."
)
_MISSING = "{log} lists {files} more than were found: {path} is missing. Check the table."


@dataclass
class _Verdict:
    """What a log says of the paths below it."""

    unfinished: set[str] = field(default_factory=set)
    replaced: set[str] = field(default_factory=set)  # by a later commit, which is no fault
    missing: list[str] = field(default_factory=list)


def uncommitted(
    listing: Listing, files: list[File], named: Collection[str], warnings: list[str]
) -> list[File]:
    """Return the files that a log disowns. Those that were `named` are only announced."""
    log_above = cache(lambda folder: _log_above(listing, folder))
    logs = defaultdict(list)
    for file in files:
        folder, name = posixpath.split(file.path)
        log = log_above(folder)
        if log and (log.endswith(_STREAM) or name.lower().endswith(PARQUET.endings)):
            logs[log].append(file.path)
        elif _TRANSACTION.search(name):
            logs[posixpath.join(folder, _MARKS)].append(file.path)

    def judge(log: str) -> _Verdict:
        try:
            return _JUDGES[posixpath.basename(log)](listing, log, logs[log])
        except (InputError, ValueError, LookupError, TypeError):
            warnings.append(
                f"Cannot read {shown(log)}, so every file was taken as finished. If its writer "
                "failed, some edges may count twice."
            )
            return _Verdict()

    with ThreadPoolExecutor(16) as pool:
        verdicts = dict(zip(logs, pool.map(judge, logs), strict=True))
    passed_over, read = {}, {}
    unfit = set()
    for log, verdict in verdicts.items():
        for path in sorted(verdict.unfinished | verdict.replaced):
            if path in named:
                read[path] = log
            else:
                unfit.add(path)
                if path not in verdict.replaced:
                    passed_over[path] = log
    missing = {path: log for log, verdict in verdicts.items() for path in verdict.missing}
    # A summary lists row groups, and so no empty part.
    if not any(_has_rows(File(listing.filesystem, path, {})) for path in passed_over):
        passed_over = {}
    for paths, text in ((passed_over, _PASSED_OVER), (read, _READ), (missing, _MISSING)):
        for path, log in list(paths.items())[:1]:
            files_in_words = counted(len(paths), "file")
            warnings.append(text.format(files=files_in_words, path=shown(path), log=shown(log)))
    return [file for file in files if file.path in unfit]


def _log_above(listing: Listing, folder: str) -> str | None:
    """Return the log of the table that this folder is, or lies in."""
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


def _by_summary(listing: Listing, log: str, paths: list[str]) -> _Verdict:
    """Judge by the footers that Dask, Arrow or an old Spark has gathered into one file."""
    file = File(listing.filesystem, log, {})
    if listing.filesystem.isdir(log) or not file.magic().startswith(b"PAR1"):
        return _Verdict()  # something else of that name
    with reading_parquet(file) as parquet:
        footer = parquet.metadata
        entries = {footer.row_group(k).column(0).file_path for k in range(footer.num_row_groups)}
    entries -= {"", None}
    return _by_list(listing, log, paths, entries) if entries else _Verdict()


def _by_stream(listing: Listing, log: str, paths: list[str]) -> _Verdict:
    """Judge by the batches of a Spark stream. A compact one repeats all those before it."""
    names = (name for name in listing.names(log) if re.fullmatch(r"\d+(\.compact)?", name))
    entries = set()
    for name in sorted(names, key=lambda name: -int(name.partition(".")[0])):
        _version, *lines = listing.filesystem.cat_file(f"{log}/{name}").splitlines()
        actions = map(json.loads, filter(bytes.strip, lines))
        entries |= {unquote(x["path"]) for x in actions if x.get("action") != "delete"}
        if name.endswith(".compact"):
            break
    return _by_list(listing, log, paths, entries)


def _by_list(listing: Listing, log: str, paths: list[str], entries: set[str]) -> _Verdict:
    root = posixpath.dirname(log)
    found = set(paths)

    def is_there(path: str) -> bool:
        folder, name = posixpath.split(path)
        return path in found or name in listing.walked.get(folder, ())

    def places(entry: str) -> Iterator[str]:
        """An entry may give the whole path that the table had before it was copied."""
        names = entry.split("/")
        return (posixpath.join(root, *names[k:]) for k in range(len(names)))

    listed = {entry: next(filter(is_there, places(entry)), None) for entry in sorted(entries)}
    missing = [entry for entry, path in listed.items() if not path and root in listing.walked]
    return _Verdict(found - set(listed.values()), missing=missing)


def _by_marks(listing: Listing, log: str, paths: list[str]) -> _Verdict:
    """Judge by Databricks' marks. A file whose transaction has none left is an old, good one."""
    folder = posixpath.dirname(log)
    names = listing.names(folder)
    commits = {
        name: json.loads(listing.filesystem.cat_file(posixpath.join(folder, name)))
        for name in names
        if name.startswith("_committed_")
    }
    removed = {name for commit in commits.values() for name in commit["removed"]}
    verdict = _Verdict()
    for path in paths:
        name = posixpath.basename(path)
        transaction = _TRANSACTION.findall(name)[0]
        commit = commits.get(f"_committed_{transaction}")
        if name in removed:
            verdict.replaced.add(path)
        elif name not in commit["added"] if commit else f"_started_{transaction}" in names:
            verdict.unfinished.add(path)
    return verdict


_JUDGES: dict[str, Callable[[Listing, str, list[str]], _Verdict]] = {
    _SUMMARY: _by_summary,
    _STREAM: _by_stream,
    _MARKS: _by_marks,
}

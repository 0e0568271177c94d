"""Open a list of files as tables, first converting those that cannot be read in place."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from ...errors import InputError
from ...options import Reading
from ...storage import fs
from ...wording import counted
from ..batch import EdgeSplit
from ..files import File
from ..table import Schema
from .converted import Converted, PendingConversion
from .datasets.duplicate_files import identical_file_warnings
from .discovery import find_files
from .opened_table import Table
from .parquet import ParquetTable
from .registry import open_table
from .size_limits import check_archive_depth
from .text.sample import IsHeader

# `Runner.starmap` to run on the cluster, or `itertools.starmap` to run in this process.
Starmap = Callable[[Callable[..., Any], list[Any]], Iterable[Any]]

_OPENING_THREADS = 16  # opening a file mostly waits for the storage


@dataclass
class OpenedTables:
    """Opened tables, and files still to convert. `nodes` are those that files list beside edges."""

    tables: list[Table] = field(default_factory=list)
    pending: list[PendingConversion] = field(default_factory=list)
    nodes: list[EdgeSplit] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class TableOpener:
    """Opens files as tables of edges or, if `edges` is false, as tables of nodes."""

    reading: Reading
    is_header: IsHeader
    edges: bool = True

    def open(self, files: Sequence[File]) -> OpenedTables:
        """Open the files on the driver, without a cluster. Empty part files are skipped."""
        opened = OpenedTables()

        empty_files: list[str] = []

        def open_file(file: File) -> Table | PendingConversion | None:
            try:
                return open_table(file, self.reading, self.is_header, self.edges)
            except FileNotFoundError:
                if not file.snapshot:
                    raise
                raise InputError(
                    f"{file} is missing, though {file.snapshot} lists it. Restore the file, or "
                    "repair the table."
                ) from None
            except InputError:
                if len(files) == 1 or file.snapshot or file.size():
                    raise
                empty_files.append(str(file))
                return None

        with ThreadPoolExecutor(_OPENING_THREADS) as pool:
            pairs = [
                (file, x) for file, x in zip(files, pool.map(open_file, files), strict=True) if x
            ]
        results = [table for _, table in pairs]
        opened.warnings = _warn_of_empty_files(empty_files) + identical_file_warnings(pairs)
        opened.pending = [x for x in results if isinstance(x, PendingConversion)]
        tables = [x for x in results if not isinstance(x, PendingConversion)]
        with_rows = [x for x in tables if not (isinstance(x, ParquetTable) and x.is_empty)]
        opened.tables = with_rows if with_rows or opened.pending else tables[:1]
        return opened

    def finish(
        self, opened: OpenedTables, run: Starmap, folder: str, depth: int = 0
    ) -> OpenedTables:
        """Convert the pending files into `folder`, with a task for each, and open the results.

        `depth` is the number of conversions that led to these files, as with nested archives.
        """
        if not opened.pending:
            return opened
        check_archive_depth(depth, opened.pending[0].file)
        done = OpenedTables(list(opened.tables), [], list(opened.nodes), list(opened.warnings))
        work = [(x, f"{folder}/{k}") for k, x in enumerate(opened.pending)]
        results = run(partial(_convert, self.reading), work)
        for (pending, subfolder), converted in zip(work, results, strict=True):
            inner = self.open_converted(
                converted, str(pending.file), run, f"{subfolder}-", depth + 1
            )
            done.tables += inner.tables
            done.nodes += inner.nodes
            done.warnings += inner.warnings
        return done

    def open_converted(
        self, converted: Converted, label: str, run: Starmap, folder: str, depth: int = 0
    ) -> OpenedTables:
        """Open the files that a conversion wrote. Messages call the original input `label`."""
        files = converted.files
        warnings = list(converted.warnings)
        if converted.folder:
            files, search_warnings = _unpacked_files(converted.folder, label)
            warnings += search_warnings
        files = [replace(file, growth=converted.growth) for file in files]
        opener = replace(self, reading=replace(self.reading, **converted.reading))
        opened = opener.finish(opener.open(files), run, folder, depth)
        tables: list[Any] = opened.tables
        return OpenedTables(
            [replace(x, schema=_as_converted(x.schema, converted)) for x in tables],
            nodes=[*converted.nodes, *opened.nodes],
            warnings=warnings + opened.warnings,
        )


def _as_converted(schema: Schema, converted: Converted) -> Schema:
    """Return the schema of a file that a conversion wrote, with what it knew of the original."""
    form = (converted.form or schema.form) + converted.container
    return replace(schema, form=form, declared=replace(schema.declared, axes=converted.axes))


def _convert(reading: Reading, pending: PendingConversion, folder: str) -> Converted:
    stamp = pending.file.stamp()
    fs.make_folder(folder)
    converted = pending.convert(pending.file, reading, folder)
    pending.file.check_unchanged(stamp)
    return converted


def _unpacked_files(folder: str, label: str) -> tuple[list[File], list[str]]:
    """Find the tables in an unpacked archive, and label them by their paths in the archive."""

    def relabelled(text: str) -> str:
        return text.replace(folder, label).replace(fs.locate(folder)[1], label)

    try:
        files, warnings = find_files([folder])
    except InputError as error:
        raise InputError(
            f"{relabelled(str(error))} Use --member to choose files by name."
        ) from None
    return [replace(x, label=relabelled(x.url)) for x in files], list(map(relabelled, warnings))


def _warn_of_empty_files(names: list[str]) -> list[str]:
    if not names:
        return []
    more = f", and {counted(len(names) - 1, 'more empty file')}" * (len(names) > 1)
    return [f"Skipped {min(names)}, which is empty{more}. If a writer failed, edges are missing."]

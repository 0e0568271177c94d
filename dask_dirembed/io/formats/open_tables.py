"""Open a list of files as tables, and convert those that need it."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from ...errors import InputError
from ...options import Reading
from ...storage import fs
from ..batch import Split
from ..files import File
from .converted import Converted, Pending
from .datasets.duplicate_files import twins_among
from .discovery import find_files
from .opened_table import Table
from .parquet import ParquetTable
from .registry import open_table
from .size_limits import check_layers
from .text.sample import IsHeader

Starmap = Callable[[Callable[..., Any], list[Any]], Iterable[Any]]

_OPENED_AT_ONCE = 16


@dataclass
class Opened:
    """Tables, and the files that have yet to become tables."""

    tables: list[Table] = field(default_factory=list)
    pending: list[Pending] = field(default_factory=list)
    nodes: list[Split] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Opener:
    """Opens files of edges or, without `edges`, of nodes."""

    reading: Reading
    is_header: IsHeader
    edges: bool = True

    def open(self, files: Sequence[File]) -> Opened:
        """Open the files, which needs no cluster. Empty parts are passed over."""
        opened = Opened()

        def open_file(file: File) -> Table | Pending | None:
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
                opened.warnings.append(
                    f"Passed over {file}, which is empty. If its writer failed, edges are missing."
                )
                return None

        with ThreadPoolExecutor(_OPENED_AT_ONCE) as pool:
            pairs = [
                (file, x) for file, x in zip(files, pool.map(open_file, files), strict=True) if x
            ]
        found = [table for _, table in pairs]
        opened.warnings[:] = sorted(opened.warnings)[:1] + twins_among(pairs)
        opened.pending = [x for x in found if isinstance(x, Pending)]
        tables = [x for x in found if not isinstance(x, Pending)]
        with_rows = [x for x in tables if not (isinstance(x, ParquetTable) and x.is_empty)]
        opened.tables = with_rows if with_rows or opened.pending else tables[:1]
        return opened

    def finish(self, opened: Opened, run: Starmap, folder: str, depth: int = 0) -> Opened:
        """Convert the pending files into `folder`, with a task for each."""
        if not opened.pending:
            return opened
        check_layers(depth, opened.pending[0].file)
        done = Opened(list(opened.tables), [], list(opened.nodes), list(opened.warnings))
        work = [(x, f"{folder}/{k}") for k, x in enumerate(opened.pending)]
        results = run(partial(_convert, self.reading), work)
        for (pending, place), converted in zip(work, results, strict=True):
            inner = self.open_converted(converted, str(pending.file), run, f"{place}-", depth + 1)
            done.tables += inner.tables
            done.nodes += inner.nodes
            done.warnings += inner.warnings
        return done

    def open_converted(
        self, converted: Converted, label: str, run: Starmap, folder: str, depth: int = 0
    ) -> Opened:
        """Open what something called `label` has become."""
        files = converted.files
        warnings = list(converted.warnings)
        if converted.folder:
            files, more = _unpacked_files(converted.folder, label)
            warnings += more
        files = [replace(file, growth=converted.growth) for file in files]
        opener = replace(self, reading=replace(self.reading, **converted.reading))
        opened = opener.finish(opener.open(files), run, folder, depth)
        tables: list[Any] = opened.tables
        forms = ((converted.form or x.schema.form) + converted.container for x in tables)
        return Opened(
            [
                replace(x, schema=replace(x.schema, form=form))
                for x, form in zip(tables, forms, strict=True)
            ],
            nodes=[*converted.nodes, *opened.nodes],
            warnings=warnings + opened.warnings,
        )


def _convert(reading: Reading, pending: Pending, folder: str) -> Converted:
    stamp = pending.file.stamp()
    fs.make_folder(folder)
    converted = pending.convert(pending.file, reading, folder)
    pending.file.check_unchanged(stamp)
    return converted


def _unpacked_files(folder: str, label: str) -> tuple[list[File], list[str]]:
    """Find the tables in an archive's copy, and call them by their places in the archive."""

    def relabelled(text: str) -> str:
        return text.replace(folder, label).replace(fs.locate(folder)[1], label)

    try:
        files, warnings = find_files([folder])
    except InputError as error:
        raise InputError(f"{relabelled(str(error))} --member chooses files by name.") from None
    return [replace(x, label=relabelled(x.url)) for x in files], list(map(relabelled, warnings))

"""Open the input edges, from files or from memory, and cut them into splits.

A *split* is a part of the input that one task can read on its own.
"""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import starmap
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from ...errors import InputError, NoRowsError
from ...manifest.common import SIDES, InputRecord
from ...options import Reading
from ...runtime.runner import Runner
from ...storage.workdir import WorkDir
from ...wording import describe_columns
from ..batch import EdgeSplit
from ..column_lookup import ColumnResolver
from ..files import File
from ..formats.anndata_input import convert_anndata, is_anndata
from ..formats.converted import Converted
from ..formats.datasets.listing import common_folder_depth
from ..formats.discovery import find_files
from ..formats.graphs.graph_objects import convert_graph, is_graph
from ..formats.in_memory import (
    as_table,
    convert_array,
    convert_if_a_matrix,
    index_as_columns,
    is_array,
    pandas_head,
    schema_of,
    spool_table,
)
from ..formats.matrices.sparse import declared_nodes
from ..formats.open_tables import OpenedTables, Starmap, TableOpener
from ..formats.opened_table import Table, split_tables
from ..table import Schema
from .edge_columns import Columns, choose_columns, names_the_columns
from .edge_rows import EdgeRows, Selection
from .pruning import Pruning, with_missing_columns
from .tracks import moves
from .walks import WideWalks, event_log
from .where import Filter

_FILES_LISTED = 100  # the most file names that the manifest records
# For each kind of object in memory that is not a table: a test for it, and its converter.
_OBJECTS: list[tuple[Callable[[Any], bool], Callable[[Any, Reading, str], Converted]]] = [
    (is_anndata, convert_anndata),
    (is_graph, convert_graph),
    (is_array, convert_array),
]


class _TableChoice(NamedTuple):
    """A table's chosen columns, and its filter."""

    columns: Columns
    where: Filter

    @classmethod
    def of(cls, schema: Schema, reading: Reading) -> "_TableChoice":
        resolver = ColumnResolver(schema.names, schema.label)
        columns = choose_columns(schema, reading)
        return cls(columns, Filter.parse(reading.where, resolver, columns.roles))

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(self.columns.names + self.where.columns))


class SplitInput(NamedTuple):
    """The input's splits, the warnings about it, and the size of the grid cells of any tracks."""

    parts: list[EdgeSplit]
    warnings: list[str]
    cell: str | None
    first_rows: Selection | None  # of an edge list


@dataclass(frozen=True)
class EdgeInput:
    """The opened input: tables whose columns have been chosen."""

    tables: list[Table]
    chosen: list[_TableChoice]
    reading: Reading
    declared: list[EdgeSplit] = field(default_factory=list)  # splits that only declare nodes
    files: list[File] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    files_filtered: int = 0  # the files that --where ruled out

    @property
    def record(self) -> InputRecord:
        """The manifest's record of the input: the first files, and how the first table is read."""
        record = InputRecord(
            files=[file.name for file in self.files[:_FILES_LISTED]],
            file_count=len(self.files),
            format=self.tables[0].schema.form,
            columns=self.chosen[0].columns.roles,
        )
        if axes := self.tables[0].schema.declared.axes:
            record["columns"] |= dict(zip(SIDES, axes, strict=True))
        if self.coordinates:
            record["coordinates"] = self.coordinates
        if self.files_filtered:
            record["files_filtered"] = self.files_filtered
        return record

    @property
    def coordinates(self) -> list[str]:
        """The names of the tracks' coordinates."""
        return list(self.chosen[0].columns.coordinates)

    def split(self, runner: Runner, folder: str, marks_ends: bool = False) -> SplitInput:
        """Cut the input into parts for parallel reading, which may rely on files in `folder`.

        With `marks_ends`, walks give a row for each event, as `marked_events` describes.
        """
        table_splits = split_tables(runner, self.tables, folder)
        reading = self.reading
        paths = [table.schema.label.split("/") for table in self.tables]
        # File names may serve as ids. Drop their common folder, so that moving it changes no
        # result.
        shared = common_folder_depth(table.schema.label for table in self.tables)
        selections = [
            (
                Selection(
                    split,
                    *chosen,
                    reading.drop_invalid,
                    reading.decimal,
                    reading.merge_ids,
                    "/".join(path[shared:]),
                    marks_ends,
                ),
                table.schema.declared,
            )
            for table, path, chosen, splits in zip(
                self.tables, paths, self.chosen, table_splits, strict=True
            )
            for split in splits.parts
        ]
        edges: list[EdgeSplit]
        cell = None
        if reading.walks:
            edges = event_log(runner, [rows for rows, _ in selections], reading.missing, folder)
        elif reading.tracks:
            edges, cell = moves(runner, [rows for rows, _ in selections], reading, folder)
        elif reading.wide_walks:
            edges = [WideWalks(rows, reading.missing) for rows, _ in selections]
        else:
            edges = [EdgeRows(*pair) for pair in selections]
        for table, splits in zip(self.tables, table_splits, strict=True):
            edges += declared_nodes(splits.nodes, table.schema.label)
        warnings = [text for splits in table_splits for text in splits.warnings]
        is_edge_list = selections and not reading.counts_steps
        first_rows = selections[0][0] if is_edge_list else None
        return SplitInput(edges + self.declared, warnings, cell, first_rows)


@dataclass(frozen=True)
class FileInput:
    """Files of edges, opened as far as is possible without a cluster."""

    files: list[File]
    opener: TableOpener
    opened: OpenedTables
    pruning: Pruning

    def edges(self, run: Starmap, folder: str) -> EdgeInput:
        """Convert into `folder` any files that cannot be read in parts, and choose the columns."""
        opened = self.opener.finish(self.opened, run, folder)
        if not opened.tables:
            raise NoRowsError(
                f"The input has no edges: {self.files[0]} holds no rows, apart from comments. "
                "Check that it is the right file. If its ids start with #, add --no-comments."
            )
        reading = self.opener.reading
        declared = {name for file in self.files for name in file.types}
        tables = with_missing_columns(opened.tables, reading, declared, self.pruning)
        chosen = _choose_for_all(replace(opened, tables=tables), reading)
        return replace(chosen, files=self.files, files_filtered=len(self.pruning.ruled_out))


def open_files(edges: Any, reading: Reading) -> FileInput | None:
    """Open paths or URLs. Returns None for edges that are in memory."""
    locations = [edges] if isinstance(edges, str | os.PathLike) else edges
    if not isinstance(locations, Sequence) or not all(
        isinstance(location, str | os.PathLike) for location in locations
    ):
        return None
    if not locations:
        raise InputError("No edges were given. Name at least one file, folder or glob.")
    opener = _opener(reading)
    pruning = Pruning(opener)
    files, warnings = find_files(locations, pruning.names, pruning.choose)
    opened = opener.open(files)
    file_input = FileInput(
        files, opener, replace(opened, warnings=warnings + opened.warnings), pruning
    )
    if not opened.pending:
        file_input.edges(starmap, "")  # so that a wrong column is refused before a cluster starts
    return file_input


def files_of(opened: FileInput | None) -> list[File]:
    return opened.files if opened else []


def _opener(reading: Reading) -> TableOpener:
    return TableOpener(reading, partial(names_the_columns, reading))


def open_source(
    runner: Runner, edges: Any, files: FileInput | None, reading: Reading, work: WorkDir
) -> EdgeInput:
    """Finish opening the edges on the cluster. `files` is what `open_files` returned for them."""
    folder = work.new_folder("input")
    if files:
        source = files.edges(runner.starmap, folder)
    else:
        source = _open_in_memory(edges, reading, folder, runner)
    record = source.record
    runner.progress.note(f"reading {record['format']}: {describe_columns(record['columns'])}")
    return source


def _open_in_memory(edges: Any, reading: Reading, folder: str, runner: Runner) -> EdgeInput:
    """Open a table, a matrix or a graph, by way of files in `folder`."""
    converted: Converted | None
    if convert := next((convert for accepts, convert in _OBJECTS if accepts(edges)), None):
        converted = convert(edges, reading, folder)
        reading = replace(reading, source=None, target=None, weight=None)
    else:
        edges, reading = _use_index_if_needed(as_table(edges), reading)
        converted = convert_if_a_matrix(edges, reading, _opener(reading).is_header, folder)
    if converted:
        return _choose_for_all(
            _opener(reading).open_converted(converted, "", starmap, folder), reading
        )
    choice = _TableChoice.of(schema_of(edges), reading)
    tables = spool_table(edges, choice.names, folder, runner, sampled=choice.columns.unused)
    return _choose_for_all(OpenedTables(list(tables)), reading)


def _use_index_if_needed(table: Any, reading: Reading) -> tuple[Any, Reading]:
    """Turn a pandas index, such as a groupby's keys, into columns if the edges need them.

    Returns the table, and the options with any source, target and weight that the index implies.
    """
    single_level_too = not (reading.leaves_columns_to_detect or reading.matrix)
    # If the options name no columns, a single-level index may be the row labels of a matrix.
    if not (single_level_too or reading.matrix) and (top := pandas_head(table)) is not None:
        names = [top.index.name, *getattr(top, "columns", ())]
        single_level_too = names_the_columns(reading, list(map(str, names)))
    grouped = index_as_columns(table, single_level_too)
    if grouped is None or (table.ndim == 2 and _has_columns(table, reading)):
        return table, reading
    frame, keys = grouped
    if table.ndim == 1 and reading.weight is None and not reading.unweighted:
        reading = replace(reading, weight=str(frame.columns[-1]))
    if len(keys) == 2 and reading.leaves_columns_to_detect and not _has_columns(frame, reading):
        reading = replace(reading, source=keys[0], target=keys[1])
    return frame, reading


def _has_columns(table: Any, reading: Reading) -> bool:
    with suppress(InputError):
        return bool(_TableChoice.of(schema_of(table), reading))
    return False


def has_requested_columns(edges: Any, reading: Reading) -> bool:
    """Whether the edges have the columns that these options ask for.

    It is false if the table has a header, but the options give the source column by position.
    """
    try:
        files = open_files(edges, reading)
        if files is None and not hasattr(edges, "columns"):
            return True
        with TemporaryDirectory() as folder:
            schema = files.edges(starmap, folder).tables[0].schema if files else schema_of(edges)
        _TableChoice.of(schema, reading)
    except InputError:
        return False
    return not (schema.named and str(reading.source).isdecimal())


def _choose_for_all(opened: OpenedTables, reading: Reading) -> EdgeInput:
    """Choose each table's columns, and check that the tables agree."""
    tables = opened.tables
    chosen = [_TableChoice.of(table.schema, reading) for table in tables]
    first = chosen[0].columns
    for table, (columns, _) in zip(tables, chosen, strict=True):
        labels = [tables[0].schema.label, table.schema.label]
        if (columns.guessed or first.guessed) and columns.ids != first.ids:
            raise InputError(
                f"{labels[0]} would be read with {first}, but {labels[1]} with {columns}. Name "
                "only the files of edges, or choose for all with --source and --target."
            )
        if (columns.weight is None) != (first.weight is None):
            weighted, other = labels if first.weight else labels[::-1]
            raise InputError(
                f"{weighted} has a weight column, but {other} has none. "
                "Add one, or count every row as 1 with --unweighted."
            )
    about_columns = next((columns.warnings for columns, _ in chosen if columns.warnings), [])
    about_schemas = next((table.schema.warnings for table in tables if table.schema.warnings), [])
    warnings = opened.warnings + about_schemas + about_columns
    return EdgeInput(tables, chosen, reading, opened.nodes, warnings=warnings)

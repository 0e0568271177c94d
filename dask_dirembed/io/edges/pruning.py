"""Partition pruning and schema evolution, for filters over datasets of many files.

`Pruning` skips the files that `--where` rules out by their partition values, before they are
opened. `with_missing_columns` covers the columns that a table gained after some of its files were
written, and which are null in those files.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...options import Reading
from ..column_lookup import ColumnResolver
from ..files import File
from ..formats.datasets.hive_partitions import parse_partition_values
from ..formats.open_tables import TableOpener
from ..formats.opened_table import Table
from ..formats.parquet import ParquetTable
from ..formats.text.text_table import TextTable
from ..table import Bounds
from ..values import plain
from .edge_columns import choose_columns
from .where import Filter

_MAX_FILES_TRIED = 4  # to find one that shows the partition columns' types


class Pruning:
    """Selects files by their partition values, and remembers those that it has ruled out."""

    def __init__(self, opener: TableOpener) -> None:
        self._opener = opener
        self._where = Filter.as_written(opener.reading.where)
        self.names = {name.lower() for name in self._where.columns}
        self.ruled_out: list[File] = []

    def choose(self, files: list[File]) -> list[File]:
        """Return the files whose rows may pass the filter.

        If none may, the last is kept all the same, to supply the schema.
        """
        by_types: dict[tuple[tuple[str, pa.DataType], ...], list[File]] = {}
        for file in files:
            types = tuple((x, file.types[x]) for x in file.partition if x.lower() in self.names)
            by_types.setdefault(types, []).append(file)
        chosen = by_types.pop((), [])
        for types, group in by_types.items():
            passing = self._passing(group, dict(types))
            if len(passing) < len(group):
                confirmed = self._confirmed_types(
                    passing or group[::-1], [name for name, _ in types]
                )
                passing = passing if confirmed == dict(types) else self._passing(group, confirmed)
            chosen += passing
        kept = set(map(id, chosen or files[-1:]))
        self.ruled_out = [file for file in files if id(file) not in kept]
        return [file for file in files if id(file) in kept]

    def other_columns(self) -> list[str]:
        """Return the columns of the first and last files that were ruled out."""
        names = []
        for file in self.ruled_out[:1] + self.ruled_out[-1:]:
            with suppress(InputError):
                names += [
                    x for table in self._opener.open([file]).tables for x in table.schema.names
                ]
        return names

    def _passing(self, files: list[File], types: dict[str, pa.DataType]) -> list[File]:
        """Return the files that may pass the filter, if their partition values have these types."""
        bounds = {}
        for name, kind in types.items():
            if (
                values := parse_partition_values([file.partition[name] for file in files], kind)
            ) is not None:
                bounds[name.lower()] = Bounds.exactly(values)
        passes = self._where.may_pass(lambda name: bounds.get(name.lower()), len(files))
        return [files[k] for k in np.flatnonzero(passes)]

    def _confirmed_types(self, files: list[File], names: list[str]) -> dict[str, pa.DataType]:
        """Return the types of those columns in `names` that can be pruned on, from a sample file.

        Some writers store a partition column inside the files too. The stored values then count, so
        pruning is safe only if they agree with the folder's name.
        """
        for file in files[:_MAX_FILES_TRIED]:
            with suppress(InputError):  # as for an empty file
                for table in self._opener.open([file]).tables:
                    if isinstance(table, TextTable) and table.schema.named:
                        stored = ColumnResolver(table.layout.names, "")
                        return {x: file.types[x] for x in names if not stored.alike(x)}
                    if isinstance(table, ParquetTable) and not table.is_empty:
                        return _types_in_parquet(table, file, names)
        return {}


def _types_in_parquet(table: ParquetTable, file: File, names: list[str]) -> dict[str, pa.DataType]:
    """Return the types of the columns whose first rows all equal the file's partition value."""
    resolver = ColumnResolver(table.schema.names, "")
    types = {}
    for name in (name for name in names if len(resolver.alike(name)) == 1):
        cells = next(split for split in table.splits if split.size).cells([name])
        column = plain(next(cells).arrays[name])
        value = parse_partition_values([file.partition[name]], column.type)
        if value is not None and column.equals(pa.repeat(value[0], len(column))):
            types[name] = column.type
    return types


def with_missing_columns(
    tables: list[Table], reading: Reading, declared: Iterable[str], pruning: Pruning
) -> list[Table]:
    """Add the filter's columns and the weight to each schema, if only other tables have them.

    The source and the target are never added, since files may name them differently. `declared` has
    the columns that the dataset as a whole declares.
    """
    # Without these options, the null weights of an added column would be an error anyway.
    if not (reading.where or reading.drop_invalid):
        return tables
    schemas = {tuple(table.schema.names): table.schema for table in tables}
    known = {name.lower(): name for names in (declared, *schemas) for name in names}
    later = {}
    roles = set[str]()
    ends = set[str]()
    for schema in schemas.values():
        with suppress(InputError):
            columns = choose_columns(schema, reading)
            roles.update(columns.roles)
            ends.update(name.lower() for name in columns.ids)
            if columns.weight and schema.named:
                later[columns.weight.lower()] = columns.weight
    if any(not name.isdecimal() for name in pruning.names - known.keys() - roles):
        known |= {name.lower(): name for name in pruning.other_columns()}
    later |= {name: known[name] for name in sorted((pruning.names & known.keys()) - ends)}

    def widened(table: Any) -> Any:
        own = {name.lower() for name in table.schema.names}
        lacking = [name for key, name in later.items() if key not in own and table.schema.named]
        return replace(table, schema=replace(table.schema, names=table.schema.names + lacking))

    return list(map(widened, tables))

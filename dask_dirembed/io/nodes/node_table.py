"""Tables with a row for each node, such as known positions, node weights or labels."""

import os
import re
import uuid
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import starmap
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError, shown
from ...manifest.common import SIDES, Counts, InputRecord
from ...options import Reading
from ...runtime.runner import Runner
from ..arrow import text_array, to_mask, to_numpy
from ..column_lookup import ColumnResolver, is_index
from ..files import File, describe_contents
from ..formats.discovery import find_files
from ..formats.in_memory import kind_of, pandas_head, schema_of, spool_table
from ..formats.open_tables import TableOpener
from ..formats.opened_table import Table, split_tables
from ..ids import is_whole, parse_integers
from ..missing import MISSING_NUMBER_PATTERN
from ..table import Cells, Schema, TableSplit
from ..tally import check_decimal_marks
from ..values import check_ids, is_text, numbers, plain

SIDE = "side"

_ID_NAMES = ("node", "id", "name")
_FRACTION = re.compile(r"-?\d*\.0*[1-9]\d*")


def ids_from_python(ids: Iterable[Any], given_as: str) -> pa.Array:
    """Convert ids to an Arrow array of integers, text or bytes. 7.0 becomes 7, as in a table."""
    values = ids.to_pylist() if isinstance(ids, pa.Array | pa.ChunkedArray) else list(ids)
    try:
        try:
            array = plain(pa.array(values))
        except OverflowError:
            array = pa.array(values, pa.uint64())
        if pa.types.is_floating(array.type) or pa.types.is_null(array.type):
            array = array.cast(pa.int64())
    except (pa.ArrowException, OverflowError, TypeError) as error:
        raise InputError(f"Cannot take ids from {given_as} ({error}). Convert them.") from None
    if not (is_whole(array.type) or is_text(array) or array.type == pa.large_binary()):
        raise InputError(f"Ids must be integers or text, but {given_as} has {array.type}.")
    return array


class Sides(NamedTuple):
    """What is needed of a bipartite graph to tell which side a table's ids are on."""

    columns: list[str]  # the names of the edges' source and target columns
    overlap: bool  # whether any id is on both sides

    @classmethod
    def of(cls, source: InputRecord, counts: Counts) -> Self | None:
        if "ids_on_both_sides" not in counts:
            return None
        return cls([str(source["columns"][x]) for x in SIDES], counts["ids_on_both_sides"] > 0)


@dataclass(frozen=True)
class NodeSplit:
    """A part of a table of nodes that one task can read on its own."""

    split: TableSplit
    key: str
    columns: Sequence[str]
    side: str | int | None = None  # the column that names each row's side, or the side of all
    # Whether two spellings of an id may be two nodes here, as in a result without --merge-ids.
    exact_spelling: bool = False

    @property
    def width(self) -> int:
        """How many numbers each node has."""
        return len(self.columns)

    @property
    def dtype(self) -> type[np.floating[Any]]:
        return np.float64

    def cells(self) -> Iterator[Cells]:
        """Yield the rows that have an id, in batches."""
        for cells in self.split.cells(_to_read(self.key, self.columns, self.side)):
            cells.arrays = {name: plain(array) for name, array in cells.arrays.items()}
            cells.respell([self.key])
            cells.advice = "Correct the table."
            for problem in list(cells.faults):
                cells.reject(cells.faults[problem], problem)
            check_ids(cells, self.key, required=False)
            cells.keep(to_mask(cells.arrays[self.key].is_valid()))
            ids = cells.arrays[self.key]
            if cells.notation and (parsed := parse_integers(ids, whole_floats=False)):
                cells.arrays[self.key] = parsed[0]
            if len(cells):
                yield cells

    def sides(self, cells: Cells) -> np.ndarray | None:
        """Return 0 for each source and 1 for each target, or None if the table does not say."""
        if not isinstance(self.side, str):
            return None if self.side is None else np.full(len(cells), self.side)
        names = cells.arrays[self.side]
        names = pc.ascii_lower(names) if is_text(names) else pa.nulls(len(names), pa.large_string())
        sides = pc.index_in(names, text_array(SIDES))
        cells.reject(to_mask(sides.is_null()), "a side that is not 'source' or 'target'", self.side)
        return to_numpy(sides)

    def numbers(self, cells: Cells) -> np.ndarray:
        """Return the columns as one array, with NaN for each empty cell."""
        columns = []
        for name in self.columns:
            values = numbers(cells, name, "the table's columns")
            columns.append(values)
            bad = np.isinf(values)
            if is_text(cells.arrays[name]) and np.isnan(values).any():
                blank = pc.match_substring_regex(cells.arrays[name], MISSING_NUMBER_PATTERN)
                bad |= np.isnan(values) & to_mask(pc.invert(blank))
            cells.reject(bad, "no finite number", name)
        check_decimal_marks(cells.tally, "Write the numbers without separators, as 1081 or 1.081.")
        return np.column_stack(columns)


def _to_read(key: str, columns: Sequence[str], side: str | int | None) -> list[str]:
    return list(dict.fromkeys([key, *columns, *([side] if isinstance(side, str) else [])]))


class NodeTable:
    """A file, or a table or an array in Python. Its ids are in `node`, or else its first column."""

    def __init__(
        self,
        source: Any,
        flag: str,
        named: Sequence[str] = (),
        key: str | None = None,
        origin: str | None = None,
        only_ids: bool = False,
    ) -> None:
        """Open the table that was given to `flag`.

        `named` are column names that help to recognise a header, and `key` is the column of ids.
        `origin` is the table's key in the AnnData that holds the edges, if it comes from there.
        With `only_ids`, a plain list of ids is accepted too.
        """
        self.origin = origin
        self._source = source
        self.flag = flag
        self._key = key
        self._files: list[File] = []
        if isinstance(source, str | os.PathLike):
            names = {x.lower() for x in named if not x.isdecimal()}
            self.schema = self._open(source, {*names, *_ID_NAMES}, only_ids)
            return
        if isinstance(source, np.ndarray):
            columns = {f"x{k}": x for k, x in enumerate(np.atleast_2d(source.T), 1)}
            self._source = pa.table({"node": np.arange(len(source))} | columns)
        elif pandas_head(source) is not None and "node" not in getattr(source, "columns", ()):
            labelled = source.ndim == 1 or source.index.name or source.index.dtype.kind not in "iu"
            self._source = source.reset_index() if labelled else source
        if kind_of(self._source) is None:
            raise InputError(
                f"{flag} cannot take a {type(source).__name__}. Give a path, a table with the ids "
                "in a column `node`, or a pandas Series whose index has the ids."
            )
        self.schema = schema_of(self._source)
        if not self.schema.names:
            raise InputError(f"The table for {flag} has no columns. Give it ids and values.")

    def _open(self, location: str | os.PathLike[str], names: set[str], only_ids: bool) -> Schema:
        def is_header(cells: list[str]) -> bool:
            return (only_ids or len(cells) > 1) and any(cell.lower() in names for cell in cells)

        self._files, _ = find_files([location])
        # In a plain list, nothing tells a comment from an id such as #dask.
        opener = TableOpener(Reading(comments=not only_ids), is_header, edges=False)
        try:
            opened = opener.open(self._files)
            self._open_into = partial(opener.finish, opened, starmap)
            # This is only to learn the schema. A file that needs converting is converted again by
            # `split`, into a folder that the workers can see.
            with TemporaryDirectory() as folder:
                tables = self._open_into(folder).tables
        except InputError as error:
            raise InputError(
                f"{error} (The flags for input apply to the edges only. For {self.flag}, save the "
                "table as CSV in UTF-8, with a header that names its `node` column.)"
            ) from None
        if not tables:
            raise InputError(f"{shown(location)}, given to {self.flag}, is empty. Check the path.")
        return tables[0].schema

    @property
    def key(self) -> str:
        """The column of ids: `node`, or else the first that is not row numbers or fractions."""
        if self._key is not None:
            return self.resolver.given(self._key, "--node-id")
        names = self.schema.names
        cells = self.schema.first_cells or {}
        indices = [name for name in names if is_index(self.schema, name)]
        others = [name for name in names if name not in indices]
        candidates = others[:1] + self.resolver.alike("id") + indices
        whole = (x for x in candidates if not any(map(_FRACTION.fullmatch, cells.get(x, ()))))
        return self.resolver.usual(["node"], self.flag) or next(whole, names[0])

    @property
    def resolver(self) -> ColumnResolver:
        return ColumnResolver(self.schema.names, self.schema.label)

    def numeric_columns(self) -> list[str]:
        found = [x for x in self.schema.numeric if x != self.key and not is_index(self.schema, x)]
        if not found:
            raise self.resolver.error(
                f"{self.flag} finds no numbers beside the ids", remedy="Add a column of them."
            )
        return found

    def contents(self) -> Any:
        """Return a value for the fingerprint, which changes whenever the table does."""
        return describe_contents(self._files) if self._files else self.origin or uuid.uuid4().hex

    def _side(self, key: str, sides: Sides) -> str | int | None:
        """Return the table's column `side`, or else the number of the side of all its ids.

        The ids are all on one side if their column, `key`, has the name of the edges' source or
        target column. Returns None if neither applies and no id is on both sides.
        """
        if column := self.resolver.usual([SIDE], self.flag):
            return column
        same_name = [k for k, name in enumerate(sides.columns) if name.lower() == key.lower()]
        if same_name and not key.isdecimal():
            return same_name[0]
        if sides.overlap:
            raise self.resolver.error(
                f"Some ids are on both sides, and {self.flag} finds no column {SIDE!r}",
                remedy="Add one, with 'source' or 'target' in each row. For one side alone, call "
                "the ids as the edges do: {!r} or {!r}.".format(*sides.columns),
            )
        return None

    def split(
        self, runner: Runner, key: str, columns: list[str], sides: Sides | int | None, folder: str
    ) -> list[NodeSplit]:
        """Cut the table into parts for parallel reading, which may rely on files in `folder`.

        `sides` can also be the number of the side on which all its nodes lie.
        """
        side = self._side(key, sides) if isinstance(sides, Sides) else sides
        names = _to_read(key, columns, side)
        tables: Sequence[Table]
        if self._files:
            tables = self._open_into(folder).tables
        else:
            tables = spool_table(self._source, names, folder, runner)
        for schema in (table.schema for table in tables):
            lacking = [name for name in names if name not in schema.names]
            if lacking:
                name = lacking[0]
                raise InputError(f"{schema.label} has no column {name!r}, as the other parts have.")
        found = split_tables(runner, tables, folder)
        return [NodeSplit(split, key, columns, side) for splits in found for split in splits.parts]

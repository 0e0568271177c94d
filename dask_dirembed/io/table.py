"""What every file format provides: a schema, and runs of cells that are not yet checked."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from ..errors import InputError, shown
from .arrow import from_flags, text_scalar
from .files import Partition
from .numbers import Notation
from .tally import Tally

BATCH_ROWS = 1 << 20
BATCH_CELLS = 3 * BATCH_ROWS
BOTH_WAYS = ("undirected", "mutual")


@dataclass(frozen=True)
class Declared:
    """What a file says about its graph, besides its rows."""

    symmetric: bool = False
    nodes: range | None = None
    entries: int | None = None
    edge_list: bool = False  # whether its columns are known to be source, target and weight


@dataclass(frozen=True)
class Schema:
    """What the start of a table shows."""

    label: str
    form: str  # how it is read, in words
    names: list[str]
    numeric: list[str]
    named: bool = True  # False if the names are only positions
    spaced: bool = False  # whether blanks separate the cells
    first_cells: dict[str, list[str]] | None = None  # of text, by column
    declared: Declared = field(default_factory=Declared)
    warnings: list[str] = field(default_factory=list)
    kinds: str | None = None  # the column that calls each edge directed or undirected
    planar: Sequence[str] = ()  # the columns of geometries that are declared not to be in degrees


def column_of_kinds(names: Sequence[str], first_cell: Callable[[str], object]) -> str | None:
    """Return the column that calls each edge directed or undirected, as Gephi writes it."""
    named = (name for name in names if name.lower() == "type")
    return next((x for x in named if str(first_cell(x)).lower() in ("directed", *BOTH_WAYS)), None)


@dataclass
class Cells:
    """Some columns of a run of rows. Rows that are filtered out or dropped leave all columns."""

    arrays: dict[str, pa.Array]
    rows: np.ndarray  # each row's number in its file
    place: str  # such as "edges.csv, line"
    notation: Notation | None = None  # for text, whose numbers are still to be parsed
    faults: dict[str, np.ndarray] = field(default_factory=dict)  # the rows with each problem
    tally: Tally = field(default_factory=Tally)
    drop_invalid: bool = False
    advice: str = "--where can filter out such rows, and --drop-invalid skips them all."
    from_folders: Partition = field(default_factory=dict)
    decimal: str | None = None  # the mark in a typed table's text, if the user has named it

    def __len__(self) -> int:
        return len(self.rows)

    def keep(self, kept: np.ndarray) -> None:
        """Keep only the rows that a mask marks."""
        mask = from_flags(kept)
        self.arrays = {name: array.filter(mask) for name, array in self.arrays.items()}
        self.faults = {problem: bad[kept] for problem, bad in self.faults.items()}
        self.rows = self.rows[kept]

    def respell(self, ids: Sequence[str]) -> None:
        """Put ids from folders back as they are spelled, unless the table can take integers."""
        for name in ids:
            text = self.from_folders.get(name)
            if text and (self.notation or not pa.types.is_integer(self.arrays[name].type)):
                self.arrays[name] = pa.repeat(text_scalar(text), len(self))

    def reject(self, bad: np.ndarray, problem: str, column: str = "", remedy: str = "") -> None:
        """Refuse the first bad row, or else drop them all."""
        if not bad.any():
            return
        if not self.drop_invalid:
            remedy = f". {remedy}" if remedy else ""
            raise InputError(
                f"{self.describe(int(np.argmax(bad)), problem, column)}{remedy}. " + self.advice
            )
        self.tally.rows_dropped += int(bad.sum())
        self.keep(~bad)

    def describe(self, row: int, problem: str, column: str) -> str:
        """A problem in words, with its place and the value of its cell."""
        described = f"{self.place} {self.rows[row]}: {problem}"
        if not column:
            return described
        value = self.arrays[column][row].as_py()
        cell = "" if value is None else f" ({shown(str(value)[:60])})"
        return f"{described}{cell} in column {column!r}"


class Bounds(NamedTuple):
    """The least and the greatest value of a column in each of some runs of rows."""

    least: pa.Array  # null for a run of nulls
    most: pa.Array
    known: np.ndarray
    gaps: np.ndarray  # whether a run may have nulls or NaN besides

    @classmethod
    def exactly(cls, values: pa.Array) -> "Bounds":
        return cls(values, values, np.ones(len(values), bool), np.zeros(len(values), bool))


MayPass = Callable[[Callable[[str], Bounds | None], int], np.ndarray]
"""Marks those of so many runs of rows that a filter may keep, given any column's bounds."""


class TableSplit(Protocol):
    """A part of a table that one task can read on its own."""

    @property
    def size(self) -> int:
        """Roughly how many rows it holds."""

    def cells(self, names: Sequence[str]) -> Iterator[Cells]: ...

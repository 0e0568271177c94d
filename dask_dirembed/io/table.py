"""What every file format provides: a schema, and batches of cells that are not yet validated.

In the readers, a *cell* is one value of a table, and a *split* is a part of a table that one task
can read on its own. A *typed* table, such as Parquet, has a data type for each column, whereas in a
text table every cell is text.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from ..errors import InputError, shown
from .arrow import from_mask, text_scalar
from .files import Partition
from .numbers import Notation
from .tally import Tally

BATCH_ROWS = 1 << 20  # the most rows that a reader handles at once
BATCH_CELLS = 3 * BATCH_ROWS  # so that wide tables get fewer rows in a batch
SAMPLED_ROWS = 20_000  # the rows that are searched for what the unused columns mean
BOTH_WAYS = ("undirected", "mutual")  # the edge types that mean an edge in each direction


@dataclass(frozen=True)
class Declared:
    """What a file's header declares about its graph, as Matrix Market's does."""

    symmetric: bool = False  # whether each row stands for an edge in both directions
    nodes: range | None = None  # the ids of all nodes, including those with no edge
    entries: int | None = None  # the number of rows
    edge_list: bool = False  # whether its columns are known to be source, target and weight
    axes: tuple[str, str] | None = None  # the names of a matrix's rows and columns


@dataclass(frozen=True)
class Schema:
    """A table's columns and format, as inferred from its start."""

    label: str  # the table's name in messages
    form: str  # the format, in words
    names: list[str]
    numeric: list[str]  # the names of the columns that hold numbers
    named: bool = True  # False if there is no header, so that the names are only positions
    spaced: bool = False  # whether blanks separate the cells
    first_cells: dict[str, list[str]] | None = None  # a text table's first cells, by column
    declared: Declared = field(default_factory=Declared)
    warnings: list[str] = field(default_factory=list)
    kinds: str | None = None  # the column that says whether each edge is directed
    nested: Sequence[str] = ()  # a Parquet file's columns of lists and structs
    planar: Sequence[str] = ()  # the geometry columns that declare projected coordinates


def edge_type_column(names: Sequence[str], first_cell: Callable[[str], object]) -> str | None:
    """Return the column that says whether each edge is directed, as Gephi's Type does."""
    named = (name for name in names if name.lower() == "type")
    return next((x for x in named if str(first_cell(x)).lower() in ("directed", *BOTH_WAYS)), None)


@dataclass
class Cells:
    """Some columns of a batch of rows. Filtering or dropping a row removes it from all of them."""

    arrays: dict[str, pa.Array]
    rows: np.ndarray  # each row's number in its file
    place: str  # what precedes a row's number in messages, such as "edges.csv, line"
    notation: Notation | None = None  # how a text table writes numbers; None for a typed table
    # The problems that the reader found, each with a mask of its rows.
    faults: dict[str, np.ndarray] = field(default_factory=dict)
    tally: Tally = field(default_factory=Tally)
    drop_invalid: bool = False
    advice: str = "--where can filter out such rows, and --drop-invalid skips them all."
    from_folders: Partition = field(default_factory=dict)  # the file's partition columns
    decimal: str | None = None  # --decimal, which applies to text columns of a typed table

    def __len__(self) -> int:
        return len(self.rows)

    def keep(self, kept: np.ndarray) -> None:
        """Keep only the rows that a mask marks."""
        mask = from_mask(kept)
        self.arrays = {name: array.filter(mask) for name, array in self.arrays.items()}
        self.faults = {problem: bad[kept] for problem, bad in self.faults.items()}
        self.rows = self.rows[kept]

    def respell(self, ids: Sequence[str]) -> None:
        """Restore the original text of those `ids` columns that come from partition folders.

        The exception is a column of integers in a typed table, which stays as it is.
        """
        for name in ids:
            text = self.from_folders.get(name)
            if text and (self.notation or not pa.types.is_integer(self.arrays[name].type)):
                self.arrays[name] = pa.repeat(text_scalar(text), len(self))

    def reject(self, bad: np.ndarray, problem: str, column: str = "", remedy: str = "") -> None:
        """Raise for the first row that `bad` marks or, with --drop-invalid, drop all such rows."""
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
        """Describe a problem for a message, with the file, the row and the cell's value."""
        described = f"{self.place} {self.rows[row]}: {problem}"
        if not column:
            return described
        value = self.arrays[column][row].as_py()
        cell = "" if value is None else f" ({shown(str(value)[:60])})"
        return f"{described}{cell} in column {column!r}"


class Bounds(NamedTuple):
    """A column's minimum and maximum in each of several row groups or files."""

    least: pa.Array  # null for a group that has only nulls
    most: pa.Array
    known: np.ndarray  # whether the group has statistics at all
    gaps: np.ndarray  # whether the group may also have nulls or NaN

    @classmethod
    def exactly(cls, values: pa.Array) -> "Bounds":
        """Return the bounds of groups that each hold a single value."""
        return cls(values, values, np.ones(len(values), bool), np.zeros(len(values), bool))


MayPass = Callable[[Callable[[str], Bounds | None], int], np.ndarray]
"""A filter's test of row groups, which marks those in which some row may pass.

Its arguments are a function from a column's name to its bounds, and the number of row groups.
"""


class TableSplit(Protocol):
    """A part of a table that one task can read on its own."""

    @property
    def size(self) -> int:
        """Roughly how many rows it holds."""

    def cells(self, names: Sequence[str]) -> Iterator[Cells]: ...

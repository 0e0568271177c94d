"""Find a table's columns by name or by position.

Nested columns are covered too. A struct's field is named by its path, as in src.id, and a column of
lists is expanded into one row for each item.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError, shown
from .arrow import from_numpy, to_numpy
from .table import Cells, Schema

UNNAMED = ("(1)", "Unnamed: 0")
"""What a first column is called if the header leaves its name out."""
_MAX_COLUMNS_SHOWN = 40  # in an error message


def inner_names(columns: Iterable[pa.Field], prefix: str = "") -> list[str]:
    """Return the paths, such as src.id, of all fields of the struct columns, at any depth."""
    names = []
    for column in columns:
        if pa.types.is_struct(column.type):
            outer = f"{prefix}{column.name}."
            names += [outer + x.name for x in column.type] + inner_names(column.type, outer)
    return names


def outer_name(name: str, columns: Sequence[str]) -> str | None:
    """Return the top-level column that is called `name`, or has it as a nested field."""
    return name if name in columns else next((x for x in columns if name.startswith(f"{x}.")), None)


def field_of(column: pa.Array, outer: str, name: str) -> pa.Array:
    """Extract the nested field `name` from the column `outer`. A null struct gives a null."""
    if name == outer:
        return column
    rest = name.removeprefix(f"{outer}.")
    inner = str(outer_name(rest, [x.name for x in column.type]))
    return field_of(pc.struct_field(column, [inner]), inner, rest)


def explode(cells: Cells, ends: Sequence[str], weight: str | None) -> None:
    """If the source or the target is a list, as of a paper's references, make a row of each item.

    `ends` names those two columns, and `cells` is changed in place.
    """
    list_columns = [x for x in (*ends, weight) if x and _is_list(cells.arrays[x].type)]
    if not list_columns or list_columns[0] == weight:
        return
    lengths = [to_numpy(pc.list_value_length(cells.arrays[x]).fill_null(0)) for x in list_columns]
    uneven = np.ptp(lengths, axis=0) > 0
    cells.reject(uneven, "lists of different lengths", remedy="Give the lists of a row one length")
    rows = np.repeat(np.arange(len(cells)), lengths[0][~uneven])
    cells.arrays = {
        name: array.flatten() if name in list_columns else array.take(from_numpy(rows))
        for name, array in cells.arrays.items()
    }
    cells.rows = cells.rows[rows]


def _is_list(kind: pa.DataType) -> bool:
    return bool(pa.types.is_list(kind) or pa.types.is_large_list(kind))


def uncommented(name: str) -> str:
    """Strip the comment character from the first name of a header, as in "# Timestamp"."""
    return name.strip().lstrip("#%").strip()


class ColumnResolver:
    """Finds columns by name, in any letter case, or by position from 1."""

    def __init__(self, names: Sequence[str], table: str) -> None:
        self.names = list(names)
        self._table = table

    def alike(self, query: str) -> list[str]:
        """The column names that equal `query`, apart from letter case and surrounding blanks."""
        return [name for name in self.names if name.strip().lower() == query.strip().lower()]

    def has(self, choice: str) -> bool:
        """Whether `choice` is the name or the position of a column."""
        return bool(self.alike(choice)) or (
            choice.isdecimal() and 1 <= int(choice) <= len(self.names)
        )

    def given(self, choice: str | int, flag: str) -> str:
        """The column that the user chose with `flag`. Raises unless there is exactly one."""
        if isinstance(choice, str):
            exact = [name for name in self.names if name == choice]
            if matches := exact or self.alike(choice) or self.alike(uncommented(choice)):
                return self._only(matches, flag)
        if str(choice).isdecimal() and 1 <= int(choice) <= len(self.names):
            return self.names[int(choice) - 1]
        raise self.error(f"There is no column {choice!r}", flag)

    def usual(self, candidates: Sequence[str], flag: str) -> str | None:
        """The column that has one of the conventional names, if any. Raises if several do."""
        matches = [name for candidate in candidates for name in self.alike(candidate)]
        return self._only(matches, flag) if matches else None

    def _only(self, matches: list[str], flag: str) -> str:
        if len(matches) > 1:
            raise self.error(f"The {flag[2:]} could be {' or '.join(map(repr, matches))}", flag)
        return matches[0]

    def error(self, problem: str, flag: str = "", remedy: str = "") -> InputError:
        """An error that states a problem, and lists the table's columns."""
        listed = [shown(name[:60]) for name in self.names[:_MAX_COLUMNS_SHOWN]]
        if len(self.names) > _MAX_COLUMNS_SHOWN:
            listed.append("...")
        return InputError(
            f"{problem} in {self._table}. Its columns are: {', '.join(listed) or 'none'}. "
            + (remedy or f"Choose with {flag}, by name or by position from 1.")
        )


def is_index(schema: Schema, name: str) -> bool:
    """Whether a column holds the row numbers that pandas or R add when they write a table."""
    if name.startswith("__index_level_"):
        return True
    if schema.first_cells is None or name != schema.names[0] or len(schema.names) < 3:
        return False
    if schema.named:
        return name in UNNAMED
    return counts_up(schema) and not set(schema.names[1:3]) & set(schema.numeric)


def counts_up(schema: Schema) -> bool:
    """Whether the first column of a text table begins 0, 1, 2 and so on."""
    cells = (schema.first_cells or {})[schema.names[0]]
    return len(cells) > 2 and cells == list(map(str, range(len(cells))))

"""The table of `--positions`: which of its columns are the ids, and which are coordinates."""

from dataclasses import dataclass
from typing import Any, Self

from ...errors import InputError
from ...options import Positioning
from ...options.reading import position_name
from .annotated import positions_table
from .table import NodeTable


@dataclass(frozen=True)
class PositionTable:
    """A table of known positions, with its column of ids and its coordinates."""

    table: NodeTable
    key: str
    columns: dict[str, str]  # by their names in the result

    @classmethod
    def open(cls, options: Positioning, edges: Any) -> Self | None:
        if options.positions is None:
            return None
        flag = "--position-columns"
        entries = [x.strip().rpartition("=") for x in (options.position_columns or "").split(",")]
        table = positions_table(edges, options.positions, [x for *_, x in entries if x])
        if options.position_columns is None:
            key = table.key
            named = [(name, name) for name in table.numeric_columns()]
        else:
            given = [(name, table.resolver.given(x, flag)) for name, _, x in entries]
            if table.origin and given[0][1] != table.key:  # whose ids go without saying
                given.insert(0, ("", table.key))
            _, key = given[0]
            named = [(name or column, column) for name, column in given[1:]]
        columns = {position_name(name): column for name, column in named}
        if not named or len(columns) < len(named) or len({key, *columns.values()}) <= len(named):
            raise InputError(
                f"{flag} takes the ids and then each coordinate once, as in 5,lon=8,lat=7."
            )
        return cls(table, key, columns)

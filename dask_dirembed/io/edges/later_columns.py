"""Columns that a table gained after some of its files were written. They are null in those."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ...errors import InputError
from ...options import Reading
from ..formats.tables import Table
from .columns import choose_columns
from .pruning import Pruning


def with_later_columns(
    tables: list[Table], reading: Reading, declared: Iterable[str], pruning: Pruning
) -> list[Table]:
    """Give each table the filter's columns and the weight, where only other files have them.

    The source and the target are never added, since files may call them differently.
    """
    if not (reading.where or reading.drop_invalid):  # then nothing can leave out a null weight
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

"""What an opened file of any format provides, and how tables are cut up for parallel reading."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from ...runtime.runner import Runner
from ..table import Schema, TableSplit


class Splits(NamedTuple):
    """One table's parts, the nodes that it declares, and warnings."""

    parts: list[TableSplit]
    nodes: range | None = None
    warnings: Sequence[str] = ()


class Table(Protocol):
    """A table whose columns are known, and whose rows are yet to be read."""

    @property
    def schema(self) -> Schema: ...

    @staticmethod
    def split(tables: list[Any], runner: Runner, folder: str) -> list[Splits]:
        """Cut up tables of this class, all at once. Any copies go into `folder`."""


def split_tables(runner: Runner, tables: Sequence[Table], folder: str) -> list[Splits]:
    """Return each table's splits. Tables of one class share their rounds of tasks."""
    kinds: list[type[Table]] = [type(table) for table in tables]
    found = {
        kind: iter(kind.split([x for x in tables if type(x) is kind], runner, folder))
        for kind in dict.fromkeys(kinds)
    }
    return [next(found[type(table)]) for table in tables]

"""The interface of an opened table in any format, and its splitting for parallel reading."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from ...runtime.runner import Runner
from ..table import Schema, TableSplit


class Splits(NamedTuple):
    """The parts of one table that tasks read independently, any declared nodes, and warnings."""

    parts: list[TableSplit]
    nodes: range | None = None
    warnings: Sequence[str] = ()


class Table(Protocol):
    """A table whose columns are known, and whose rows are yet to be read."""

    @property
    def schema(self) -> Schema: ...

    @staticmethod
    def split(tables: list[Any], runner: Runner, folder: str) -> list[Splits]:
        """Split several tables of this class at once. Temporary copies go into `folder`."""


def split_tables(runner: Runner, tables: Sequence[Table], folder: str) -> list[Splits]:
    """Return each table's splits. Tables of one class are split in the same rounds of tasks."""
    classes: list[type[Table]] = [type(table) for table in tables]
    splits_by_class = {
        table_class: iter(
            table_class.split([x for x in tables if type(x) is table_class], runner, folder)
        )
        for table_class in dict.fromkeys(classes)
    }
    return [next(splits_by_class[type(table)]) for table in tables]

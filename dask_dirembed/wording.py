"""Format counts, lists and column names for messages and summaries."""

from collections.abc import Mapping

_VALUES_SHOWN = 8


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def describe_columns(columns: Mapping[str, str | None]) -> str:
    """List the columns by their roles, as in "source 'from', target 'to', no weights"."""
    return ", ".join("no weights" if x is None else f"{role} {x!r}" for role, x in columns.items())


def first_few(values: list[str], most: int = _VALUES_SHOWN) -> str:
    shown = ", ".join(values[:most])
    return f"{shown}, ..." if len(values) > most else shown


def natural_order(value: object) -> str:
    """Return a key that sorts labels as text, but 2 before 10."""
    return str(value).zfill(20) if str(value).isdecimal() else str(value)

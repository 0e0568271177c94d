"""Hive partitioning: columns whose values are in the names of folders, such as year=2024."""

import re
from collections.abc import Iterable, Sequence
from itertools import compress
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from ...arrow import from_numpy, text_array, text_scalar
from ...files import File, Partition
from ...times import is_time, parse_times

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
_OTHER_NULLS = ("", "NULL")  # these are null too, except in a column of text
_DAY = r"\d{4}-\d\d-\d\d"
# The types to try, in order, each with the pattern that its values must match. Other numbers stay
# text, which preserves ids such as 07 and 1.10. A filter still compares those as numbers.
_TYPE_PATTERNS = {
    pa.int64(): re.compile(r"0|-?[1-9][0-9]{0,17}"),
    pa.bool_(): re.compile("(?i:true|false)|NULL|"),
    pa.date32(): re.compile(f"{_DAY}|NULL|"),
    pa.timestamp("us"): re.compile(rf"{_DAY}([T ]\d\d:.*)?|NULL|"),
}


def partition_of(folders: Iterable[str]) -> Partition:
    """Return the keys and values of the folder names that have the form key=value."""
    pairs = (name.partition("=") for name in folders if "=" in name)
    return {
        unquote(key): None if value == _HIVE_NULL else unquote(value) for key, _, value in pairs
    }


def absent_column(file: File, name: str, length: int) -> pa.Array:
    """Return a column that a file does not store: its partition's value repeated, or nulls."""
    value = file.partition.get(name)
    array = parse_partition_values([value], file.types.get(name, pa.large_string()))
    return pa.repeat(text_scalar(str(value)) if array is None else array[0], length)


def common_type(values: Iterable[str | None]) -> pa.DataType:
    """Return the narrowest type that holds all of a column's values."""
    texts = [text for text in set(values) if text is not None]
    for kind, pattern in _TYPE_PATTERNS.items():
        if all(map(pattern.fullmatch, texts)):
            array = parse_partition_values(texts, kind)
            if array is not None and array.null_count < len(array):
                return kind
    return pa.large_string()


def parse_partition_values(values: Sequence[str | None], kind: pa.DataType) -> pa.Array | None:
    """Parse partition values as an Arrow type. Returns None if any value is not of that type."""
    nulls = (None,) if kind == pa.large_string() else (None, *_OTHER_NULLS)
    present = np.array([value not in nulls for value in values], bool)
    array = text_array([str(value) for value in compress(values, present)])
    if is_time(kind):
        times, valid, _ = parse_times(array)
        if not valid.all():
            return None
        array = from_numpy(times).view(pa.timestamp("us"))
    try:
        return array.cast(kind).take(from_numpy(np.cumsum(present) - 1, present))
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None

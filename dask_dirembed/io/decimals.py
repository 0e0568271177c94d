"""Ids that are too large for int64, and so stay in the decimals that Spark and warehouses use."""

from collections.abc import Collection
from contextlib import suppress

import pyarrow as pa

_DIGITS_IN_128_BITS = 38


def is_whole(kind: pa.DataType) -> bool:
    """Whether checked ids of this type are numbers."""
    return bool(pa.types.is_integer(kind) or pa.types.is_decimal(kind))


def as_whole(decimals: pa.Array) -> pa.Array:
    """Return int64 if that holds them, and else decimals without places. Raises for a fraction."""
    with suppress(pa.ArrowInvalid):
        return decimals.cast(pa.int64())
    return decimals.cast(_of_digits(max(1, _digits(decimals.type))))


def common_decimal(kinds: Collection[pa.DataType]) -> pa.DataType | None:
    """Return a type for ids of all these types, if they are numbers and some are decimals."""
    if all(map(is_whole, kinds)) and any(map(pa.types.is_decimal, kinds)):
        return _of_digits(max(map(_digits, kinds)))
    return None


def _digits(kind: pa.DataType) -> int:
    if pa.types.is_decimal(kind):
        return int(kind.precision - kind.scale)
    return 20 if kind == pa.uint64() else 19


def _of_digits(digits: int) -> pa.DataType:
    return (pa.decimal128 if digits <= _DIGITS_IN_128_BITS else pa.decimal256)(digits)

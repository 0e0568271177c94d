"""Decide when two ids are equal, above all when a whole number is written as text.

7.0, 7.00 and 7e+00 are how programs write 7 from a column of floats, so these *whole floats* count
as the number 7. 07 and +7 count as *names*: ids that are not numbers. A graph's ids become integers
if all of them are whole numbers, and otherwise all keep their spellings. Code that must compare ids
before that is known, such as a filter, compares `canonical_ids`.
"""

from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..jit.compiler import inlined, kernel
from .arrow import from_mask, from_numpy, text_array, text_buffers, to_numpy
from .numbers import Notation

_MINUS, _PLUS, _POINT, _COMMA, _E, _ZERO, _NINE = b"-+.,e09"
# The ways in which an id can be spelled: as a name, or like "7", like "7.0" or like "7,0".
_NAME, _DIGITS, _FLOAT, _FLOAT_WITH_A_COMMA = range(4)
_MAX_EXACT_FLOAT = 2**53  # float64 holds every integer below this
_DECIMAL128_DIGITS = 38


class _ParsedIntegers(NamedTuple):
    """For each cell: its kind of spelling and, unless that is _NAME, its magnitude and sign."""

    spellings: np.ndarray
    magnitudes: np.ndarray
    negative: np.ndarray


def _parse(text: pa.Array, stop_at_name: bool) -> _ParsedIntegers:
    parsed = _ParsedIntegers(*(np.zeros(len(text), dtype) for dtype in (np.uint8, np.uint64, bool)))
    _parse_cells(*text_buffers(text), stop_at_name, *parsed)
    return parsed


def canonical_ids(text: pa.Array, notation: Notation | None = None) -> pa.Array:
    """Rewrite each whole number in a large_string array in plain digits, so that 7.0 becomes 7.

    7,0 could be a pair of coordinates, so it is rewritten only in a `notation` with decimal commas.
    """
    spellings, magnitudes, negative = _parse(text, stop_at_name=False)
    floats = spellings == _FLOAT
    if notation and (notation.decimal or notation.usual) == ",":
        floats |= spellings == _FLOAT_WITH_A_COMMA
    if not floats.any():
        return text
    signs = text_array(["", "-"]).take(from_numpy(negative[floats].view(np.uint8)))
    digits = from_numpy(magnitudes[floats]).cast(pa.large_string())
    plain = pc.binary_join_element_wise(signs, digits, text_array([""])[0])
    return pc.replace_with_mask(text, from_mask(floats), plain)


def canonical_labels(labels: Sequence[str], notation: Notation | None = None) -> list[str]:
    """Apply `canonical_ids` to a list of Python strings."""
    return list(canonical_ids(text_array(labels), notation).to_pylist())


def count_whole_floats(text: pa.Array) -> int:
    """Count the cells, such as 7.0, that `canonical_ids` would rewrite."""
    return int(np.count_nonzero(_parse(text, stop_at_name=False).spellings == _FLOAT))


def parse_integers(text: pa.Array, whole_floats: bool) -> tuple[pa.Array, bool] | None:
    """Return the cells as integers, and whether any was written as a float.

    Returns None unless all are whole numbers that fit one 64-bit type. Without `whole_floats`, 7.0
    counts as a name.
    """
    spellings, magnitudes, negative = _parse(text, stop_at_name=True)
    floats = bool(spellings.max(initial=_DIGITS) > _DIGITS)
    if not spellings.all() or (floats and not whole_floats):
        return None
    if (magnitudes.max(initial=0) < 2**63) or (magnitudes - negative).max() < 2**63:
        values = magnitudes.view(np.int64)
        return from_numpy(np.negative(values, values, where=negative)), floats
    return None if negative.any() else (from_numpy(magnitudes), floats)


def integers_or_names(labels: list[str]) -> pa.Array:
    """Return labels as ids, which are integers if all of them are plain digits."""
    text = text_array(labels)
    parsed = parse_integers(text, whole_floats=False) if labels else None
    return parsed[0] if parsed else text


def is_whole(kind: pa.DataType) -> bool:
    """Whether validated ids of this type are whole numbers, and not text or bytes."""
    return bool(pa.types.is_integer(kind) or pa.types.is_decimal(kind))


def as_whole(decimals: pa.Array) -> pa.Array:
    """Cast decimals to int64 if they fit, and otherwise to scale 0. Raises for a fraction."""
    with suppress(pa.ArrowInvalid):
        return decimals.cast(pa.int64())
    return decimals.cast(_decimal_type(max(1, _digits(decimals.type))))


def common_decimal(kinds: Collection[pa.DataType]) -> pa.DataType | None:
    """Return a type for ids of all these types, if they are numbers and some are decimals."""
    if all(map(is_whole, kinds)) and any(map(pa.types.is_decimal, kinds)):
        return _decimal_type(max(map(_digits, kinds)))
    return None


def _digits(kind: pa.DataType) -> int:
    """Return the most digits that a value of this type has before the decimal point."""
    if pa.types.is_decimal(kind):
        return int(kind.precision - kind.scale)
    return 20 if kind == pa.uint64() else 19


def _decimal_type(digits: int) -> pa.DataType:
    return (pa.decimal128 if digits <= _DECIMAL128_DIGITS else pa.decimal256)(digits)


def as_bytes(ids: pa.Array) -> pa.Array:
    """Cast ids of any type to large_binary. A number becomes its digits."""
    if is_whole(ids.type):
        ids = ids.cast(pa.large_string())
    return ids.cast(pa.large_binary())


def concatenate_ids(arrays: list[pa.Array]) -> pa.Array:
    """Concatenate arrays of ids, in a type that holds them all."""
    types = {array.type for array in arrays if array.null_count < len(array)} or {arrays[0].type}
    if len(types) > 1 and all(map(pa.types.is_integer, types)) and pa.uint64() not in types:
        types = {pa.int64()}
    if len(types) > 1 and pa.large_binary() in types:
        return pa.concat_arrays(list(map(as_bytes, arrays)))
    common = types.pop() if len(types) == 1 else common_decimal(types) or pa.large_string()
    return pa.concat_arrays([array.cast(common) for array in arrays])


def comparable(ids: pa.Array, others: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Cast two arrays of ids to one type. Text that is compared with numbers is made canonical."""
    if ids.type == others.type:
        return ids, others
    types = ids.type, others.type
    if decimal := common_decimal(types):
        return ids.cast(decimal), others.cast(decimal)
    whole = list(map(is_whole, types))
    if all(whole) and all(to_numpy(array).max(initial=0) < 2**63 for array in (ids, others)):
        return ids.cast(pa.int64()), others.cast(pa.int64())

    def canonical_bytes(array: pa.Array) -> pa.Array:
        if any(whole) and array.type in (pa.string(), pa.large_string()):
            array = canonical_ids(array.cast(pa.large_string()))
        return as_bytes(array)

    return canonical_bytes(ids), canonical_bytes(others)


@inlined
def _exponent(data: np.ndarray, at: int, end: int) -> int:
    """Return the exponent that ends a cell, as in R's 1e+05 or NumPy's 7.0e+00, or else -1."""
    if end - at < 4 or data[end - 4] != _E or data[end - 3] != _PLUS:
        return -1
    tens, units = np.int64(data[end - 2]) - _ZERO, np.int64(data[end - 1]) - _ZERO
    return int(10 * tens + units) if 0 <= tens <= 1 and 0 <= units <= 9 else -1


@inlined
def _parse_cell(data: np.ndarray, at: int, end: int) -> tuple[int, np.uint64]:
    """Parse data[at:end], which has no sign. Returns its kind of spelling, and its magnitude."""
    first = at
    ten = np.uint64(10)
    value = np.uint64(0)
    while at < end and _ZERO <= data[at] <= _NINE:
        digit = np.uint64(data[at] - _ZERO)
        if at - first >= 19 and value > (np.uint64(2**64 - 1) - digit) // ten:
            return _NAME, value
        value = value * ten + digit
        at += 1
    if at == first or (data[first] == _ZERO and at > first + 1):
        return _NAME, value
    if at == end:
        return _DIGITS, value

    mark = data[at]
    exponent = _exponent(data, at, end) if at == first + 1 else -1
    end -= 4 * (exponent >= 0)
    if at < end:
        may_be_grouped = exponent < 0 and end - at == 4  # 1.000 may mean a thousand
        if mark not in (_POINT, _COMMA) or at + 1 == end or may_be_grouped:
            return _NAME, value
        at += 1
    for _ in range(exponent):
        if at < end and not _ZERO <= data[at] <= _NINE:
            return _NAME, value
        value = value * ten + np.uint64(data[at] - _ZERO if at < end else 0)
        at += 1
        if value >= _MAX_EXACT_FLOAT:
            return _NAME, value
    for decimal in range(at, end):
        if data[decimal] != _ZERO:
            return _NAME, value
    return (_FLOAT_WITH_A_COMMA if mark == _COMMA else _FLOAT), value


@kernel("const(i8[:]), const(u1[:]), bool, u1[:], u8[:], b1[:]")
def _parse_cells(
    offsets: np.ndarray,
    data: np.ndarray,
    stop_at_name: bool,
    spellings: np.ndarray,
    magnitudes: np.ndarray,
    negative: np.ndarray,
) -> None:
    for row in range(len(spellings)):
        at, end = offsets[row], offsets[row + 1]
        negative[row] = at < end and data[at] == _MINUS
        spelling, magnitudes[row] = _parse_cell(data, at + negative[row], end)
        if spelling != _NAME and (magnitudes[row] or not negative[row]):
            spellings[row] = spelling
        elif stop_at_name:
            return

"""Numbers and times that are written as text."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..blocks.compiled import kernel
from .arrow import flags, from_numpy, text_buffers, to_numpy

_MINUS, _POINT, _COMMA, _ZERO, _NINE = b"-.,09"


@dataclass(frozen=True)
class Notation:
    decimal: str | None = None  # None if the numbers themselves must show it
    dots_may_group: bool = False  # as in 1.234 for a thousand and more


class AmbiguousError(Exception):
    """A mark could be the decimal one or could group thousands. The argument is such a row."""


def parse_numbers(text: pa.Array, notation: Notation) -> np.ndarray:
    """NaN for each cell that is no number."""
    if notation.decimal != "," and not text.null_count:
        with suppress(pa.ArrowInvalid):
            values = to_numpy(text.cast(pa.float64()))
            if notation.dots_may_group and not notation.decimal:
                _check_mark(text, ".")
            return values
    decimal = notation.decimal or _decimal_mark(text, notation)
    groups = "[%s' \xa0\u202f\u2019]" % ("." if decimal == "," else ",")
    whole = rf"(\d+|[1-9]\d{{0,2}}({groups}\d{{3}})+)"
    valid = _match(text, rf"[-+]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?")
    plain = pc.replace_substring_regex(text.filter(valid), groups + r"|^\+", "")
    values = np.full(len(text), np.nan)
    values[flags(valid)] = to_numpy(pc.replace_substring(plain, ",", ".").cast(pa.float64()))
    return values


def _match(text: pa.Array, pattern: str) -> pa.Array:
    return pc.match_substring_regex(text, f"^({pattern})$")


def _decimal_mark(text: pa.Array, notation: Notation) -> str:
    def some(pattern: str) -> bool:
        return bool(flags(_match(text, pattern)).any())

    if some(r"[-+\d,]*,\d{3}(\.\d*|,\d{3})"):
        return "."
    if some(r"[-+\d.]*\.\d{3}(,\d*|\.\d{3})"):
        return ","
    if not some(r"[-+\d' \xa0\x{202f}]*,\d+([eE][-+]?\d+)?"):
        if notation.dots_may_group:
            _check_mark(text, ".")
        return "."
    if some(r"[-+]?(\d*\.(\d{1,2}|\d{4,})|0\.\d+)"):
        return "."
    _check_mark(text, ",")
    return ","


def _check_mark(text: pa.Array, mark: str) -> None:
    """1,234 beside 17 could be either. Beside 0,5, or if all have a mark, it is decimal."""
    for some in (text[:256], text):
        grouped = flags(_match(some, rf"[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}"))
        marked = flags(_match(some, rf"[-+\d.,]*[{mark}][-+\deE]*"))
        if (marked & ~grouped).any():
            return
    if marked.any() and flags(_match(text, r"[-+]?\d+")).any():
        raise AmbiguousError(int(np.argmax(marked)))


def parse_integers(text: pa.Array, whole_floats: bool) -> tuple[pa.Array, bool] | None:
    """The cells as integers, unless any would not read the same again, as 01 and +1 would not.

    With `whole_floats`, 7.0 passes for 7. Also returns whether any did.
    """
    magnitudes, negative = np.empty(len(text), np.uint64), np.empty(len(text), bool)
    floats = _parse_integers(*text_buffers(text), magnitudes, negative)
    if floats < 0 or (floats and not whole_floats):
        return None
    if (magnitudes.max(initial=0) < 2**63) or (magnitudes - negative).max() < 2**63:
        values = magnitudes.view(np.int64)
        return from_numpy(np.negative(values, values, where=negative)), floats > 0
    return None if negative.any() else (from_numpy(magnitudes), floats > 0)


@kernel
def _parse_integers(
    offsets: np.ndarray, data: np.ndarray, magnitudes: np.ndarray, negative: np.ndarray
) -> int:
    """Returns how many are written like 7.0, or -1 at the first that is no integer."""
    floats, ten = 0, np.uint64(10)
    for row in range(len(magnitudes)):
        at, end = offsets[row], offsets[row + 1]
        negative[row] = at < end and data[at] == _MINUS
        at += negative[row]
        first, value = at, np.uint64(0)
        while at < end and _ZERO <= data[at] <= _NINE:
            digit = np.uint64(data[at] - _ZERO)
            if at - first >= 19 and value > (np.uint64(2**64 - 1) - digit) // ten:
                return -1
            value, at = value * ten + digit, at + 1
        if at == first or (data[first] == _ZERO and (at > first + 1 or negative[row])):
            return -1
        if at < end:
            if data[at] not in (_POINT, _COMMA) or at + 1 == end or end - at == 4:
                return -1  # 1.000 may be a thousand
            for decimal in range(at + 1, end):
                if data[decimal] != _ZERO:
                    return -1
            floats += 1
        magnitudes[row] = value
    return floats


def parse_times(text: pa.Array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """ISO 8601 as microseconds; which cells are that; and which of them name a time zone."""
    text = pc.replace_substring_regex(text, r"^(\d{4})/(\d\d)/(\d\d)", r"\1-\2-\3")
    text = pc.replace_substring_regex(text, r"^(\d{4}-\d\d)$", r"\1-01")
    text = pc.replace_substring_regex(text, r"(\.\d{6})\d+", r"\1")
    text = pc.replace_substring_regex(text, r" ?UTC$", "Z")
    day, clock = r"\d{4}-\d\d-\d\d", r"[T ]\d\d(:\d\d(:\d\d(\.\d+)?)?)?"
    local = _match(text, f"{day}({clock})?")
    zoned = _match(text, rf"{day}{clock}(Z|[-+]\d\d(:?\d\d)?)")
    times, valid = np.zeros(len(text), np.int64), np.zeros(len(text), bool)
    for matches, zone in ((local, None), (zoned, "UTC")):
        rows = np.flatnonzero(flags(matches))
        _cast_times(text.filter(matches), pa.timestamp("us", zone), rows, times, valid)
    return times, valid, flags(zoned)


def _cast_times(
    text: pa.Array, kind: pa.DataType, rows: np.ndarray, times: np.ndarray, valid: np.ndarray
) -> None:
    """Arrow refuses a whole array for one 30th of February, so bisection finds those."""
    try:
        times[rows], valid[rows] = to_numpy(text.cast(kind).cast(pa.int64())), True
    except pa.ArrowInvalid:
        if half := len(text) // 2:
            _cast_times(text[:half], kind, rows[:half], times, valid)
            _cast_times(text[half:], kind, rows[half:], times, valid)

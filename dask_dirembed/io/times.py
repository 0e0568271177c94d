"""Parse dates and times, mostly from text, into microseconds since 1970."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from .arrow import from_mask, to_mask, to_numpy
from .numbers import whole_match

# Regular expressions, with replacements, that turn variants of ISO 8601 into what Arrow parses.
_TIME_SPELLINGS = [
    (r"^(\d{4})/(\d\d)/(\d\d)", r"\1-\2-\3"),
    (r"^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)", r"\1-\2-\3T\4:\5:\6"),
    (r"^(\d{4}-\d\d)$", r"\1-01"),
    (r" (\d:)", r" 0\1"),
    (r"(\.\d{6})\d+", r"\1"),
    # Go and Java name the zone after its offset.
    (r"(:\d\d(?:\.\d+)? ?(?:Z|[-+]\d\d:?\d\d))(?:\[.*\]| [-+A-Z].*)$", r"\1"),
    (r" ?(UTC|GMT)$", "Z"),
    (r" ([-+]\d\d:?\d\d)$", r"\1"),
]
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:letters]: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for letters in (3, 4, len(name))
}
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_MONTH = r"(?P<month>[a-z]{3,9})\.?"
_YEAR = r"(?P<year>\d{4})"
_CLOCK = (
    r"(?:(?:[ T:,]+| at )(?P<hour>\d\d?)(?P<minutes>:\d\d(?::\d\d(?:\.\d+)?)?) ?(?P<half>[ap]m)?"
    r" ?(?P<zone>z|utc|gmt|[-+]\d\d:?\d\d)?)?"
)
# Years must have four digits, since a two-digit year could be mistaken for the day or the month.
_DATES = [
    rf"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{date}{_CLOCK}$"
    for date in (
        rf"{_DAY}[./-] ?(?P<month>\d\d?)[./-] ?{_YEAR}",
        rf"{_DAY}[ ./-]*{_MONTH}[ ,/-]*{_YEAR}",
        rf"{_MONTH}[ /-]{_DAY}[ ,/-]+{_YEAR}",
        rf"{_YEAR}[ /-]{_MONTH}[ /-]{_DAY}",
        rf"(?P<day>){_MONTH}[ ,/-]*{_YEAR}",
    )
]

DAY_FIRST = "dates with the day first"
MONTH_FIRST = "dates with the month first"
EITHER_FIRST = "dates with either first"


def in_iso(text: pa.Array, month_first: bool) -> tuple[pa.Array, dict[str, int]]:
    """Rewrite dates such as 31.01.2024 or Jan 31, 2024 in ISO 8601, and leave other cells alone.

    `month_first` decides how to read 01/02/2024. Also returns an example row for each of DAY_FIRST,
    MONTH_FIRST and EITHER_FIRST that occurs.
    """
    orders: dict[str, int] = {}
    if not any(to_mask(pc.match_substring_regex(text[:256], date)).any() for date in _DATES):
        return text, orders
    for date in _DATES:
        parts = pc.extract_regex(text, date)
        matches = to_mask(parts.is_valid())
        if not matches.any():
            continue
        parts = parts.filter(from_mask(matches))
        day = _integers(parts.field("day"), absent=1)
        if date is _DATES[0]:
            month = _integers(parts.field("month"))
            evidence = {DAY_FIRST: day > 12, MONTH_FIRST: month > 12}
            evidence[EITHER_FIRST] = (day <= 12) & (month <= 12) & (day != month)
            rows = np.flatnonzero(matches)
            orders = {order: int(rows[np.argmax(x)]) for order, x in evidence.items() if x.any()}
            swapped = (month > 12) | (month_first & (day <= 12))
            day, month = np.where(swapped, [month, day], [day, month])
        else:
            names = pc.utf8_lower(parts.field("month")).dictionary_encode()
            month_numbers = [_MONTH_NUMBERS.get(name, 0) for name in names.dictionary.to_pylist()]
            month = np.array(month_numbers)[to_numpy(names.indices)]
        text = pc.replace_with_mask(text, from_mask(matches), _iso_text(parts, day, month))
    return text, orders


def has_month_first(examples: dict[str, str], one_day: bool, flag: str) -> bool:
    """Whether ambiguous dates must be read with the month first. Raises if that is undecidable.

    `examples` has an example for each of DAY_FIRST, MONTH_FIRST and EITHER_FIRST that was seen. If
    all events fall within `one_day`, their sequence and their time gaps are the same either way.
    """
    remedy = "Write the dates in ISO 8601, such as 2024-01-31."
    ambiguous = examples.get(EITHER_FIRST)
    if {DAY_FIRST, MONTH_FIRST} <= examples.keys():
        raise InputError(f"{flag} has a column that mixes {DAY_FIRST} and {MONTH_FIRST}. {remedy}")
    if ambiguous and not one_day and not {DAY_FIRST, MONTH_FIRST} & examples.keys():
        raise InputError(
            f"{ambiguous}. No date shows whether the day or the month comes first. {remedy}"
        )
    return bool(ambiguous) and MONTH_FIRST in examples


def require_one_kind(kinds: set[str], flag: str) -> None:
    """Raise if a column mixes kinds of value that cannot be compared, such as numbers and dates."""
    if len(kinds) > 1:
        raise InputError(
            f"{flag} has a column that mixes {' and '.join(sorted(kinds))}. Use only one of these."
        )


def _integers(digits: pa.Array, absent: int = 0) -> np.ndarray:
    return to_numpy(pc.utf8_lpad(digits, 1, str(absent)).cast(pa.int64()))


def _iso_text(parts: pa.StructArray, day: np.ndarray, month: np.ndarray) -> pa.Array:
    def two_digits(values: np.ndarray) -> pa.Array:
        return pc.utf8_lpad(pa.array(values).cast(pa.string()), 2, "0")

    year, minutes, half, zone = (
        pc.utf8_upper(parts.field(name).cast(pa.string()))
        for name in ("year", "minutes", "half", "zone")
    )
    hour = _integers(parts.field("hour"))
    has_am_pm = to_mask(pc.not_equal(half, ""))
    hour = np.where(has_am_pm, hour % 12 + 12 * to_mask(pc.equal(half, "PM")), hour)
    zone = pc.replace_substring_regex(zone, "UTC|GMT", "Z")
    pieces = year, "-", two_digits(month), "-", two_digits(day), "T", two_digits(hour), minutes
    return pc.binary_join_element_wise(*pieces, zone, "").cast(pa.large_string())


def is_time(kind: pa.DataType) -> bool:
    return bool(pa.types.is_timestamp(kind) or pa.types.is_date(kind))


def microseconds(times: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Convert typed dates or times to whole microseconds, and fractions of a microsecond.

    In int64, microseconds reach the year 9999, which nanoseconds do not.
    """
    if getattr(times.type, "unit", "") == "ns":
        whole, nanoseconds = np.divmod(to_numpy(times.cast(pa.int64())), 1000)
        return whole, nanoseconds / 1000
    coarse = times.cast(pa.timestamp("us", getattr(times.type, "tz", None)))
    return to_numpy(coarse.cast(pa.int64())), np.zeros(len(times))


def parse_times(text: pa.Array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Parse ISO 8601 into microseconds since 1970.

    Also returns a mask of the valid cells, and a mask of those that have a time zone.
    """
    for spelling, standard in _TIME_SPELLINGS:
        text = pc.replace_substring_regex(text, spelling, standard)
    day = r"\d{4}-\d\d-\d\d"
    clock = r"[T ]\d\d(:\d\d(:\d\d(\.\d+)?)?)?"
    local = whole_match(text, f"{day}({clock})?")
    zoned = whole_match(text, rf"{day}{clock}(Z|[-+]\d\d(:?\d\d)?)")
    times, valid = np.zeros(len(text), np.int64), np.zeros(len(text), bool)
    for matches, zone in ((local, None), (zoned, "UTC")):
        rows = np.flatnonzero(to_mask(matches))
        _cast_times(text.filter(matches), pa.timestamp("us", zone), rows, times, valid)
    return times, valid, to_mask(zoned)


def _cast_times(
    text: pa.Array, kind: pa.DataType, rows: np.ndarray, times: np.ndarray, valid: np.ndarray
) -> None:
    """Write the times into `rows` of `times`, and mark those that are `valid`.

    Arrow refuses a whole array for one impossible date, such as 30 February, so such dates are
    isolated by bisection.
    """
    try:
        times[rows] = to_numpy(text.cast(kind).cast(pa.int64()))
        valid[rows] = True
    except pa.ArrowInvalid:
        if len(text) > 1:
            half = len(text) // 2
            _cast_times(text[:half], kind, rows[:half], times, valid)
            _cast_times(text[half:], kind, rows[half:], times, valid)

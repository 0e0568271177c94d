"""Join a time that is split over columns: a date (or year, month and day), then a time of day."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrow import text_scalar, to_mask
from ..numbers import whole_match

MAX_TIME_PARTS = 6  # year, month, day, hour, minute and second


def joined_time(parts: Sequence[pa.Array]) -> pa.Array:
    """Join the columns into one text for each row, which is null where any of them is."""
    texts = list(map(_as_text, parts))
    if len(texts) == 2:
        date = pc.replace_substring_regex(texts[0], r"[T ]00:00(:00(\.0+)?)?Z?$", "")
        date = pc.replace_substring_regex(date, r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3")
        clock = texts[1:]
    else:
        date = _join([texts[0], *map(_two_digits, texts[1:3])], "-")
        clock = texts[3:]
    if not clock:
        return date
    time = _with_colons(clock[0]) if len(clock) == 1 else _join([*map(_two_digits, clock)], ":")
    return _join([date, time], " ")


def _as_text(part: pa.Array) -> pa.Array:
    if pa.types.is_duration(part.type):
        part = part.cast(pa.duration("ns")).view(pa.time64("ns"))
    elif pa.types.is_timestamp(part.type):
        part = pc.local_timestamp(part)
    return pc.replace_substring_regex(part.cast(pa.large_string()), r"^(\d+)\.0+$", r"\1")


def _two_digits(text: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(text, r"^(\d(\.\d+)?)$", r"0\1")


def _with_colons(clock: pa.Array) -> pa.Array:
    """Rewrite a time of day such as 6, 0600 or 060000 as 06:00:00.

    Numbers lose their leading zeros, so the longest cell decides whether the whole column is read
    as HH, HHMM or HHMMSS.
    """
    bare = whole_match(clock, r"\d{1,6}")
    if not np.any(to_mask(bare)):
        return clock
    digits = pc.max(pc.utf8_length(clock.filter(bare))).as_py()
    full = pc.utf8_rpad(pc.utf8_lpad(clock, digits + digits % 2, "0"), 6, "0")
    return pc.if_else(bare, pc.replace_substring_regex(full, r"(..)(..)(..)", r"\1:\2:\3"), clock)


def _join(texts: list[pa.Array], separator: str) -> pa.Array:
    return pc.binary_join_element_wise(*texts, text_scalar(separator))

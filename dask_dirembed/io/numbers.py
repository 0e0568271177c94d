"""Parse numbers from text, whose decimal mark may be a point or a comma.

A cell such as 1,234 is ambiguous, since the comma may separate thousands. The parser reports what
the cells prove and what it assumed, so that the input can be checked as a whole.
"""

from contextlib import suppress
from dataclasses import dataclass
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .arrow import from_numpy, to_mask, to_numpy

_GROUP_SEPARATORS = "' \xa0\u202f\u2019"  # between thousands, besides the point and the comma
_EXPONENT = r"([eE][-+]?\d+)?"


@dataclass(frozen=True)
class Notation:
    """What is known about the decimal mark of a text."""

    decimal: str | None = None  # None if it must be inferred from the numbers
    usual: str = "."  # the default, if the numbers leave it open


class Parsed(NamedTuple):
    """The cells as numbers, with NaN for any that is not one, and evidence for the decimal mark."""

    values: np.ndarray
    proven: set[str]  # the marks that some cell proves to be decimal
    assumed: tuple[str, int] | None  # a mark that was only assumed decimal, and a row with it


def parse_numbers(text: pa.Array, notation: Notation) -> Parsed:
    """Parse text as float64, with either decimal mark and with thousands separators."""
    values = None
    if notation.decimal != "," and not text.null_count:
        with suppress(pa.ArrowInvalid):
            values = to_numpy(text.cast(pa.float64()))
    if values is not None and (notation.decimal or _decimal_marks(text[:256])[0] == {"."}):
        return Parsed(values, {"."}, None)
    if values is None:
        text = pc.replace_substring(text, "−", "-")
    proven, ambiguous = ({notation.decimal}, {}) if notation.decimal else _decimal_marks(text)
    decimal = max(proven) if proven else min(ambiguous, default=".")
    assumed = (decimal, ambiguous[decimal]) if ambiguous and not proven else None
    if values is None or decimal == ",":
        groups = f"[{'.' if decimal == ',' else ','}{_GROUP_SEPARATORS}]"
        whole = rf"(\d+|[1-9]\d{{0,2}}({groups}\d{{3}})+)"
        valid = whole_match(text, rf"[-+]?({whole}([{decimal}]\d*)?|[{decimal}]\d+){_EXPONENT}")
        plain = pc.replace_substring_regex(text.filter(valid), groups + r"|^\+", "")
        values = np.full(len(text), np.nan)
        values[to_mask(valid)] = to_numpy(pc.replace_substring(plain, ",", ".").cast(pa.float64()))
    return Parsed(values, proven, assumed)


def whole_match(text: pa.Array, pattern: str) -> pa.Array:
    """Mark the cells that match a regular expression in full."""
    return pc.match_substring_regex(text, f"^({pattern})$")


def _decimal_marks(text: pa.Array) -> tuple[set[str], dict[str, int]]:
    """Return the marks that some cell proves decimal, and each mark's first ambiguous row.

    1,5 proves that the comma is decimal, and 1,234,567 that the point is. 1,234 is ambiguous.
    """
    proven = set()
    ambiguous = {}
    for mark, other in permutations(".,"):
        rows = np.flatnonzero(to_mask(pc.match_substring(text, mark)))
        marked = text.take(from_numpy(rows))
        as_decimal = to_mask(
            whole_match(marked, rf"[-+]?[\d{other}{_GROUP_SEPARATORS}]*[{mark}]\d+{_EXPONENT}")
        )
        either_way = to_mask(whole_match(marked, rf"[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}"))
        if (as_decimal & ~either_way).any():
            proven.add(mark)
        if either_way.any():
            ambiguous[mark] = int(rows[np.argmax(either_way)])
        if to_mask(whole_match(marked, rf"[-+]?\d{{1,3}}([{mark}]\d{{3}}){{2,}}")).any():
            proven.add(other)
    return proven, ambiguous

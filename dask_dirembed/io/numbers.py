"""Numbers that are written as text."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .arrow import flags, from_numpy, to_numpy

_SPACERS = "' \xa0\u202f\u2019"
_EXPONENT = r"([eE][-+]?\d+)?"


@dataclass(frozen=True)
class Notation:
    """How a text writes its decimal mark."""

    decimal: str | None = None  # None if the numbers themselves must show it
    usual: str = "."  # the mark that is decimal where nothing shows otherwise


class Parsed(NamedTuple):
    """The cells' numbers, or NaN, and what the cells showed of the decimal mark."""

    values: np.ndarray
    proven: set[str]
    assumed: tuple[str, int] | None  # the mark, and a row where it might group thousands


def parse_numbers(text: pa.Array, notation: Notation) -> Parsed:
    """Parse text as float64, with either decimal mark and with grouped thousands."""
    values = None
    if notation.decimal != "," and not text.null_count:
        with suppress(pa.ArrowInvalid):
            values = to_numpy(text.cast(pa.float64()))
    if values is not None and (notation.decimal or _marks(text[:256])[0] == {"."}):
        return Parsed(values, {"."}, None)
    if values is None:
        text = pc.replace_substring(text, "−", "-")
    proven, unclear = ({notation.decimal}, {}) if notation.decimal else _marks(text)
    decimal = max(proven) if proven else min(unclear, default=".")
    assumed = (decimal, unclear[decimal]) if unclear and not proven else None
    if values is None or decimal == ",":
        groups = f"[{'.' if decimal == ',' else ','}{_SPACERS}]"
        whole = rf"(\d+|[1-9]\d{{0,2}}({groups}\d{{3}})+)"
        valid = whole_match(text, rf"[-+]?({whole}([{decimal}]\d*)?|[{decimal}]\d+){_EXPONENT}")
        plain = pc.replace_substring_regex(text.filter(valid), groups + r"|^\+", "")
        values = np.full(len(text), np.nan)
        values[flags(valid)] = to_numpy(pc.replace_substring(plain, ",", ".").cast(pa.float64()))
    return Parsed(values, proven, assumed)


def whole_match(text: pa.Array, pattern: str) -> pa.Array:
    return pc.match_substring_regex(text, f"^({pattern})$")


def _marks(text: pa.Array) -> tuple[set[str], dict[str, int]]:
    """The marks that some cell proves decimal; and for others, a row such as 1,234."""
    proven = set()
    unclear = {}
    for mark, other in permutations(".,"):
        rows = np.flatnonzero(flags(pc.match_substring(text, mark)))
        marked = text.take(from_numpy(rows))
        last = flags(whole_match(marked, rf"[-+]?[\d{other}{_SPACERS}]*[{mark}]\d+{_EXPONENT}"))
        either = flags(whole_match(marked, rf"[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}"))
        if (last & ~either).any():
            proven.add(mark)
        if either.any():
            unclear[mark] = int(rows[np.argmax(either)])
        if flags(whole_match(marked, rf"[-+]?\d{{1,3}}([{mark}]\d{{3}}){{2,}}")).any():
            proven.add(other)
    return proven, unclear

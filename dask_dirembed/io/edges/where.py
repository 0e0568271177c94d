"""`--where`: comparisons of a column with a value, joined by `and` and `or`. No Python is run."""

import operator
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ..arrow import flags, is_encoded, text_array, text_scalar, to_numpy, used_values
from ..column_lookup import ColumnResolver
from ..ids import canonical_ids, canonical_labels
from ..table import Bounds, Cells
from ..times import is_time, microseconds, parse_times
from ..values import is_numeric, is_text, numbers

Roles = dict[str, str | None]

_WORD = r"""'[^']*'|"[^"]*"|`[^`]*`|[^\s'"`<>=!&|(),\[\]]+"""
_WORDS = rf"(?:{_WORD})(?:\s+(?!(?:and|or|not|in)\b)(?:{_WORD}))*"
_COMPARISON = re.compile(
    rf"\s*(?P<column>{_WORDS})\s*(?:(?P<sign>[<>=!]=|<>|[<>=])\s*(?P<value>{_WORD})"
    rf"|\b(?P<test>(?:not\s+)?in)\s*[(\[](?P<values>\s*(?:{_WORD})(?:\s*,\s*(?:{_WORD}))*)\s*[)\]])"
    r"\s*(?:(?P<joint>(?:and|or)\b|&&?|\|\|?)(?=.)|$)",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_SIGNS: dict[str, tuple[Callable[[Any, Any], Any], str]] = {
    "==": (operator.eq, "equal"),
    "<": (operator.lt, "less"),
    "<=": (operator.le, "less_equal"),
    ">": (operator.gt, "greater"),
    ">=": (operator.ge, "greater_equal"),
}


def _unquoted(word: str) -> str:
    return word[1:-1] if word[0] in "'\"`" else word


@dataclass(frozen=True)
class _Comparison:
    """A test that holds if the column compares so with any value, or with none if `negated`."""

    column: str
    sign: str
    values: list[str]  # as they were written
    negated: bool

    def holds(self, cells: Cells, is_id: bool) -> np.ndarray:
        if is_encoded(array := cells.arrays[self.column]):
            values, places = used_values(array)
            rows = np.zeros(len(values) + 1, np.int64)  # the first of each value, for errors
            rows[places[::-1]] = cells.rows[::-1]
            distinct = replace(cells, arrays={self.column: values}, rows=rows[:-1])
            return np.append(self.holds(distinct, is_id), self.negated)[places]
        found = [self._compare(cells, value, is_id) for value in self.values]
        return np.asarray(np.any(found, axis=0) != self.negated)

    def may_hold(self, bounds: Bounds) -> np.ndarray:
        """Mark the runs of rows for which these bounds leave that open."""
        rows = np.arange(len(bounds.least))
        least, most = (Cells({self.column: x}, rows, "") for x in (bounds.least, bounds.most))
        # Numbers and times that are written as text do not lie between its bounds.
        in_order = not is_text(bounds.least) or not any(
            _NUMBER.fullmatch(word) or _DAY.match(_unquoted(word)) for word in self.values
        )

        def may_hold_at(cells: Cells) -> np.ndarray:
            return np.asarray(self.holds(cells, is_id=False) | self.holds(cells, is_id=True))

        if self.negated or not in_order:
            varied = flags(pc.not_equal(bounds.least, bounds.most)) | (bounds.gaps & self.negated)
            may = varied | may_hold_at(least)
            if not in_order:  # these depend on the decimal mark
                may |= flags(pc.match_substring_regex(bounds.least, r",|\.\d{3}"))
        elif self.sign == "==":
            below, above = replace(self, sign="<="), replace(self, sign=">=")
            between = [
                below._compare(least, word, False) & above._compare(most, word, False)
                for word in self.values
            ]
            may = np.any(between, axis=0)
        else:
            may = may_hold_at(least if "<" in self.sign else most)
        return np.asarray(may | ~bounds.known)

    def _compare(self, cells: Cells, word: str, is_id: bool) -> np.ndarray:
        array = cells.arrays[self.column]
        text = _unquoted(word)
        compare, in_arrow = _SIGNS[self.sign]
        if array.null_count == len(array):
            return np.zeros(len(array), bool)
        if is_text(array):
            # An id is its spelling, and a float64 would blur long ones.
            by_spelling = self.sign == "==" and (is_id or len(word) > 15)
            if _NUMBER.fullmatch(word) and not by_spelling:
                return np.asarray(
                    compare(numbers(cells, self.column, "--where", compared=True), float(word))
                )
            if self.sign != "==" and _DAY.match(text):
                return np.asarray(compare(*_times(cells, self.column, text)))
            if _NUMBER.fullmatch(word):
                array = canonical_ids(array, cells.notation)
                (text,) = canonical_labels([text])
            return flags(pc.call_function(in_arrow, [array, text_scalar(text)]))
        if pa.types.is_integer(array.type) and re.fullmatch(r"[-+]?\d+", text):
            return np.asarray(compare(to_numpy(array), int(text)) & flags(array.is_valid()))
        if is_id and pa.types.is_decimal(array.type) and re.fullmatch(r"[-+]?\d{16,38}", text):
            wide = pa.decimal256(76, array.type.scale)  # a float64 would blur long ids
            value = text_scalar(text).cast(wide)
            return flags(pc.call_function(in_arrow, [array.cast(wide), value]))
        if is_numeric(array.type) and _NUMBER.fullmatch(text):
            own_precision = np.float32 if array.type == pa.float32() else np.float64
            return np.asarray(
                compare(numbers(cells, self.column, "--where", compared=True), own_precision(text))
            )
        if is_time(array.type) and (later := _later_by(array, text)) is not None:
            return np.asarray(compare(later, 0) & flags(array.is_valid()))
        try:
            return flags(pc.call_function(in_arrow, [array, text_scalar(text).cast(array.type)]))
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            raise InputError(
                f"--where cannot compare {word} with column {self.column!r}, which holds "
                f"{array.type}. Give a value of that kind."
            ) from None


def _later_by(times: pa.Array, value: str) -> np.ndarray | None:
    """How much later some typed times are than a value, or None if that is no clear time.

    A time without a zone is in UTC, as Spark's are.
    """
    (moment,), (valid,), (zoned,) = parse_times(text_array([value]))
    local = getattr(times.type, "tz", None) not in (None, "UTC")
    if not valid or (local and not zoned and len(value) > len("2024-01-31")):
        return None
    whole, fraction = microseconds(times)
    finer = re.search(r"\.\d{6}(\d+)", value)
    return np.asarray(whole - moment + (fraction - float(f"0.{finer[1] if finer else 0}")))


def _times(cells: Cells, column: str, value: str) -> tuple[np.ndarray, float]:
    """A column of text and a value, both as times.

    Other text is refused, since 30/01/2020 sorts after 2024.
    """
    array = cells.arrays[column]
    times, valid, _ = parse_times(pa.concat_arrays([array, pa.repeat(text_scalar(value), 1)]))
    bad = ~valid & np.r_[flags(array.is_valid()), True]
    if bad.any():
        row = int(np.argmax(bad))
        place = (
            cells.describe(row, "no time", column) if row < len(array) else f"{value} is no time"
        )
        raise InputError(f"{place}. --where compares times in ISO 8601, such as 2024-01-31.")
    return np.where(valid, times, np.nan)[:-1], float(times[-1])


@dataclass(frozen=True)
class Filter:
    """The parsed `--where` expressions.

    A row passes if, in every expression, all comparisons of some alternative hold.
    """

    expressions: list[list[list[_Comparison]]]

    @classmethod
    def parse(cls, expressions: Sequence[str], resolver: ColumnResolver, roles: Roles) -> Self:
        """Parse the expressions. A column can also go by its role, such as `weight`."""

        def resolved(test: _Comparison) -> _Comparison:
            for word in test.values:
                if word in resolver.names and not _NUMBER.fullmatch(word):
                    raise InputError(
                        f"--where compares a column with a value, not with the column {word}. "
                        f"For the text, write '{word}'."
                    )
            name = test.column
            chosen = name if resolver.has(name) else roles.get(name) or name
            return replace(test, column=resolver.given(chosen, "--where"))

        return cls([[list(map(resolved, tests)) for tests in _parse(x)] for x in expressions])

    @classmethod
    def as_written(cls, expressions: Sequence[str]) -> Self:
        """Parse the expressions before any table is open, so that columns keep the user's words."""
        return cls(list(map(_parse, expressions)))

    @property
    def columns(self) -> list[str]:
        return [test.column for either in self.expressions for tests in either for test in tests]

    def passes(self, cells: Cells, ids: Sequence[str]) -> np.ndarray:
        return self._joined(lambda test: test.holds(cells, test.column in ids))

    def may_pass(self, bounds_of: Callable[[str], Bounds | None], runs: int) -> np.ndarray:
        """Mark those of some runs of rows that the bounds of their columns do not rule out."""

        def may_hold(test: _Comparison) -> np.ndarray:
            if (bounds := bounds_of(test.column)) is not None:
                with suppress(InputError):  # which reading the rows will raise, with its place
                    return test.may_hold(bounds)
            return np.ones(runs, bool)

        return self._joined(may_hold)

    def _joined(self, holds: Callable[[_Comparison], np.ndarray]) -> np.ndarray:
        def all_hold(tests: list[_Comparison]) -> np.ndarray:
            return np.all(list(map(holds, tests)), axis=0)

        return np.all([np.any(list(map(all_hold, e)), axis=0) for e in self.expressions], axis=0)


def _parse(expression: str) -> list[list[_Comparison]]:
    alternatives: list[list[_Comparison]] = [[]]
    at = 0
    while match := _COMPARISON.match(expression, at):
        sign = match["sign"] or ("==" if match["test"].lower() == "in" else "!=")
        words = re.findall(_WORD, match["value"] or match["values"])
        values = [re.sub("^−", "-", word) for word in words]
        column, negated = _unquoted(match["column"]), sign in ("!=", "<>")
        alternatives[-1].append(
            _Comparison(column, sign if sign in _SIGNS else "==", values, negated)
        )
        if not match["joint"]:
            return alternatives
        if match["joint"].lower() in ("or", "|", "||"):
            alternatives.append([])
        at = match.end()
    raise InputError(
        f"--where cannot read {expression[at:].strip()!r}. It takes comparisons of a column with a "
        """value, such as "trips > 0 and origin != 'Total'" or "year in (2023, 2024)"."""
    )

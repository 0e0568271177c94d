"""Parse and evaluate `--where`: comparisons of a column with a value, joined by `and` and `or`.

The expression is never run as Python. It can also be tested against the minimum and maximum of a
row group or a file, so that those are skipped unread.
"""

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
from ..arrow import is_encoded, text_array, text_scalar, to_mask, to_numpy, used_values
from ..column_lookup import ColumnResolver
from ..ids import canonical_ids, canonical_labels
from ..table import Bounds, Cells
from ..times import is_time, microseconds, parse_times
from ..values import is_numeric, is_text, numbers

Roles = dict[str, str | None]  # the column that plays each role, such as "source" or "weight"

_WORD = r"""'[^']*'|"[^"]*"|`[^`]*`|[^\s'"`<>=!&|(),\[\]]+"""
_WORDS = rf"(?:{_WORD})(?:\s+(?!(?:and|or|not|in)\b)(?:{_WORD}))*"
_COMPARISON = re.compile(
    rf"\s*(?P<column>{_WORDS})\s*(?:(?P<sign>[<>=!]=|<>|[<>=])\s*(?P<value>{_WORD})"
    rf"|\b(?P<test>(?:not\s+)?in)\s*[(\[](?P<values>\s*(?:{_WORD})(?:\s*,\s*(?:{_WORD}))*)\s*[)\]])"
    r"\s*(?:(?P<connective>(?:and|or)\b|&&?|\|\|?)(?=.)|$)",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_DAY = re.compile(r"\d{4}-\d\d-\d\d")
# Each operator for NumPy, and the name of its Arrow function.
_OPERATORS: dict[str, tuple[Callable[[Any, Any], Any], str]] = {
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
    """One test: `column sign value` holds for any of the values or, if `negated`, for none."""

    column: str
    sign: str
    values: list[str]  # as they were written
    negated: bool

    def holds(self, cells: Cells, is_id: bool) -> np.ndarray:
        """Mark the rows that pass. `is_id` says that the column holds ids, compared by spelling."""
        if is_encoded(array := cells.arrays[self.column]):
            values, codes = used_values(array)
            rows = np.zeros(len(values) + 1, np.int64)  # each value's first row, for errors
            rows[codes[::-1]] = cells.rows[::-1]
            distinct = replace(cells, arrays={self.column: values}, rows=rows[:-1])
            return np.append(self.holds(distinct, is_id), self.negated)[codes]
        results = [self._compare(cells, value, is_id) for value in self.values]
        return np.asarray(np.any(results, axis=0) != self.negated)

    def may_hold(self, bounds: Bounds) -> np.ndarray:
        """Mark the row groups in which, given their bounds, some row may pass."""
        rows = np.arange(len(bounds.least))
        least, most = (Cells({self.column: x}, rows, "") for x in (bounds.least, bounds.most))
        # A text column's bounds are lexicographic, so they do not bound numbers or times in it.
        bounds_apply = not is_text(bounds.least) or not any(
            _NUMBER.fullmatch(word) or _DAY.match(_unquoted(word)) for word in self.values
        )

        def may_hold_at(cells: Cells) -> np.ndarray:
            return np.asarray(self.holds(cells, is_id=False) | self.holds(cells, is_id=True))

        if self.negated or not bounds_apply:
            varied = to_mask(pc.not_equal(bounds.least, bounds.most)) | (bounds.gaps & self.negated)
            possible = varied | may_hold_at(least)
            # The value of a cell such as 1,5 or 1.234 depends on the decimal mark.
            if not bounds_apply:
                possible |= to_mask(pc.match_substring_regex(bounds.least, r",|\.\d{3}"))
        elif self.sign == "==":
            below, above = replace(self, sign="<="), replace(self, sign=">=")
            between = [
                below._compare(least, word, False) & above._compare(most, word, False)
                for word in self.values
            ]
            possible = np.any(between, axis=0)
        else:
            possible = may_hold_at(least if "<" in self.sign else most)
        return np.asarray(possible | ~bounds.known)

    def _compare(self, cells: Cells, word: str, is_id: bool) -> np.ndarray:
        array = cells.arrays[self.column]
        text = _unquoted(word)
        compare, arrow_function = _OPERATORS[self.sign]
        if array.null_count == len(array):
            return np.zeros(len(array), bool)
        if is_text(array):
            # Ids are compared by spelling, and so are long numbers, which float64 would round.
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
            return to_mask(pc.call_function(arrow_function, [array, text_scalar(text)]))
        if pa.types.is_integer(array.type) and re.fullmatch(r"[-+]?\d+", text):
            return np.asarray(compare(to_numpy(array), int(text)) & to_mask(array.is_valid()))
        if is_id and pa.types.is_decimal(array.type) and re.fullmatch(r"[-+]?\d{16,38}", text):
            wide = pa.decimal256(76, array.type.scale)  # float64 would round long ids
            value = text_scalar(text).cast(wide)
            return to_mask(pc.call_function(arrow_function, [array.cast(wide), value]))
        if is_numeric(array.type) and _NUMBER.fullmatch(text):
            own_precision = np.float32 if array.type == pa.float32() else np.float64
            return np.asarray(
                compare(numbers(cells, self.column, "--where", compared=True), own_precision(text))
            )
        if is_time(array.type) and (differences := _time_differences(array, text)) is not None:
            return np.asarray(compare(differences, 0) & to_mask(array.is_valid()))
        try:
            return to_mask(
                pc.call_function(arrow_function, [array, text_scalar(text).cast(array.type)])
            )
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            raise InputError(
                f"--where cannot compare {word} with column {self.column!r}, which holds "
                f"{array.type}. Give a value of that kind."
            ) from None


def _time_differences(times: pa.Array, value: str) -> np.ndarray | None:
    """Return `times` minus `value` in microseconds, or None if `value` is not an unambiguous time.

    A time without a zone is taken to be in UTC, as Spark's are.
    """
    (moment,), (valid,), (zoned,) = parse_times(text_array([value]))
    local = getattr(times.type, "tz", None) not in (None, "UTC")
    if not valid or (local and not zoned and len(value) > len("2024-01-31")):
        return None
    whole, fraction = microseconds(times)
    finer = re.search(r"\.\d{6}(\d+)", value)
    return np.asarray(whole - moment + (fraction - float(f"0.{finer[1] if finer else 0}")))


def _times(cells: Cells, column: str, value: str) -> tuple[np.ndarray, float]:
    """Parse a text column and a value as ISO 8601 times.

    Other forms are refused, since a comparison as text would put 30/01/2020 after 2024.
    """
    array = cells.arrays[column]
    times, valid, _ = parse_times(pa.concat_arrays([array, pa.repeat(text_scalar(value), 1)]))
    bad = ~valid & np.r_[to_mask(array.is_valid()), True]
    if bad.any():
        row = int(np.argmax(bad))
        place = (
            cells.describe(row, "not a time", column)
            if row < len(array)
            else f"{value} is not a time"
        )
        raise InputError(f"{place}. --where compares times in ISO 8601, such as 2024-01-31.")
    return np.where(valid, times, np.nan)[:-1], float(times[-1])


@dataclass(frozen=True)
class Filter:
    """The parsed `--where` expressions.

    A row must pass every expression. An expression is a list of alternatives (`or`), each of which
    is a list of comparisons (`and`).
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
        """Parse the expressions before any table is open, without resolving their columns."""
        return cls(list(map(_parse, expressions)))

    @property
    def columns(self) -> list[str]:
        return [
            test.column for expression in self.expressions for tests in expression for test in tests
        ]

    def passes(self, cells: Cells, ids: Sequence[str]) -> np.ndarray:
        return self._evaluate(lambda test: test.holds(cells, test.column in ids))

    def may_pass(self, bounds_of: Callable[[str], Bounds | None], groups: int) -> np.ndarray:
        """Mark the row groups or files that their columns' bounds do not rule out.

        `groups` is their number.
        """

        def may_hold(test: _Comparison) -> np.ndarray:
            if (bounds := bounds_of(test.column)) is not None:
                with suppress(InputError):  # reading the rows will raise it, with a row number
                    return test.may_hold(bounds)
            return np.ones(groups, bool)

        return self._evaluate(may_hold)

    def _evaluate(self, holds: Callable[[_Comparison], np.ndarray]) -> np.ndarray:
        def all_hold(tests: list[_Comparison]) -> np.ndarray:
            return np.all(list(map(holds, tests)), axis=0)

        return np.all([np.any(list(map(all_hold, e)), axis=0) for e in self.expressions], axis=0)


def _parse(expression: str) -> list[list[_Comparison]]:
    """Parse one expression into its alternatives, each a list of comparisons."""
    alternatives: list[list[_Comparison]] = [[]]
    at = 0
    while match := _COMPARISON.match(expression, at):
        sign = match["sign"] or ("==" if match["test"].lower() == "in" else "!=")
        words = re.findall(_WORD, match["value"] or match["values"])
        values = [re.sub("^−", "-", word) for word in words]
        column, negated = _unquoted(match["column"]), sign in ("!=", "<>")
        alternatives[-1].append(
            _Comparison(column, sign if sign in _OPERATORS else "==", values, negated)
        )
        if not match["connective"]:
            return alternatives
        if match["connective"].lower() in ("or", "|", "||"):
            alternatives.append([])
        at = match.end()
    raise InputError(
        f"--where cannot read {expression[at:].strip()!r}. It takes comparisons of a column with a "
        """value, such as "trips > 0 and origin != 'Total'" or "year in (2023, 2024)"."""
    )

"""Detect a text file's delimiter, by parsing its first records with each candidate."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ....errors import InputError
from .tokens import STRAY_QUOTE, WHITESPACE, Records, Syntax, records

SAMPLED_RECORDS = 200
MAX_TITLE_LINES = 30  # how far down a header is looked for
_DELIMITERS = "\t;|,"
# This includes accounting notation, such as (5) and 5-. A column of those is then refused as bad
# numbers, and not silently ignored as text.
_NUMBER = re.compile(r"[-+−(]?(\d[\d.,' \xa0\u202f]*|[.,]\d+)([eE][-+]?\d+)?[-)]?")

IsHeader = Callable[[list[str]], bool]
"""Whether a row has the column names that the caller expects, such as src and dst."""


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def count_filled(row: list[str]) -> int:
    """Return the number of non-empty cells in a row."""
    return sum(map(bool, row))


@dataclass(frozen=True)
class TextSample:
    """A file's first records, parsed with one delimiter."""

    syntax: Syntax
    parsed: Records
    rows: list[list[str]]
    header: int | None  # the index of the row that has the expected column names

    @classmethod
    def of(cls, data: np.ndarray, syntax: Syntax, final: bool, is_header: IsHeader) -> Self | None:
        """Parse the start of a file, or return None if it has no record.

        `final` says whether `data` reaches the end of the file.
        """
        parsed = next(records(data, syntax, None, final, SAMPLED_RECORDS), None)
        if parsed is None or not len(parsed.lines):
            return None
        rows = [parsed.cells(k) for k in range(len(parsed.lines))]
        named = (k for k, row in enumerate(rows[:MAX_TITLE_LINES]) if is_header(row))
        header = next((k for k in named if _is_header_of_rows_below(rows, k, syntax)), None)
        return cls(syntax, parsed, rows, header)

    @cached_property
    def width(self) -> int:
        """The commonest number of cells. A tie goes to the later rows, since titles come first."""
        return Counter(map(len, self.rows[self.header :][::-1])).most_common(1)[0][0]

    @cached_property
    def regular(self) -> list[list[str]]:
        """The well-formed rows that have the commonest width, if that is at least two cells."""
        pairs = zip(self.rows, self.parsed.faults, strict=True)
        return [row for row, fault in pairs if len(row) == self.width > 1 and fault < STRAY_QUOTE]

    @property
    def fits(self) -> bool:
        """Whether the delimiter splits at least half of the rows, and some row is regular."""
        return 2 * sum(len(row) > 1 for row in self.rows) >= len(self.rows) and bool(self.regular)


def _is_header_of_rows_below(rows: list[list[str]], k: int, syntax: Syntax) -> bool:
    """Whether row k, which has the expected column names, is the header of the rows below it.

    Names are not enough: a title may contain "from" and "to", and so may a graph of words.
    """
    header = rows[k]
    below = [row for row in rows[k + 1 :] if row != rows[k]]
    width = Counter(map(len, below[::-1])).most_common(1)[0][0] if below else len(header)
    if width - len(header) not in (0, 1) and (k or syntax.delimiter == WHITESPACE):
        return False
    words = {cell for cell in header if cell and not is_number(cell)}
    recurs = any(words.intersection(row[:2]) for row in below)
    data_above = any(len(row) == width and all(map(is_number, row)) for row in rows[:k])
    return not k or not (recurs or data_above)


def commented_header(sample: TextSample, is_header: IsHeader) -> tuple[int, list[str]] | None:
    """Look for a header in the last comment above the rows, where SNAP and NumPy write it.

    Returns the offset of its end and its cells, or None.
    """
    above = bytes(sample.parsed.data[: sample.parsed.ends[0]])
    comments = list(re.finditer(rb"(?:^|[\r\n])(?:\xef\xbb\xbf)?[#%]+([^\r\n]+)", above))
    if not comments or not sample.syntax.comments:
        return None
    for delimiter in (sample.syntax.delimiter, WHITESPACE):
        line = np.frombuffer(bytearray(comments[-1][1]), np.uint8)
        for parsed in records(line, Syntax(delimiter, comments=False), None):
            cells = parsed.cells(0) if len(parsed.lines) else []
            if len(cells) == sample.width and is_header(cells):
                return comments[-1].end(), cells
    return None


def best_sample(
    data: np.ndarray, syntax: Syntax, final: bool, is_header: IsHeader, label: str, edges: bool
) -> TextSample | None:
    """Parse the first records with the delimiter in `syntax`, or else with the one that fits best.

    A table of `edges` needs two columns, whereas a table of nodes may have one. Returns None if
    there is no record, and raises an `InputError` if the delimiter is ambiguous.
    """
    samples = {
        delimiter: sample
        for delimiter in syntax.delimiter or _DELIMITERS + WHITESPACE
        if (sample := TextSample.of(data, syntax._replace(delimiter=delimiter), final, is_header))
    }
    if len(samples) < 2:
        return next(iter(samples.values()), None)
    if named := [sample for sample in samples.values() if sample.header is not None]:
        return named[0]
    whitespace = samples.pop(WHITESPACE, None)
    fitting = {delimiter: sample for delimiter, sample in samples.items() if sample.fits}
    if (
        whitespace
        and whitespace.fits
        and (not fitting or _is_numeric_list(whitespace, fitting.get("\t")))
    ):
        return whitespace
    if whitespace and "," in fitting and _commas_may_be_within_cells(whitespace, fitting[","]):
        if all(is_number(cell) for row in whitespace.regular for cell in row):
            return whitespace
        fitting[WHITESPACE] = whitespace
    if any(_commas_are_decimal(fitting[other]) for other in fitting if other != ","):
        fitting.pop(",", None)
    ranked = sorted(fitting.values(), key=lambda sample: -len(sample.regular))
    if not ranked and not edges:
        return samples["\t"]
    if not ranked:
        raise InputError(
            f"Cannot find two columns in {label}, which starts with "
            f"{next(iter(samples.values())).rows[0][0][:60]!r}. Name what separates them with "
            "--delimiter, or skip a preamble with --skip-lines."
        )
    with_header = [sample for sample in ranked if commented_header(sample, is_header)]
    best, *others = with_header if len(with_header) == 1 else ranked
    if others and len(others[0].regular) == len(best.regular) and best.syntax.delimiter != "\t":
        raise InputError(
            f"The cells of {label} could be separated by {best.syntax.delimiter!r} or by "
            f"{others[0].syntax.delimiter!r}. Choose with --delimiter."
        )
    return best


def _is_numeric_list(whitespace: TextSample, tabs: TextSample | None) -> bool:
    """Whether the text is all numbers, which whitespace separates at least as well as tabs do.

    Lists of numbers mix tabs and spaces freely, whereas other tables have spaces within cells.
    """
    return (
        tabs is not None
        and len(whitespace.regular) >= len(tabs.regular)
        and all(is_number(cell) for row in whitespace.rows for cell in row)
    )


def _commas_may_be_within_cells(whitespace: TextSample, commas: TextSample) -> bool:
    """Whether the commas could all lie within cells that whitespace separates."""
    comma_at_edge = any("," in (cell[:1], cell[-1:]) for row in whitespace.regular for cell in row)
    ids_have_spaces = any(" " in cell for row in commas.regular for cell in row[:2])
    return len(whitespace.regular) >= len(commas.regular) and ids_have_spaces and not comma_at_edge


def _commas_are_decimal(sample: TextSample) -> bool:
    """Whether every comma within the sample's cells could be a decimal mark."""
    cells = [cell for row in sample.regular[1:] or sample.regular for cell in row if "," in cell]
    return all(is_number(cell) and cell.count(",") == 1 for cell in cells)

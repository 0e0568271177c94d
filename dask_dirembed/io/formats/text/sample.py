"""The first records of a file under each delimiter that it might have, and which of them fits."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ....errors import InputError
from .tokens import BLANKS, STRAY_QUOTE, Records, Syntax, records

SAMPLED_RECORDS = 200
MAX_TITLE_LINES = 30
_DELIMITERS = "\t;|,"
# Also as accountants write them: such a column is then refused, and not passed over as text.
_NUMBER = re.compile(r"[-+−(]?(\d[\d.,' \xa0\u202f]*|[.,]\d+)([eE][-+]?\d+)?[-)]?")

IsHeader = Callable[[list[str]], bool]


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def filled(row: list[str]) -> int:
    """How many cells of a row are not empty."""
    return sum(map(bool, row))


@dataclass(frozen=True)
class Sample:
    """A file's first records, as one delimiter cuts them."""

    syntax: Syntax
    found: Records
    rows: list[list[str]]
    header: int | None  # the row that names the columns that are looked for

    @classmethod
    def of(cls, data: np.ndarray, syntax: Syntax, final: bool, is_header: IsHeader) -> Self | None:
        found = next(records(data, syntax, None, final, SAMPLED_RECORDS), None)
        if found is None or not len(found.lines):
            return None
        rows = [found.cells(k) for k in range(len(found.lines))]
        named = (k for k, row in enumerate(rows[:MAX_TITLE_LINES]) if is_header(row))
        header = next((k for k in named if _heads_the_rest(rows, k, syntax)), None)
        return cls(syntax, found, rows, header)

    @cached_property
    def width(self) -> int:
        """The usual number of cells. A tie goes to the later rows, since titles come first."""
        return Counter(map(len, self.rows[self.header :][::-1])).most_common(1)[0][0]

    @cached_property
    def regular(self) -> list[list[str]]:
        """The rows that are sound and have the usual width, if that is at least two cells."""
        pairs = zip(self.rows, self.found.faults, strict=True)
        return [row for row, fault in pairs if len(row) == self.width > 1 and fault < STRAY_QUOTE]

    @property
    def fits(self) -> bool:
        """Whether the delimiter splits at least half of the rows, and some row is regular."""
        return 2 * sum(len(row) > 1 for row in self.rows) >= len(self.rows) and bool(self.regular)


def _heads_the_rest(rows: list[list[str]], k: int, syntax: Syntax) -> bool:
    """Whether row k, which has the names looked for, is the header of the rows below it.

    A title may have the words "from" and "to" in it, and so may a graph of words.
    """
    header = rows[k]
    below = [row for row in rows[k + 1 :] if row != rows[k]]
    width = Counter(map(len, below[::-1])).most_common(1)[0][0] if below else len(header)
    if width - len(header) not in (0, 1) and (k or syntax.delimiter == BLANKS):
        return False
    words = {cell for cell in header if cell and not is_number(cell)}
    recurs = any(words.intersection(row[:2]) for row in below)
    data_above = any(len(row) == width and all(map(is_number, row)) for row in rows[:k])
    return not k or not (recurs or data_above)


def commented_header(sample: Sample, is_header: IsHeader) -> tuple[int, list[str]] | None:
    """The end and the cells of a header in the last comment, where SNAP and NumPy put it."""
    above = bytes(sample.found.data[: sample.found.ends[0]])
    comments = list(re.finditer(rb"(?:^|[\r\n])(?:\xef\xbb\xbf)?[#%]+([^\r\n]+)", above))
    if not comments or not sample.syntax.comments:
        return None
    for delimiter in (sample.syntax.delimiter, BLANKS):
        line = np.frombuffer(bytearray(comments[-1][1]), np.uint8)
        for found in records(line, Syntax(delimiter, comments=False), None):
            cells = found.cells(0) if len(found.lines) else []
            if len(cells) == sample.width and is_header(cells):
                return comments[-1].end(), cells
    return None


def best_sample(
    data: np.ndarray, syntax: Syntax, final: bool, is_header: IsHeader, label: str, edges: bool
) -> Sample | None:
    """The sample under the delimiter of `syntax`, or under the best one if it has none.

    `edges` need two columns, where nodes may be a plain list.
    """
    samples = {
        delimiter: sample
        for delimiter in syntax.delimiter or _DELIMITERS + BLANKS
        if (sample := Sample.of(data, syntax._replace(delimiter=delimiter), final, is_header))
    }
    if len(samples) < 2:
        return next(iter(samples.values()), None)
    if named := [sample for sample in samples.values() if sample.header is not None]:
        return named[0]
    blanks = samples.pop(BLANKS, None)
    fitting = {delimiter: sample for delimiter, sample in samples.items() if sample.fits}
    if blanks and blanks.fits and (not fitting or _is_numeric_list(blanks, fitting.get("\t"))):
        return blanks
    if blanks and "," in fitting and _rivals_commas(blanks, fitting[","]):
        if all(is_number(cell) for row in blanks.regular for cell in row):
            return blanks
        fitting[BLANKS] = blanks
    if any(_commas_are_decimal(fitting[other]) for other in fitting if other != ","):
        fitting.pop(",", None)
    ranked = sorted(fitting.values(), key=lambda sample: -len(sample.regular))
    if not ranked and not edges:
        return samples["\t"]
    if not ranked:
        raise InputError(
            f"Cannot find two columns in {label}, which starts with "
            f"{next(iter(samples.values())).rows[0][0][:60]!r}. Name what separates them with "
            "--delimiter, or pass over a preamble with --skip-lines."
        )
    headed = [sample for sample in ranked if commented_header(sample, is_header)]
    best, *others = headed if len(headed) == 1 else ranked
    if others and len(others[0].regular) == len(best.regular) and best.syntax.delimiter != "\t":
        raise InputError(
            f"The cells of {label} could be separated by {best.syntax.delimiter!r} or by "
            f"{others[0].syntax.delimiter!r}. Choose with --delimiter."
        )
    return best


def _is_numeric_list(blanks: Sample, tabs: Sample | None) -> bool:
    """Whether the text is all numbers, which blanks separate at least as well as tabs do.

    Lists of numbers mix tabs and spaces freely, where a table has spaces within its cells.
    """
    return (
        tabs is not None
        and len(blanks.regular) >= len(tabs.regular)
        and all(is_number(cell) for row in blanks.rows for cell in row)
    )


def _rivals_commas(blanks: Sample, commas: Sample) -> bool:
    """Whether the commas could all lie within cells that blanks separate."""
    loose = any("," in (cell[:1], cell[-1:]) for row in blanks.regular for cell in row)
    ids_have_blanks = any(" " in cell for row in commas.regular for cell in row[:2])
    return len(blanks.regular) >= len(commas.regular) and ids_have_blanks and not loose


def _commas_are_decimal(sample: Sample) -> bool:
    cells = [cell for row in sample.regular[1:] or sample.regular for cell in row if "," in cell]
    return all(is_number(cell) and cell.count(",") == 1 for cell in cells)

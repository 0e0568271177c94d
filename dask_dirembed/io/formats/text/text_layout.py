"""Find where a text table's rows begin, and what its columns are called."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from ....errors import InputError
from ...missing import MISSING
from .sample import IsHeader, Sample, commented_header, filled, is_number
from .tokens import BLANKS, Syntax

_UNIT = re.compile(
    r"(decimal[ _])?deg.*|°.*|[kcmµu]?m|(kilo)?met(er|re)s?|ft|px|pixels?|utc|m?s|sec(ond)?s?"
    r"|[a-z]++ since .*|\[.*\]|\(.*\)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class TextLayout:
    """A text table's syntax, its header, and where its rows begin."""

    syntax: Syntax
    start: int  # of the rows, in bytes
    header: list[str] | None
    titles: int  # the lines above, apart from comments
    body: list[list[str]]  # the first rows
    units: bool = False  # whether a row of them follows the header

    @property
    def names(self) -> list[str]:
        """Every column's own name. Without a header, that is its position."""
        if self.header is None:
            return [str(k + 1) for k in range(self.syntax.width)]
        counts = Counter(self.header)
        return [
            name if name and counts[name] == 1 else f"{name} ({k})".lstrip()
            for k, name in enumerate(self.header, 1)
        ]


def lay_out(sample: Sample, is_header: IsHeader, said: bool | None, label: str) -> TextLayout:
    """Find the header and the first row. `said` is whether the user says that there is a header."""
    rows = sample.rows
    ends = sample.found.ends.tolist()
    width = sample.width
    if said is False:
        first = _first(sample)
    elif sample.header is not None:
        first = sample.header
    elif commented := commented_header(sample, is_header):
        return TextLayout(sample.syntax._replace(width=width), *commented, 0, rows)
    else:
        first = _first(sample)
        if first and _has_row_names(sample, first - 1):
            first -= 1
            said = True
    if said is None:
        said = sample.header is not None or _is_header(sample, first, label)
    if not said:
        # A row that is merely short must be refused later, not passed over as a title.
        first = next((k for k in range(first) if not _is_prose(rows[k], rows[first])), first)
        start = ends[first - 1] if first else 0
        return TextLayout(sample.syntax._replace(width=width), start, None, first, rows[first:])
    header, body = rows[first], rows[first + 1 :]
    if _has_row_names(sample, first):
        header = ["", *header]
    syntax = sample.syntax._replace(width=len(header))
    return TextLayout(syntax, ends[first], header, first, body)


def below_units(layout: TextLayout, sample: Sample) -> TextLayout:
    """Pass over a first row that has no number, and has units where the others have numbers."""
    if not layout.header or len(layout.body) < 2:
        return layout
    row, *body = layout.body
    columns = ([cells[k] for cells in body if cells[k:]] for k in range(len(row)))
    heads = [cell for cell, column in zip(row, columns, strict=True) if mostly_numbers(column)]
    only_dashes = all(set(cell) == {"-"} for cell in row)
    if any(map(is_number, heads)) or not (only_dashes or any(map(_UNIT.fullmatch, heads))):
        return layout
    start = int(sample.found.ends[len(sample.rows) - len(layout.body)])
    return replace(layout, start=start, body=body, units=True)


def _first(sample: Sample) -> int:
    """The first row that is as wide as the table, and not just a title with empty cells."""
    least = min(2, sample.width)
    wide = (
        k for k, row in enumerate(sample.rows) if len(row) == sample.width and filled(row) >= least
    )
    return next(wide, 0)


def _is_prose(row: list[str], data: list[str]) -> bool:
    """Whether a row reads as a title, beside a row of `data`."""
    cells = [cell for cell in row if cell]
    if len(cells) == 1:
        return not is_number(cells[0]) and row[0] == cells[0] and (" " in row[0] or len(row) == 1)
    return all(map(is_number, data[:2])) and not any(map(is_number, cells[:1]))


def _has_row_names(sample: Sample, header: int) -> bool:
    """Whether the first column is row numbers that the header leaves out, as R writes them."""
    names, body = sample.rows[header], sample.rows[header + 1 :]
    if not body or len(names) != sample.width - 1 or len(names) < 2 or any(map(is_number, names)):
        return False
    firsts = [row[0] for row in body]
    ends = sample.found.ends
    quoted = bytes(sample.found.data[ends[header] : ends[header + 1]]).lstrip().startswith(b'"')
    if quoted:
        return all(map(str.isdecimal, firsts)) and len(set(firsts)) == len(firsts)
    counts_up = firsts == [str(k + 1) for k in range(len(body))]
    return counts_up and header == sample.header and sample.syntax.delimiter in (BLANKS, "\t")


def _is_header(sample: Sample, first: int, label: str) -> bool:
    """Whether a row with none of the usual names differs from the rows below it."""
    row, body = sample.rows[first], sample.rows[first + 1 :]
    columns = [[cells[k] for cells in body if cells[k:] and cells[k]] for k in range(len(row))]
    numeric = [mostly_numbers(column) for column in columns]
    if _is_pandas_header(row, bool(body) and not any(numeric[:2])):
        return True
    if _names_numbers(row, columns, numeric):
        return True
    if len(row) > 3 and all(numeric) and not is_number(row[0]):
        raise _header_or_row(sample, first, label)  # such as id, 2019, 2020, 2021
    if not body or any(map(is_number, row)) or _recurs(sample, first):
        return False
    alike = list(map(_has_their_form, row, columns))
    if all(alike):
        return False
    if not any(alike) and any(map(_share_a_form, columns)):
        return True
    raise _header_or_row(sample, first, label)


def _is_pandas_header(row: list[str], above_names: bool) -> bool:
    """Whether a row counts from 0, as pandas names columns that have no name."""
    positions = [str(k) for k in range(len(row))]
    return row == ["", *positions[:-1]] or (row == positions and above_names)


def _names_numbers(row: list[str], columns: list[list[str]], numeric: list[bool]) -> bool:
    """Whether words that do not come again stand above the columns of numbers."""
    heads = [
        cell for cell, numbers in zip(row, numeric, strict=True) if numbers and cell not in MISSING
    ]
    seen_below = any(cell in column for cell in heads for column in columns)
    return bool(heads) and not any(map(is_number, heads[:2])) and not seen_below


def _recurs(sample: Sample, first: int) -> bool:
    """Whether one of a row's cells comes again anywhere below it, as an id would."""
    rest = bytes(sample.found.data[sample.found.ends[first] :]).decode(errors="replace")
    separators = " \t" if sample.syntax.delimiter == BLANKS else sample.syntax.delimiter
    return any(_as_a_cell(cell, separators).search(rest) for cell in sample.rows[first][:8] if cell)


def _as_a_cell(cell: str, separators: str) -> re.Pattern[str]:
    """Return a pattern for some text as a whole cell."""
    ends = re.escape("\r\n" + separators)
    # Blanks between cells are separators themselves, and a run of them must be tried only once.
    padding = "" if " " in separators else " *"
    return re.compile(f'[{ends}]{padding}"?{re.escape(cell)}"?{padding}([{ends}]|$)')


def _header_or_row(sample: Sample, first: int, label: str) -> InputError:
    row = sample.rows[first]
    return InputError(
        f"Line {sample.found.lines[first] + 1} of {label} ({', '.join(row)[:80]}) could be a "
        "header or a row. Say which with --header or --no-header."
    )


def mostly_numbers(cells: list[str]) -> bool:
    """Whether more than half of the cells that are not missing are numbers."""
    present = [cell for cell in cells if cell not in MISSING]
    return 2 * sum(map(is_number, present)) > len(present)


def _form(cell: str) -> str:
    """What generated ids have in common: their prefix, or else their length."""
    form = re.sub(r"\d+", "0", cell)
    return form if re.fullmatch(r"\D*0\D*", form) and len(cell) < 16 else str(len(cell))


def _share_a_form(column: list[str]) -> bool:
    return len(set(column)) > 5 and len(set(map(_form, column))) == 1


def _has_their_form(cell: str, column: list[str]) -> bool:
    return set(map(_form, column)) == {_form(cell)}

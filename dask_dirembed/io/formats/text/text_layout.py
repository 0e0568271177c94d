"""Infer a text table's layout: its title lines, its header, and where its rows begin."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from ....errors import InputError
from ...missing import MISSING
from .sample import IsHeader, TextSample, commented_header, count_filled, is_number
from .tokens import WHITESPACE, Syntax

_UNIT = re.compile(
    r"(decimal[ _])?deg.*|°.*|[kcmµu]?m|(kilo)?met(er|re)s?|ft|px|pixels?|utc|m?s|sec(ond)?s?"
    r"|[a-z]++ since .*|\[.*\]|\(.*\)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class TextLayout:
    """A text table's syntax, its header, and where its rows begin."""

    syntax: Syntax
    start: int  # the byte offset of the first row
    header: list[str] | None
    titles: int  # the number of lines above the table, apart from comments
    body: list[list[str]]  # the first rows
    units: bool = False  # whether a row of units, such as km, follows the header

    @property
    def names(self) -> list[str]:
        """A unique name for each column. Without a header, that is its position, from 1."""
        if self.header is None:
            return [str(k + 1) for k in range(self.syntax.width)]
        counts = Counter(self.header)
        return [
            name if name and counts[name] == 1 else f"{name} ({k})".lstrip()
            for k, name in enumerate(self.header, 1)
        ]


def infer_layout(
    sample: TextSample, is_header: IsHeader, has_header: bool | None, label: str
) -> TextLayout:
    """Find the header and the first row. `has_header` is the user's choice, if there is one."""
    rows = sample.rows
    ends = sample.parsed.ends.tolist()
    width = sample.width
    if has_header is False:
        first = _first_full_row(sample)
    elif sample.header is not None:
        first = sample.header
    elif commented := commented_header(sample, is_header):
        return TextLayout(sample.syntax._replace(width=width), *commented, 0, rows)
    else:
        first = _first_full_row(sample)
        if first and _has_row_names(sample, first - 1):
            first -= 1
            has_header = True
    if has_header is None:
        has_header = sample.header is not None or _is_header(sample, first, label)
    if not has_header:
        # A row that is merely short must be refused later, not skipped as a title.
        first = next((k for k in range(first) if not _is_title(rows[k], rows[first])), first)
        start = ends[first - 1] if first else 0
        return TextLayout(sample.syntax._replace(width=width), start, None, first, rows[first:])
    header, body = rows[first], rows[first + 1 :]
    if _has_row_names(sample, first):
        header = ["", *header]
    syntax = sample.syntax._replace(width=len(header))
    return TextLayout(syntax, ends[first], header, first, body)


def skip_units_row(layout: TextLayout, sample: TextSample) -> TextLayout:
    """Skip a row below the header that is all dashes, or has units above numeric columns.

    Up to two more rows of names may come before it, as TrackMate writes them.
    """
    for k, row in enumerate(layout.body[:-1][:3] if layout.header else ()):
        body = layout.body[k + 1 :]
        columns = ([cells[j] for cells in body if cells[j:]] for j in range(len(row)))
        heads = [cell for cell, column in zip(row, columns, strict=True) if mostly_numbers(column)]
        if any(map(is_number, heads)):
            break
        names_units = any(map(_UNIT.fullmatch, heads)) or all(set(cell) == {"-"} for cell in row)
        if names_units:
            start = int(sample.parsed.ends[len(sample.rows) - len(body) - 1])
            return replace(layout, start=start, body=body, units=True)
        if not (heads and all(heads)):  # a row of data, whose numbers are missing
            break
    return layout


def _first_full_row(sample: TextSample) -> int:
    """Return the index of the first row that is as wide as the table, and not a padded title."""
    least = min(2, sample.width)
    wide = (
        k
        for k, row in enumerate(sample.rows)
        if len(row) == sample.width and count_filled(row) >= least
    )
    return next(wide, 0)


def _is_title(row: list[str], data: list[str]) -> bool:
    """Whether a row looks like a title, compared with a row of `data`."""
    cells = [cell for cell in row if cell]
    if len(cells) == 1:
        return not is_number(cells[0]) and row[0] == cells[0] and (" " in row[0] or len(row) == 1)
    return all(map(is_number, data[:2])) and not any(map(is_number, cells[:1]))


def _has_row_names(sample: TextSample, header: int) -> bool:
    """Whether the first column holds row numbers and has no header cell, as R writes them."""
    names, body = sample.rows[header], sample.rows[header + 1 :]
    if not body or len(names) != sample.width - 1 or len(names) < 2 or any(map(is_number, names)):
        return False
    firsts = [row[0] for row in body]
    ends = sample.parsed.ends
    quoted = bytes(sample.parsed.data[ends[header] : ends[header + 1]]).lstrip().startswith(b'"')
    if quoted:
        return all(map(str.isdecimal, firsts)) and len(set(firsts)) == len(firsts)
    counts_up = firsts == [str(k + 1) for k in range(len(body))]
    return counts_up and header == sample.header and sample.syntax.delimiter in (WHITESPACE, "\t")


def _is_header(sample: TextSample, first: int, label: str) -> bool:
    """Whether a row with none of the expected names is a header, judging by the rows below.

    Raises an `InputError` if that is ambiguous.
    """
    row, body = sample.rows[first], sample.rows[first + 1 :]
    columns = [[cells[k] for cells in body if cells[k:] and cells[k]] for k in range(len(row))]
    numeric = [mostly_numbers(column) for column in columns]
    if _is_pandas_header(row, bool(body) and not any(numeric[:2])):
        return True
    if _labels_numeric_columns(row, columns, numeric):
        return True
    if len(row) > 3 and all(numeric) and not is_number(row[0]):
        raise _ambiguous_header_error(sample, first, label)  # such as id, 2019, 2020, 2021
    if _names_its_columns_below(row, columns):
        return True
    if not body or any(map(is_number, row)) or _recurs(sample, first):
        return False
    alike = list(map(_matches_id_pattern, row, columns))
    if all(alike):
        return False
    if not any(alike) and any(map(_share_an_id_pattern, columns)):
        return True
    raise _ambiguous_header_error(sample, first, label)


def _is_pandas_header(row: list[str], above_text_ids: bool) -> bool:
    """Whether a row is 0, 1, 2 and so on, as pandas labels unnamed columns."""
    positions = [str(k) for k in range(len(row))]
    return row == ["", *positions[:-1]] or (row == positions and above_text_ids)


def _labels_numeric_columns(row: list[str], columns: list[list[str]], numeric: list[bool]) -> bool:
    """Whether the row has words above the numeric columns, and those words do not recur below."""
    heads = [
        cell for cell, numbers in zip(row, numeric, strict=True) if numbers and cell not in MISSING
    ]
    seen_below = any(cell in column for cell in heads for column in columns)
    return bool(heads) and not any(map(is_number, heads[:2])) and not seen_below


def _names_its_columns_below(row: list[str], columns: list[list[str]]) -> bool:
    """Whether two cells recur only in another column, as model_a and model_b do under `winner`."""
    named = ([k for k, cell in enumerate(row) if cell in column] for column in columns)
    return not any(map(is_number, row)) and any(
        len(ends) == 2 and not {row[k] for k in ends} & {x for k in ends for x in columns[k]}
        for ends in named
    )


def _recurs(sample: TextSample, first: int) -> bool:
    """Whether one of a row's cells recurs anywhere below it, as an id would."""
    rest = bytes(sample.parsed.data[sample.parsed.ends[first] :]).decode(errors="replace")
    separators = " \t" if sample.syntax.delimiter == WHITESPACE else sample.syntax.delimiter
    return any(
        _whole_cell_pattern(cell, separators).search(rest)
        for cell in sample.rows[first][:8]
        if cell
    )


def _whole_cell_pattern(cell: str, separators: str) -> re.Pattern[str]:
    """Return a pattern that matches this text only as a whole cell."""
    ends = re.escape("\r\n" + separators)
    # If spaces are separators, matching them as padding too would backtrack quadratically.
    padding = "" if " " in separators else " *"
    return re.compile(f'[{ends}]{padding}"?{re.escape(cell)}"?{padding}([{ends}]|$)')


def _ambiguous_header_error(sample: TextSample, first: int, label: str) -> InputError:
    row = sample.rows[first]
    return InputError(
        f"Line {sample.parsed.lines[first] + 1} of {label} ({', '.join(row)[:80]}) could be a "
        "header or a row. Say which with --header or --no-header."
    )


def mostly_numbers(cells: list[str]) -> bool:
    """Whether more than half of the cells that are not missing are numbers."""
    present = [cell for cell in cells if cell not in MISSING]
    return 2 * sum(map(is_number, present)) > len(present)


def _id_pattern(cell: str) -> str:
    """Return what generated ids have in common: a template such as user0, or else a length."""
    template = re.sub(r"\d+", "0", cell)
    return template if re.fullmatch(r"\D*0\D*", template) and len(cell) < 16 else str(len(cell))


def _share_an_id_pattern(column: list[str]) -> bool:
    return len(set(column)) > 5 and len(set(map(_id_pattern, column))) == 1


def _matches_id_pattern(cell: str, column: list[str]) -> bool:
    return set(map(_id_pattern, column)) == {_id_pattern(cell)}

"""Tell a matrix from a list of edges, by a table's first rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from unicodedata import normalize

from ....errors import InputError
from ....options import Reading
from ...ids import canonical_labels
from ...missing import MISSING, is_total
from ..text.sample import MAX_TITLE_LINES, filled, is_number

Rows = Sequence[list[str]]

BLANK_CELLS = MISSING | {"-", "–", "—", ".", "..", "<NA>"}
# No list is likely to have more columns than this, and exactly as many rows.
_SURELY_A_MATRIX = 10
_FEW_COLUMNS = 3  # R calls those of a list X1, X2 and X3


@dataclass(frozen=True)
class Shape:
    """Where a matrix's cells lie, and what its columns are called."""

    first_row: int
    targets: list[str] | None  # None if there is no header
    has_sources: bool  # whether each row starts with its label


def find_shape(
    rows: Rows, complete: bool, list_width: int, reading: Reading, label: str, warnings: list[str]
) -> Shape | None:
    """Return a table's shape as a matrix, or None for a list.

    `rows` are `complete` if they are all. A list of up to `list_width` columns needs no flags.
    """
    if reading.matrix is False or not (reading.matrix or _leaves_it_open(reading)):
        return None
    if reading.header is not False and (labelled := _labelled(rows, complete)):
        return labelled
    shape = _by_form(rows, complete, reading.header)
    if reading.matrix:
        return shape
    cells = [row[shape.has_sources :] for row in rows[shape.first_row :]]
    if (shape.has_sources and shape.targets) or not _is_a_square_of_numbers(cells, complete):
        return None
    if len(cells[0]) > _SURELY_A_MATRIX:
        return shape
    return shape if _small_square_is_a_matrix(cells, shape, list_width, label, warnings) else None


def _is_a_square_of_numbers(cells: Rows, complete: bool) -> bool:
    size = len(cells[0]) if cells else 0
    square = len(cells) == size if complete else len(cells) <= size
    even = all(len(row) == size for row in cells)
    return size > 1 and square and even and _hold_numbers(cells, share=1)


def _small_square_is_a_matrix(
    cells: Rows, shape: Shape, list_width: int, label: str, warnings: list[str]
) -> bool:
    """Decide by the values. Where they leave it open, ask; or warn, if a list is far likelier."""
    size = len(cells[0])
    hollow = not any(_value(row[k]) for k, row in enumerate(cells))
    fractions = any(_value(cell) % 1 for row in cells for cell in row[: 2 - shape.has_sources])
    stochastic = all(abs(sum(map(_value, row)) - 1) < 0.02 for row in cells)
    narrow = size + shape.has_sources <= list_width
    if (fractions and (hollow or stochastic)) or (not narrow and (hollow or fractions)):
        return True
    question = (
        f"{label} has {size} rows of {size} numbers, so it could be a matrix or a list of edges. "
        "Say which with --matrix or --no-matrix."
    )
    if not narrow or (hollow and size > 2):
        raise InputError(question)
    warnings.append(f"{question} It was read as a list.")
    return False


def _leaves_it_open(reading: Reading) -> bool:
    return reading.names_no_ends and reading.weight is None


def _labelled(rows: Rows, complete: bool) -> Shape | None:
    """Find a header whose labels also start the rows below it."""
    for k, header in enumerate(rows[:MAX_TITLE_LINES]):
        body = [row for row in rows[k + 1 :] if filled(row) > 1 or row[0] in header]
        if filled(header) < 2 or len(body) < 2:
            continue
        # R leaves out the cell above the labels.
        cornered = any(len(row) != len(header) + 1 for row in body)
        if cornered and is_number(header[0]):
            return None
        targets = header[cornered:]
        across, down = (
            [normalize("NFKC", x) for x in canonical_labels(labels) if x and not is_total(x)]
            for labels in (targets, [row[0] for row in body])
        )
        shared = len({*map(str.casefold, across)} & {*map(str.casefold, down)})
        if len(across) > _FEW_COLUMNS:
            shared = max(shared, len({*across} & {*map(as_in_r, down)}))
        distinct = len({*across}) == len(across) and len({*down}) >= 0.9 * len(down)
        mostly = 2 * shared > len(down) and (
            2 * shared > len(across) or shared == len(down) or not complete
        )
        if shared > 1 and distinct and mostly and _hold_numbers([row[1:] for row in body]):
            return Shape(k + 1, targets, True)
    return None


def as_in_r(label: str) -> str:
    """Return a label as R respells it in a header."""
    return ("" if label[:1].isalpha() else "X") + re.sub(r"[^\w.]", ".", label)


def _by_form(rows: Rows, complete: bool, said: bool | None) -> Shape:
    """Return the shape that a table would have if it were a matrix."""
    titles = (k for k, row in enumerate(rows[:MAX_TITLE_LINES]) if filled(row) > 1)
    first = 0 if _hold_numbers(rows[:1]) else next(titles, 0)
    top, below = rows[first], rows[first + 1 :]
    has_sources = not _hold_numbers([row[:1] for row in below], share=0.5)
    counts_up = any(top == list(map(str, range(k, len(top) + k))) for k in (0, 1))
    one_more = len(below) == len(top) or not complete
    blank_corner = not top[0] and all(top[1:]) and all(row[0] for row in below)
    if said is None:
        named = not _hold_numbers([top[has_sources:]], share=0.5)
        said = named or blank_corner or (counts_up and one_more and len(top) > 4)
    if not said:
        return Shape(first, None, has_sources)
    short = bool(below) and len(below[0]) == len(top) + 1
    has_sources |= blank_corner or short or (complete and len(top) == len(below) + 1)
    return Shape(first + 1, top[has_sources and not short :], has_sources)


def _hold_numbers(rows: Rows, share: float = 0.9) -> bool:
    cells = [cell for row in rows for cell in row[:200] if cell not in BLANK_CELLS]
    return sum(map(is_number, cells)) >= share * len(cells)


def _value(cell: str) -> float:
    try:
        return 0 if cell in BLANK_CELLS else float(cell.replace(",", "."))
    except ValueError:
        return 1000  # its thousands are grouped

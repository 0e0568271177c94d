"""Turn the labels and the filled cells of a matrix into edges.

Tell a matrix from a list of edges, by a table's first rows.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ....errors import InputError
from ....options import Reading
from ...arrow import flags, from_numpy
from ...ids import canonical_labels, integers_or_names
from ...missing import MISSING, is_total
from ...numbers import Notation
from ...table import Cells
from ...tally import Tally, check_decimal_marks, warnings_of
from ...values import is_text, numbers
from ..converted import EDGE_COLUMNS, Converted, spool_edges
from ..text.sample import MAX_TITLE_LINES, filled, is_number

Rows = Sequence[list[str]]

BLANK_CELLS = MISSING | {"-", "–", "—", ".", "..", "<NA>"}
# No list is likely to have more columns than this, and exactly as many rows.
_SURELY_A_MATRIX = 10
_FEW_COLUMNS = 3  # R calls those of a list X1, X2 and X3

# Published tables round each cell, so their margins are only near the sums.
_ROUNDING = 0.02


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


@dataclass
class Entries:
    """A matrix's cells that are not blank or 0, gathered a run at a time."""

    label: str
    reading: Reading
    notation: Notation
    tally: Tally = field(default_factory=Tally)
    _runs: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = field(default_factory=list)

    def add(
        self, values: pa.Array, i: np.ndarray, j: np.ndarray, place: str, lines: np.ndarray
    ) -> None:
        """Add the cells at rows i and columns j. Errors name the `place` and one of the `lines`."""
        blank = values.is_null(nan_is_null=True)
        if is_text(values):
            blank = pc.or_(blank, pc.is_in(values, pa.array([*BLANK_CELLS, "0"], values.type)))
        cells = Cells({"weight": values}, lines, place, self.notation, tally=self.tally)
        kept = ~flags(blank)
        cells.keep(kept)
        weights = numbers(cells, "weight", "--no-matrix")
        bad = ~((weights >= 0) & (weights < np.inf))
        if bad.any() and not (self.reading.drop_invalid or self.reading.where):
            at = int(np.argmax(bad))
            raise InputError(
                f"{place} {cells.rows[at]}: the matrix holds {cells.arrays['weight'][at]}, where a "
                "number from 0 up or a blank belongs. Mend it, or skip it with --drop-invalid."
            )
        linked = weights != 0
        self._runs.append((i[kept][linked], j[kept][linked], weights[linked]))

    def write(
        self,
        sources: list[str] | int,
        targets: list[str] | int,
        folder: str,
        text_ids: bool = False,
    ) -> Converted:
        """Write the edges. Rows or columns without labels are given by their count."""
        check_decimal_marks(self.tally)
        warnings = warnings_of(self.tally)
        sources, targets = self._labels(sources, targets)
        targets = self._spelled_like(sources, targets, warnings)
        i, j, weights = map(np.concatenate, zip(*self._runs, strict=True))
        down = self._nodes(sources, {*targets}, i, j, weights, warnings)
        across = self._nodes(targets, {*sources}, j, i, weights, warnings)
        if 2 * len(down.keys() & across.keys()) < min(len(down), len(across)):
            warnings.append(
                f"Most rows of {self.label} have other labels than its columns, such as "
                f"{min(down.keys() - across.keys())!r}, and so are other nodes. Spell them alike."
            )
        names = {name: k for k, name in enumerate(down | across)}
        ids = pa.array(list(names), pa.large_string()) if text_ids else integers_or_names([*names])
        source, target = (
            np.array([names[x] if x in nodes else -1 for x in labels], np.int64)[places]
            for labels, nodes, places in ((sources, down, i), (targets, across, j))
        )
        inner = (source >= 0) & (target >= 0)
        ends = [ids.take(from_numpy(end[inner])) for end in (source, target)]
        rows = pa.table([*ends, from_numpy(weights[inner])], EDGE_COLUMNS)
        form = "a matrix with a row for each source"
        if margins := sorted({*sources, *targets} - {*names, ""} & {*targets}):
            form += f", without its margin {margins[0]!r}"
        return spool_edges(rows, ids, form, self.label, folder, warnings)

    def _labels(
        self, sources: list[str] | int, targets: list[str] | int
    ) -> tuple[list[str], list[str]]:
        """Label the rows like the columns, or the columns like the rows, or both from 0."""
        if not (isinstance(sources, list) and isinstance(targets, list)):
            rows, columns = (x if isinstance(x, int) else len(x) for x in (sources, targets))
            if rows != columns:
                raise not_square(self.label, f"{rows:,}", columns)
            counted = list(map(str, range(rows)))
            given = next((x for x in (sources, targets) if isinstance(x, list)), counted)
            numbered = {*given} == {*counted}
            sources, targets = (
                x if isinstance(x, list) else counted if numbered else given
                for x in (sources, targets)
            )
        return canonical_labels(sources), canonical_labels(targets)

    def _spelled_like(
        self, sources: list[str], targets: list[str], warnings: list[str]
    ) -> list[str]:
        """Give the columns that R has respelled the labels of their rows."""
        unmatched = {*sources} - {*targets, ""}
        spellings = Counter(map(as_in_r, unmatched))
        free = {*targets} - {*sources}
        rows = {y: x for x in unmatched if (y := as_in_r(x)) in free and spellings[y] == 1}
        if rows:
            warnings.append(
                f"Columns of {self.label} that are spelled as R does, such as {min(rows)!r}, were "
                f"matched with their rows, such as {rows[min(rows)]!r}."
            )
        return [rows.get(x, x) for x in targets]

    def _nodes(
        self,
        labels: list[str],
        opposite: set[str],
        own: np.ndarray,
        other: np.ndarray,
        weights: np.ndarray,
        warnings: list[str],
    ) -> dict[str, None]:
        """Return the labels of one side that are nodes, and not margins or notes."""
        used = np.bincount(own, minlength=len(labels)) > 0
        totals = [k for k, name in enumerate(labels) if is_total(name)]
        inner = ~np.isin(own, totals)

        def sums_the_rest(k: int) -> bool:
            sign = np.where(own == k, -1, inner)
            gaps = np.bincount(other, np.nan_to_num(weights) * sign)
            return bool(np.abs(gaps).sum() <= _ROUNDING * weights[own == k].sum())

        for k in totals:
            if not sums_the_rest(k) and labels[k] in opposite:
                warnings.append(
                    f"{labels[k]!r} in {self.label} was left out as a margin, though it is not the "
                    "sum of the rest. If it is a node, rename it."
                )
        # Under any name, a margin is at an end, and sums more than two others.
        for k in {0, len(labels) - 1} if len(labels) > 3 and not totals else ():
            if used[k] and sums_the_rest(k):
                totals.append(k)
        if unlabelled := [k for k, x in enumerate(labels) if not x and used[k] and k not in totals]:
            raise InputError(
                f"Row or column {unlabelled[0] + 1} of the matrix in {self.label} has numbers but "
                "no label. Give it one, or remove it."
            )
        return {
            name: None
            for k, name in enumerate(labels)
            if name and k not in totals and (used[k] or name in opposite)
        }


def not_square(label: str, rows: str, columns: int) -> InputError:
    return InputError(
        f"{label} has {rows} rows of {columns:,} numbers, so it is no square matrix. Label its "
        "rows and columns. If it is a list of edges, give --source and --target."
    )

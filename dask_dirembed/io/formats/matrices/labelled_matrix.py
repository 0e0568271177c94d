"""Recognise a table that is an adjacency matrix, and turn its entries into edges.

`find_matrix_layout` tells a matrix from an edge list by the first rows. `MatrixEntries` collects
the nonzero entries, matches row labels with column labels, and drops margins, which are the rows
and columns of totals.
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
from ...arrow import from_numpy, to_mask
from ...ids import canonical_labels, integers_or_names
from ...missing import MISSING, is_total
from ...numbers import Notation
from ...table import Cells
from ...tally import Tally, check_decimal_marks, warnings_of
from ...values import is_text, numbers
from ..converted import EDGE_COLUMNS, Converted, spool_edges
from ..text.sample import MAX_TITLE_LINES, count_filled, is_number

Rows = Sequence[list[str]]

BLANK_CELLS = MISSING | {"-", "–", "—", ".", "..", "<NA>"}
# A square table of numbers with more columns than this is unlikely to be an edge list.
_MAX_AMBIGUOUS_SIZE = 10
# R names an edge list's columns X1, X2 and X3, so such names suggest a matrix only in a table with
# more columns than this.
_EDGE_LIST_COLUMNS = 3

# The relative error that a margin may have. Published tables round each cell, so their margins only
# approximate the sums.
_MARGIN_TOLERANCE = 0.02


@dataclass(frozen=True)
class MatrixLayout:
    """Where a matrix's entries start in a table, and how its rows and columns are labelled."""

    first_row: int
    targets: list[str] | None  # the column labels, or None if there is no header
    has_sources: bool  # whether each row starts with its label


def find_matrix_layout(
    rows: Rows, complete: bool, list_width: int, reading: Reading, label: str, warnings: list[str]
) -> MatrixLayout | None:
    """Return a table's layout as an adjacency matrix, or None if it is an edge list.

    `rows` are the table's first rows, and `complete` says whether they are all of it. `list_width`
    is the most columns that an edge list can have without flags to choose among them. A table that
    could be either raises an `InputError`, or adds to `warnings`.
    """
    if reading.matrix is False or not (reading.matrix or _options_name_no_columns(reading)):
        return None
    if reading.header is not False and (labelled := _layout_from_labels(rows, complete)):
        return labelled
    layout = _layout_from_cell_types(rows, complete, reading.header)
    if reading.matrix:
        return layout
    cells = [row[layout.has_sources :] for row in rows[layout.first_row :]]
    if (layout.has_sources and layout.targets) or not _is_a_square_of_numbers(cells, complete):
        return None
    if len(cells[0]) > _MAX_AMBIGUOUS_SIZE:
        return layout
    return layout if _small_square_is_a_matrix(cells, layout, list_width, label, warnings) else None


def _is_a_square_of_numbers(cells: Rows, complete: bool) -> bool:
    size = len(cells[0]) if cells else 0
    square = len(cells) == size if complete else len(cells) <= size
    even = all(len(row) == size for row in cells)
    return size > 1 and square and even and _are_numbers(cells, share=1)


def _small_square_is_a_matrix(
    cells: Rows, layout: MatrixLayout, list_width: int, label: str, warnings: list[str]
) -> bool:
    """Decide from its values whether a small square of numbers is a matrix.

    The signs of a matrix are a zero diagonal, rows that sum to 1, and fractions where an edge list
    would have ids. If they do not settle it, this raises an error, or only warns if an edge list is
    far likelier.
    """
    size = len(cells[0])
    zero_diagonal = not any(_value(row[k]) for k, row in enumerate(cells))
    fractions = any(_value(cell) % 1 for row in cells for cell in row[: 2 - layout.has_sources])
    stochastic = all(abs(sum(map(_value, row)) - 1) < 0.02 for row in cells)
    narrow = size + layout.has_sources <= list_width
    if fractions and (zero_diagonal or stochastic):
        return True
    if not narrow and (zero_diagonal or fractions):
        return True
    question = (
        f"{label} has {size} rows of {size} numbers, so it could be a matrix or a list of edges. "
        "Say which with --matrix or --no-matrix."
    )
    if not narrow or (zero_diagonal and size > 2):
        raise InputError(question)
    warnings.append(f"{question} It was read as a list.")
    return False


def _options_name_no_columns(reading: Reading) -> bool:
    """Whether the options name none of an edge list's columns."""
    return reading.leaves_columns_to_detect and reading.weight is None


def _layout_from_labels(rows: Rows, complete: bool) -> MatrixLayout | None:
    """Find a header whose labels mostly recur as the first cells of the rows below it."""
    for k, header in enumerate(rows[:MAX_TITLE_LINES]):
        body = [row for row in rows[k + 1 :] if count_filled(row) > 1 or row[0] in header]
        if count_filled(header) < 2 or len(body) < 2:
            continue
        # R omits the corner cell above the row labels, so its header is one cell short.
        has_corner = any(len(row) != len(header) + 1 for row in body)
        if has_corner and is_number(header[0]):
            return None
        targets = header[has_corner:]
        column_labels, row_labels = (
            [normalize("NFKC", x) for x in canonical_labels(labels) if x and not is_total(x)]
            for labels in (targets, [row[0] for row in body])
        )
        shared = len({*map(str.casefold, column_labels)} & {*map(str.casefold, row_labels)})
        if len(column_labels) > _EDGE_LIST_COLUMNS:
            shared = max(shared, len({*column_labels} & {*map(_r_name, row_labels)}))
        height, width = len(row_labels), len(column_labels)
        distinct = len({*column_labels}) == width and len({*row_labels}) >= 0.9 * height
        covers_columns = 2 * shared > width or shared == height or not complete
        mostly_shared = 2 * shared > height and covers_columns
        if shared > 1 and distinct and mostly_shared and _are_numbers([row[1:] for row in body]):
            return MatrixLayout(k + 1, targets, True)
    return None


def _r_name(label: str) -> str:
    """Return a label as R's make.names respells it in a header, such as X7 or New.York."""
    return ("" if label[:1].isalpha() else "X") + re.sub(r"[^\w.]", ".", label)


def _layout_from_cell_types(rows: Rows, complete: bool, has_header: bool | None) -> MatrixLayout:
    """Return the layout that a table would have as a matrix, judging by which cells are text.

    `has_header` is the user's choice, or None to infer it.
    """
    titles = (k for k, row in enumerate(rows[:MAX_TITLE_LINES]) if count_filled(row) > 1)
    first = 0 if _are_numbers(rows[:1]) else next(titles, 0)
    top, below = rows[first], rows[first + 1 :]
    has_sources = not _are_numbers([row[:1] for row in below], share=0.5)
    counts_up = any(top == list(map(str, range(k, len(top) + k))) for k in (0, 1))
    square_below = len(below) == len(top) or not complete
    blank_corner = not top[0] and all(top[1:]) and all(row[0] for row in below)
    if has_header is None:
        named = not _are_numbers([top[has_sources:]], share=0.5)
        has_header = named or blank_corner or (counts_up and square_below and len(top) > 4)
    if not has_header:
        return MatrixLayout(first, None, has_sources)
    lacks_corner = bool(below) and len(below[0]) == len(top) + 1
    has_sources |= blank_corner or lacks_corner or (complete and len(top) == len(below) + 1)
    return MatrixLayout(first + 1, top[has_sources and not lacks_corner :], has_sources)


def _are_numbers(rows: Rows, share: float = 0.9) -> bool:
    """Whether at least this share of the non-blank cells are numbers, in the first 200 columns."""
    cells = [cell for row in rows for cell in row[:200] if cell not in BLANK_CELLS]
    return sum(map(is_number, cells)) >= share * len(cells)


def _value(cell: str) -> float:
    """Return a cell's approximate value, which is enough to classify the table."""
    try:
        return 0 if cell in BLANK_CELLS else float(cell.replace(",", "."))
    except ValueError:
        return 1000  # it has thousands separators, so any large integer will do


@dataclass
class MatrixEntries:
    """Collects a matrix's nonzero entries in batches, and writes them as edges."""

    label: str
    reading: Reading
    notation: Notation
    tally: Tally = field(default_factory=Tally)
    _batches: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = field(default_factory=list)

    def add(
        self, values: pa.Array, i: np.ndarray, j: np.ndarray, place: str, lines: np.ndarray
    ) -> None:
        """Add the entries at rows i and columns j.

        An error locates an entry by `place`, such as "a.csv, line", and its number in `lines`.
        """
        blank = values.is_null(nan_is_null=True)
        if is_text(values):
            blank = pc.or_(blank, pc.is_in(values, pa.array([*BLANK_CELLS, "0"], values.type)))
        cells = Cells({"weight": values}, lines, place, self.notation, tally=self.tally)
        kept = ~to_mask(blank)
        cells.keep(kept)
        weights = numbers(cells, "weight", "--no-matrix")
        bad = ~((weights >= 0) & (weights < np.inf))
        if bad.any() and not (self.reading.drop_invalid or self.reading.where):
            at = int(np.argmax(bad))
            raise InputError(
                f"{place} {cells.rows[at]}: the matrix holds {cells.arrays['weight'][at]}, where a "
                "non-negative number or a blank belongs. Correct it, or skip it with "
                "--drop-invalid."
            )
        nonzero = weights != 0
        self._batches.append((i[kept][nonzero], j[kept][nonzero], weights[nonzero]))

    def write(
        self,
        sources: list[str] | int,
        targets: list[str] | int,
        folder: str,
        text_ids: bool = False,
    ) -> Converted:
        """Write the edges to `folder`.

        `sources` and `targets` are the labels of the rows and the columns, or their number if they
        have none. With `text_ids`, labels stay text even if all are integers.
        """
        check_decimal_marks(self.tally)
        warnings = warnings_of(self.tally)
        sources, targets = self._labels(sources, targets)
        targets = self._undo_r_names(sources, targets, warnings)
        i, j, weights = map(np.concatenate, zip(*self._batches, strict=True))
        row_nodes = self._nodes(sources, {*targets}, i, j, weights, warnings)
        column_nodes = self._nodes(targets, {*sources}, j, i, weights, warnings)
        shared = row_nodes.keys() & column_nodes.keys()
        if 2 * len(shared) < min(len(row_nodes), len(column_nodes)) and not self.reading.bipartite:
            warnings.append(
                f"Most rows of {self.label} have other labels than its columns, such as "
                f"{min(row_nodes.keys() - column_nodes.keys())!r}, so they were read as "
                "separate nodes. If they are the same nodes, spell them alike."
            )
        names = {name: k for k, name in enumerate(row_nodes | column_nodes)}
        ids = pa.array(list(names), pa.large_string()) if text_ids else integers_or_names([*names])
        source, target = (
            np.array([names[x] if x in nodes else -1 for x in labels], np.int64)[indices]
            for labels, nodes, indices in ((sources, row_nodes, i), (targets, column_nodes, j))
        )
        inner = (source >= 0) & (target >= 0)
        ends = [ids.take(from_numpy(end[inner])) for end in (source, target)]
        rows = pa.table([*ends, from_numpy(weights[inner])], EDGE_COLUMNS)
        form = "a matrix with a row for each source"
        if margins := sorted({*sources, *targets} - {*names, ""} & {*targets}):
            form += f", without its margin {margins[0]!r}"
        return spool_edges(
            rows, [] if self.reading.bipartite else ids, form, self.label, folder, warnings
        )

    def _labels(
        self, sources: list[str] | int, targets: list[str] | int
    ) -> tuple[list[str], list[str]]:
        """Give an unlabelled axis the other's labels. If neither has any, number both from 0."""
        if not (isinstance(sources, list) and isinstance(targets, list)):
            rows, columns = (x if isinstance(x, int) else len(x) for x in (sources, targets))
            if rows != columns:
                raise not_square_error(self.label, f"{rows:,}", columns)
            indices = list(map(str, range(rows)))
            labels = next((x for x in (sources, targets) if isinstance(x, list)), indices)
            numbered = {*labels} == {*indices}
            sources, targets = (
                x if isinstance(x, list) else indices if numbered else labels
                for x in (sources, targets)
            )
        return canonical_labels(sources), canonical_labels(targets)

    def _undo_r_names(
        self, sources: list[str], targets: list[str], warnings: list[str]
    ) -> list[str]:
        """Return the column labels, with each that R has respelled replaced by its row's label."""
        unmatched = {*sources} - {*targets, ""}
        spellings = Counter(map(_r_name, unmatched))
        unmatched_targets = {*targets} - {*sources}
        restored = {
            y: x for x in unmatched if (y := _r_name(x)) in unmatched_targets and spellings[y] == 1
        }
        if restored:
            warnings.append(
                f"Columns of {self.label} that are spelled as R does, such as {min(restored)!r}, "
                f"were matched with their rows, such as {restored[min(restored)]!r}."
            )
        return [restored.get(x, x) for x in targets]

    def _nodes(
        self,
        labels: list[str],
        opposite: set[str],
        own: np.ndarray,
        other: np.ndarray,
        weights: np.ndarray,
        warnings: list[str],
    ) -> dict[str, None]:
        """Return the labels of one axis that are nodes, and not margins or footnotes, in order.

        `opposite` has the other axis's labels. `own` and `other` are each entry's indices along
        this axis and along the other.
        """
        used = np.bincount(own, minlength=len(labels)) > 0
        totals = [k for k, name in enumerate(labels) if is_total(name)]
        inner = ~np.isin(own, totals)

        def is_sum_of_the_rest(k: int) -> bool:
            sign = np.where(own == k, -1, inner)
            differences = np.bincount(other, np.nan_to_num(weights) * sign)
            return bool(np.abs(differences).sum() <= _MARGIN_TOLERANCE * weights[own == k].sum())

        for k in totals:
            if not is_sum_of_the_rest(k) and labels[k] in opposite:
                warnings.append(
                    f"{labels[k]!r} in {self.label} was left out as a margin, though it is not the "
                    "sum of the rest. If it is a node, rename it."
                )
        # Without a label such as Total, a margin must come first or last, and must be the sum of at
        # least three others.
        for k in {0, len(labels) - 1} if len(labels) > 3 and not totals else ():
            if used[k] and is_sum_of_the_rest(k):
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


def not_square_error(label: str, rows: str, columns: int) -> InputError:
    return InputError(
        f"{label} has {rows} rows of {columns:,} numbers, so it is not a square matrix. Label its "
        "rows and columns. If it is a list of edges, give --source and --target."
    )

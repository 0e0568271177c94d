"""Turn the labels and the filled cells of a matrix into edges."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ....errors import InputError
from ....options import Reading
from ...arrow import flags, from_numpy
from ...ids import canonical_labels, integers_or_names
from ...missing import is_total
from ...numbers import Notation
from ...table import Cells
from ...tally import Tally, check_decimal_marks, warnings_of
from ...values import is_text, numbers
from ..converted import EDGE_COLUMNS, Converted, spool_edges
from .shape import BLANK_CELLS, as_in_r

# Published tables round each cell, so their margins are only near the sums.
_ROUNDING = 0.02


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

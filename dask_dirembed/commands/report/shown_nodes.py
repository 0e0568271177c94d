"""The nodes that a picture knows, with their ids, names and values.

A figure knows only the sample. A page knows every node, up to a limit, so that each can be found.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, Self

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...io.arrow import from_numpy
from ...io.nodes.node_table import SIDE, NodeTable
from ...manifest.common import NamedNode, node_label
from ...results.stored_result import StoredResult
from ...results.vector_column import VECTOR
from ...runtime.runner import Runner
from .attributes import Attributes, look_up, names_of, naming_column
from .axes import floats
from .colours import Colouring, own_colouring, table_colouring
from .node_sample import Sample, is_named, node_labels
from .options import View

MAX_NODES = 1_000_000
# Each takes 3 to 4 bytes of a page. The columns that do not fit are kept only for the sample.
MAX_VALUES = 20_000_000


@dataclass(frozen=True)
class ShownNodes:
    """The sampled nodes come first, so a row of the sample has the same number here."""

    result: StoredResult[Any]
    view: View
    sample: Sample  # with all columns
    table: pa.Table  # all of these nodes, with some of the columns
    rows: np.ndarray  # in the result
    attributes: Attributes  # the columns of --nodes
    colours_by_attribute: bool  # whether --color names the first of those
    warnings: list[str]

    @classmethod
    def of(
        cls,
        runner: Runner,
        result: StoredResult[Any],
        view: View,
        sample: Sample,
        columns: Sequence[str] | None = None,
    ) -> Self:
        """Take the sample or, given `columns` in order of importance, all nodes if possible."""
        named = [name for name in (view.color, view.node_id) if name]
        given = (
            None if view.nodes is None else NodeTable(view.nodes, "--nodes", named, view.node_id)
        )
        colour_column = _colour_column_in_table(view.color, given, sample.table)
        keys = ["node", SIDE] if SIDE in sample.table.column_names else ["node"]
        table, rows = sample.table, sample.rows
        count = sum(part.rows for part in result.parts)
        if columns is not None and len(rows) < count <= MAX_NODES:
            own_colour = [view.color] if view.color and not colour_column else []
            fitting = _fitting(result, [*own_colour, *columns], count)
            read = list(dict.fromkeys(keys + fitting))
            rows = np.r_[rows, np.delete(np.arange(count), rows)]
            table = pa.concat_tables(part.read(read) for part in result.parts)
            table = table.take(from_numpy(rows))
        attributes: Attributes = {}
        warnings: list[str] = []
        if given:
            stored_order = np.argsort(rows)
            in_order = table.select(keys).take(from_numpy(stored_order))
            found, warnings = look_up(runner, given, result, in_order, colour_column)
            place = np.argsort(stored_order).tolist()
            attributes = {name: [cells[k] for k in place] for name, cells in found.items()}
        return cls(result, view, sample, table, rows, attributes, bool(colour_column), warnings)

    def __len__(self) -> int:
        return len(self.table)

    @property
    def covers_all(self) -> bool:
        return len(self) == self.result.manifest["counts"]["nodes"]

    @cached_property
    def ids(self) -> list[str]:
        return node_labels(self.table)

    @cached_property
    def naming_column(self) -> str | None:
        return naming_column(self.sampled_attributes)

    @cached_property
    def names(self) -> list[str]:
        given = self.attributes[self.naming_column] if self.naming_column else None
        return names_of(self.table, self.ids, given, self.result.manifest)

    @cached_property
    def sampled_attributes(self) -> Attributes:
        return {name: cells[: len(self.sample.rows)] for name, cells in self.attributes.items()}

    @property
    def marked(self) -> list[int]:
        """The rows of the nodes of --mark."""
        is_marked = is_named(self.sample.table, self.view.mark, self.result.has_merged_ids)
        return np.flatnonzero(is_marked).tolist()

    def row_of(self, listed: NamedNode) -> int:
        """Return the row of a node that the manifest names, and that was therefore sampled."""
        return self._row_of_id[node_label(listed)]

    @cached_property
    def _row_of_id(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.ids[: len(self.sample.rows)])}

    def holding(self, *columns: str) -> pa.Table:
        """Return the table of all these nodes if it has the columns, and otherwise the sample."""
        return self.table if set(columns) <= set(self.table.column_names) else self.sample.table

    def floats(self, column: str) -> np.ndarray:
        return floats(self.holding(column), column)

    def colourings(self, own: Sequence[str]) -> list[Colouring]:
        """List what to colour by: --color, then the attributes, and then the result's `own`."""
        first = [self.view.color] if self.view.color and not self.colours_by_attribute else []
        from_result = [own_colouring(self.holding(x), x) for x in dict.fromkeys([*first, *own])]
        # The column of names goes last, since a colour for each name would show nothing.
        naming = None if self.colours_by_attribute else self.naming_column
        from_table = [
            table_colouring(name, cells)
            for name, cells in self.attributes.items()
            if name != naming
        ]
        names = [table_colouring(naming, self.attributes[naming])] if naming else []
        return (from_result + from_table if first else from_table + from_result) + names


def _fitting(result: StoredResult[Any], columns: list[str], nodes: int) -> list[str]:
    """Return as many of the leading columns as fit on a page."""
    columns = list(dict.fromkeys(columns))
    widths = accumulate(result.dimensions if name == VECTOR else 1 for name in columns)
    return [x for x, width in zip(columns, widths, strict=True) if width * nodes <= MAX_VALUES]


def _colour_column_in_table(
    color: str | None, table: NodeTable | None, sample: pa.Table
) -> str | None:
    """Return the table's column for --color, or None if that is the result's own."""
    if table and color and table.resolver.has(color):
        return table.resolver.given(color, "--color")
    columns = [name for name in sample.column_names[1:] if name != VECTOR]
    if color and color not in columns:
        single = [x for x in columns if not x.rpartition("_")[2].isdecimal()]
        choices = [*single, *(table.schema.names[1:] if table else [])]
        raise InputError(
            f"There is no column {color!r} to colour by. Give a table that has it with --nodes"
            + (f", or choose a column such as {', '.join(choices)}." if choices else ".")
        )
    return None

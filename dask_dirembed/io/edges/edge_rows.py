"""Turn a table's cells into edges: filter the rows, validate them, and convert them."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrow import from_mask, from_numpy, text_scalar, to_mask, to_numpy
from ..batch import Batch
from ..column_lookup import explode
from ..formats.parquet import ParquetSplit
from ..ids import comparable
from ..table import BOTH_WAYS, Cells, Declared, TableSplit
from ..values import (
    check_ids,
    check_order,
    check_weights,
    is_text,
    numbers,
    plain,
    plain_or_encoded,
)
from .bipartite_signs import note_types
from .edge_columns import Columns
from .time_parts import joined_time
from .where import Filter


@dataclass(frozen=True)
class Selection:
    """The rows of a split that pass the filter, in the columns that were chosen.

    A split is a part of a table that one task can read on its own.
    """

    split: TableSplit
    columns: Columns
    where: Filter
    drop_invalid: bool
    decimal: str | None
    merge_ids: bool
    file_name: str  # relative to the folder that all input files share
    marks_ends: bool = False  # whether walks are to be read by `marked_events`

    def cells(self, encoded: Collection[str] = (), also: Iterable[str] = ()) -> Iterator[Cells]:
        """Yield batches of filtered rows, with the chosen columns and those in `also`.

        Only columns in `encoded` may stay dictionary-encoded.
        """
        chosen = [*self.columns.names, *also]
        split = self.split
        if self.where.expressions and isinstance(split, ParquetSplit):
            split = replace(split, may_pass=self.where.may_pass)
        for cells in split.cells(list(dict.fromkeys(chosen + self.where.columns))):
            cells.drop_invalid = self.drop_invalid
            cells.decimal = self.decimal
            if self.columns.order is None and not self.columns.wide:
                explode(cells, self.columns.ids, self.columns.weight)
            for name in self.columns.nodes:
                is_uuid = cells.arrays[name].type == pa.uuid()
                cells.tally.uuid_columns += is_uuid
                cells.tally.other_id_columns += not is_uuid
            cells.arrays = {name: plain_or_encoded(x) for name, x in cells.arrays.items()}
            cells.tally.rows_read += len(cells)
            for problem in list(cells.faults):
                cells.reject(cells.faults[problem], problem)
            if self.where.expressions:
                passes = self.where.passes(cells, self.columns.ids)
                cells.tally.rows_filtered += len(cells) - int(passes.sum())
                cells.keep(passes)
            cells.arrays |= {x: plain(cells.arrays[x]) for x in chosen if x not in encoded}
            cells.respell(self.columns.ids)
            if self.columns.id_from_file:
                cells.arrays[self.columns.ids[0]] = pa.repeat(
                    text_scalar(self.file_name), len(cells)
                )
            if parts := self.columns.order_parts:
                cells.arrays[str(self.columns.order)] = joined_time(
                    [cells.arrays[x] for x in parts]
                )
            yield cells

    def check_weights(self, cells: Cells) -> None:
        if self.columns.weight is not None:
            check_weights(cells, self.columns.weight)

    def weights(self, cells: Cells) -> np.ndarray | None:
        name = self.columns.weight
        return None if name is None else to_numpy(cells.arrays[name])


@dataclass(frozen=True)
class EdgeRows:
    """A split of an edge list, in which each row is one edge."""

    selection: Selection
    declared: Declared = field(default_factory=Declared)
    month_first: bool = False  # how to read a time such as 01/02/2024

    @property
    def size(self) -> int:
        return self.selection.split.size

    def batches(self) -> Iterator[Batch]:
        ends = self.selection.columns.ids
        nodes = self.declared.nodes
        for cells in self.selection.cells(encoded=ends if nodes is None else ()):
            self.selection.check_weights(cells)
            for name in ends:
                if nodes is None:
                    check_ids(cells, name)
                else:
                    _check_indices(cells, name, nodes)
            time = self._times(cells)
            note_types(cells, ends, self.selection.columns.types)
            source, target = (cells.arrays[name] for name in ends)
            weight = self.selection.weights(cells)
            if weight is not None:
                cells.tally.note_weights(weight)
            untyped = bool(cells.notation) and nodes is None
            both_ways = self._both_ways(cells)
            yield (batch := Batch(source, target, weight, cells.tally, untyped, time=time))
            if both_ways.any():
                yield _reversed(batch, both_ways)

    def _times(self, cells: Cells) -> np.ndarray | None:
        if not (name := self.selection.columns.time):
            return None
        whole, fraction, kinds = check_order(cells, name, "--time", self.month_first)
        cells.tally.time_kinds |= kinds
        return np.asarray(whole + fraction)

    def _both_ways(self, cells: Cells) -> np.ndarray:
        """Mark the rows that the file declares undirected."""
        kinds = self.selection.columns.kinds
        if self.declared.symmetric or kinds is None or not is_text(cells.arrays[kinds]):
            return np.full(len(cells), self.declared.symmetric)
        pattern = f"(?i)^({'|'.join(BOTH_WAYS)})$"
        undirected = to_mask(pc.match_substring_regex(cells.arrays[kinds], pattern))
        cells.tally.undirected_rows = int(undirected.sum())
        return undirected


def _check_indices(cells: Cells, name: str, nodes: range) -> None:
    """Convert a column of matrix indices to integers, and reject those outside `nodes`."""
    values = numbers(cells, name, "--source and --target")
    valid = (values >= nodes.start) & (values < nodes.stop) & (values == np.floor(values))
    remedy = f"The size line allows {nodes.start} to {nodes.stop - 1}"
    cells.reject(~valid, "an index outside the matrix", name, remedy)
    cells.arrays[name] = from_numpy(values[valid].astype(np.int64))


def _reversed(batch: Batch, rows: np.ndarray) -> Batch:
    """Return the reverse of each edge that the mask `rows` marks, apart from self-loops."""
    source, target = batch.source, batch.target
    reversible = rows & to_mask(pc.not_equal(*comparable(plain(source), plain(target))))
    mask = from_mask(reversible)
    weight, time = (x if x is None else x[reversible] for x in (batch.weight, batch.time))
    return Batch(target.filter(mask), source.filter(mask), weight, untyped=batch.untyped, time=time)

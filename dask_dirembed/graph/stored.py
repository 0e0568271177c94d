"""The graph as it lies in the work directory, a file for each row block."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
import pyarrow as pa

from ..blocks.matrix import Block, Matrix
from ..blocks.rows import Rows
from ..blocks.shelf import Shelf
from ..io.arrow import from_numpy
from ..runtime.arrays import load_arrays, save_arrays
from .ids import NodeIds
from .layout import Layout

_SUMS = ("out_weight", "in_weight", "self_weight")
_PLAIN = {pa.large_string(): pa.string(), pa.large_binary(): pa.binary()}


@dataclass(frozen=True)
class StoredGraph:
    """A small handle that any task can be given."""

    folder: str
    ids: NodeIds
    layout: Layout
    counts: dict[str, int]
    stored_bytes: int
    foreign_rows: int  # the sum, over blocks, of the other blocks' rows that each references

    @property
    def size(self) -> int:
        """The number of nodes in the largest component."""
        return self.layout.main_bounds[-1]

    def matrix(self, name: Literal["A", "S"], rows: Rows, shelf: Shelf) -> Matrix:
        """A team member's blocks of one matrix of the largest component."""

        def block(index: int) -> Block:
            stored = partial(shelf.stored, f"{self.folder}/{index}", often_used=name == "S")
            return Block(*(stored(f"{name}_{part}") for part in Block._fields))

        return Matrix.from_blocks(rows, [block(index) for index in rows.blocks], shelf)

    def save_values(self, rows: Rows, values: dict[str, np.ndarray], folder: str) -> None:
        """Store a member's rows of some vectors and blocks of vectors, for `node_table`."""

        def save(index: int, s: slice) -> None:
            block = rows.blocks[index]
            by_node = load_arrays(f"{self.folder}/{block}")["by_node"]
            sorted_values = {name: array[s].take(by_node, axis=0) for name, array in values.items()}
            save_arrays(f"{folder}/{block}", **sorted_values)

        rows.each_block(save)

    def node_table(self, values_folder: str, first: int, end: int) -> pa.Table:
        """The saved values of some consecutive nodes, which are null outside the largest component.

        A block of vectors `x` becomes the columns x_1, x_2 and so on.
        """
        component = load_arrays(self.layout.path)["component"][first:end]
        gathered: dict[str, np.ndarray] = {}
        for block in range(len(self.layout.bounds) - 1):
            stored = load_arrays(f"{self.folder}/{block}")
            share = slice(*np.searchsorted(stored["node"], np.array([first, end], np.uint32)))
            places = stored["node"][share].astype(np.intp) - first
            values = (
                load_arrays(f"{values_folder}/{block}") if block < self.layout.main_blocks else {}
            )
            for name, array in (values | {name: stored[name] for name in _SUMS}).items():
                if name not in gathered:
                    gathered[name] = np.zeros((*array.shape[1:], end - first))
                gathered[name][..., places] = array[share].T

        embedded = component == 0 if component.any() else None
        ids = self.ids.take(np.arange(first, end))
        columns = {
            "node": ids.cast(_PLAIN.get(ids.type, ids.type)),
            "component": from_numpy(component),
        }
        for name, array in gathered.items():
            present = None if name in _SUMS else embedded
            if array.ndim == 1:
                columns[name] = from_numpy(array, present)
            else:
                columns |= {f"{name}_{k}": from_numpy(x, present) for k, x in enumerate(array, 1)}
        return pa.Table.from_arrays(list(columns.values()), list(columns))

"""The graph as it lies in the work directory, a file for each row block."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from ..blocks.matrix import Block, Matrix
from ..blocks.rows import Rows
from ..blocks.shelf import Shelf
from ..io.arrow import from_numpy
from ..runtime.arrays import Arrays, save_arrays
from ..runtime.storage import is_remote
from .ids import NodeIds
from .layout import Layout

_PART_ROWS = 1 << 17
_PARTS_BEFORE_THEY_GROW = 64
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
    warnings: list[str]  # about how the input was read

    @property
    def size(self) -> int:
        """The number of nodes in the largest component."""
        return self.layout.main_bounds[-1]

    def node_ranges(self) -> list[tuple[int, int]]:
        """The first node and the end of each part of the result."""
        n = len(self.ids)
        parts = -(-n // _PART_ROWS)
        parts = min(parts, int((parts * _PARTS_BEFORE_THEY_GROW) ** 0.5))
        return [(n * k // parts, n * (k + 1) // parts) for k in range(parts)]

    def matrix(self, name: Literal["A", "S"], rows: Rows, shelf: Shelf) -> Matrix:
        """A team member's blocks of one matrix of the largest component."""

        def block(index: int) -> Block:
            stored = partial(
                shelf.stored,
                f"{self.folder}/{index}",
                often_used=name == "S" or is_remote(self.folder),
            )
            return Block(*(stored(f"{name}_{part}") for part in Block._fields))

        return Matrix.from_blocks(rows, [block(index) for index in rows.blocks], shelf)

    def scipy_block(self, name: Literal["A", "S"], block: int) -> csr_array:
        """One block's rows in float64, with a column for every row of the layout."""
        stored = Arrays(f"{self.folder}/{block}")
        indptr, indices, values = (stored[f"{name}_{part}"] for part in Block._fields)
        arrays = values.astype(np.float64), indices.astype(np.int32), indptr.astype(np.int32)
        return csr_array(arrays, shape=(len(indptr) - 1, len(self.ids)))

    def save_values(self, rows: Rows, values: dict[str, np.ndarray], folder: str) -> None:
        """Store a member's rows of some vectors and blocks of vectors, for `node_table`."""

        def save(index: int, s: slice) -> None:
            block = rows.blocks[index]
            by_node = Arrays(f"{self.folder}/{block}")["by_node"]
            sorted_values = {name: array[s].take(by_node, axis=0) for name, array in values.items()}
            save_arrays(f"{folder}/{block}", **sorted_values)

        rows.each_block(save)

    def node_table(self, values_folder: str, first: int, end: int) -> pa.Table:
        """The saved values of some consecutive nodes, which are null outside the largest component.

        A block of vectors `x` becomes the columns x_1, x_2 and so on.
        """
        component = Arrays(self.layout.path).part("component", first, end)
        gathered: dict[str, np.ndarray] = {}
        for block in range(len(self.layout.bounds) - 1):
            stored = Arrays(f"{self.folder}/{block}")
            nodes = stored["node"]
            low, high = np.searchsorted(nodes, np.array([first, end], np.uint32))
            places = nodes[low:high].astype(np.intp) - first
            sources = dict.fromkeys(_SUMS, stored)
            if block < self.layout.main_blocks:
                values = Arrays(f"{values_folder}/{block}")
                sources = dict.fromkeys(values, values) | sources
            for name, arrays in sources.items():
                array = arrays.part(name, low, high)
                if name not in gathered:
                    gathered[name] = np.zeros((*array.shape[1:], end - first))
                gathered[name][..., places] = array.T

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

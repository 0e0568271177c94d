"""The built graph in the work directory: one file for each row block of A and of S.

A is the matrix of edge weights, and S = (A + Aᵀ)/2. Both are in CSR, in the narrowest types that
lose nothing. In a row of S the entries of A come first, except that a self-loop is last in both. So
A needs no column indices of its own. If 2S holds only small integers, as when the weights are
counts, 2S is stored instead of S.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from ..errors import InputError
from ..linalg.halo import Halo
from ..linalg.matrix import Matrix
from ..linalg.partition import SMALL_GRAPH_NODES, RowPartition
from ..linalg.spill import SpillBuffer
from ..linalg.terms import Block
from ..linalg.tiles import Csr
from ..manifest.common import Counts
from ..runtime.comm.communicator import Communicator
from ..runtime.file_shuffle import Inbox
from ..runtime.runner import Runner
from ..runtime.shared_files import shared_arrays
from ..storage.arrays import Arrays
from ..storage.fs import is_remote
from .edge_pieces import narrowed
from .ids.node_ids import NodeIds
from .layout import Layout
from .node_values import received_values, send_values, sent_values
from .walk_steps import StepFiles

MatrixName = Literal["A", "S"]
_COUNT_TYPES = np.uint8, np.uint16

# A small graph with at most this many entries leaves its products to SciPy, so that fewer kernels
# need to be compiled.
_MAX_UNCOMPILED_ENTRIES = 600_000


@dataclass(frozen=True)
class StoredGraph:
    """A built graph. It is a small handle on the files, so any task can be given it."""

    folder: str
    sums: str  # the folder of each node's out_weight, in_weight and self_weight
    ids: NodeIds
    layout: Layout
    counts: Counts
    stored_bytes: int  # what the largest component's A and S take on disk
    held_bytes: int  # what its S takes in memory
    halo_rows: int  # the sum, over its blocks, of the rows of other blocks that each refers to
    warnings: list[str]  # about how the input was read
    cell: str | None  # the size of the grid cells, if the graph comes from tracks
    steps: StepFiles  # the individual steps of walks or tracks, if any are to be held out
    # What a command's `EdgeEditor` saved: the ends of walks for `fates`, the rows for `recommend`.
    editor_file: str | None = None

    @property
    def size(self) -> int:
        """The number of nodes in the largest component."""
        return self.layout.main_bounds[-1]

    @property
    def largest(self) -> "Region":
        return Region(self, range(self.layout.main_blocks))

    @property
    def whole(self) -> "Region":
        return Region(self, range(len(self.layout.bounds) - 1))

    def require_edges(self) -> None:
        if self.size == 1:
            raise InputError(
                "The input has no edges between different nodes: every row is a self-loop or has "
                "weight 0. Check --source, --target and --weight."
            )

    def total_weight(self, runner: Runner, region: "Region") -> float:
        """Return the sum of the weights of a region's edges."""
        return float(sum(runner.map(self._weight_of_block, region.blocks)))

    def _weight_of_block(self, block: int) -> float:
        return float(self.block("A", block).values().sum(dtype=float))

    def block(self, name: MatrixName, block: int) -> Block:
        return stored_block(f"{self.folder}/{block}", name, self.layout.bounds[block])

    def scipy_block(self, name: MatrixName, block: int) -> csr_array:
        """Return one block's rows in float64, with a column for every row of the layout."""
        indptr, indices, values = self.block(name, block).arrays()
        arrays = values.astype(np.float64), indices.astype(np.int32), indptr.astype(np.int32)
        return csr_array(arrays, shape=(len(indptr) - 1, len(self.ids)))

    def save_block_values(self, block: int, values: dict[str, np.ndarray], folder: str) -> None:
        """Store one block's rows of some vectors and blocks of vectors, for `node_values`."""
        send_values(folder, block, Arrays(f"{self.folder}/{block}"), values, len(self.ids))

    def node_values(
        self, inbox: Inbox, first: int, end: int
    ) -> tuple[pa.Array, dict[str, np.ndarray]]:
        """Return the ids of the nodes first..end, and their result values by name."""
        values = received_values(inbox, first, end)
        values["component"] = Arrays(self.layout.path).part("component", first, end)
        nodes = np.arange(first, end)
        if self.ids.first_target:
            values["side"] = self.ids.side_of(nodes)
        return self.ids.take(nodes), values


@dataclass(frozen=True)
class Region:
    """A range of blocks that holds whole components, seen as a graph whose rows count from 0."""

    graph: StoredGraph
    blocks: range

    @property
    def first_row(self) -> int:
        return self.graph.layout.bounds[self.blocks.start]

    @property
    def bounds(self) -> np.ndarray:
        bounds = self.graph.layout.bounds[self.blocks.start : self.blocks.stop + 1]
        return np.array(bounds) - self.first_row

    @property
    def size(self) -> int:
        return int(self.bounds[-1])

    def rows(self, comm: Communicator) -> RowPartition:
        """Partition the region's rows among the ranks of `comm`."""
        tiny = len(self.blocks) == 1 and self.size <= SMALL_GRAPH_NODES
        uncompiled = (
            tiny and self.graph.block("S", self.blocks[0]).indptr()[-1] <= _MAX_UNCOMPILED_ENTRIES
        )
        return RowPartition(comm, self.bounds, self.graph.layout.locality, uncompiled)

    def nodes(self, rows: RowPartition) -> np.ndarray:
        """Return the node of each of a rank's rows."""
        first = self.first_row + rows.start
        return Arrays(self.graph.layout.path).part("node", first, first + rows.count)

    def first_component(self) -> int:
        """Return the number of the region's first component."""
        layout = shared_arrays(self.graph.layout.path)
        (node,) = layout.part("node", self.first_row, self.first_row + 1)
        return int(layout["component"][node])

    def component_sizes(self) -> np.ndarray:
        """Return the sizes of the region's components, which decrease."""
        layout = shared_arrays(self.graph.layout.path)
        nodes = layout.part("node", self.first_row, self.first_row + self.size)
        component = layout["component"][nodes]
        return np.bincount(component - component[0])

    def matrix(
        self, name: MatrixName, rows: RowPartition, spill: SpillBuffer, halo: Halo | None = None
    ) -> Matrix:
        """Return a rank's blocks of one matrix. A can use the halo of S."""
        folder = self.graph.folder

        def load(index: int) -> Block:
            stored = self.graph.block(name, self.blocks[index])
            block = Block(*(spill.stored(read, name == "S", is_remote(folder)) for read in stored))
            if self.first_row:
                return block._replace(indices=spill.keep(block.indices() - self.first_row))
            return block

        matrix = Matrix.from_blocks(rows, rows.comm.map(load, rows.blocks), spill, halo)
        counted = all(holds_counts(f"{folder}/{self.blocks[index]}") for index in rows.blocks)
        return replace(matrix, holds_counts=all(rows.comm.all_gather(counted)))

    def transposed(self, A: Matrix, S: Matrix) -> Matrix:
        """Return a rank's rows of Aᵀ = 2S - A, from what `matrix` gave for A and for S."""

        def subtract(index: int, s: slice) -> Block:
            indptr, indices, values = S.blocks[index].arrays()
            values = 2 * values.astype(np.float64)
            in_A = _entries_of_A(indptr, indices, A.blocks[index].indptr(), s.start)
            values[in_A] -= A.blocks[index].values()
            (kept,) = np.nonzero(values > 0)
            starts = np.searchsorted(kept, indptr).astype(np.uint32)
            arrays = starts, indices[kept], narrowed(values[kept], np.float32)
            return Block(*map(S.spill.keep, arrays))

        return replace(S, blocks=S.rows.each_block(subtract))

    def save_values(self, rows: RowPartition, values: dict[str, np.ndarray], folder: str) -> None:
        """Store a rank's rows of some vectors and blocks of vectors, for `node_values`."""

        def save(index: int, s: slice) -> None:
            block = self.blocks[rows.blocks[index]]
            self.graph.save_block_values(block, {name: x[s] for name, x in values.items()}, folder)

        rows.each_block(save)

    def load_values(self, rows: RowPartition, folder: str, *names: str) -> list[np.ndarray]:
        """Return a rank's rows of the values `names`, which `save_values` stored."""

        def load(index: int, _: slice) -> list[np.ndarray]:
            block = self.blocks[rows.blocks[index]]
            by_node = Arrays(f"{self.graph.folder}/{block}")["by_node"]
            return sent_values(folder, block, by_node, names)

        return [np.concatenate(x) for x in zip(*rows.each_block(load), strict=True)]


def packed(A: Csr, S: Csr) -> dict[str, np.ndarray]:
    """Return the arrays to store for a block. Any unused tail of A's and S's arrays is cut off."""
    entries = S[0][-1]
    values = narrowed(S[2][:entries], np.float32)
    if values.dtype == np.float32 and values.max(initial=0) < 2**15:
        doubled = narrowed(2 * values, *_COUNT_TYPES)
        values = doubled if doubled.dtype.kind == "u" else values
    return {
        "A_indptr": A[0],
        "A_values": narrowed(A[2][: A[0][-1]], *_COUNT_TYPES, np.float32),
        "S_indptr": S[0],
        "S_indices": S[1][:entries],
        "S_values": values,
    }


def holds_counts(path: str) -> bool:
    """Whether a block's file stores 2S as integers, rather than S as floats."""
    return Arrays(path).part("S_values", 0, 0).dtype.kind == "u"


def stored_block(path: str, name: MatrixName, first_row: int) -> Block:
    """Return a block that reads its file whenever it is used."""
    indices = partial(_array, path, "S_indices")
    return Block(
        partial(_array, path, f"{name}_indptr"),
        indices if name == "S" else partial(_directed_indices, path, first_row),
        partial(_values, path, name),
    )


def _array(path: str, name: str) -> np.ndarray:
    return Arrays(path)[name]


def _values(path: str, name: MatrixName) -> np.ndarray:
    values = _array(path, f"{name}_values")
    if values.dtype.kind == "f":
        return values
    return np.asarray(np.multiply(values, 0.5 if name == "S" else 1, dtype=np.float32))


def _directed_indices(path: str, first_row: int) -> np.ndarray:
    """Recover A's column indices from those of S."""
    stored = Arrays(path)
    indices = stored["S_indices"]
    in_A = _entries_of_A(stored["S_indptr"], indices, stored["A_indptr"], first_row)
    return np.asarray(indices[in_A])


def _entries_of_A(
    indptr: np.ndarray, indices: np.ndarray, A_indptr: np.ndarray, first_row: int
) -> np.ndarray:
    """Mark those entries of a block of S that A has too."""
    lengths, A_lengths = np.diff(indptr), np.diff(A_indptr)
    rows = np.flatnonzero(A_lengths)
    loops = np.zeros_like(A_lengths)
    loops[rows] = indices[indptr[rows + 1] - 1] == first_row + rows
    # A row of S has three runs: A's entries, the entries that only Aᵀ has, and any self-loop.
    run_lengths = np.column_stack([A_lengths - loops, lengths - A_lengths, loops]).ravel()
    return np.repeat(np.tile([True, False, True], len(A_lengths)), run_lengths)

"""The graph as it lies in the work directory, a file for each row block."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from ..blocks.halo import Halo
from ..blocks.matrix import Matrix
from ..blocks.partition import SMALL_GRAPH_NODES, RowPartition
from ..blocks.spill import SpillBuffer
from ..blocks.terms import Block
from ..errors import InputError
from ..manifest.common import Counts
from ..runtime.comm.communicator import Communicator
from ..storage.arrays import Arrays, save_arrays
from ..storage.fs import is_remote
from .block_files import MatrixName, holds_counts, stored_block
from .ids.numbering import NodeIds
from .layout import Layout
from .steps import StepFiles

_SMALL_ENTRIES = 600_000
_PART_ROWS = 1 << 17
_PARTS_BEFORE_THEY_GROW = 64
_SUMS = ("out_weight", "in_weight", "self_weight")


@dataclass(frozen=True)
class StoredGraph:
    """A built graph. It is a small handle on the files, so any task can be given it."""

    folder: str
    ids: NodeIds
    layout: Layout
    counts: Counts
    stored_bytes: int
    held_bytes: int  # what S takes in memory
    foreign_rows: int  # the sum, over blocks, of the other blocks' rows that each references
    warnings: list[str]  # about how the input was read
    cell: str | None  # the size of the cells, if the nodes are those of tracks
    steps: StepFiles  # of walks or tracks, if any are to be held out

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
                "The input has no edges between different nodes: every row is a self-loop or "
                "weighs 0. Check --source, --target and --weight."
            )

    def node_ranges(self) -> list[tuple[int, int]]:
        """Return the first node and the end of each part of the result."""
        n = len(self.ids)
        parts = -(-n // _PART_ROWS)
        parts = min(parts, int((parts * _PARTS_BEFORE_THEY_GROW) ** 0.5))
        return [(n * k // parts, n * (k + 1) // parts) for k in range(parts)]

    def block(self, name: MatrixName, block: int) -> Block:
        return stored_block(f"{self.folder}/{block}", name, self.layout.bounds[block])

    def scipy_block(self, name: MatrixName, block: int) -> csr_array:
        """Return one block's rows in float64, with a column for every row of the layout."""
        indptr, indices, values = self.block(name, block).arrays()
        arrays = values.astype(np.float64), indices.astype(np.int32), indptr.astype(np.int32)
        return csr_array(arrays, shape=(len(indptr) - 1, len(self.ids)))

    def save_block_values(self, block: int, values: dict[str, np.ndarray], folder: str) -> None:
        """Store one block's rows of some vectors and blocks of vectors, for `node_values`."""
        by_node = Arrays(f"{self.folder}/{block}")["by_node"]
        sorted_values = {name: array.take(by_node, axis=0) for name, array in values.items()}
        save_arrays(f"{folder}/{block}", **sorted_values)

    def node_values(
        self, folders: list[str], blocks: range, first: int, end: int
    ) -> tuple[pa.Array, dict[str, np.ndarray]]:
        """Return the ids of some consecutive nodes, and their values by name.

        These are the graph's own, and those that were saved for the first `blocks`, or else NaN.
        """
        gathered: dict[str, np.ndarray] = {}
        for block in self.whole.blocks:
            stored = Arrays(f"{self.folder}/{block}")
            nodes = stored["node"]
            low, high = np.searchsorted(nodes, np.array([first, end], np.uint32))
            if low == high and gathered:  # the first block names the columns, whatever it holds
                continue
            places = nodes[low:high].astype(np.intp) - first
            sources = dict.fromkeys(_SUMS, stored)
            if block in blocks:
                for folder in folders:
                    values = Arrays(f"{folder}/{block}")
                    sources = dict.fromkeys(values, values) | sources
            for name, arrays in sources.items():
                array = arrays.part(name, low, high)
                if name not in gathered:
                    gathered[name] = np.full((*array.shape[1:], end - first), np.nan)
                gathered[name][..., places] = array.T
        gathered["component"] = Arrays(self.layout.path).part("component", first, end)
        wanted = np.arange(first, end)
        if self.ids.first_target:
            gathered["side"] = self.ids.side_of(wanted)
        # Each column is contiguous, as Arrow wants it.
        return self.ids.take(wanted), {name: x.T for name, x in gathered.items()}


@dataclass(frozen=True)
class Region:
    """Consecutive blocks that hold whole components, as a graph whose rows count from 0."""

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
        """Deal out the rows to some ranks."""
        tiny = len(self.blocks) == 1 and self.size <= SMALL_GRAPH_NODES
        uncompiled = tiny and self.graph.block("S", self.blocks[0]).indptr()[-1] <= _SMALL_ENTRIES
        return RowPartition(comm, self.bounds, self.graph.layout.locality, uncompiled)

    def nodes(self, rows: RowPartition) -> np.ndarray:
        """Return the node of each of a rank's rows."""
        first = self.first_row + rows.start
        return Arrays(self.graph.layout.path).part("node", first, first + rows.count)

    def component_sizes(self) -> np.ndarray:
        """Return the sizes of the region's components, which decrease."""
        layout = Arrays(self.graph.layout.path)
        nodes = layout.part("node", self.first_row, self.first_row + self.size)
        component = layout["component"][nodes]
        return np.bincount(component - component[0])

    def matrix(
        self, name: MatrixName, rows: RowPartition, spill: SpillBuffer, halo: Halo | None = None
    ) -> Matrix:
        """Return a rank's blocks of one matrix. A can use the halo of S."""
        folder = self.graph.folder

        def load(index: int) -> Block:
            often_used = name == "S" or is_remote(folder)
            stored = self.graph.block(name, self.blocks[index])
            block = Block(*(spill.stored(read, often_used) for read in stored))
            if self.first_row:
                return block._replace(indices=spill.keep(block.indices() - self.first_row))
            return block

        matrix = Matrix.from_blocks(rows, rows.comm.map(load, rows.blocks), spill, halo)
        counted = all(holds_counts(f"{folder}/{self.blocks[index]}") for index in rows.blocks)
        return replace(matrix, counted=all(rows.comm.all_gather(counted)))

    def save_values(self, rows: RowPartition, values: dict[str, np.ndarray], folder: str) -> None:
        """Store a rank's rows of some vectors and blocks of vectors, for `node_values`."""

        def save(index: int, s: slice) -> None:
            block = self.blocks[rows.blocks[index]]
            self.graph.save_block_values(block, {name: x[s] for name, x in values.items()}, folder)

        rows.each_block(save)

    def load_values(self, rows: RowPartition, folder: str, name: str) -> np.ndarray:
        """Return a rank's rows of something that `save_values` stored."""

        def load(index: int, _: slice) -> np.ndarray:
            block = self.blocks[rows.blocks[index]]
            stored = Arrays(f"{folder}/{block}")[name]
            values = np.empty_like(stored)
            values[Arrays(f"{self.graph.folder}/{block}")["by_node"]] = stored
            return values

        return np.concatenate(rows.each_block(load))

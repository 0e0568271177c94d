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
from ..runtime.copies import shared_arrays
from ..runtime.exchange import Inbox
from ..storage.arrays import Arrays
from ..storage.fs import is_remote
from .block_files import MatrixName, holds_counts, stored_block
from .ids.node_ids import NodeIds
from .layout import Layout
from .node_values import received_values, send_values, sent_values
from .steps import StepFiles

_SMALL_ENTRIES = 600_000


@dataclass(frozen=True)
class StoredGraph:
    """A built graph. It is a small handle on the files, so any task can be given it."""

    folder: str
    sums: str  # the folder of each node's out_weight, in_weight and self_weight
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
        """Return the ids of a part's nodes, and their values by name."""
        values = received_values(inbox, first, end)
        values["component"] = Arrays(self.layout.path).part("component", first, end)
        nodes = np.arange(first, end)
        if self.ids.first_target:
            values["side"] = self.ids.side_of(nodes)
        return self.ids.take(nodes), values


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

    def first_component(self) -> int:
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
        return replace(matrix, counted=all(rows.comm.all_gather(counted)))

    def save_values(self, rows: RowPartition, values: dict[str, np.ndarray], folder: str) -> None:
        """Store a rank's rows of some vectors and blocks of vectors, for `node_values`."""

        def save(index: int, s: slice) -> None:
            block = self.blocks[rows.blocks[index]]
            self.graph.save_block_values(block, {name: x[s] for name, x in values.items()}, folder)

        rows.each_block(save)

    def load_values(self, rows: RowPartition, folder: str, *names: str) -> list[np.ndarray]:
        """Return a rank's rows of some of what `save_values` stored."""

        def load(index: int, _: slice) -> list[np.ndarray]:
            block = self.blocks[rows.blocks[index]]
            by_node = Arrays(f"{self.graph.folder}/{block}")["by_node"]
            return sent_values(folder, block, by_node, names)

        return [np.concatenate(x) for x in zip(*rows.each_block(load), strict=True)]

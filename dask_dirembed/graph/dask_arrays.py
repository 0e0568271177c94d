"""The stored graph as Dask arrays, and lazy products with its scaled matrices."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, Literal

import dask.array as da
import numpy as np
import scipy.sparse as sp
from dask.array.dispatch import tensordot_lookup
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from scipy.sparse import csr_array

from ..linalg.matrix import Matrix
from ..manifest.common import SIDES
from ..storage.arrays import Arrays, save_arrays
from .stored_graph import MatrixName, StoredGraph


class RowBlock(sp.csr_array):
    """A CSR array with which `dask.array.dot` is a matrix product.

    On plain SciPy arrays Dask computes it with `*`, and silently multiplies elementwise.
    """

    @property
    def _csc_container(self) -> type:
        return _TransposedBlock


class _TransposedBlock(sp.csc_array):
    """The transpose of a `RowBlock`, which becomes one again when it is transposed back."""

    @property
    def _csr_container(self) -> type:
        return RowBlock


@tensordot_lookup.register((RowBlock, _TransposedBlock))
def _tensordot(a: Any, b: Any, axes: tuple[tuple[int], tuple[int]]) -> Any:
    (a_axis,), (b_axis,) = axes
    return (a if a_axis == a.ndim - 1 else a.T) @ (b if b_axis == 0 else b.T)


def affinity_array(graph: StoredGraph, matrix: MatrixName = "A") -> da.Array:
    """Return A or S on the largest component, with one chunk for each row block."""
    name = f"affinity-{tokenize(graph.folder, matrix)}"
    rows = np.diff(graph.layout.main_bounds).tolist()
    tasks = {(name, k, 0): (partial(_row_block, graph, matrix, k),) for k in range(len(rows))}
    return da.Array(tasks, name, (tuple(rows), (graph.size,)), meta=RowBlock((0, 0)))


def node_array(graph: StoredGraph) -> da.Array:
    """Return the node id of each row of `affinity_array`."""
    return _by_row(graph, "nodes", _ids)


def side_array(graph: StoredGraph) -> da.Array:
    """Return whether each row of a bipartite graph's `affinity_array` is a source or a target."""
    return _by_row(graph, "sides", _sides)


def _by_row(
    graph: StoredGraph, label: str, values_of: Callable[[StoredGraph, int, int], np.ndarray]
) -> da.Array:
    """Return a Dask vector, chunked like the rows, from `values_of(graph, first, end)`."""
    name = f"{label}-{tokenize(graph.folder)}"
    bounds = graph.layout.main_bounds
    tasks = {
        (name, k): (partial(values_of, graph, *pair),) for k, pair in enumerate(pairwise(bounds))
    }
    return da.Array(
        tasks, name, (tuple(np.diff(bounds).tolist()),), meta=values_of(graph, 0, 1)[:0]
    )


def _row_block(graph: StoredGraph, matrix: MatrixName, block: int) -> RowBlock:
    A = graph.scipy_block(matrix, block)
    return RowBlock((A.data, A.indices, A.indptr), shape=(A.shape[0], graph.size))


def _sides(graph: StoredGraph, first: int, end: int) -> np.ndarray:
    nodes = Arrays(graph.layout.path).part("node", first, end)
    return np.asarray(np.array(SIDES, object)[graph.ids.side_of(nodes)])


def _ids(graph: StoredGraph, first: int, end: int) -> np.ndarray:
    nodes = Arrays(graph.layout.path).part("node", first, end)
    return np.asarray(graph.ids.take(nodes).to_numpy(zero_copy_only=False))


def save_scales(M: Matrix, stays: np.ndarray | None, folder: str) -> list[list[int]]:
    """Store this rank's share of M's diagonal scalings in `folder`, for a `LazyProduct`.

    `stays` selects the rows in which M is the identity. Returns, for every block of every rank, the
    blocks that its columns refer to.
    """
    rows = M.rows
    is_identity = np.zeros(M.rows.count, bool)
    if stays is not None:
        is_identity[stays] = True
    left, right = np.asarray(M.left), np.asarray(M.right)
    global_rows = np.r_[rows.start : rows.stop, M.halo.nodes]

    def save(index: int, s: slice) -> list[int]:
        columns = np.sort(global_rows[np.unique(M.blocks[index].indices())])
        cuts = np.searchsorted(columns, rows.bounds)
        path = f"{folder}/{rows.blocks[index]}"
        save_arrays(
            path, left=left[s], right=right[s], stays=is_identity[s], columns=columns, cuts=cuts
        )
        return np.flatnonzero(np.diff(cuts)).tolist()

    return [blocks for of_rank in rows.comm.all_gather(rows.each_block(save)) for blocks in of_rank]


@dataclass(frozen=True)
class LazyProduct:
    """The matrix diag(left) (B + constant 11ᵀ) diag(right), as an operator on Dask arrays.

    B is the stored matrix `name`. Where the random walk stays in place, the row is replaced by that
    of the identity. `save_scales` writes `folder`, and returns `references`: for each block, the
    blocks that its columns refer to.
    """

    graph: StoredGraph
    name: Literal["A", "S"]
    folder: str
    constant: float
    references: list[list[int]]

    def apply(self, X: da.Array) -> da.Array:
        """Return the lazy product with X, n by k. A block gets only the rows that it refers to."""
        X = X.astype(np.float64).rechunk(
            (tuple(np.diff(self.graph.layout.main_bounds).tolist()), -1)
        )
        token = uuid.uuid4().hex
        scaled, total, taken, out = (
            f"{x}-{token}" for x in ("scaled", "total", "taken", "product")
        )
        blocks = range(len(self.references))
        tasks: dict[Any, Any] = {
            (scaled, j): (partial(self._scale, j), (X.name, j, 0)) for j in blocks
        }
        tasks |= {(total, j): (partial(np.sum, axis=0), (scaled, j)) for j in blocks}
        tasks[total] = (sum, [(total, j) for j in blocks if self.constant])
        for i, referenced in enumerate(self.references):
            tasks |= {(taken, i, j): (partial(self._take, i, j), (scaled, j)) for j in referenced}
            parts = [(taken, i, j) for j in referenced]
            tasks[out, i, 0] = (partial(self._multiply, i), parts, total, (X.name, i, 0))
        graph = HighLevelGraph.from_collections(out, tasks, dependencies=[X])  # type: ignore[list-item]
        return da.Array(graph, out, X.chunks, meta=np.empty((0, 0)))

    def _scale(self, block: int, X: np.ndarray) -> np.ndarray:
        return Arrays(f"{self.folder}/{block}")["right"][:, None] * X

    def _take(self, block: int, source: int, X: np.ndarray) -> np.ndarray:
        """Return those rows of X that `block` refers to. X is the operand's block `source`."""
        stored = Arrays(f"{self.folder}/{block}")
        columns = stored.part("columns", *stored.part("cuts", source, source + 2))
        return X[columns - self.graph.layout.bounds[source]]

    def _multiply(
        self, block: int, parts: list[np.ndarray], total: Any, own: np.ndarray
    ) -> np.ndarray:
        stored = Arrays(f"{self.folder}/{block}")
        B = self.graph.scipy_block(self.name, block)
        operand = np.concatenate([own[:0], *parts])
        local_columns = np.searchsorted(stored["columns"], B.indices)
        B = csr_array((B.data, local_columns, B.indptr), shape=(len(own), len(operand)))
        product = stored["left"][:, None] * (B @ operand + self.constant * total)
        return np.where(stored["stays"][:, None], own, product)

"""The stored graph as Dask collections."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import dask.array as da
import numpy as np
import scipy.sparse as sp
from dask.array.dispatch import tensordot_lookup
from dask.base import tokenize

from ..manifest.common import SIDES
from ..storage.arrays import Arrays
from .block_files import MatrixName
from .stored import StoredGraph


class RowBlock(sp.csr_array):
    """A CSR array with which `dask.array.dot` is a matrix product.

    On plain SciPy arrays Dask computes it with `*`, and silently multiplies elementwise.
    """

    @property
    def _csc_container(self) -> type:
        return _TransposedBlock


class _TransposedBlock(sp.csc_array):
    @property
    def _csr_container(self) -> type:
        return RowBlock


@tensordot_lookup.register((RowBlock, _TransposedBlock))
def _tensordot(a: Any, b: Any, axes: tuple[tuple[int], tuple[int]]) -> Any:
    (a_axis,), (b_axis,) = axes
    return (a if a_axis == a.ndim - 1 else a.T) @ (b if b_axis == 0 else b.T)


def affinity_array(graph: StoredGraph, matrix: MatrixName = "A") -> da.Array:
    """A or S on the largest component. Each chunk is a row block, read by an ordinary task."""
    name = f"affinity-{tokenize(graph.folder, matrix)}"
    rows = np.diff(graph.layout.main_bounds).tolist()
    tasks = {(name, k, 0): (partial(_row_block, graph, matrix, k),) for k in range(len(rows))}
    return da.Array(tasks, name, (tuple(rows), (graph.size,)), meta=RowBlock((0, 0)))


def node_array(graph: StoredGraph) -> da.Array:
    """The id of each row of the affinity."""
    return _by_row(graph, "nodes", _ids)


def side_array(graph: StoredGraph) -> da.Array:
    """The side of each row of a bipartite graph's affinity."""
    return _by_row(graph, "sides", _sides)


def _by_row(
    graph: StoredGraph, label: str, of: Callable[[StoredGraph, int, int], np.ndarray]
) -> da.Array:
    name = f"{label}-{tokenize(graph.folder)}"
    bounds = graph.layout.main_bounds
    tasks = {(name, k): (partial(of, graph, *pair),) for k, pair in enumerate(pairwise(bounds))}
    return da.Array(tasks, name, (tuple(np.diff(bounds).tolist()),), meta=of(graph, 0, 1)[:0])


def _row_block(graph: StoredGraph, matrix: MatrixName, block: int) -> RowBlock:
    A = graph.scipy_block(matrix, block)
    return RowBlock((A.data, A.indices, A.indptr), shape=(A.shape[0], graph.size))


def _sides(graph: StoredGraph, first: int, end: int) -> np.ndarray:
    nodes = Arrays(graph.layout.path).part("node", first, end)
    return np.asarray(np.array(SIDES, object)[graph.ids.side_of(nodes)])


def _ids(graph: StoredGraph, first: int, end: int) -> np.ndarray:
    nodes = Arrays(graph.layout.path).part("node", first, end)
    return np.asarray(graph.ids.take(nodes).to_numpy(zero_copy_only=False))

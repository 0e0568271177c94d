"""Join a table of numbers for nodes with the graph, so that each rank can load its own rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...io.nodes.node_table import NodeSplit
from ...io.table import Cells
from ...linalg.partition import RowPartition
from ...runtime.runner import Runner
from ...runtime.shared_files import shared_arrays
from ...storage.arrays import Arrays, save_arrays
from ..node_values import part_starts
from ..stored_graph import Region, StoredGraph
from .node_ids import NodeIds


@dataclass(frozen=True)
class Matched:
    """A table's numeric values for some of the graph's matrix rows, in files sorted by row."""

    paths: list[str]
    width: int
    in_largest: int  # how many rows of the largest component have all their numbers
    dtype: type[np.floating[Any]] = np.float64

    def load(self, region: Region, rows: RowPartition) -> np.ndarray:
        """Return the numbers for this rank's rows, with NaN where the table has none."""
        X = np.full((rows.count, self.width), np.nan, self.dtype)
        offset = region.blocks.start
        seen = np.zeros(rows.count, bool)
        for arrays in map(Arrays, self.paths):
            span = arrays["cuts"][[offset + rows.blocks.start, offset + rows.blocks.stop]]
            local_row = arrays.part("row", *span) - region.first_row - rows.start
            values = arrays.part("values", *span)
            repeated = np.flatnonzero(seen[local_row])
            conflicting = local_row[repeated[_differ(X[local_row[repeated]], values[repeated])]]
            if len(conflicting):
                raise _listed_twice(region.graph.ids.take(region.nodes(rows)[conflicting[:1]])[0])
            X[local_row] = values
            seen[local_row] = True
        return X

    def whole(self) -> tuple[np.ndarray, np.ndarray]:
        """Return every matrix row that the table covers, once each, and their numbers."""
        files = list(map(Arrays, self.paths))
        row, first = np.unique(np.concatenate([x["row"] for x in files]), return_index=True)
        return row, np.concatenate([x["values"] for x in files])[first]

    def sums(self, runner: Runner) -> tuple[int, np.ndarray]:
        """Count the rows that the table has, and add up each of their columns."""
        found = runner.map(_sums, self.paths)
        return sum(n for n, _ in found), sum((x for _, x in found), np.zeros(self.width))

    def without(self, graph: StoredGraph, rows: np.ndarray) -> "Matched":
        """Return a copy without some rows, none of which may have a missing number."""
        paths = [f"{path}-kept" for path in self.paths]
        for arrays, path in zip(map(Arrays, self.paths), paths, strict=True):
            kept = ~np.isin(arrays["row"], rows)
            _save(graph, path, arrays["row"][kept], arrays["values"][kept])
        in_largest = self.in_largest - int(np.sum(rows < graph.size))
        return replace(self, paths=paths, in_largest=in_largest)


def match(runner: Runner, graph: StoredGraph, splits: list[NodeSplit], folder: str) -> Matched:
    """Store a table's numbers by the graph's rows. Ids that the graph lacks are ignored."""
    listed_exactly = None
    if graph.ids.any_spelling:
        listed_exactly = f"{folder}/listed-exactly"
        save_arrays(
            listed_exactly, node=listed_nodes(runner, graph.ids, splits, listed_exactly, exact=True)
        )
    found = runner.starmap(partial(_match, graph, listed_exactly, folder), enumerate(splits))
    paths = [path for paths, _ in found for path in paths]
    if not splits:
        return Matched([], 0, 0)
    return Matched(paths, splits[0].width, sum(n for _, n in found), splits[0].dtype)


def listed_nodes(
    runner: Runner, ids: NodeIds, splits: list[NodeSplit], scratch: str, exact: bool
) -> np.ndarray:
    """Return a flag for each node, which says whether a table has a row for it."""
    paths = [f"{scratch}-{k}" for k in range(len(splits))]
    runner.starmap(partial(_save_listed, ids, exact), zip(splits, paths, strict=True))
    listed = np.zeros(len(ids), bool)
    for path in paths:
        listed[Arrays(path)["node"]] = True
    return listed


def _save_listed(ids: NodeIds, exact: bool, split: NodeSplit, path: str) -> None:
    batches = replace(split, columns=[]).cells()
    nodes = np.concatenate([[-1], *(ids.find_rows(split, cells, exact) for cells in batches)])
    save_arrays(path, node=nodes[nodes >= 0])


def known_rows(
    ids: NodeIds, split: NodeSplit, listed_exactly: str | None = None
) -> Iterator[tuple[np.ndarray, Cells]]:
    """Yield the rows of a table whose id is a node, in batches, with those nodes.

    `listed_exactly` is a file that flags the nodes that have a row in the graph's own spelling.
    For those nodes, rows that spell the id in another way are left out.
    """
    for cells in split.cells():
        nodes = ids.find_rows(split, cells)
        if listed_exactly:
            has_own_row = shared_arrays(listed_exactly)["node"][nodes]
            nodes = np.where(has_own_row, ids.find_rows(split, cells, exact=True), nodes)
        cells.keep(nodes >= 0)
        yield nodes[nodes >= 0], cells


def from_ids(
    runner: Runner,
    graph: StoredGraph,
    width: int,
    numbers: Callable[[pa.Array], np.ndarray],
    folder: str,
) -> Matched:
    """Store `width` numbers that are computed from each node's id, by the graph's rows."""
    paths = runner.map(
        partial(_from_ids, graph, numbers, folder), pairwise(part_starts(len(graph.ids)))
    )
    return Matched(paths, width, graph.size)


def _from_ids(
    graph: StoredGraph,
    numbers: Callable[[pa.Array], np.ndarray],
    folder: str,
    nodes: tuple[int, int],
) -> str:
    row = Arrays(graph.layout.row_path).part("row", *nodes).astype(np.int64)
    order = np.argsort(row)
    path = f"{folder}/{nodes[0]}"
    _save(graph, path, row[order], numbers(graph.ids.take(nodes[0] + order)))
    return path


def from_nodes(graph: StoredGraph, nodes: np.ndarray, values: np.ndarray, path: str) -> Matched:
    """Store a row of numbers for each of some distinct nodes, by the graph's rows."""
    row = shared_arrays(graph.layout.row_path)["row"][nodes].astype(np.int64)
    order = np.argsort(row)
    _save(graph, path, row[order], values[order])
    return Matched([path], values.shape[1], int(np.sum(row < graph.size)))


def _save(graph: StoredGraph, path: str, row: np.ndarray, values: np.ndarray) -> None:
    """Write one file of a `Matched`. Its `cuts` say where each row block's entries begin."""
    save_arrays(path, cuts=np.searchsorted(row, graph.layout.bounds), row=row, values=values)


def _match(
    graph: StoredGraph, listed_exactly: str | None, folder: str, task: int, split: NodeSplit
) -> tuple[list[str], int]:
    paths = list[str]()
    in_largest = 0
    row_of_node = shared_arrays(graph.layout.row_path)["row"]
    for nodes, cells in known_rows(graph.ids, split, listed_exactly):
        row = row_of_node[nodes].astype(np.int64)
        values = split.numbers(cells)
        order = np.argsort(row)
        row, values = row[order], values[order]
        repeated = np.flatnonzero(row[1:] == row[:-1])
        conflicting = repeated[_differ(values[repeated], values[repeated + 1])]
        if len(conflicting):
            raise _listed_twice(cells.arrays[split.key][order[conflicting[0]]])
        paths.append(f"{folder}/{task}-{len(paths)}")
        _save(graph, paths[-1], row, values)
        in_largest += int(np.sum((row < graph.size) & ~np.isnan(values).any(axis=1)))
    return paths, in_largest


def _sums(path: str) -> tuple[int, np.ndarray]:
    values = Arrays(path)["values"]
    return len(values), np.nansum(values, axis=0)


def _differ(X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """Which rows of X and Y differ. NaN equals NaN."""
    return np.asarray(((X != Y) & ~(np.isnan(X) & np.isnan(Y))).any(axis=1))


def _listed_twice(node: pa.Scalar) -> InputError:
    return InputError(
        f"The table of nodes lists {node.as_py()!r} twice, with different values. Keep one row."
    )

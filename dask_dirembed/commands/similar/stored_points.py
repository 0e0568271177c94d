"""Exact search of a stored result, one part at a time, so that it needs little memory."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...graph.ids.join import ResultRows
from ...io.arrow import from_numpy
from ...io.nodes.node_table import SIDE, ids_from_python
from ...manifest.common import SIDES
from ...manifest.embedding import EMBEDDING
from ...manifest.kinds import kind_name
from ...results.columns import column_names, table_of
from ...results.parts import StoredPart
from ...results.stored_result import StoredResult
from ...results.vector_column import VECTOR
from ...runtime.runner import Runner
from ...storage.arrays import Arrays
from ..features.manifest import FEATURES
from ..transform.manifest import FEATURE_PLACEMENT
from .manifest import warn_of_crowding
from .nearest_points import Nearest, Points, exact_neighbours
from .placed_nodes import is_placement, searched_for

# Derived: no stored row has this number, nor has a missing neighbour, whose row is -1.
_NO_ROW = -2


@dataclass(frozen=True)
class PointReader:
    """Reads a result's parts as points. Tasks get this, and not the whole manifest."""

    dimensions: int
    is_bipartite: bool
    columns: list[str]
    is_placement: bool

    @classmethod
    def of(cls, result: StoredResult[Any]) -> "PointReader":
        kind = kind_name(result.manifest)
        columns = [VECTOR] if kind in (FEATURES.name, FEATURE_PLACEMENT.name) else []
        columns = columns or column_names(["phi"], result.dimensions)
        columns += ["component"] * (kind == EMBEDDING.name)
        return cls(result.dimensions, result.is_bipartite, columns, is_placement(result.manifest))

    def as_queries(self, points: Points) -> Points:
        """Return points to search with. A query skips its own row, but new nodes have none."""
        return (
            points._replace(row=np.full_like(points.row, _NO_ROW)) if self.is_placement else points
        )

    def ids(self, part: StoredPart) -> pa.Table:
        """Return the column `node`, and `side` if there is one."""
        return self._read(part, ["node"])

    def points(self, part: StoredPart) -> Points:
        return Points.of(self._read(part, self.columns), self.dimensions, part.first_row)

    def points_at(self, rows: np.ndarray, part: StoredPart) -> Points:
        """Return the points of those `rows` of the result that are in this part and embedded."""
        points = self.points(part)
        return points.take(np.isin(points.row, rows))

    def _read(self, part: StoredPart, columns: list[str]) -> pa.Table:
        return part.read([*columns, SIDE] if self.is_bipartite else columns)


def search_parts(
    runner: Runner | None,
    result: StoredResult[Any],
    queries: Points | str,
    k: int,
    finish: Callable[[Nearest], Any] = lambda nearest: nearest,
) -> Any:
    """Find the k nearest neighbours of each query, and return what `finish` makes of them.

    `queries` may be the path of a work file that holds them. Without a runner, the search runs in
    this process.
    """
    search = partial(_search_part, PointReader.of(result), queries, k)
    if runner is None:
        return finish(reduce(Nearest.merged, map(search, result.parts)))
    return runner.reduce(search, result.parts, Nearest.merged, finish)


def _search_part(reader: PointReader, queries: Points | str, k: int, part: StoredPart) -> Nearest:
    loaded = Points(**Arrays(queries)) if isinstance(queries, str) else queries
    return exact_neighbours(reader.points(part), loaded, k)


def neighbours_of_one(
    result: StoredResult[Any], node: Any, side: str | None, k: int
) -> tuple[pa.Table, list[str]]:
    """Return the table of one id's nearest neighbours, and any warning."""
    part, row = _locate(result, node, side)
    reader = PointReader.of(result)
    query = reader.points_at(np.array([row]), part)
    if not len(query.row) and kind_name(result.manifest) != EMBEDDING.name:
        raise InputError(f"{node!r} has null values for lack of edges, so no node is near it.")
    if not len(query.row):
        raise InputError(
            f"{node!r} was not embedded, so no node is near it. Its component needs more nodes "
            "than there are dimensions, and --components each unless it is the largest."
        )
    searched = searched_for(result)
    nearest = search_parts(None, searched, reader.as_queries(query), k)
    target, distance = (x[np.isfinite(nearest.distance)] for x in nearest)
    rank = np.arange(1, len(target) + 1, dtype=np.int32)
    sources = _ids_at(result, np.full(len(target), row))
    targets = _ids_at(searched, target)["node"]
    sides = {SIDE: sources[SIDE]} if result.is_bipartite else {}
    table = table_of(source=sources["node"], target=targets, distance=distance, rank=rank, **sides)
    return table, warn_of_crowding(nearest.crowding(), 1, query.are_features)


def _ids_at(result: StoredResult[Any], rows: np.ndarray) -> pa.Table:
    """Return the ids in some rows of the result, in the order of `rows`."""
    reader = PointReader.of(result)
    order = np.argsort(rows)
    rows = rows[order]
    parts = [part for part in result.parts if part.holds(rows).any()] or result.parts[:1]
    tables = [reader.ids(x).take(from_numpy(rows[x.holds(rows)] - x.first_row)) for x in parts]
    return pa.concat_tables(tables).take(from_numpy(np.argsort(order)))


def _locate(result: StoredResult[Any], node: Any, side: str | None) -> tuple[StoredPart, int]:
    """Return the part that holds an id, and the id's row in the whole result."""
    if side not in (None, *SIDES):
        raise InputError(f"side must be {SIDES[0]!r} or {SIDES[1]!r}, not {side!r}.")
    if side and not result.is_bipartite:
        raise InputError("The result has no sides. Leave out side, or embed with --bipartite.")
    key = ids_from_python([node], "`node`")
    sides = [SIDES.index(side)] if side else [0, 1]
    matches = []
    for part in result.parts:
        index = ResultRows(PointReader.of(result).ids(part), result.has_merged_ids)
        rows = (int(index.find(key, x)[0]) for x in sides)
        matches += [(part, part.first_row + row) for row in rows if row >= 0]
    if not matches:
        where = f" among its {side}s" if side else ""
        raise InputError(f"The result has no node {node!r}{where}. Spell it as the edges do.")
    if len(matches) > 1:
        raise InputError(f"{node!r} is on both sides. Give side={SIDES[0]!r} or {SIDES[1]!r}.")
    return matches[0]

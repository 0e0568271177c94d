"""Search a stored result one part at a time, which is exact, and holds little at any size."""

from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ...errors import InputError
from ...graph.ids.node_ids import in_one_spelling
from ...io.arrow import flags, from_numpy
from ...io.ids import comparable
from ...io.nodes.node_table import ids_from_python
from ...io.values import plain
from ...manifest.common import SIDES
from ...manifest.embedding import EmbeddingManifest
from ...results.columns import column_names, table_of
from ...results.stored_result import StoredResult
from ...storage import fs
from .manifest import warn_of_crowding
from .nearest_points import Nearest, Points, exactly


@dataclass(frozen=True)
class Part:
    path: str
    first_row: int
    rows: int
    d: int
    sided: bool

    def read(self, *columns: str) -> pa.Table:
        """Return some columns, and any `side`."""
        with fs.reading(self.path) as file:
            return pq.ParquetFile(file).read([*columns, *["side"] * self.sided], use_threads=False)

    def points(self) -> Points:
        table = self.read("component", *column_names(["phi"], self.d))
        return Points.of(table, self.d, self.first_row)

    def holds(self, rows: np.ndarray) -> np.ndarray:
        return (self.first_row <= rows) & (rows < self.first_row + self.rows)


def parts_of(result: StoredResult[EmbeddingManifest]) -> list[Part]:
    manifest = result.manifest
    sizes = [part["rows"] for part in manifest["parts"]]
    d, sided = len(manifest["eigenvalues"]), bool(manifest["parameters"].get("bipartite"))
    listed = zip(result.part_paths, accumulate([0, *sizes]), sizes, strict=False)
    return [Part(*x, d, sided) for x in listed]


def points_at(rows: np.ndarray, part: Part) -> Points:
    """Return those of some rows of the result that are in this part, and were embedded."""
    points = part.points()
    return points.take(np.isin(points.row, rows))


def nearest_in(queries: Points, k: int, part: Part) -> Nearest:
    return exactly(part.points(), queries, k)


def nearest_to(
    result: StoredResult[EmbeddingManifest], node: Any, side: str | None, k: int
) -> tuple[pa.Table, list[str]]:
    """Return the rows for one id, and any warning."""
    parts = parts_of(result)
    part, row = _locate(parts, node, side, bool(result.manifest["parameters"].get("merge_ids")))
    query = points_at(np.array([row]), part)
    if not len(query.row):
        raise InputError(
            f"{node!r} was not embedded, so no node is near it. Its component needs more nodes "
            "than there are dimensions, and --components each unless it is the largest."
        )
    nearest = reduce(Nearest.merged, (nearest_in(query, k, part) for part in parts))
    target, distance = (x[np.isfinite(nearest.distance)] for x in nearest)
    rank = np.arange(1, len(target) + 1, dtype=np.int32)
    sources = _ids_at(parts, np.full(len(target), row))
    targets = _ids_at(parts, target)["node"]
    sides = {"side": sources["side"]} if part.sided else {}
    table = table_of(source=sources["node"], target=targets, distance=distance, rank=rank, **sides)
    return table, warn_of_crowding(nearest.crowding(), 1)


def _ids_at(parts: list[Part], rows: np.ndarray) -> pa.Table:
    order = np.argsort(rows)
    rows = rows[order]
    holders = [part for part in parts if part.holds(rows).any()] or parts[:1]
    tables = [x.read("node").take(from_numpy(rows[x.holds(rows)] - x.first_row)) for x in holders]
    return pa.concat_tables(tables).take(from_numpy(np.argsort(order)))


def _locate(parts: list[Part], node: Any, side: str | None, any_spelling: bool) -> tuple[Part, int]:
    if side not in (None, *SIDES):
        raise InputError(f"side must be {SIDES[0]!r} or {SIDES[1]!r}, not {side!r}.")
    if side and not parts[0].sided:
        raise InputError("The result has no sides. Leave out side, or embed with --bipartite.")
    wanted = ids_from_python([node], "`node`")
    found = [(part, row) for part in parts for row in _rows_of(part, wanted, side, any_spelling)]
    if not found:
        where = f" among its {side}s" if side else ""
        raise InputError(f"The result has no node {node!r}{where}. Spell it as the edges do.")
    if len(found) > 1:
        raise InputError(f"{node!r} is on both sides. Give side={SIDES[0]!r} or {SIDES[1]!r}.")
    return found[0]


def _rows_of(part: Part, node: pa.Array, side: str | None, any_spelling: bool) -> list[int]:
    table = part.read("node")
    ids = plain(table["node"].combine_chunks())
    if any_spelling:
        ids, node = in_one_spelling(ids), in_one_spelling(node)
    found = flags(pc.is_in(*comparable(ids, node)))
    if side:
        found = found & flags(pc.equal(table["side"].combine_chunks(), side))
    return list((part.first_row + np.flatnonzero(found)).tolist())

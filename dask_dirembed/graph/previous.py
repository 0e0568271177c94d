"""Match an earlier result's coordinates to this graph's rows, by node id."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ..blocks.rows import Rows
from ..errors import InputError
from ..io.arrow import to_numpy
from ..io.store import StoredResult
from ..runtime import storage
from ..runtime.arrays import Arrays, save_arrays
from ..runtime.runner import Runner
from .stored import StoredGraph


@dataclass(frozen=True)
class PreviousCoordinates:
    """Files of matched coordinates, each sorted by row."""

    paths: list[str]
    dimensions: int

    def load(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """A member's rows of the earlier Φ and density. Both are 0 for a new node."""
        Phi, density = np.zeros((rows.count, self.dimensions)), np.zeros(rows.count)
        for arrays in map(Arrays, self.paths):
            share = arrays["cuts"][[rows.blocks.start, rows.blocks.stop]]
            own = arrays.part("row", *share) - rows.start
            values = arrays.part("values", *share)
            Phi[own], density[own] = values[:, 1:], values[:, 0]
        return Phi, density


def match_previous(
    runner: Runner, graph: StoredGraph, previous: StoredResult, dimensions: int, folder: str
) -> PreviousCoordinates:
    """Both sides are sorted by id, so each range of nodes reads only a few of the earlier parts."""
    dimensions = min(dimensions, len(previous.manifest["eigenvalues"]))
    ranges = graph.node_ranges()
    paths = [f"{folder}/{k}" for k in range(len(ranges))]
    match = partial(_match, graph, previous.part_paths, dimensions)
    if not sum(runner.map(match, zip(paths, ranges, strict=True))):
        raise InputError(
            f"No node of the largest component was embedded in {previous.path}. "
            "Check that it is a result for this graph, or leave out --warm-start."
        )
    return PreviousCoordinates(paths, dimensions)


def _match(graph: StoredGraph, parts: list[str], d: int, work: tuple[str, tuple[int, int]]) -> int:
    path, (first, end) = work
    ids, names = (
        graph.ids.take(np.arange(first, end)),
        ["density", *(f"phi_{k + 1}" for k in range(d))],
    )
    row = Arrays(graph.layout.path).part("row", first, end)
    matched, coordinates = [np.empty(0, np.uint32)], [np.empty((0, len(names)))]
    for part in parts:
        with storage.reading(part) as file:
            parquet = pq.ParquetFile(file)
            if _lies_apart(parquet, ids):
                continue
            old = parquet.read(["node", *names], use_threads=False).drop_null().combine_chunks()
        if not len(old):
            continue
        old_ids, new_ids = old["node"].chunk(0), ids
        if old_ids.type != new_ids.type:
            old_ids, new_ids = (
                x.cast(pa.large_string()) if pa.types.is_integer(x.type) else x
                for x in (old_ids, ids)
            )
            old_ids, new_ids = old_ids.cast(pa.large_binary()), new_ids.cast(pa.large_binary())
        places = pc.index_in(old_ids, new_ids)
        old = old.filter(places.is_valid()).combine_chunks()
        if len(old):
            matched.append(row[to_numpy(places.drop_null())])
            coordinates.append(np.column_stack([to_numpy(old[name].chunk(0)) for name in names]))
    row = np.concatenate(matched)
    order = np.argsort(row)
    cuts = np.searchsorted(row[order], graph.layout.main_bounds)
    save_arrays(
        path, cuts=cuts, row=row[order].astype(np.int64), values=np.concatenate(coordinates)[order]
    )
    return int(cuts[-1])


def _lies_apart(parquet: pq.ParquetFile, ids: pa.Array) -> bool:
    """Whether a part's statistics show that it holds none of these sorted ids."""
    low, high = ids[0].as_py(), ids[-1].as_py()
    for group in map(parquet.metadata.row_group, range(parquet.num_row_groups)):
        known = group.column(0).statistics
        comparable = known is not None and known.has_min_max and type(known.min) is type(low)
        if not comparable or (known.min <= high and low <= known.max):
            return False
    return True

"""Give every node a row, and cut the rows into blocks."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..blocks.partition import SMALL_GRAPH_NODES, Locality
from ..options import Options
from ..runtime.runner import Runner
from ..storage.arrays import save_arrays
from .aggregates import find_aggregates
from .components import WeakComponents
from .ordering import order_aggregates
from .pieces import Piece, sample_of_edges
from .sorting import group_by

# A row costs about as much in vector arithmetic as this many links do in products.
_ROW_LOAD = 8
_BLOCK_LOAD = 3_000_000
_MIN_BLOCK_LOAD = 400_000
_BLOCKS_BEFORE_THEY_GROW = 128


@dataclass(frozen=True)
class Layout:
    """The order of the rows, and their blocks.

    Components follow one another by size, and each large one fills a run of blocks. The file at
    `path` has the `row` and `component` of each node, and the `node` of each row.
    """

    path: str
    bounds: list[int]
    large_ends: list[int]  # the block at which each of those runs ends
    locality: Locality

    @property
    def main_blocks(self) -> int:
        return self.large_ends[0]

    @property
    def main_bounds(self) -> list[int]:
        return self.bounds[: self.main_blocks + 1]


def lay_out(
    runner: Runner,
    pieces: list[Piece],
    components: WeakComponents,
    options: Options,
    max_load: float,
    folder: str,
) -> Layout:
    """Order the nodes for locality, and balance the blocks by their links.

    Only the largest component counts as large, unless each is to be embedded. Then no block cuts
    through a small one.
    """
    each = options.reading.components == "each"
    sizes = components.sizes
    load = components.degree.astype(np.int64) + _ROW_LOAD
    loads = np.bincount(components.component, load).astype(np.int64)
    large = 1
    if each:
        heavy = np.flatnonzero(loads > min(_BLOCK_LOAD / 2, max_load))
        large += int(heavy.max(initial=0))
    slots = runner.slots()
    parts = [
        min(options.compute.partitions or _block_count(int(loads[k]), slots, max_load), sizes[k])
        for k in range(large)
    ]

    exceeds_cache = sizes[0] > SMALL_GRAPH_NODES
    aggregates = None
    if exceeds_cache or parts[0] > 1:
        aggregates = find_aggregates(runner, pieces, components, large, folder)
    key = components.component
    keys = len(sizes)
    if aggregates:
        aggregate_loads = (
            np.bincount(aggregates.aggregate, load * (key == k)) for k in range(large)
        )
        order = np.concatenate(
            list(map(partial(order_aggregates, aggregates), aggregate_loads, parts))
        )
        position = np.zeros(aggregates.count, np.int32)
        position[order] = np.arange(len(order))
        key = np.where(key < large, position[aggregates.aggregate], len(order) + key)
        keys += len(order)
    node, row = _sorted_by(key, keys)
    if aggregates and parts[0] > 1:
        # Ids often follow the graph, as a crawl's do, and better than aggregates can round hubs.
        ends = sample_of_edges(runner, pieces)
        by_id = _sorted_by(components.component, len(sizes))
        if _cut(by_id[1][ends], parts[0], sizes[0]) < _cut(row[ends], parts[0], sizes[0]):
            node, row = by_id
    path = f"{folder}/rows"
    save_arrays(path, row=row, node=node, component=components.component)

    load = load[node]
    starts = np.r_[0, np.cumsum(sizes)]
    bounds = [0]
    for k in range(large):
        bounds += (starts[k] + _balanced(load[starts[k] : starts[k + 1]], parts[k])[1:]).tolist()
    rest = load[bounds[-1] :]
    if len(rest):
        blocks = min(_block_count(int(rest.sum()), slots if each else 1, max_load), len(rest))
        cuts = bounds[-1] + np.array(_balanced(rest, blocks)[1:])
        bounds += np.unique(starts[np.searchsorted(starts, cuts)] if each else cuts).tolist()
    locality = Locality.SMALL
    if exceeds_cache:
        locality = Locality.LOCAL if aggregates else Locality.SCATTERED
    return Layout(path, bounds, np.cumsum(parts).tolist(), locality)


def _sorted_by(key: np.ndarray, keys: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the node of each row, and the row of each node."""
    node, _ = group_by(key, keys)
    row = np.empty(len(node), np.uint32)
    row[node] = np.arange(len(node), dtype=np.uint32)
    return node, row


def _cut(ends: np.ndarray, parts: int, size: int) -> int:
    """Count the edges, given by their rows, that cross between parts of the largest component."""
    source, target = np.minimum(ends.astype(np.int64) * parts // size, parts)
    return int(np.count_nonzero(source != target))


def _block_count(load: int, slots: int, max_load: float) -> int:
    """How many blocks to cut a load into: ones that fit the cache, equally many for each thread."""
    if load < slots * _MIN_BLOCK_LOAD:
        return max(1, load // _MIN_BLOCK_LOAD)
    blocks = load / _BLOCK_LOAD
    # The shuffle makes a read for each block and each piece, so on huge graphs blocks must grow.
    blocks = min(blocks, np.sqrt(blocks * _BLOCKS_BEFORE_THEY_GROW))
    blocks = max(blocks, load / max(max_load, _MIN_BLOCK_LOAD))
    return int(np.ceil(blocks / slots)) * slots


def _balanced(load: np.ndarray, parts: int) -> list[int]:
    """Bounds of `parts` runs of about equal load, none of them empty."""
    total = np.cumsum(load)
    steps = np.arange(1, parts)
    cuts = np.searchsorted(total, total[-1] * steps // parts, side="right")
    slack = np.maximum.accumulate(np.clip(cuts - steps, 0, len(load) - parts))
    return [0, *(slack + steps).tolist(), len(load)]

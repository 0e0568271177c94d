"""Give every node a row, and cut the rows into blocks."""

from dataclasses import dataclass

import numpy as np

from ..linalg.halo import look_up
from ..linalg.partition import SMALL_GRAPH_NODES, Locality
from ..options import Options
from ..runtime.runner import Runner
from ..storage.arrays import save_arrays
from .edge_pieces import Piece
from .order.components import WeakComponents
from .order.ordering import ROW_LOAD, by_id, by_locality
from .sorting import places_in

_BLOCK_LOAD = 3_000_000
_MIN_BLOCK_LOAD = 400_000
_BLOCKS_BEFORE_THEY_GROW = 128
_BUILDING_BYTES_PER_LINK = 100


@dataclass(frozen=True)
class Layout:
    """The order of the rows, and their blocks.

    Components follow one another by size, and each large one fills a run of blocks. The file at
    `path` has the `node` of each row and the `component` of each node, and another its `row`.
    """

    path: str
    bounds: list[int]
    large_ends: list[int]  # the block at which each of those runs ends
    locality: Locality

    @property
    def row_path(self) -> str:
        return f"{self.path}-of-nodes"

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
    task_bytes: float,
    folder: str,
) -> Layout:
    """Order the nodes for locality, and balance the blocks by their links.

    Only the largest component counts as large, unless each is to be embedded. Then no block cuts
    through a small one.
    """
    max_load = task_bytes / _BUILDING_BYTES_PER_LINK
    each = options.reading.components == "each"
    sizes = components.sizes
    loads = components.links + ROW_LOAD * sizes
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
    node = None
    if exceeds_cache or parts[0] > 1:
        node = by_locality(runner, pieces, components, parts, folder)
    locality = Locality.SMALL
    if exceeds_cache:
        locality = Locality.SCATTERED if node is None else Locality.LOCAL
    node = by_id(components) if node is None else node

    before = _loads_before(look_up(components.load("degree"), node))
    starts = np.r_[0, np.cumsum(sizes)]
    bounds = [0]
    for k in range(large):
        bounds += _balanced(before, starts[k], starts[k + 1], parts[k]).tolist()
    if rest := len(node) - bounds[-1]:
        blocks = min(_block_count(int(loads[large:].sum()), slots if each else 1, max_load), rest)
        cuts = _balanced(before, bounds[-1], len(node), blocks)
        bounds += np.unique(starts[np.searchsorted(starts, cuts)] if each else cuts).tolist()
    layout = Layout(f"{folder}/rows", bounds, np.cumsum(parts).tolist(), locality)
    save_arrays(layout.row_path, row=places_in(node))
    save_arrays(layout.path, node=node, component=components.load("component"))
    return layout


def _loads_before(degree: np.ndarray) -> np.ndarray:
    """Return the load of all rows before each, and then that of them all."""
    before = np.zeros(len(degree) + 1, np.int64)
    np.add(degree, ROW_LOAD, out=before[1:])
    return np.cumsum(before, out=before)


def _block_count(load: int, slots: int, max_load: float) -> int:
    """How many blocks to cut a load into: ones that fit the cache, equally many for each thread."""
    if load < slots * _MIN_BLOCK_LOAD:
        return max(1, load // _MIN_BLOCK_LOAD)
    blocks = load / _BLOCK_LOAD
    # The shuffle makes a read for each block and each piece, so on huge graphs blocks must grow.
    blocks = min(blocks, np.sqrt(blocks * _BLOCKS_BEFORE_THEY_GROW))
    blocks = max(blocks, load / max(max_load, _MIN_BLOCK_LOAD))
    return int(np.ceil(blocks / slots)) * slots


def _balanced(before: np.ndarray, first: int, end: int, parts: int) -> np.ndarray:
    """Return the ends of `parts` runs of some rows, of about equal load, and none of them empty."""
    steps = np.arange(1, parts)
    shares = before[first] + (before[end] - before[first]) * steps // parts
    cuts = np.searchsorted(before[first + 1 : end + 1], shares, side="right")
    slack = np.maximum.accumulate(np.clip(cuts - steps, 0, end - first - parts))
    return np.r_[first + slack + steps, end]

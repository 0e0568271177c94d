"""Assign every node a row of the matrix, and cut the rows into blocks of equal work.

Work is measured as *load*: a row's load is its node's degree plus a constant, ROW_LOAD.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..linalg.halo import look_up
from ..linalg.partition import SMALL_GRAPH_NODES, Locality
from ..options import Options
from ..runtime.runner import Runner
from ..storage.arrays import save_arrays
from .edge_pieces import Piece, sample_of_edges
from .order.aggregates import find_aggregates
from .order.components import WeakComponents
from .order.ordering import ROW_LOAD, by_id, by_locality
from .sorting import inverse_permutation

_BLOCK_LOAD = 3_000_000  # the usual load of a block
_MIN_BLOCK_LOAD = 400_000  # a smaller block is not worth a task of its own
# Beyond this many blocks, their number and their size both grow as the square root of the load.
_MAX_USUAL_SIZE_BLOCKS = 128
_ASSEMBLY_BYTES_PER_LOAD = 100  # the memory that assembling a block needs


@dataclass(frozen=True)
class Layout:
    """The order of the rows, and their division into blocks.

    Components follow one another by decreasing size, and each large one has blocks of its own. The
    file at `path` has the `node` of each row and the `component` of each node. The file at
    `row_path` has the `row` of each node. "Main" means the largest component.
    """

    path: str
    bounds: list[int]  # the first row of each block, and then the number of rows
    large_ends: list[int]  # for each large component, the end of its range of blocks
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
    """Order the nodes for locality, and cut them into blocks of about equal load.

    Normally only the largest component counts as large. With `--components each`, so does any other
    whose load is high enough, and no small component is divided between blocks.
    """
    max_load = task_bytes / _ASSEMBLY_BYTES_PER_LOAD
    embeds_each = options.reading.components == "each"
    sizes = components.sizes
    loads = components.links + ROW_LOAD * sizes
    large_count = 1
    if embeds_each:
        heavy = np.flatnonzero(loads > min(_BLOCK_LOAD / 2, max_load))
        large_count += int(heavy.max(initial=0))
    slots = runner.slots()
    parts = [
        min(options.compute.partitions or _block_count(int(loads[k]), slots, max_load), sizes[k])
        for k in range(large_count)
    ]

    exceeds_cache = sizes[0] > SMALL_GRAPH_NODES
    aggregates = None
    if exceeds_cache or parts[0] > 1:
        aggregates = find_aggregates(runner, pieces, components, large_count, folder)
    locality = Locality.SMALL
    if exceeds_cache:
        locality = Locality.LOCAL if aggregates else Locality.SCATTERED
    order = partial(by_id, components)
    if aggregates:
        order = partial(by_locality, aggregates, components, parts, sample_of_edges(runner, pieces))

    rest = _block_count(int(loads[large_count:].sum()), slots if embeds_each else 1, max_load)
    layout = Layout(f"{folder}/rows", [], np.cumsum(parts).tolist(), locality)
    save = partial(_save_layout, order, components, rest, embeds_each)
    return runner.map(save, [layout])[0]


def _save_layout(
    order: Callable[[], np.ndarray],
    components: WeakComponents,
    other_blocks: int,
    embeds_each: bool,
    layout: Layout,
) -> Layout:
    """Write a layout's files, and return it with its bounds.

    `order` returns the node of each row. The small components share up to `other_blocks` blocks.
    """
    node = order()
    cumulative = _cumulative_load(look_up(components.load("degree"), node))
    starts = np.r_[0, np.cumsum(components.sizes)]
    bounds = [0]
    for k, parts in enumerate(np.diff(layout.large_ends, prepend=0).tolist()):
        bounds += _balanced_cuts(cumulative, starts[k], starts[k + 1], parts).tolist()
    if rest := len(node) - bounds[-1]:
        cuts = _balanced_cuts(cumulative, bounds[-1], len(node), min(other_blocks, rest))
        bounds += np.unique(starts[np.searchsorted(starts, cuts)] if embeds_each else cuts).tolist()
    save_arrays(layout.row_path, row=inverse_permutation(node))
    save_arrays(layout.path, node=node, component=components.load("component"))
    return replace(layout, bounds=bounds)


def _cumulative_load(degree: np.ndarray) -> np.ndarray:
    """Return the cumulative sums of the rows' loads, starting with 0."""
    cumulative = np.zeros(len(degree) + 1, np.int64)
    np.add(degree, ROW_LOAD, out=cumulative[1:])
    return np.cumsum(cumulative, out=cumulative)


def _block_count(load: int, slots: int, max_load: float) -> int:
    """Choose the number of blocks: small enough for the cache, and equally many per thread."""
    if load < slots * _MIN_BLOCK_LOAD:
        return max(1, load // _MIN_BLOCK_LOAD)
    blocks = load / _BLOCK_LOAD
    # The shuffle makes a read for each block and each piece, so on huge graphs blocks must grow.
    blocks = min(blocks, np.sqrt(blocks * _MAX_USUAL_SIZE_BLOCKS))
    blocks = max(blocks, load / max(max_load, _MIN_BLOCK_LOAD))
    return int(np.ceil(blocks / slots)) * slots


def _balanced_cuts(cumulative: np.ndarray, first: int, end: int, parts: int) -> np.ndarray:
    """Cut the rows first..end into `parts` non-empty ranges of similar load. Returns their ends."""
    steps = np.arange(1, parts)
    shares = cumulative[first] + (cumulative[end] - cumulative[first]) * steps // parts
    cuts = np.searchsorted(cumulative[first + 1 : end + 1], shares, side="right")
    # Move the cuts as needed to leave each range at least one row.
    slack = np.maximum.accumulate(np.clip(cuts - steps, 0, end - first - parts))
    return np.r_[first + slack + steps, end]

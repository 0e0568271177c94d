"""Give every node a row, and cut the rows into blocks."""

from dataclasses import dataclass

import numpy as np

from ..runtime.arrays import save_arrays
from ..runtime.runner import Runner
from .clusters import find_clusters
from .components import Survey
from .ordering import order_clusters
from .pieces import Piece
from .sorting import group_by

# A row costs about as much in vector arithmetic as this many links do in products.
_ROW_LOAD = 8
_BLOCK_LOAD = 3_000_000
_LEAST_BLOCK_LOAD = 400_000
_BLOCKS_BEFORE_THEY_GROW = 128
_NODES_THAT_FIT_THE_CACHE = 20_000


@dataclass(frozen=True)
class Layout:
    """The largest component fills the first `main_blocks` blocks, and the others follow by size.

    The file at `path` has the `row` and `component` of each node, and the `node` of each row.
    """

    path: str
    bounds: list[int]
    main_blocks: int
    local: bool | None  # whether neighbours could be kept close; None if too small to matter

    @property
    def main_bounds(self) -> list[int]:
        return self.bounds[: self.main_blocks + 1]


def lay_out(
    runner: Runner,
    pieces: list[Piece],
    survey: Survey,
    partitions: int | None,
    most_load: float,
    folder: str,
) -> Layout:
    """Order the nodes for locality, and balance the blocks by their links."""
    n, main_size = len(survey.component), int(survey.sizes[0])
    main = survey.component == 0
    load = survey.degree.astype(np.int64) + _ROW_LOAD
    main_load = int(load[main].sum())
    parts = min(partitions or _block_count(main_load, runner.slots(), most_load), main_size)

    worth_ordering = main_size > _NODES_THAT_FIT_THE_CACHE or parts > 1
    clusters = find_clusters(runner, pieces, survey, folder) if worth_ordering else None
    key, keys = survey.component, len(survey.sizes)
    if clusters:
        order = order_clusters(clusters, np.bincount(clusters.cluster, load * main), parts)
        rank = np.zeros(clusters.count, np.int32)
        rank[order] = np.arange(len(order))
        key = np.where(main, rank[clusters.cluster], len(order) + survey.component)
        keys += len(order)
    node, _ = group_by(key, keys)
    row = np.empty(n, np.uint32)
    row[node] = np.arange(n, dtype=np.uint32)
    path = f"{folder}/rows"
    save_arrays(path, row=row, node=node, component=survey.component)

    load = load[node]
    bounds = _balanced(load[:main_size], parts)
    if main_size < n:
        other_parts = min(_block_count(int(load[main_size:].sum()), 1, most_load), n - main_size)
        bounds += [main_size + bound for bound in _balanced(load[main_size:], other_parts)[1:]]
    local = clusters is not None if main_size > _NODES_THAT_FIT_THE_CACHE else None
    return Layout(path, bounds, parts, local)


def _block_count(load: int, slots: int, most_load: float) -> int:
    """Blocks that fit the cache, and equally many for each thread."""
    if load < slots * _LEAST_BLOCK_LOAD:
        return max(1, load // _LEAST_BLOCK_LOAD)
    blocks = load / _BLOCK_LOAD
    # The shuffle makes a read for each block and each piece, so on huge graphs blocks must grow.
    blocks = min(blocks, np.sqrt(blocks * _BLOCKS_BEFORE_THEY_GROW))
    blocks = max(blocks, load / max(most_load, _LEAST_BLOCK_LOAD))
    return int(np.ceil(blocks / slots)) * slots


def _balanced(load: np.ndarray, parts: int) -> list[int]:
    """Bounds of `parts` runs of about equal load, none of them empty."""
    total, steps = np.cumsum(load), np.arange(1, parts)
    cuts = np.searchsorted(total, total[-1] * steps // parts, side="right")
    slack = np.maximum.accumulate(np.clip(cuts - steps, 0, len(load) - parts))
    return [0, *(slack + steps).tolist(), len(load)]

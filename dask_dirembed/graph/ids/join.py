"""Look up the node that has a given id. Every table of nodes is joined through `IdIndex.find`.

Ids are compared by value, whatever their types: the number 7 matches the text "7". Under
--merge-ids they also match in any spelling that it would have merged, as "Paris" does "PARIS".
"""

from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...io.arrow import from_mask, text_scalar, to_mask, to_numpy
from ...io.ids import comparable
from ...io.nodes.node_table import SIDE, NodeSplit
from ...io.suspects import normalise_ids
from ...io.table import Cells
from ...io.values import plain
from ...manifest.common import SIDES


class IdIndex(ABC):
    """Nodes that are numbered in the order of their ids. If bipartite, the sources come first."""

    any_spelling: bool  # whether `find` ignores the differences that --merge-ids merges

    @abstractmethod
    def sorted_runs(self) -> Iterator[tuple[int, int, pa.Array]]:
        """Yield runs of nodes: the number of the first, their side (0 or 1), and their ids."""

    def find(
        self, ids: pa.Array, sides: np.ndarray | int | None = None, exact: bool = False
    ) -> np.ndarray:
        """Return the node of each id, or -1 if there is none.

        `sides` says where to look in a bipartite graph: 0 among the sources and 1 among the
        targets, for each id or for all. With `exact`, other spellings never match.
        """
        nodes = np.full(len(ids), -1)
        for first, side, run in self.sorted_runs():
            rows = np.broadcast_to(sides is None or sides == side, len(ids))
            if not rows.any():
                continue
            keys = ids if rows.all() else ids.filter(from_mask(rows))
            if self.any_spelling and not exact and pa.large_string() in (keys.type, run.type):
                keys, run = _one_spelling(keys), _one_spelling(run)
            elif keys.type == run.type:
                # Search only the range that the keys span, which is short if they are one part of a
                # result, since its ids are sorted too.
                low, high = (end.as_py() for end in pc.min_max(keys).values())
                start = bisect_left(run, low, key=_value)
                first, run = first + start, run[start : bisect_right(run, high, key=_value)]
            if len(run):
                places = pc.index_in(*comparable(keys, run))
                matched = np.flatnonzero(rows)[to_mask(places.is_valid())]
                nodes[matched] = first + to_numpy(places.drop_null())
        return nodes

    def find_rows(self, split: NodeSplit, cells: Cells, exact: bool = False) -> np.ndarray:
        """Return the node of each row in a batch of a table of nodes, or -1."""
        exact = exact or split.exact_spelling
        return self.find(cells.arrays[split.key], split.sides(cells), exact)


@dataclass(frozen=True)
class ResultRows(IdIndex):
    """Some rows of a result, in memory and in their stored order. They are numbered from 0."""

    table: pa.Table  # with the column `node`, and `side` if the result has one
    any_spelling: bool

    def sorted_runs(self) -> Iterator[tuple[int, int, pa.Array]]:
        ids = plain(self.table["node"].combine_chunks())
        sources = len(ids)
        if SIDE in self.table.column_names:
            is_source = pc.equal(self.table[SIDE].combine_chunks(), text_scalar(SIDES[0]))
            sources = int(to_mask(is_source).sum())
        yield 0, 0, ids[:sources]
        yield sources, 1, ids[sources:]


def _one_spelling(ids: pa.Array) -> pa.Array:
    return normalise_ids(ids) if ids.type == pa.large_string() else ids


def _value(scalar: pa.Scalar) -> object:
    return scalar.as_py()

"""Nodes as points, and each one's nearest, as the search takes and returns them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..io.arrow import flags, text_scalar
from ..manifest.common import SIDES
from ..manifest.neighbours import Crowding
from ..store.columns import column_names

# Derived: coordinates have a mean square of 1, and the solvers' float32 blurs what is closer.
SAME_POINT = 1e-6


class Points(NamedTuple):
    """Only points of one group are compared: a component, or one side of a bipartite one."""

    row: np.ndarray  # in the result
    group: np.ndarray
    X: np.ndarray

    @classmethod
    def of(cls, table: pa.Table, d: int, first_row: int = 0) -> "Points":
        """Take those rows of a result that were embedded."""
        X = np.column_stack([table[name].to_numpy() for name in column_names(["phi"], d)])
        group = 2 * table["component"].to_numpy().astype(np.int64)
        if "side" in table.column_names:
            group += flags(pc.equal(table["side"].combine_chunks(), text_scalar(SIDES[1])))
        (rows,) = np.nonzero(~np.isnan(X[:, 0]))
        return cls(first_row + rows, group[rows], X[rows])

    @classmethod
    def joined(cls, parts: Iterable["Points"]) -> "Points":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, which: np.ndarray) -> "Points":
        return Points(*(x[which] for x in self))


class Nearest(NamedTuple):
    """A line for each query, by distance and then by row. An infinite one fills any room."""

    row: np.ndarray
    distance: np.ndarray

    @classmethod
    def none(cls, queries: int, k: int) -> "Nearest":
        return cls(np.full((queries, k), -1), np.full((queries, k), np.inf))

    def first(self, k: int) -> "Nearest":
        """Sort each line, and cut it."""
        order = np.lexsort([self.row, self.distance])[:, :k]
        return Nearest(*(np.take_along_axis(x, order, 1) for x in self))

    def merged(self, other: "Nearest") -> "Nearest":
        return Nearest(*map(np.hstack, zip(self, other, strict=True))).first(self.row.shape[1])

    def crowding(self) -> Crowding:
        """Count the queries that share their point with their nearest, and with all of them."""
        same = self.distance < SAME_POINT
        only_same = same[:, 0] & (same | np.isinf(self.distance)).all(axis=1)
        return Crowding(nearest=int(same[:, 0].sum()), all=int(only_same.sum()))

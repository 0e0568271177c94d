"""Nearest-neighbour search among points in memory.

It is exact, by a k-d tree or for features by brute force, unless that is too slow. Faiss then
searches an inverted-file (IVF) index: k-means sorts the points into cells, and a query probes only
the cells nearest to it. The recall of that search is measured against brute force.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.spatial import KDTree

from ...graph.sorting import slices_of
from ...io.arrow import text_scalar, to_mask
from ...manifest.common import SIDES
from ...results.columns import column_names
from ...results.vector_column import VECTOR, as_matrix
from ...runtime.progress import announce
from .manifest import CoincidentCounts

# Derived: coordinates have a mean square of 1, and float32 cannot resolve smaller distances.
SAME_POINT = 1e-6

# Guess: the size of the sample that tunes the number of cells to probe. A second sample of this
# size measures the recall.
SAMPLE = 400
# Measured on a million points: a tree's query takes 15 µs in 3 dimensions, and 170 µs in 6.
_MAX_TREE_DIMENSION = 4
# Guess: the sampling error of the recall is about 0.005, so the true recall stays above 0.95.
_TARGET_RECALL = 0.97
# Guess: if this share of the cells is not enough, neighbours are being lost to rounding.
_MOST_CELLS_PROBED = 1 / 2
# Guess: the dimension of the data is estimated from at least this many neighbours.
_NEIGHBOURS_FOR_THE_DIMENSION = 11

# Guess: building a tree costs about as much as answering this many queries by brute force.
_MAX_BRUTE_FORCE_QUERIES = 16
# Guess: up to this many points, even a tree's worst case takes only seconds.
_ALWAYS_EXACT = 20_000
# Derived: larger than any distance within a group, yet its square does not overflow float64.
_GROUP_SPACING = 2.0**400


def groups_of(table: pa.Table) -> np.ndarray:
    """Number the groups of a result's rows that are comparable: a component, or one side of it."""
    # Features are comparable across components, and new nodes are placed in the largest.
    group = np.zeros(len(table), np.int64)
    if "component" in table.column_names:
        group += 2 * table["component"].to_numpy().astype(np.int64)
    if "side" in table.column_names:
        group += to_mask(pc.equal(table["side"].combine_chunks(), text_scalar(SIDES[1])))
    return group


class Points(NamedTuple):
    """Nodes as points. Only those of one `group` are compared."""

    row: np.ndarray  # in the result
    group: np.ndarray
    X: np.ndarray

    @classmethod
    def of(cls, table: pa.Table, d: int, first_row: int = 0) -> "Points":
        """Take those rows of a result that were embedded."""
        if VECTOR in table.column_names:
            X = as_matrix(table[VECTOR])
        else:
            X = np.column_stack([table[name].to_numpy() for name in column_names(["phi"], d)])
        (rows,) = np.nonzero(~np.isnan(X[:, 0]))
        return cls(first_row + rows, groups_of(table)[rows], X[rows])

    @classmethod
    def joined(cls, parts: Iterable["Points"]) -> "Points":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def are_features(self) -> bool:
        """Whether they are features, which have too many dimensions for a tree."""
        return bool(self.X.dtype == np.float32)

    def take(self, which: np.ndarray) -> "Points":
        return Points(*(x[which] for x in self))


class Nearest(NamedTuple):
    """The k nearest neighbours of each query, sorted by distance and then by row.

    Both arrays are queries by k. Where there are fewer than k neighbours, the distance is infinite.
    """

    row: np.ndarray
    distance: np.ndarray

    @classmethod
    def none(cls, queries: int, k: int) -> "Nearest":
        return cls(np.full((queries, k), -1), np.full((queries, k), np.inf))

    def first(self, k: int) -> "Nearest":
        """Sort each query's neighbours, and keep the first k."""
        order = np.lexsort([self.row, self.distance])[:, :k]
        return Nearest(*(np.take_along_axis(x, order, 1) for x in self))

    def merged(self, other: "Nearest") -> "Nearest":
        return Nearest(*map(np.hstack, zip(self, other, strict=True))).first(self.row.shape[1])

    def crowding(self) -> CoincidentCounts:
        """Count the queries that coincide with their nearest neighbour, and with all k of them."""
        same = self.distance < SAME_POINT
        only_same = same[:, 0] & (same | np.isinf(self.distance)).all(axis=1)
        return CoincidentCounts(nearest=int(same[:, 0].sum()), all=int(only_same.sum()))


@dataclass(frozen=True)
class ApproximateIndex:
    """A Faiss IVF index, tuned to the target recall."""

    X: np.ndarray
    count: int  # how many neighbours a query returns
    index: Any
    recall: float = 0

    @classmethod
    def if_worthwhile(cls, X: np.ndarray, count: int) -> Self | None:
        """Index distinct points, or return None if they should be searched exactly.

        That is so if their dimension is low enough for a k-d tree, if Faiss is not installed, or if
        float32 is too coarse to reach the target recall.
        """
        if X.shape[1] <= _MAX_TREE_DIMENSION:
            return None
        sample = X[np.random.default_rng(0).choice(len(X), 2 * SAMPLE, replace=False)]
        indices = _by_brute_force(X, sample, max(count, _NEIGHBOURS_FOR_THE_DIMENSION))
        true_distances = np.sort(_distances(X, sample, indices), axis=1)
        if _intrinsic_dimension(true_distances) <= _MAX_TREE_DIMENSION:
            return None
        if not find_spec("faiss"):
            announce(
                "searching exactly, which is slow in many dimensions; for a quick approximate "
                'search, install the extra `search` on every worker, as in pip install ".[search]"'
            )
            return None
        approximate = cls(X, count, _ivf_index(X))
        limits = true_distances[:, count - 1]
        while approximate._recall(sample[:SAMPLE], limits[:SAMPLE]) < _TARGET_RECALL:
            approximate.index.nprobe += 1 + approximate.index.nprobe // 5
            if approximate.index.nprobe > _MOST_CELLS_PROBED * approximate.index.nlist:
                return None
        return replace(approximate, recall=approximate._recall(sample[SAMPLE:], limits[SAMPLE:]))

    def query(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the neighbours' distances in float64, and their indices, as a k-d tree does."""
        single = points.astype(np.float32)
        # Sort the queries by cell, so that consecutive ones read the same memory.
        order = np.argsort(self.index.quantizer.assign(single, 1)[:, 0], kind="stable")
        indices = np.empty((len(points), self.count), np.int64)
        indices[order] = self.index.search(single[order], self.count)[1]
        if (short := (indices < 0).any(axis=1)).any():  # the probed cells held too few points
            indices[short] = _by_brute_force(self.X, points[short], self.count)
        return _sorted_by_distance(self.X, points, indices)

    def _recall(self, points: np.ndarray, limits: np.ndarray) -> float:
        """Return the share of the neighbours found that lie within the true k-th distance.

        `limits` has that distance for each point. A point's match with itself is not counted.
        """
        return float(np.mean(self.query(points)[0][:, 1:] <= limits[:, None]))


def _ivf_index(X: np.ndarray) -> Any:
    import faiss

    faiss.omp_set_num_threads(1)  # each of a worker's threads already runs its own task
    n, d = X.shape
    # Store each point as a float16 offset from its cell's centre, which is up to twice as fast to
    # scan as the point itself.
    index = faiss.index_factory(d, f"IVF{int(2 * n**0.5)},SQfp16")
    # A few iterations of k-means give cells that are as good as converged ones.
    index.cp.niter, index.cp.max_points_per_centroid, index.cp.min_points_per_centroid = 6, 40, 1
    single = X.astype(np.float32, copy=False)
    index.train(single)
    index.add(single)
    return index


def _by_brute_force(X: np.ndarray, points: np.ndarray, count: int) -> np.ndarray:
    from sklearn.neighbors import NearestNeighbors

    return NearestNeighbors(algorithm="brute").fit(X).kneighbors(points, count, False)


def _distances(X: np.ndarray, points: np.ndarray, indices: np.ndarray) -> np.ndarray:
    batches = slices_of(len(points), 1 + (1 << 14) // indices.shape[1])
    differences = (X[indices[s]] - points[s, None].astype(float) for s in batches)
    return np.vstack([np.linalg.norm(difference, axis=2) for difference in differences])


def _sorted_by_distance(
    X: np.ndarray, points: np.ndarray, indices: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    distance = _distances(X, points, indices)
    order = np.argsort(distance, axis=1, kind="stable")
    return np.take_along_axis(distance, order, 1), np.take_along_axis(indices, order, 1)


def _query_by_brute_force(
    X: np.ndarray, points: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Answer as a k-d tree does: a missing neighbour has the index len(X), and no distance."""
    found = _by_brute_force(X, points, min(count, len(X)))
    distance, indices = _sorted_by_distance(X, points, found)
    missing = (0, 0), (0, count - found.shape[1])
    return (
        np.pad(distance, missing, constant_values=np.inf),
        np.pad(indices, missing, constant_values=len(X)),
    )


def _intrinsic_dimension(distances: np.ndarray) -> float:
    """Return the points' typical local dimension, by Levina and Bickel's estimator."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(1 / np.median(np.log(distances[:, -1:] / distances[:, 1:-1]).mean(axis=1)))


def exact_neighbours(points: Points, queries: Points, k: int) -> Nearest:
    """Return each query's k nearest other points of its own group."""
    if len(queries.row) <= _MAX_BRUTE_FORCE_QUERIES:
        candidates = _close_to_any(points, queries, k + 1)
    else:
        candidates = np.isin(points.group, queries.group)
    return Search(points.take(candidates), k, exact=True).nearest(queries)


def _close_to_any(points: Points, queries: Points, count: int) -> np.ndarray:
    """Mark, by brute force, at least the `count` nearest points of each query's group."""
    close = np.zeros(len(points.row), bool)
    for group, x in zip(queries.group, queries.X, strict=True):
        (in_group,) = np.nonzero(points.group == group)
        squares = np.square(points.X[in_group] - x).sum(axis=1)
        limit = np.partition(squares, count)[count] if len(in_group) > count else np.inf
        close[in_group[squares <= limit]] = True
    return close


class Search:
    """An index of a whole result. Large groups are searched approximately, unless `exact`."""

    def __init__(self, points: Points, k: int, exact: bool) -> None:
        self._k = k
        groups, sizes = np.unique(points.group, return_counts=True)
        # A tree can hold many groups. Any other kind of index holds one.
        alone = (sizes > (np.inf if exact else _ALWAYS_EXACT)) | points.are_features
        self._indices = [
            (x, _Index(points.take(np.isin(points.group, x)), k, may_approximate))
            for x, may_approximate in [
                (groups[~alone], False),
                *((x, not exact) for x in groups[alone, None]),
            ]
            if len(x)
        ]

    @property
    def recall(self) -> float | None:
        """The lowest measured recall of the approximate indices, or None if all are exact."""
        return min((x.approximate.recall for _, x in self._indices if x.approximate), default=None)

    def nearest(self, queries: Points) -> Nearest:
        found = Nearest.none(len(queries.row), self._k)
        for groups, index in self._indices:
            own = np.isin(queries.group, groups)
            found.row[own], found.distance[own] = index.nearest(queries.take(own))
        return found


class _Index:
    """An index that holds each distinct point once, since a k-d tree cannot split equal points."""

    def __init__(self, points: Points, k: int, may_approximate: bool = False) -> None:
        self._k = k
        X = points.X if points.are_features else _with_group_coordinate(points)
        as_bytes = X.view(f"V{X.shape[1] * X.itemsize}").ravel()
        order = np.argsort(as_bytes, kind="stable")
        X = X[order]
        (firsts,) = np.nonzero(np.r_[True, (X[1:] != X[:-1]).any(axis=1)][: len(X)])
        X = X[firsts]
        # Distinct point i stands for the rows `_rows[_starts[i] : _starts[i + 1]]`. SciPy reports a
        # missing neighbour as the index after the last, which here stands for k + 1 rows of -1.
        self._rows = np.r_[points.row[order], np.full(k + 1, -1)]
        self._starts = np.r_[firsts, len(order), len(self._rows)]
        is_large = may_approximate and len(X) > _ALWAYS_EXACT
        self._X = X if points.are_features else X[:0]  # a tree has its own copy
        self.approximate = None
        if is_large:
            coordinates = np.ascontiguousarray(X[:, : points.X.shape[1]])
            self.approximate = ApproximateIndex.if_worthwhile(coordinates, k + 1)
        needs_tree = not (self.approximate or points.are_features)
        self._tree = KDTree(X, leafsize=32, balanced_tree=False) if needs_tree else None

    def nearest(self, queries: Points) -> Nearest:
        count = self._k + 1  # since a query finds itself
        if not len(queries.row):
            return Nearest.none(0, self._k)
        distance, point = self._distinct(queries, count)
        # Expand each distinct point into the rows that share it, until a query has `count` rows.
        sizes = self._starts[point + 1] - self._starts[point]
        taken = np.diff(np.minimum(sizes.cumsum(axis=1), count), prepend=0).ravel()
        indices = np.repeat(self._starts[point].ravel() - (taken.cumsum() - taken), taken)
        row = self._rows[indices + np.arange(len(indices))].reshape(-1, count)
        distance = np.repeat(distance, taken).reshape(-1, count)
        distance[row == queries.row[:, None]] = np.inf
        return Nearest(row, distance).first(self._k)

    def _distinct(self, queries: Points, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the distances and indices of each query's `count` nearest distinct points."""
        if self.approximate:
            return self.approximate.query(queries.X)
        if self._tree is None:
            return _query_by_brute_force(self._X, queries.X, count)
        # Put the queries in a tree's order, so that consecutive ones visit the same leaves.
        X = _with_group_coordinate(queries)
        order = KDTree(X, leafsize=32, balanced_tree=False).indices
        distance, point = np.empty((len(X), count)), np.empty((len(X), count), np.int64)
        distance[order], point[order] = self._tree.query(
            X[order], count, distance_upper_bound=_GROUP_SPACING / 2
        )
        return distance, point


def _with_group_coordinate(points: Points) -> np.ndarray:
    """Add a coordinate that sets the groups apart, so that one tree serves any number of them."""
    return np.column_stack([points.X, points.group * _GROUP_SPACING])

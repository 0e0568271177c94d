"""Find the nearest points: exactly, by a k-d tree, or roughly where a tree would be too slow."""

import numpy as np
from scipy.spatial import KDTree

from .points import Nearest, Points
from .rough import RoughIndex

# Guess: a tree costs about as much to build as so many passes over its points.
_QUERIES_WITHOUT_A_TREE = 16
# Guess: up to so many points, even a tree's worst case takes only seconds.
_ALWAYS_EXACT = 20_000
# Derived: beyond any distance within a group, while its square is still a float64.
_BETWEEN_GROUPS = 2.0**400


def exactly(points: Points, queries: Points, k: int) -> Nearest:
    """Return each query's k nearest other points of its own group."""
    if len(queries.row) <= _QUERIES_WITHOUT_A_TREE:
        wanted = _close_to_any(points, queries, k + 1)
    else:
        wanted = np.isin(points.group, queries.group)
    return _Index(points.take(wanted), k).nearest(queries)


def _close_to_any(points: Points, queries: Points, count: int) -> np.ndarray:
    close = np.zeros(len(points.row), bool)
    for group, x in zip(queries.group, queries.X, strict=True):
        (own,) = np.nonzero(points.group == group)
        squares = np.square(points.X[own] - x).sum(axis=1)
        limit = np.partition(squares, count)[count] if len(own) > count else np.inf
        close[own[squares <= limit]] = True
    return close


class Search:
    """An index of a whole result. Unless it must be `exact`, a large group's may be rough."""

    def __init__(self, points: Points, k: int, exact: bool) -> None:
        self._k = k
        groups, sizes = np.unique(points.group, return_counts=True)
        large = sizes > (np.inf if exact else _ALWAYS_EXACT)
        self._indices = [
            (x, _Index(points.take(np.isin(points.group, x)), k, may_be_rough))
            for x, may_be_rough in [(groups[~large], False), *((x, True) for x in groups[large])]
        ]

    @property
    def recall(self) -> float | None:
        """The least share of a sample's true nearest that a rough index found, if any is rough."""
        return min((x.rough.recall for _, x in self._indices if x.rough), default=None)

    def nearest(self, queries: Points) -> Nearest:
        found = Nearest.none(len(queries.row), self._k)
        for groups, index in self._indices:
            own = np.isin(queries.group, groups)
            found.row[own], found.distance[own] = index.nearest(queries.take(own))
        return found


class _Index:
    """It holds each distinct point once, since a tree cannot split those that are equal."""

    def __init__(self, points: Points, k: int, may_be_rough: bool = False) -> None:
        self._k = k
        X = _lifted(points)
        as_bytes = X.view(f"V{X.shape[1] * X.itemsize}").ravel()
        order = np.argsort(as_bytes, kind="stable")
        X = X[order]
        (firsts,) = np.nonzero(np.r_[True, (X[1:] != X[:-1]).any(axis=1)][: len(X)])
        X = X[firsts]
        # A neighbour that does not exist has the number after the last, and stands for k + 1.
        self._rows = np.r_[points.row[order], np.full(k + 1, -1)]
        self._starts = np.r_[firsts, len(order), len(self._rows)]
        is_large = may_be_rough and len(X) > _ALWAYS_EXACT
        self.rough = RoughIndex.if_it_pays(X[:, :-1].copy(), k + 1) if is_large else None
        self._tree = None if self.rough else KDTree(X, leafsize=32, balanced_tree=False)

    def nearest(self, queries: Points) -> Nearest:
        count = self._k + 1  # since a query finds itself
        if not len(queries.row):
            return Nearest.none(0, self._k)
        distance, point = self._distinct(queries, count)
        sizes = self._starts[point + 1] - self._starts[point]
        taken = np.diff(np.minimum(sizes.cumsum(axis=1), count), prepend=0).ravel()
        places = np.repeat(self._starts[point].ravel() - (taken.cumsum() - taken), taken)
        row = self._rows[places + np.arange(len(places))].reshape(-1, count)
        distance = np.repeat(distance, taken).reshape(-1, count)
        distance[row == queries.row[:, None]] = np.inf
        return Nearest(row, distance).first(self._k)

    def _distinct(self, queries: Points, count: int) -> tuple[np.ndarray, np.ndarray]:
        if self.rough:
            return self.rough.query(queries.X)
        assert self._tree
        # Queries that follow one another should visit the same leaves.
        X = _lifted(queries)
        order = KDTree(X, leafsize=32, balanced_tree=False).indices
        distance, point = np.empty((len(X), count)), np.empty((len(X), count), np.int64)
        distance[order], point[order] = self._tree.query(
            X[order], count, distance_upper_bound=_BETWEEN_GROUPS / 2
        )
        return distance, point


def _lifted(points: Points) -> np.ndarray:
    """Add a coordinate that sets the groups apart, so that one tree serves any number of them."""
    return np.column_stack([points.X, points.group * _BETWEEN_GROUPS])

"""The rows of the input with their weights and times, and the hold-out of the latest edges."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from ...graph.build import ReadEdges
from ...graph.edge_pieces import Piece
from ...runtime.runner import Runner
from ...storage.arrays import Arrays, save_arrays
from .adjacency import Adjacency, hash_to_uniform, pair_keys

# Guess: the usual share of a test set. It is rounded up, but a source keeps its first edge.
LATEST_FRACTION = 0.2


@dataclass(frozen=True)
class History:
    """Rows between different nodes, sorted by time. A pair may occur more than once."""

    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    time: np.ndarray  # empty without --time

    @property
    def has_times(self) -> bool:
        return len(self.time) > 0

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(*(x[rows] if len(x) else x for x in self.arrays().values()))

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in ("source", "target", "weight", "time")}

    def adjacency(self, n: int) -> Adjacency:
        first = self.edges.first_row
        return Adjacency.of(n, lambda: [(self.source[first], self.target[first])])

    @cached_property
    def edges(self) -> "Edges":
        keys = pair_keys(self.source, self.target)
        rows = np.argsort(keys, kind="stable")
        keys = keys[rows]
        starts = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
        weight = np.add.reduceat(self.weight[rows], starts, dtype=float)
        _, kind, counts = np.unique(weight, return_inverse=True, return_counts=True)
        strength = (2 * np.cumsum(counts) - counts).astype(np.float32) / np.float32(len(weight))
        last = rows[np.r_[starts[1:], len(rows)] - 1]
        return Edges(keys[starts], rows[starts], last, strength[kind])

    def count_later_edges(self, row_of_edge: np.ndarray) -> np.ndarray:
        """For each edge, count those of its source that come later, by the given row of each."""
        source = self.source[row_of_edge]
        order = np.argsort(pair_keys(source, row_of_edge.astype(np.uint64)))
        # The edges are sorted by source already, so sorting by time leaves each source's in place.
        last_of_source = np.cumsum(np.bincount(source))[source] - 1
        counts = np.empty(len(source), np.int64)
        counts[order] = last_of_source - np.arange(len(source))
        return counts

    def are_latest(self) -> np.ndarray:
        """Mark the edges that are among the last of their source to appear."""
        source = self.source[self.edges.first_row]
        degree = np.bincount(source)[source]
        count = np.minimum(np.ceil(LATEST_FRACTION * degree), degree - 1)
        return np.asarray(self.count_later_edges(self.edges.first_row) < count)

    def before(self, is_latest: np.ndarray) -> Self:
        """Return each source's rows as they stood before the first of its marked edges appeared.

        The reverse of such an edge goes too, unless it came first: a reply would give it away.
        """
        edges = self.edges
        source = self.source[edges.first_row]
        cut = np.full(source.max() + 1, len(self.source))
        np.minimum.at(cut, source[is_latest], edges.first_row[is_latest])
        reverse = edges.find(self.target, self.source)
        is_reply = (reverse >= 0) & is_latest[reverse]
        is_reply &= self.time >= self.time[edges.first_row[reverse]]
        is_reply[0] = False  # so that a row remains
        return self.take((np.arange(len(self.source)) < cut[self.source]) & ~is_reply)


@dataclass(frozen=True)
class Edges:
    """The distinct pairs of a history, sorted by source and then by target."""

    keys: np.ndarray
    first_row: np.ndarray
    last_row: np.ndarray
    # Twice the quantile of an edge's total weight. The mean is 1, whatever the weights' scale.
    strength: np.ndarray

    def find(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return the index of each pair, or -1."""
        keys = pair_keys(source, target)
        at = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        return np.where(self.keys[at] == keys, at, -1)


def with_history(runner: Runner, path: str, seed: int, read: ReadEdges) -> ReadEdges:
    """Save the rows, since the built graph has no times."""
    (warnings,) = runner.map(partial(_save_history, path, seed), [read.pieces])
    return replace(read, editor_file=path, warnings=read.warnings + warnings)


def _save_history(path: str, seed: int, pieces: list[Piece]) -> list[str]:
    def load(piece: Piece) -> list[np.ndarray]:
        (source, target, weight), stored = piece.load(), Arrays(piece.path)
        kept = (source != target) & (weight > 0)
        time = stored["time"][kept] if "time" in stored else np.empty(0)
        return [source[kept], target[kept], weight[kept], time]

    history = History(*map(np.concatenate, zip(*map(load, pieces), strict=True)))
    if history.has_times:
        # Simultaneous rows get a random order, since that of the input often follows the ids.
        ties = hash_to_uniform(pair_keys(history.source, history.target), seed)
        history = history.take(np.lexsort((ties, history.time)))
    save_arrays(path, **history.arrays())
    return _warn_of_equal_times(history) if history.has_times else []


def _warn_of_equal_times(history: History) -> list[str]:
    """Warn if most rows belong to sources whose edges all appeared at once."""
    earliest = np.full(history.source.max() + 1, np.inf)
    np.minimum.at(earliest, history.source, history.time)
    has_later = np.bincount(history.source, history.time > earliest[history.source]) > 0
    rows = np.bincount(history.source)
    if rows[has_later].sum() >= rows[~has_later & (rows > 1)].sum():
        return []
    return [
        "Most edges have the same --time as all others from their source, so the latest were "
        "chosen at random, and the recall is too high for future edges. Give a finer time."
    ]

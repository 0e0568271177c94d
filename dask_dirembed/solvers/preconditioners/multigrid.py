"""A multigrid V-cycle: roughly the inverse of the Laplacian, at the cost of a few products.

Large levels are distributed like the matrix itself, and use plain aggregates, which need no data
from other blocks. The first level that is small goes to the root. Each level is scaled to the form
I - N, so that one damping factor suits all of its rows.

After Vaněk, Mandel and Brezina, "Algebraic multigrid by smoothed aggregation for second and fourth
order elliptic problems", Computing 56(3), 1996. We smooth the aggregates only on the root's levels,
and relax only after the coarse correction.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from ...linalg.matrix import Matrix
from ...linalg.partition import RowPartition
from .coarsening import Graph

Inverse = Callable[[np.ndarray], np.ndarray]
"""Approximately solves (I - N) X = R."""

Correction = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Given R and X, writes a first approximation into X, and returns that."""

_DIRECT_UP_TO = 300
_ROOT_ENTRIES_PER_NODE = 2
_ROOT_ENTRIES = 500_000
_STALLED = 0.8
# Jacobi steps whose product damps everything in [0.5, 2] to a fifth or less. LOBPCG does not need a
# symmetric cycle, and does better with all of them after the coarse correction.
_STEPS = (0.55, 0.9, 1.7)
# Plain aggregates turn a slope into stairs, of about twice the energy, and so correct too little.
_PLAIN_BOOST = 1.8


@dataclass(frozen=True)
class Level:
    """One level of the cycle: its matrix, and the correction from the next coarser one, if any."""

    N: Matrix
    correct: Correction | None
    steps: tuple[float, ...] = _STEPS

    def solve(
        self, R: np.ndarray, X: np.ndarray, spare: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Approximately solve (I - N) X = R: correct from the coarser level, and then smooth.

        Returns the two buffers, the one with the solution first.
        """
        if self.correct:
            self.correct(R, X)
        else:
            self.N.rows.each(lambda s: np.copyto(X[s], R[s]))
        for step in self.steps:
            self.N.multiply(X, spare, step, plus=(1 - step, X), and_plus=(step, R))
            X, spare = spare, X
        return X, spare


@dataclass(frozen=True)
class Multigrid:
    """Builds the levels of a cycle, from the finest down."""

    dtype: DTypeLike
    width: int
    root_limit: int

    @classmethod
    def for_size(cls, rows: RowPartition, dtype: DTypeLike, width: int) -> "Multigrid":
        """The more ranks there are, the smaller a level must be for the root to take it alone."""
        share = rows.total / rows.comm.size
        return cls(dtype, width, int(max(_ROOT_ENTRIES, _ROOT_ENTRIES_PER_NODE * share)))

    def level(self, graph: Graph, N: Matrix, unit: np.ndarray, on_root: bool) -> Level:
        """A level whose vectors are those of `graph`, times `unit`."""
        coarse, P = graph.smoothly_aggregated() if on_root else graph.aggregated()
        if not 2 <= coarse.rows.total <= _STALLED * graph.rows.total:
            return Level(N, None)
        P.data *= np.repeat(unit, np.diff(P.indptr)) / np.sqrt(coarse.diagonal)[P.indices]
        P = P.astype(self.dtype)
        down, up = Matrix.local(coarse.rows, P.T.tocsr()), Matrix.local(graph.rows, P)
        # A second try costs little on a much smaller level, and keeps deep cycles as good.
        shared = graph.rows.comm.size > 1 and not self._fits_the_root(coarse)
        twice = (on_root or shared) and coarse.W.entries < graph.W.entries / 4
        inverse = self.inverse(coarse, on_root, twice)
        buffer = coarse.rows.zeros(self.width, self.dtype)
        boost = 1.0 if on_root else _PLAIN_BOOST
        return Level(N, lambda R, X: up.multiply(inverse(down.multiply(R, buffer)), X, boost))

    def _fits_the_root(self, graph: Graph) -> bool:
        return graph.W.entries <= self.root_limit

    def inverse(self, graph: Graph, on_root: bool, twice: bool = False) -> Inverse:
        """The approximate inverse of a coarse graph: by a cycle, or directly if it is tiny."""
        if not on_root and self._fits_the_root(graph):
            whole = graph.on_root()
            return on_root_alone(graph.rows, self.inverse(whole, True) if whole else np.asarray)
        if on_root and graph.rows.total <= _DIRECT_UP_TO:
            return _direct(graph, self.dtype)
        unit = np.sqrt(graph.diagonal)
        N = graph.W.scaled(1 / unit, 1 / unit).baked_as(self.dtype)
        level = self.level(graph, N, unit, on_root)
        X, spare = (graph.rows.zeros(self.width, self.dtype) for _ in range(2))

        def once(R: np.ndarray) -> np.ndarray:
            return level.solve(R, X, spare)[0]

        return _refined(once, N, np.empty_like(X), np.empty_like(X)) if twice else once


def _refined(inverse: Inverse, N: Matrix, X: np.ndarray, residual: np.ndarray) -> Inverse:
    """Solve, and then solve again for what is left. X and `residual` are work space."""

    def solve(R: np.ndarray) -> np.ndarray:
        X[:] = inverse(R)
        return X + inverse(N.multiply(X, residual, plus=(-1.0, X), and_plus=(1.0, R)))

    return solve


def in_place(correct: Correction) -> Inverse:
    return lambda R: correct(R, R)


def on_root_alone(rows: RowPartition, inverse: Inverse) -> Inverse:
    """Gather the right-hand side, solve on the root, and scatter the solution."""
    return lambda R: rows.scatter(inverse(rows.gather(R)))


def _direct(graph: Graph, dtype: DTypeLike) -> Inverse:
    """The exact inverse, apart from the trivial eigenvector."""
    unit = np.sqrt(graph.diagonal)
    null = np.outer(unit, unit) / (unit @ unit)
    L = np.eye(len(unit)) - graph.to_scipy().toarray() / unit / unit[:, None]
    values, vectors = np.linalg.eigh(L + null)
    inverse = (vectors / np.maximum(values, 1e-14)) @ vectors.T - null
    return lambda R: np.asarray(inverse @ R, dtype)

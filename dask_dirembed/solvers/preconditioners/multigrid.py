"""Aggregation multigrid: an approximate inverse of a Laplacian at the cost of a few products.

Large levels are distributed like the matrix itself, and use plain (unsmoothed) aggregates, which
need no data from other blocks. The first level that is small enough is gathered on the root. Each
level is scaled to the form I - N, with a unit diagonal, so that one damping factor suits all of its
rows. The cycle is a V-cycle, except that a much smaller coarse level may be visited twice, as in a
W-cycle.

After Vaněk, Mandel and Brezina, "Algebraic multigrid by smoothed aggregation for second and fourth
order elliptic problems", Computing 56(3), 1996. We smooth the aggregates only on the root's levels,
and relax only after the coarse-grid correction.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from ...linalg.matrix import Matrix
from ...linalg.partition import RowPartition, narrower
from .coarsening import GraphLaplacian

Inverse = Callable[[np.ndarray], np.ndarray]
"""Given R, returns an approximate solution X of (I - N) X = R."""

Correction = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Given R and X, overwrites X with an approximate solution for R, and returns X."""

# A level with at most this many rows is inverted as a dense matrix.
_DIRECT_UP_TO = 300
# A level is gathered on the root if it has at most `_ROOT_ENTRIES` entries, or at most
# `_ROOT_ENTRIES_PER_NODE` times as many entries as an average rank has rows of the finest level.
_ROOT_ENTRIES_PER_NODE = 2
_ROOT_ENTRIES = 500_000
# Coarsening stops if it would keep more than this fraction of the rows.
_MAX_COARSE_FRACTION = 0.8
# The damping factors of the Jacobi smoothing steps. Together they reduce the error at eigenvalues
# in [0.5, 2] to a fifth or less. LOBPCG does not need a symmetric cycle, and does better with all
# of them after the coarse-grid correction.
_DAMPING_FACTORS = (0.55, 0.9, 1.7)
# The over-correction factor for plain aggregates. Piecewise constant interpolation about doubles a
# smooth vector's energy, so the coarse-grid correction would be too small.
_OVER_CORRECTION = 1.8


@dataclass(frozen=True)
class Level:
    """One level of the cycle: its matrix, its coarse-grid correction if any, and its smoother."""

    N: Matrix
    correct: Correction | None
    damping_factors: tuple[float, ...] = _DAMPING_FACTORS

    def solve(
        self, R: np.ndarray, X: np.ndarray, workspace: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Apply one cycle to (I - N) X = R, from X = 0. There is no test of convergence.

        All three blocks have the shape (rows.count, width). R is unchanged. X and `workspace` are
        overwritten, and are returned with the one that holds the solution first.
        """
        if self.correct:
            self.correct(R, X)
        else:
            self.N.rows.each(lambda s: np.copyto(X[s], R[s]))
        for omega in self.damping_factors:
            # X ← X + ω (R - (I - N) X)
            self.N.multiply(X, workspace, omega, plus=(1 - omega, X), and_plus=(omega, R))
            X, workspace = workspace, X
        return X, workspace


@dataclass(frozen=True)
class Multigrid:
    """Builds the levels of a cycle, from the finest down."""

    dtype: DTypeLike
    width: int
    root_limit: int  # the most entries of a level that is gathered on the root

    @classmethod
    def for_size(cls, rows: RowPartition, dtype: DTypeLike, width: int) -> "Multigrid":
        """The more ranks there are, the smaller a level must be for the root to take it alone."""
        share = rows.total / rows.comm.size
        return cls(dtype, width, int(max(_ROOT_ENTRIES, _ROOT_ENTRIES_PER_NODE * share)))

    def level(self, graph: GraphLaplacian, N: Matrix, scaling: np.ndarray, on_root: bool) -> Level:
        """Build the level for `graph`, and all coarser ones.

        I - N is the graph's Laplacian with its rows and columns divided by `scaling`. `on_root`
        says that the graph has already been gathered on the root.
        """
        coarse, P = graph.smoothly_aggregated() if on_root else graph.aggregated()
        if not 2 <= coarse.rows.total <= _MAX_COARSE_FRACTION * graph.rows.total:
            return Level(N, None)
        P.data *= np.repeat(scaling, np.diff(P.indptr)) / np.sqrt(coarse.diagonal)[P.indices]
        P = P.astype(self.dtype)
        restriction, interpolation = (
            Matrix.local(coarse.rows, P.T.tocsr()),
            Matrix.local(graph.rows, P),
        )
        # A second visit to a much smaller level is cheap, and keeps a deep hierarchy accurate.
        distributed = graph.rows.comm.size > 1 and not self._fits_the_root(coarse)
        twice = (on_root or distributed) and coarse.W.entries < graph.W.entries / 4
        inverse = self.inverse(coarse, on_root, twice)
        buffer = coarse.rows.zeros(self.width, self.dtype)
        over_correction = 1.0 if on_root else _OVER_CORRECTION
        # The coarse-grid correction: X = over_correction · P (coarse inverse) Pᵀ R.
        return Level(
            N,
            lambda R, X: interpolation.multiply(
                inverse(restriction.multiply(R, narrower(buffer, R.shape[1]))), X, over_correction
            ),
        )

    def _fits_the_root(self, graph: GraphLaplacian) -> bool:
        return graph.W.entries <= self.root_limit

    def inverse(self, graph: GraphLaplacian, on_root: bool, twice: bool = False) -> Inverse:
        """The approximate inverse of a coarse graph: by a cycle, or directly if it is tiny."""
        if not on_root and self._fits_the_root(graph):
            whole = graph.on_root()
            return on_root_alone(graph.rows, self.inverse(whole, True) if whole else np.asarray)
        if on_root and graph.rows.total <= _DIRECT_UP_TO:
            return _dense_pseudo_inverse(graph, self.dtype)
        scaling = np.sqrt(graph.diagonal)
        N = graph.W.scaled(1 / scaling, 1 / scaling).prescaled_as(self.dtype)
        level = self.level(graph, N, scaling, on_root)
        blocks = [graph.rows.zeros(self.width, self.dtype) for _ in range(2)]

        def once(R: np.ndarray) -> np.ndarray:
            return level.solve(R, *(narrower(x, R.shape[1]) for x in blocks))[0]

        return _refined(once, N, list(map(np.empty_like, blocks))) if twice else once


def _refined(inverse: Inverse, N: Matrix, workspace: list[np.ndarray]) -> Inverse:
    """Add a step of iterative refinement to an inverse. `workspace` is two blocks."""

    def solve(R: np.ndarray) -> np.ndarray:
        X, residual = (narrower(x, R.shape[1]) for x in workspace)
        X[:] = inverse(R)
        return X + inverse(N.multiply(X, residual, plus=(-1.0, X), and_plus=(1.0, R)))

    return solve


def in_place(correct: Correction) -> Inverse:
    """Return a correction as an inverse, which overwrites its right-hand side."""
    return lambda R: correct(R, R)


def on_root_alone(rows: RowPartition, inverse: Inverse) -> Inverse:
    """Gather the right-hand side, solve on the root, and scatter the solution.

    The other ranks call their `inverse` on an empty block, so for them it can be the identity.
    """
    return lambda R: rows.scatter(inverse(rows.gather(R)))


def _dense_pseudo_inverse(graph: GraphLaplacian, dtype: DTypeLike) -> Inverse:
    """Return the pseudo-inverse of a tiny level, from its dense eigendecomposition."""
    scaling = np.sqrt(graph.diagonal)
    null = np.outer(scaling, scaling) / (scaling @ scaling)
    L = np.eye(len(scaling)) - graph.to_scipy().toarray() / scaling / scaling[:, None]
    values, vectors = np.linalg.eigh(L + null)
    inverse = (vectors / np.maximum(values, 1e-14)) @ vectors.T - null
    return lambda R: np.asarray(inverse @ R, dtype)

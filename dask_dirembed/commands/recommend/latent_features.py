"""Rough coordinates, which tell pairs apart that no short walk joins.

`embed` finds a few eigenvectors of one component, to a tolerance. Here noise is smoothed by the
same walk, at α = 0, which mixes all slow eigenvectors of every component at a fixed cost.
"""

from typing import NamedTuple

import numpy as np

from ...graph.sorting import runs
from ...jit.compiler import kernel
from ...jit.lookahead import prefetch_indexed
from ...jit.simd import load, pointer, store, zeros
from .adjacency import IN, OUT, Adjacency

# Measured on Cora: 16 columns, or 16 steps, lose 3 points of Hits@100.
WIDTH, _SMOOTHING_STEPS = 64, 32
# Guess: as is usual for a randomized SVD.
_POWER_STEPS = 4
# Derived: squares of lengths that float32 cannot tell from 0.
_NEGLIGIBLE = 1e-10
# Guess: about as many rows as can be on their way from memory.
_AHEAD = 8


class Coordinates(NamedTuple):
    """A row for each node."""

    place: np.ndarray  # where it lies, whichever way its edges run
    as_source: np.ndarray  # with `as_target`, a rough SVD of the edges, scaled by their degrees
    as_target: np.ndarray

    @classmethod
    def of(cls, edges: Adjacency, seed: int) -> "Coordinates":
        random = np.random.default_rng(seed)
        return cls(_smoothed_noise(edges, random), *_factors(edges, random))


def _smoothed_noise(edges: Adjacency, random: np.random.Generator) -> np.ndarray:
    size = (1 + np.diff(edges.starts[::2])).astype(np.float32)[:, None]
    X = random.standard_normal((len(edges), WIDTH), np.float32)
    X /= np.sqrt(size)
    for _ in range(_SMOOTHING_STEPS):
        X -= np.einsum("i,ik", size[:, 0], X) / size.sum()
        X += _sums(edges, X, OUT, IN)
        X /= size
    return X


def _factors(edges: Adjacency, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return N V and V, whose columns nearly span the leading right singular vectors of N."""
    scales = [(1 + edges.degrees(way)).astype(np.float32)[:, None] ** -0.5 for way in (OUT, IN)]

    def times(X: np.ndarray, way: int) -> np.ndarray:
        """Multiply by N or, with IN, by its transpose. X is spent."""
        X *= scales[1 - way]
        X = _sums(edges, X, way, way)
        X *= scales[way]
        return X

    V = random.standard_normal((len(edges), WIDTH), np.float32)
    for _ in range(_POWER_STEPS):
        V = times(V, OUT)
        V = times(V, IN)
        _orthonormalize(V)
    return times(V.copy(), OUT), V


def _orthonormalize(V: np.ndarray) -> None:
    parts = (V[s].astype(float) for s in runs(len(V), 1 << 14))
    squares, axes = np.linalg.eigh(sum(part.T @ part for part in parts))
    squares[squares <= _NEGLIGIBLE * squares[-1]] = np.inf
    for s in runs(len(V), 1 << 14):
        V[s] = V[s] @ (axes / np.sqrt(squares))


def _sums(edges: Adjacency, X: np.ndarray, first_way: int, last_way: int) -> np.ndarray:
    sums = np.empty_like(X)
    _add_up_neighbours(edges.starts, edges.ends, first_way, last_way, X, sums)
    return sums


@kernel("i8[:], u4[:], int, int, f4[:, :], f4[:, :]")
def _add_up_neighbours(
    starts: np.ndarray,
    ends: np.ndarray,
    first_way: int,
    last_way: int,
    X: np.ndarray,
    sums: np.ndarray,
) -> None:
    rows = pointer(X)
    for node in range(len(X)):
        row = zeros(X, WIDTH)
        for at in range(starts[2 * node + first_way], starts[2 * node + last_way + 1]):
            prefetch_indexed(rows, pointer(ends), at + _AHEAD, len(ends), WIDTH)
            row += load(rows, WIDTH * np.int64(ends[at]), row)
        store(pointer(sums), WIDTH * node, row)

"""Latent features of the nodes, for scoring pairs that no short walk connects.

One set is a random projection of a diffusion map: Gaussian noise, smoothed by a lazy random walk on
the symmetrised graph. It mixes the leading eigenvectors of all connected components at a fixed
cost, whereas `embed` solves for a few eigenvectors of one component. The other set is a randomised
SVD of the adjacency matrix.

The vectors of `features` are no substitute. In place of the first set, they lower Hits@100 on Cora
from 0.92 to 0.86, and raise it on none of seven other real graphs by more than 0.002.
"""

from typing import NamedTuple

import numpy as np

from ...graph.sorting import slices_of
from ...jit.compiler import kernel
from ...jit.lookahead import prefetch_indexed
from ...jit.simd import load, pointer, store, zeros
from .adjacency import IN, OUT, Adjacency

# Measured on Cora: with only 16 columns, or only 16 steps, Hits@100 is 3 percentage points lower.
WIDTH, _SMOOTHING_STEPS = 64, 32
# Guess: a usual number of power iterations for a randomised SVD.
_POWER_STEPS = 4
# Derived: a squared singular value below this fraction of the largest is float32's rounding error.
_NEGLIGIBLE = 1e-10
# Guess: about as many rows as the processor can have in flight from memory.
_PREFETCH_DISTANCE = 8
# Guess: this many rows stay in the cache.
_ROWS_AT_ONCE = 1 << 14


class LatentFeatures(NamedTuple):
    """Arrays with a row for each node, and `WIDTH` columns."""

    diffused: np.ndarray  # the smoothed noise, which ignores the edges' direction
    # The two factors of a low-rank approximation of the degree-normalised adjacency matrix:
    source_factors: np.ndarray
    target_factors: np.ndarray

    @classmethod
    def of(cls, edges: Adjacency, seed: int) -> "LatentFeatures":
        random = np.random.default_rng(seed)
        return cls(_smoothed_noise(edges, random), *low_rank_factors(edges, random, exponent=0.5))


def _smoothed_noise(edges: Adjacency, random: np.random.Generator) -> np.ndarray:
    degree = (1 + np.diff(edges.starts[::2])).astype(np.float32)[:, None]
    X = random.standard_normal((len(edges), WIDTH), np.float32)
    X /= np.sqrt(degree)
    for _ in range(_SMOOTHING_STEPS):
        X -= np.einsum("i,ik", degree[:, 0], X) / degree.sum()
        X += _neighbour_sums(edges, X, OUT, IN)
        X /= degree
    return X


def products(
    X: np.ndarray, i: np.ndarray, Y: np.ndarray, j: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the inner products of the rows X[i] and Y[j], and their cosines."""
    xy, xx, yy = sums = np.empty((3, len(i)))
    for s in slices_of(len(i), _ROWS_AT_ONCE):  # all rows at once would take 500 bytes a pair
        x, y = X[i[s]], Y[j[s]]
        sums[:, s] = [np.einsum("ik,ik->i", *two, dtype=float) for two in ((x, y), (x, x), (y, y))]
    return xy, xy / np.maximum(np.sqrt(xx * yy), np.finfo(float).tiny)


def low_rank_factors(
    edges: Adjacency, random: np.random.Generator, exponent: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return N V and V, where V approximates the leading right singular vectors of N.

    N is the adjacency matrix, with entry (i, j) divided by (1 + out-degree i) (1 + in-degree j) to
    the power of `exponent`.
    """
    scales = [
        (1 + edges.degrees(direction)).astype(np.float32)[:, None] ** -exponent
        for direction in (OUT, IN)
    ]

    def multiply(X: np.ndarray, direction: int) -> np.ndarray:
        """Multiply by N or, with IN, by its transpose. X is overwritten."""
        X *= scales[1 - direction]
        X = _neighbour_sums(edges, X, direction, direction)
        X *= scales[direction]
        return X

    V = random.standard_normal((len(edges), WIDTH), np.float32)
    for _ in range(_POWER_STEPS):
        V = multiply(V, OUT)
        V = multiply(V, IN)
        _orthonormalize(V)
    return multiply(V.copy(), OUT), V


def _orthonormalize(V: np.ndarray) -> None:
    """Orthonormalise the columns in place, by the Gram matrix. Dependent columns become 0."""
    parts = (V[s].astype(float) for s in slices_of(len(V), _ROWS_AT_ONCE))
    squares, axes = np.linalg.eigh(sum(part.T @ part for part in parts))
    squares[squares <= _NEGLIGIBLE * squares[-1]] = np.inf
    for s in slices_of(len(V), _ROWS_AT_ONCE):
        V[s] = V[s] @ (axes / np.sqrt(squares))


def _neighbour_sums(
    edges: Adjacency, X: np.ndarray, first_direction: int, last_direction: int
) -> np.ndarray:
    """Sum X over each node's successors (OUT, OUT), predecessors (IN, IN) or both (OUT, IN)."""
    sums = np.empty_like(X)
    _sum_neighbours(edges.starts, edges.ends, first_direction, last_direction, X, sums)
    return sums


@kernel("i8[:], u4[:], int, int, f4[:, :], f4[:, :]")
def _sum_neighbours(
    starts: np.ndarray,
    ends: np.ndarray,
    first_direction: int,
    last_direction: int,
    X: np.ndarray,
    sums: np.ndarray,
) -> None:
    rows = pointer(X)
    for node in range(len(X)):
        row = zeros(X, WIDTH)
        for at in range(starts[2 * node + first_direction], starts[2 * node + last_direction + 1]):
            prefetch_indexed(rows, pointer(ends), at + _PREFETCH_DISTANCE, len(ends), WIDTH)
            row += load(rows, WIDTH * np.int64(ends[at]), row)
        store(pointer(sums), WIDTH * node, row)

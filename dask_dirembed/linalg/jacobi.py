"""Pseudo-inverses of very many tiny symmetric matrices, by the cyclic Jacobi eigenvalue method.

Calling LAPACK for each takes ten times as long, because of its overhead. Jacobi rotations have no
branches, so eight matrices are processed at once, one in each SIMD lane.

This is the method of Forsythe and Henrici, "The cyclic Jacobi method for computing the principal
values of a complex matrix", Trans. Amer. Math. Soc. 94, 1960, for real matrices. We sweep until all
eight have converged.
"""

from typing import Any

import numpy as np

from ..jit.compiler import inlined, kernel
from ..jit.simd import load, pointer, store, zeros

_LANES = 8
_MAX_SWEEPS = 30


@inlined
def _rotate(memory: Any, x: int, y: int, step: int, count: int, rotation: Any, zero: Any) -> None:
    """Apply a plane rotation to the two rows or columns that start at offsets x and y.

    `rotation` holds three SIMD vectors: the cosines, the sines and the negated sines.
    """
    cosine = load(rotation, 0, zero)
    sine = load(rotation, 8, zero)
    minus_sine = load(rotation, 16, zero)
    for k in range(count):
        first, second = load(memory, x + k * step, zero), load(memory, y + k * step, zero)
        store(memory, x + k * step, cosine * first + minus_sine * second)
        store(memory, y + k * step, sine * first + cosine * second)


@inlined
def _find_rotation(rotation: Any) -> float:
    """Find the rotation that annihilates A[p, q], in each lane.

    `rotation` holds copies of A[p, p], A[q, q] and A[p, q], and is overwritten with the cosine, the
    sine and its negative. Returns the sum of |A[p, q]| over the lanes.
    """
    off_diagonal = 0.0
    for lane in range(_LANES):
        off = rotation[16 + lane] if abs(rotation[16 + lane]) > 1e-20 else 0.0
        half_difference = (rotation[8 + lane] - rotation[lane]) / 2
        side = half_difference + np.copysign(
            np.sqrt(half_difference * half_difference + off * off) + 1e-100, half_difference
        )
        scale = np.copysign(1 / np.sqrt(side * side + off * off), side)
        rotation[lane] = side * scale
        rotation[8 + lane] = off * scale
        rotation[16 + lane] = -off * scale
        off_diagonal += abs(off)
    return off_diagonal


@inlined
def _diagonalize(A: np.ndarray, V: np.ndarray, rotation: np.ndarray) -> None:
    """Turn A, of trace 1, into its eigenvalues, and the rows of V = I into its eigenvectors."""
    d = len(A)
    zero = zeros(A, 8)
    for _ in range(_MAX_SWEEPS):
        off_diagonal = 0.0
        for p in range(d):
            for q in range(p + 1, d):
                for k, at in enumerate((d * p + p, d * q + q, d * p + q)):
                    store(pointer(rotation), 8 * k, load(pointer(A), 8 * at, zero))
                off_diagonal += _find_rotation(pointer(rotation))
                _rotate(pointer(A), 8 * d * p, 8 * d * q, 8, d, pointer(rotation), zero)
                _rotate(pointer(A), 8 * p, 8 * q, 8 * d, d, pointer(rotation), zero)
                _rotate(pointer(V), 8 * d * p, 8 * d * q, 8, d, pointer(rotation), zero)
        # Convergence is quadratic, so this sweep has left about the square of that sum.
        if off_diagonal < 1e-7:
            return


@kernel("f8[:, :], f8[:], f8[:, :, :]")
def inverse_factors(G: np.ndarray, floor: np.ndarray, out: np.ndarray) -> None:
    """Factor each pseudo-inverse as G[i]⁺ = out[i]ᵀ out[i].

    G[i] holds the upper triangle of a d by d matrix, row by row. `out` has the shape (n, rank, d),
    and must start as zeros. Only the `rank` largest eigenvalues count, and only if they exceed
    floor[i].
    """
    n, rank, d = out.shape
    A = np.empty((d, d, _LANES))
    V = np.empty((d, d, _LANES))
    rotation = np.empty(3 * _LANES)
    traces = np.empty(_LANES)
    for first in range(0, n, _LANES):
        for lane in range(_LANES):
            i = min(first + lane, n - 1)
            trace = 1e-290
            at = 0
            for k in range(d):
                trace += abs(G[i, at])
                at += d - k
            traces[lane] = trace
            at = 0
            for k in range(d):
                for m in range(k, d):
                    A[k, m, lane] = A[m, k, lane] = G[i, at] / trace if trace > floor[i] else 0.0
                    V[k, m, lane] = V[m, k, lane] = k == m
                    at += 1
        _diagonalize(A, V, rotation)
        for lane in range(min(_LANES, n - first)):
            i = first + lane
            for r in range(rank):
                top = 0
                for k in range(d):
                    top = k if A[k, k, lane] > A[top, top, lane] else top
                value = A[top, top, lane] * traces[lane]
                A[top, top, lane] = 0
                if value > floor[i]:
                    for m in range(d):
                        out[i, r, m] = V[top, m, lane] / np.sqrt(value)

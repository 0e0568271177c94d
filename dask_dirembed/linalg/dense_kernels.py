"""Dense kernels: products of tall blocks of vectors, and Gram-Schmidt for Lanczos.

The blocks' width is a multiple of 8. BLAS cannot mix precisions or work in place, whereas these
kernels read float32 or float64 without a converted copy, a few rows at a time.

The Gram-Schmidt kernels take vectors that are the rows of V, and work on a range of its columns.
They read four rows side by side, which memory delivers much faster than one after another. NumPy's
`@` would also hold the GIL, since it judges the work by the size of the result.
"""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..jit.compiler import inlined, kernel
from ..jit.simd import load, pointer, prefetch, store, zeros

# The rows of a block that are processed at a time.
_CHUNK_ROWS = 32
# The rows of a register tile, each of which holds a cache line of sums. With more of them, AVX2
# runs out of registers.
_TILE_ROWS = 4

# The columns of V that Gram-Schmidt processes at a time, so that they stay in the cache.
_CHUNK_COLUMNS = 1 << 14


@inlined
def _pack_rows(A: np.ndarray, first: int, count: int, chunk: np.ndarray, column: int) -> None:
    """Copy rows of A into the `chunk`, and prefetch the rows that follow."""
    source = pointer(A)
    target = pointer(chunk)
    zero = zeros(chunk, 8)
    width, stride = A.shape[1], chunk.shape[1]
    for row in range(count):
        for j in range(0, width, 8):
            at = (first + row) * width + j
            prefetch(source, at + 2 * _CHUNK_ROWS * width)
            store(target, row * stride + column + j, load(source, at, zero))


@inlined
def _multiply_tile(
    scalars: Any, steps: Any, lanes: Any, lanes_step: int, terms: int, zero: Any
) -> Any:
    """Return 4 rows of a matrix product, one SIMD vector of each, summed in registers.

    `scalars` and `lanes` are the (pointer, offset) of the left and the right factor. `steps` holds
    the left factor's strides between terms and between rows, and `lanes_step` is the right
    factor's stride between terms.
    """
    a, at = scalars
    b, lanes_at = lanes
    term_step, row_step = steps
    s0 = s1 = s2 = s3 = zero
    for _ in range(terms):
        row = load(b, lanes_at, zero)
        s0 += a[at] * row
        s1 += a[at + row_step] * row
        s2 += a[at + 2 * row_step] * row
        s3 += a[at + 3 * row_step] * row
        at += term_step
        lanes_at += lanes_step
    return s0, s1, s2, s3


def workspace(width: int, dtype: DTypeLike) -> np.ndarray:
    """Return the `chunk` that `combine` needs, for operands with `width` columns in all."""
    return np.zeros((_CHUNK_ROWS, width), dtype)


@inlined
def _add_tile(tile: Any, sums: Any, at: int, stride: int, like: Any) -> None:
    for k in range(_TILE_ROWS):
        store(sums, at + k * stride, tile[k] + load(sums, at + k * stride, like))


@kernel("X[:, :], Y[:, :], bool, f8[:, :]")
def add_gram(A: np.ndarray, B: np.ndarray, only_upper: bool, out: np.ndarray) -> None:
    """out += Aᵀ B. A few rows are summed in the precision of A, and those sums in float64.

    With `only_upper`, the entries below the diagonal may be left out.
    """
    p, q = out.shape
    a = pointer(A)
    b = pointer(B)
    sums = pointer(out)
    step = 4 * _CHUNK_ROWS
    for first in range(0, len(A), step):
        count = min(step, len(A) - first)
        for i in range(0, p, _TILE_ROWS):
            scalars = (a, first * p + i)
            j = i // 8 * 8 if only_upper else 0
            while A.itemsize == 4 and j + 16 <= q:
                wide = _multiply_tile(scalars, (p, 1), (b, first * q + j), q, count, zeros(A, 16))
                _add_tile(wide, sums, i * q + j, q, zeros(out, 16))
                j += 16
            while j < q:
                narrow = _multiply_tile(scalars, (p, 1), (b, first * q + j), q, count, zeros(A, 8))
                _add_tile(narrow, sums, i * q + j, q, zeros(out, 8))
                j += 8


@inlined
def _store_tile(tile: Any, addend: Any, out: Any, at: int, column: int, shape: Any) -> None:
    """Store a register tile plus its part of Z diag(scales), without any rows past the end."""
    rows, width = shape
    Z, scales, has_z = addend
    for k in range(_TILE_ROWS):
        if k < rows:
            total = tile[k]
            if has_z:
                total += load(scales, column, total) * load(Z, at + k * width, total)
            store(out, at + k * width, total)


@kernel(
    "X[:, :], X[:, :], X[:, :], X[:, :], X[:], X[:, :], X[:, :]",
    "f8[:, :], X[:, :], X[:, :], f4[:, :], X[:], X[:, :], X[:, :]",
)
def combine(
    A: np.ndarray,
    B: np.ndarray,
    C: np.ndarray,
    Z: np.ndarray,
    scales: np.ndarray,
    chunk: np.ndarray,
    out: np.ndarray,
) -> None:
    """out = [A B] C + Z diag(scales), in the precision of `out`, which may be A, B or Z."""
    p, q = C.shape
    packed = pointer(chunk)
    weights = pointer(C)
    target = pointer(out)
    addend = pointer(Z), pointer(scales), len(scales) > 0
    for first in range(0, len(A), _CHUNK_ROWS):
        count = min(_CHUNK_ROWS, len(A) - first)
        _pack_rows(A, first, count, chunk, 0)
        _pack_rows(B, first, count, chunk, A.shape[1])
        for i in range(0, count, _TILE_ROWS):
            at, shape = (first + i) * q, (count - i, q)
            j = 0
            while C.itemsize == 4 and j + 16 <= q:
                wide = _multiply_tile((packed, i * p), (1, p), (weights, j), q, p, zeros(C, 16))
                _store_tile(wide, addend, target, at + j, j, shape)
                j += 16
            while j < q:
                narrow = _multiply_tile((packed, i * p), (1, p), (weights, j), q, p, zeros(C, 8))
                _store_tile(narrow, addend, target, at + j, j, shape)
                j += 8


@kernel("f8[:, :], f8[:], f8[:, :]")
def scale_rows(X: np.ndarray, scale: np.ndarray, out: np.ndarray) -> None:
    """out = diag(scale) X."""
    width = X.shape[1]
    zero = zeros(X, 8)
    for row in range(len(X)):
        for at in range(row * width, (row + 1) * width, 8):
            store(pointer(out), at, scale[row] * load(pointer(X), at, zero))


@inlined
def _four_rows(V: np.ndarray, k: int, last: int, low: int) -> tuple[np.ndarray, ...]:
    """Return rows k to k + 3 from column `low` on. Row `last` replaces any beyond it."""
    return (
        V[k][low:],
        V[min(k + 1, last)][low:],
        V[min(k + 2, last)][low:],
        V[min(k + 3, last)][low:],
    )


@kernel("X[:, :], int, int, int, f8[:]")
def add_overlaps(V: np.ndarray, at: int, start: int, stop: int, out: np.ndarray) -> None:
    """out += V[: at + 1] V[at], over the columns from `start` to `stop`.

    A chunk is summed in the precision of V, and the chunks' sums in float64.
    """
    for low in range(start, stop, _CHUNK_COLUMNS):
        w = V[at][low : min(low + _CHUNK_COLUMNS, stop)]
        for k in range(0, at + 1, 4):
            a, b, c, d = _four_rows(V, k, at, low)
            dot_a = dot_b = dot_c = dot_d = V.dtype.type(0)
            for i in range(len(w)):
                dot_a += a[i] * w[i]
                dot_b += b[i] * w[i]
                dot_c += c[i] * w[i]
                dot_d += d[i] * w[i]
            for j, overlap in enumerate((dot_a, dot_b, dot_c, dot_d)):
                if k + j <= at:
                    out[k + j] += overlap


@kernel("X[:, :], int, f8[:], int, int, int")
def subtract_combination(
    V: np.ndarray, first: int, weights: np.ndarray, at: int, start: int, stop: int
) -> None:
    """V[at] -= Σ_k weights[k] V[first + k], over the columns from `start` to `stop`."""
    last = first + len(weights) - 1
    padded = np.zeros(len(weights) + 3, V.dtype)
    for k, weight in enumerate(weights):
        padded[k] = weight
    for low in range(start, stop, _CHUNK_COLUMNS):
        w = V[at][low : min(low + _CHUNK_COLUMNS, stop)]
        for k in range(first, last + 1, 4):
            a, b, c, d = _four_rows(V, k, last, low)
            p, q, r, s = padded[k - first : k - first + 4]
            for i in range(len(w)):
                w[i] -= p * a[i] + q * b[i] + r * c[i] + s * d[i]

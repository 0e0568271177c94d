"""The ways to multiply by a block of vectors. Each writes out = alpha M X + beta Y + gamma Z."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from . import sparse_kernels
from .terms import Terms
from .vector_products import by_rows

# Where blocks reference most of the graph, a wider halo travels a column at a time unless
# every rank has room for it.
_SMALL_HALO_BYTES = 1 << 24


class Combination(NamedTuple):
    """The factors and the blocks beside M X. `beta` has a value for each column."""

    alpha: float
    beta: np.ndarray
    Y: np.ndarray
    gamma: float
    Z: np.ndarray


def choose(M: Terms, X: np.ndarray) -> Callable[[Terms, np.ndarray, Combination, np.ndarray], None]:
    if M.rows.uncompiled:
        return _by_scipy
    return _by_columns if halo_is_too_large(M, X) else _in_one_pass


def halo_is_too_large(M: Terms, X: np.ndarray) -> bool:
    """Whether some rank would need so much of X that it must travel a column at a time."""
    largest = max(M.halo.sizes)
    fair_share = M.rows.total / M.rows.comm.size
    size = largest * X.shape[1] * X.itemsize
    if largest <= fair_share / 2 or size <= _SMALL_HALO_BYTES:
        return False
    # It is held as it leaves, as it arrives, and in one piece.
    return bool(M.rows.comm.all_reduce(int(not M.spill.has_room(3 * size))))


def _precision(M: Terms, X: np.ndarray) -> np.dtype:
    """Return the type of the sums. A matrix that keeps its scales apart is applied exactly."""
    return X.dtype if M.pending_scales[0] is None else np.dtype(np.float64)


def _by_scipy(M: Terms, X: np.ndarray, combination: Combination, out: np.ndarray) -> None:
    alpha, beta, Y, gamma, Z = combination
    dtype = _precision(M, X)
    product = alpha * by_rows(M)(X.astype(dtype, copy=False), np.empty(out.shape, dtype))
    out[:] = product + beta.astype(dtype) * Y + gamma * Z if beta.any() or gamma else product


def _by_columns(M: Terms, X: np.ndarray, combination: Combination, out: np.ndarray) -> None:
    alpha, beta, Y, gamma, Z = combination
    multiply = by_rows(M)
    dtype = _precision(M, X)
    for k in range(X.shape[1]):
        product = multiply(np.ascontiguousarray(X[:, k], dtype), np.empty(len(out), dtype))
        out[:, k] = alpha * product + beta[k] * Y[:, k] + gamma * Z[:, k]


def _in_one_pass(M: Terms, X: np.ndarray, combination: Combination, out: np.ndarray) -> None:
    alpha, beta, Y, gamma, Z = combination
    left, right = M.pending_scales
    operand = X
    uniform = np.zeros(X.shape[1]) + M.uniform(X)
    if M.scattered and right is not None and X.dtype == right.dtype and M.spill.has_room(X.nbytes):
        # Otherwise each entry would miss the cache twice: for its scale, and for its row.
        halo = M.halo.fetch(X, right[len(X) :])
        operand = M.rows.scaled(X, right)
        right = None
    else:
        halo = M.halo.fetch(X)
    in_kernel = (np.zeros_like(uniform) if M.baked else uniform).astype(_precision(M, X))

    def multiply_rows(index: int, s: slice) -> None:
        sparse_kernels.multiply_block(
            *M.blocks[index].arrays(), None if left is None else left[s], right,
            operand, halo if len(halo) else None, M.on_border[s], in_kernel,
            alpha, beta, Y[s], gamma, Z[s], M.scattered, s.start, out[s],
        )  # fmt: skip
        if M.constant and M.baked and M.left is not None:
            out[s] += np.outer(M.left[s].astype(out.dtype), (alpha * uniform).astype(out.dtype))
        if M.diagonal is not None:
            out[s] += alpha * M.diagonal[s, None] * X[s]

    M.rows.each_block(multiply_rows)

"""Products of one CSR row block with a vector, or with a block of vectors."""

from typing import Any

import numpy as np

from .compiled import inlined, kernel
from .simd import load, pointer, prefetch, store, zeros

_LOOK_AHEAD = 32


@kernel
def multiply_vector(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    x: np.ndarray,
    out: np.ndarray,
) -> None:
    """out = B x, summed in the precision of `out`."""
    zero = out.dtype.type(0)
    for row in range(len(out)):
        total = zero
        for entry in range(indptr[row], indptr[row + 1]):
            total += values[entry] * x[indices[entry]]
        out[row] = total


@inlined
def _term(csr: Any, right: Any, operand: Any, entry: Any, column: int, zero: Any) -> Any:
    """One stored entry times the row of the operand that it points at."""
    _, indices, values = csr
    own, halo, own_rows, width = operand
    node = np.int64(indices[entry])
    base, row = (own, node) if node < own_rows else (halo, node - own_rows)
    lanes = load(base, row * width + column, zero)
    if right is None:
        return values[entry] * lanes
    return (values[entry] * right[node]) * lanes


@inlined
def _fetch_ahead(csr: Any, right: Any, operand: Any, first: int, end: int, row_bytes: int) -> None:
    """Ask the cache for the operand's rows that the entries from `first` to `end` will need."""
    indices = csr[1]
    own, halo, own_rows, width = operand
    for entry in range(first, end):
        node = np.int64(indices[entry])
        base, row = (own, node) if node < own_rows else (halo, node - own_rows)
        prefetch(base, row * width)
        if row_bytes > 64:
            prefetch(base, row * width + width - 1)
        if right is not None:
            prefetch(right, node)


@inlined
def _row_sum(csr: Any, right: Any, operand: Any, row: int, column: int, zero: Any) -> Any:
    indptr = csr[0]
    entry, end = np.int64(indptr[row]), np.int64(indptr[row + 1])
    # Two running sums hide the latency of an addition.
    even = odd = zero
    while entry + 1 < end:
        even += _term(csr, right, operand, entry, column, zero)
        odd += _term(csr, right, operand, entry + 1, column, zero)
        entry += 2
    if entry < end:
        even += _term(csr, right, operand, entry, column, zero)
    return even + odd


@inlined
def _finish(total: Any, gain: float, addends: Any, at: int, column: int, out: Any) -> None:
    uniform, has_y, beta, Y, gamma, Z = addends
    total = gain * (total + load(uniform, column, total))
    if has_y:
        total += load(beta, column, total) * load(Y, at, total)
    if gamma != 0:
        total += gamma * load(Z, at, total)
    store(out, at, total)


@kernel
def multiply_block(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    left: np.ndarray | None,
    right: np.ndarray | None,
    X: np.ndarray,
    halo: np.ndarray,
    uniform: np.ndarray,
    alpha: float,
    beta: np.ndarray,
    Y: np.ndarray,
    gamma: float,
    Z: np.ndarray,
    scattered: bool,
    out: np.ndarray,
) -> None:
    """out = alpha diag(left) (B diag(right) [X; halo] + uniform) + Y diag(beta) + gamma Z.

    The width is a multiple of 8, and sums run in the precision of X. `out` may be Y or Z.
    Say `scattered` if the columns jump about, so that rows of X are fetched ahead of their use.
    """
    width = X.shape[1]
    csr = (pointer(indptr), pointer(indices), pointer(values))
    operand = (pointer(X), pointer(halo), len(X), width)
    has_y = False
    for coefficient in beta:
        has_y |= coefficient != 0
    addends = (pointer(uniform), has_y, pointer(beta), pointer(Y), gamma, pointer(Z))
    for row in range(len(out)):
        gain = alpha if left is None else alpha * left[row]
        if scattered:
            first, end = indptr[row] + _LOOK_AHEAD, min(indptr[row + 1] + _LOOK_AHEAD, len(indices))
            _fetch_ahead(csr, pointer(right), operand, first, end, width * X.itemsize)
        column = 0
        while column + 16 <= width:
            wide = _row_sum(csr, pointer(right), operand, row, column, zeros(X, 16))
            _finish(wide, gain, addends, row * width + column, column, pointer(out))
            column += 16
        if column < width:
            narrow = _row_sum(csr, pointer(right), operand, row, column, zeros(X, 8))
            _finish(narrow, gain, addends, row * width + column, column, pointer(out))


@kernel
def scale_values(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    out: np.ndarray,
) -> None:
    """The stored values of diag(left) B diag(right)."""
    for row in range(len(left)):
        for entry in range(indptr[row], indptr[row + 1]):
            out[entry] = (left[row] * values[entry]) * right[indices[entry]]

"""The product of a sparse matrix with a wide block of float32 vectors, such as 128 of them.

A row of such a block fills several cache lines, so the product is bound by the memory's bandwidth
and not by its latency. The kernel sums up to 64 columns of a row in registers, and can scale the
row to unit length while it is still in the cache.

A large block can be read in 16-bit fixed point. That halves the bytes that come from
memory and from other ranks, for a relative error of about 1e-4.
"""

from typing import Any

import numpy as np

from ..jit.compiler import inlined, kernel
from ..jit.simd import element_bytes, load, pointer, prefetch, store, total, zeros
from .products import by_rows, halo_is_too_large
from .terms import MatrixTerms

# A block's width is a multiple of this, which is one cache line of float32.
LINE = 16
# Measured on a million nodes without locality: this many cache lines are requested ahead of their
# use. Each sweep of a row requests only its own columns, which is a quarter faster than a burst.
_LINES_AHEAD = 64
# A row whose squared length is below this is left as it is, since float32 cannot normalise it.
_NEGLIGIBLE = np.float32(1e-30)
# The value of 1 in fixed point, with a margin for a row that is a little longer after rounding.
_FIXED_ONE = 32_000
# A block of up to this many bytes is mostly read from the cache, so it is never rounded.
EXACT_BYTES = 1 << 26
_NONE = np.empty(0, np.float32)


def whole_lines(width: int) -> int:
    """Round a width up to a multiple of `LINE`."""
    return -(-width // LINE) * LINE


def multiply_wide(M: MatrixTerms, X: np.ndarray, out: np.ndarray, unit: bool = False) -> float:
    """out = M X, with each row scaled to unit length if `unit`. `out` must not be X.

    M must be prescaled in float32, and may have a diagonal term. Returns the sum of the squares of
    this rank's rows of M X.
    """
    if not M.rows.uncompiled:
        return _multiply(M, X, _NONE, out, unit)
    squares = np.square(by_rows(M)(X, out)).sum(dtype=float)
    if unit:
        normalize_rows(out)
    return float(squares)


def multiply_in_place(M: MatrixTerms, X: np.ndarray, spare: np.ndarray, unit: bool) -> float:
    """X = M X, as by `multiply_wide`, but in fixed point if X is large. It overwrites `spare`.

    With `unit`, the rows of X must have unit length beforehand too.
    """
    rows = M.rows
    if rows.uncompiled or X.shape[1] == LINE or 4 * rows.total * X.shape[1] <= EXACT_BYTES:
        rows.each(lambda s: np.copyto(spare[s], X[s]))
        return multiply_wide(M, spare, X, unit)
    rounded = spare.view(np.int16).reshape(-1, X.shape[1])[: len(X)]
    lengths = _NONE if unit else np.empty(len(X), np.float32)
    rows.each(lambda s: _to_fixed_point(X[s], lengths[s], rounded[s]))
    return _multiply(M, rounded, _NONE if unit else M.halo.extend(lengths), X, unit)


def _multiply(
    M: MatrixTerms, X: np.ndarray, lengths: np.ndarray, out: np.ndarray, unit: bool
) -> float:
    diagonal = _NONE if M.diagonal is None else M.diagonal

    def multiply_columns(first: int, end: int) -> float:
        halo = M.halo.fetch(X[:, first:end])

        def multiply_block(index: int, s: slice) -> float:
            return _multiply_columns(
                *M.blocks[index].arrays(), diagonal[s], X, halo, lengths,
                s.start, first, unit, out[s],
            )  # fmt: skip

        return sum(M.rows.each_block(multiply_block))

    width = X.shape[1]
    step = LINE if halo_is_too_large(M, X) else width
    return sum(multiply_columns(first, first + step) for first in range(0, width, step))


def normalize_rows(X: np.ndarray) -> np.ndarray:
    """Scale each row of X to unit length, in place. Rows of zeros stay as they are."""
    squares = np.einsum("ij,ij->i", X, X)
    squares[squares < _NEGLIGIBLE] = 1
    X *= (1 / np.sqrt(squares))[:, None]
    return X


@kernel("f4[:, :], f4[:], i2[:, :]")
def _to_fixed_point(X: np.ndarray, lengths: np.ndarray, out: np.ndarray) -> None:
    """Round the rows, which have unit length unless there is room to record their `lengths`."""
    for row in range(len(X)):
        scale = np.float32(_FIXED_ONE)
        if len(lengths):
            squares = _NEGLIGIBLE
            for column in range(X.shape[1]):
                squares += X[row, column] * X[row, column]
            lengths[row] = np.sqrt(squares)
            scale /= lengths[row]
        for column in range(X.shape[1]):
            out[row, column] = np.int32(np.rint(X[row, column] * scale))


@inlined
def _locate(node: Any, operand: Any) -> Any:
    """Return the pointer and the offset of a node's columns, among the own rows or in the halo."""
    own, own_rows, width, first_column, halo, halo_width = operand
    if node < own_rows:
        return own, node * width + first_column
    return halo, (node - own_rows) * halo_width


@inlined
def _row_sum(csr: Any, entries: Any, operand: Any, column: int, count: int, sums: Any) -> Any:
    """Add some entries' terms to a SIMD vector of `count` columns."""
    indices, values, last_entry, per_line, lengths, has_lengths = csr
    lines = max(1, count // per_line)
    for entry in entries:
        later = np.int64(indices[min(entry + _LINES_AHEAD // lines, last_entry)])
        base, offset = _locate(later, operand)
        for line in range(lines):
            prefetch(base, offset + column + line * per_line)
        node, weight = np.int64(indices[entry]), values[entry]
        if has_lengths:
            prefetch(lengths, later)
            weight *= lengths[node]
        base, offset = _locate(node, operand)
        sums += weight * load(base, offset + column, sums)
    return sums


@inlined
def _finish_row(out: Any, start: int, width: int, unit: bool, zero: Any) -> Any:
    """Return the squared length of a complete row, and scale it to unit length if `unit`."""
    squares = zero
    for at in range(start, start + width, LINE):
        squares += load(out, at, zero) * load(out, at, zero)
    length_squared = total(squares)
    if unit and length_squared >= _NEGLIGIBLE:
        scale = np.float32(1) / np.sqrt(length_squared)
        for at in range(start, start + width, LINE):
            store(out, at, scale * load(out, at, zero))
    return length_squared


@kernel(
    *(
        f"u4[:], u4[:], f4[:], f4[:], {X}[:, :], {X}[:, :], f4[:], int, int, bool, f4[:, :]"
        for X in ("f4", "i2")
    )
)
def _multiply_columns(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    diagonal: np.ndarray,
    X: np.ndarray,
    halo: np.ndarray,
    lengths: np.ndarray,
    first_row: int,
    first_column: int,
    unit: bool,
    out: np.ndarray,
) -> float:
    """Write as many columns of one row block's product as `halo` has, from `first_column` on.

    X is in fixed point if it holds integers. Its rows are multiplied by any `lengths`. If these are
    the last columns, then finish the rows, and return the sum of their squares.
    """
    width, count = X.shape[1], halo.shape[1]
    own, target = pointer(X), pointer(out)
    item_bytes = element_bytes(X)
    scale = np.float32(1 / _FIXED_ONE if item_bytes == 2 else 1)
    operand = (own, len(X), width, first_column, pointer(halo), count)
    csr = (
        pointer(indices),
        pointer(values),
        len(indices) - 1,
        64 // item_bytes,
        pointer(lengths),
        item_bytes == 2 and len(lengths) > 0,
    )
    squares = 0.0
    for row in range(len(out)):
        entries = range(np.int64(indptr[row]), np.int64(indptr[row + 1]))
        weight = diagonal[row] if len(diagonal) else np.float32(0)
        if len(lengths):
            weight *= lengths[first_row + row]
        at = row * width + first_column
        own_at = at + first_row * width
        column = 0
        while column + 64 <= count:
            wide = weight * load(own, own_at + column, zeros(out, 64))
            store(target, at + column, scale * _row_sum(csr, entries, operand, column, 64, wide))
            column += 64
        while column < count:
            line = weight * load(own, own_at + column, zeros(out, LINE))
            store(target, at + column, scale * _row_sum(csr, entries, operand, column, LINE, line))
            column += LINE
        if first_column + count == width:
            squares += _finish_row(target, row * width, width, unit, zeros(out, LINE))
    return squares

"""Products of one CSR row block with a vector, or with a block of vectors."""

from typing import Any

import numpy as np

from ..jit.compiler import inlined, kernel
from ..jit.lookahead import FAR_AHEAD, prefetch_indexed
from ..jit.simd import load, pointer, prefetch, store, zeros

# How far ahead of the diagonal the operand is prefetched, in rows, for a matrix with locality.
_ROWS_AHEAD = 2048


@kernel("u4[:], u4[:], f4[:], f4[:], f4[:]", "u4[:], u4[:], V[:], f8[:], f8[:]")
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
            prefetch_indexed(pointer(x), pointer(indices), entry + FAR_AHEAD, len(indices))
            total += values[entry] * x[indices[entry]]
        out[row] = total


@kernel("u4[:], V[:], f8[:]")
def sum_rows(indptr: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    """out = B 1."""
    for row in range(len(out)):
        total = 0.0
        for entry in range(indptr[row], indptr[row + 1]):
            total += values[entry]
        out[row] = total


@inlined
def _locate(node: Any, operand: Any, halo: Any) -> Any:
    """Return the pointer and the offset of a node's row of the operand, own or in the halo."""
    own, own_rows, width = operand
    if halo is None:
        return own, node * width
    return (own, node * width) if node < own_rows else (halo, (node - own_rows) * width)


@inlined
def _term(csr: Any, right: Any, operand: Any, halo: Any, entry: Any, column: int, zero: Any) -> Any:
    """One stored entry times the row of the operand that it points at."""
    _, indices, values = csr
    node = np.int64(indices[entry])
    base, offset = _locate(node, operand, halo)
    lanes = load(base, offset + column, zero)
    if right is None:
        return values[entry] * lanes
    return (values[entry] * right[node]) * lanes


@inlined
def _row_sum(
    csr: Any, right: Any, operand: Any, halo: Any, row: int, column: int, zero: Any
) -> Any:
    """Return one SIMD vector of a row of the product, from `column` on."""
    indptr = csr[0]
    entry, end = np.int64(indptr[row]), np.int64(indptr[row + 1])
    # Two running sums hide the latency of an addition.
    even = odd = zero
    while entry + 1 < end:
        even += _term(csr, right, operand, halo, entry, column, zero)
        odd += _term(csr, right, operand, halo, entry + 1, column, zero)
        entry += 2
    if entry < end:
        even += _term(csr, right, operand, halo, entry, column, zero)
    return even + odd


@inlined
def _dispatch_row_sum(
    csr: Any, right: Any, operand: Any, halo: Any, needs_halo: Any, row: int, column: int, zero: Any
) -> Any:
    """Return a row's sum, by a quicker loop if the row has no entry in a halo column.

    Testing whether each entry lies in the halo doubles a row's time, and few rows need it.
    """
    if halo is not None and needs_halo[row]:
        return _row_sum(csr, right, operand, halo, row, column, zero)
    return _row_sum(csr, right, operand, None, row, column, zero)


@inlined
def _prefetch_rows(
    indices: Any, right: Any, operand: Any, halo: Any, entries: Any, per_cache_line: int
) -> None:
    """Prefetch the operand's rows that some entries will need."""
    for entry in entries:
        node = np.int64(indices[entry])
        base, offset = _locate(node, operand, halo)
        for column in range(0, operand[2], per_cache_line):
            prefetch(base, offset + column)
        if right is not None:
            prefetch(right, node)


@inlined
def _finish(total: Any, row_factor: float, addends: Any, at: int, column: int, out: Any) -> None:
    """Scale some lanes of a row's sum, add the terms in Y and Z, and store them."""
    constant_term, has_y, beta, Y, gamma, Z = addends
    total = row_factor * (total + load(constant_term, column, total))
    if has_y:
        total += load(beta, column, total) * load(Y, at, total)
    if gamma != 0:
        total += gamma * load(Z, at, total)
    store(out, at, total)


def _block_signature(values: str, scales: str, operand: str, sums: str, out: str) -> str:
    """Return a signature of `multiply_block`, from the types of its main arguments."""
    X = f"{operand}[:, :]"
    addends = f"{sums}[:], float, f8[:], {X}, float, {X}"
    matrix = f"u4[:], u4[:], {values}[:], {scales}"
    return f"{matrix}, {X}, halo({X}), u1[:], {addends}, bool, int, {out}[:, :]"


@kernel(
    _block_signature("f4", "None, None", "f4", "f4", "f4"),
    _block_signature("V", "None, None", "f8", "f8", "f8"),
    _block_signature("V", "f8[:], f8[:]", "f4", "f8", "f4"),
    _block_signature("V", "f8[:], f8[:]", "f8", "f8", "X"),
    _block_signature("V", "f8[:], None", "f8", "f8", "X"),
)
def multiply_block(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    left: np.ndarray | None,
    right: np.ndarray | None,
    X: np.ndarray,
    halo: np.ndarray | None,
    needs_halo: np.ndarray,
    constant_term: np.ndarray,
    alpha: float,
    beta: np.ndarray,
    Y: np.ndarray,
    gamma: float,
    Z: np.ndarray,
    scattered: bool,
    first_row: int,
    out: np.ndarray,
) -> None:
    """out = alpha diag(left) (B diag(right) [X; halo] + constant_term) + Y diag(beta) + gamma Z.

    The width is a multiple of 8, and sums run in the precision of `constant_term`, which has a
    value for each column. `out` may be Y or Z. `needs_halo` marks the rows that refer to the halo.
    If `scattered`, the rows of X are prefetched by column index, and otherwise along the diagonal.
    """
    width = X.shape[1]
    per_cache_line = 64 // X.itemsize
    csr = (pointer(indptr), pointer(indices), pointer(values))
    operand = (pointer(X), len(X), width)
    scale = pointer(right)
    halo_rows = pointer(halo)
    row_needs_halo = pointer(needs_halo)
    has_y = False
    for coefficient in beta:
        has_y |= coefficient != 0
    addends = (pointer(constant_term), has_y, pointer(beta), pointer(Y), gamma, pointer(Z))
    for row in range(len(out)):
        if scattered:
            end = min(indptr[row + 1] + FAR_AHEAD, len(indices))
            _prefetch_rows(
                csr[1],
                scale,
                operand,
                halo_rows,
                range(indptr[row] + FAR_AHEAD, end),
                per_cache_line,
            )
        else:
            # The access pattern is too irregular for the hardware prefetcher.
            for column in range(0, width, per_cache_line):
                prefetch(pointer(X), (first_row + row + _ROWS_AHEAD) * width + column)
        row_factor = alpha if left is None else alpha * left[row]
        column = 0
        while column + 16 <= width:
            wide = _dispatch_row_sum(
                csr,
                scale,
                operand,
                halo_rows,
                row_needs_halo,
                row,
                column,
                zeros(constant_term, 16),
            )
            _finish(wide, row_factor, addends, row * width + column, column, pointer(out))
            column += 16
        if column < width:
            narrow = _dispatch_row_sum(
                csr, scale, operand, halo_rows, row_needs_halo, row, column, zeros(constant_term, 8)
            )
            _finish(narrow, row_factor, addends, row * width + column, column, pointer(out))


@kernel("u4[:], u4[:], int, u1[:]")
def mark_halo_rows(indptr: np.ndarray, indices: np.ndarray, own_rows: int, out: np.ndarray) -> None:
    """Mark the rows that have an entry in a halo column."""
    for row in range(len(out)):
        furthest = np.uint32(0)
        for entry in range(indptr[row], indptr[row + 1]):
            furthest = max(furthest, indices[entry])
        out[row] = furthest >= own_rows


@kernel("u4[:], u4[:], V[:], f8[:], f8[:], X[:]")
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


@kernel("u4[:], u4[:], V[:], f8[:], f8[:], int, float, f8[:]")
def sum_wrapped_steps(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    right: np.ndarray,
    x: np.ndarray,
    first_row: int,
    period: float,
    out: np.ndarray,
) -> None:
    """out_i = Σ_j B_ij right_j (x_j - x_i), with each difference wrapped into ± period / 2.

    A difference that involves NaN counts as 0.
    """
    for row in range(len(out)):
        total = 0.0
        for entry in range(indptr[row], indptr[row + 1]):
            step = x[indices[entry]] - x[first_row + row]
            if not np.isnan(step):
                total += (
                    values[entry] * right[indices[entry]] * (step - period * np.rint(step / period))
                )
        out[row] = total

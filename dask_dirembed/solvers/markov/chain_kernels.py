"""Kernels on a rank's rows of a Markov chain, and on blocks whose width is a multiple of 4.

Residuals use the compensated dot product of Ogita, Rump and Oishi, "Accurate sum and dot product",
SIAM J. Sci. Comput. 26(6), 2005, which is as accurate as twice the precision. In plain float64,
rounding errors would swamp the residual once absorption takes more than 10⁹ steps.
"""

from typing import Any

import numpy as np

from ...jit.compiler import inlined, kernel
from ...jit.lookahead import NEAR_AHEAD, prefetch_indexed
from ...jit.simd import fma, load, pointer, store, zeros
from ...linalg.tiles import Csr

# The number of float64 values in a SIMD vector.
LANES = 4
_CSR = "(i8[:], i4[:], f8[:])"


@inlined
def _add_product(
    total: Any, compensation: Any, weight: float, x: Any, zero: Any
) -> tuple[Any, Any]:
    """Add weight · x to `total`, and the rounding errors of that to `compensation`."""
    product = fma(weight, x, zero)
    rounded = total + product
    taken = rounded - total  # Knuth's two-sum: the part of the product that the sum has absorbed
    error = (total - (rounded - taken)) + (product - taken)
    return rounded, compensation + (error + fma(weight, x, zero - product))


@kernel(f"{_CSR}, f8[:], f8[:], f8[:, :], f8[:, :], bool, int, int, f8[:, :]")
def residual(
    edges: Csr,
    high: np.ndarray,
    low: np.ndarray,
    X: np.ndarray,
    B: np.ndarray,
    with_b: bool,
    first: int,
    end: int,
    out: np.ndarray,
) -> None:
    """out = B - (diag(high + low) - edges) X, on the rows from `first` to `end`.

    Rows where `high` is 0 get 0. B counts as 0 unless `with_b`. `out` may be B.
    """
    indptr, indices, values = pointer(edges[0]), pointer(edges[1]), pointer(edges[2])
    x, entries, width = pointer(X), len(edges[1]), X.shape[1]
    zero = zeros(X, 4)
    for row in range(first, end):
        for column in range(0, width, LANES):
            at = row * width + column
            total = compensation = zero
            if high[row]:
                own = load(x, at, zero)
                total = load(pointer(B), at, zero) if with_b else zero
                total, compensation = _add_product(total, -low[row] * own, -high[row], own, zero)
                for entry in range(indptr[row], indptr[row + 1]):
                    prefetch_indexed(x, indices, entry + NEAR_AHEAD, entries, width)
                    other = load(x, indices[entry] * width + column, zero)
                    total, compensation = _add_product(
                        total, compensation, values[entry], other, zero
                    )
            store(pointer(out), at, total + compensation)


@kernel("f8[:, :], f8[:], f8[:, :]")
def column_dots(X: np.ndarray, weights: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """The diagonal of Xᵀ diag(weights) Y."""
    width = X.shape[1]
    sums = np.zeros(width)
    zero = zeros(X, 4)
    for row in range(len(X)):
        for column in range(0, width, LANES):
            at = row * width + column
            term = weights[row] * load(pointer(X), at, zero) * load(pointer(Y), at, zero)
            store(pointer(sums), column, load(pointer(sums), column, zero) + term)
    return sums


@kernel("f8[:], f8[:, :], f8[:], f8[:, :]")
def update(keep: np.ndarray, X: np.ndarray, add: np.ndarray, Y: np.ndarray) -> None:
    """X = X diag(keep) + Y diag(add)."""
    width = X.shape[1]
    zero = zeros(X, 4)
    for row in range(len(X)):
        for column in range(0, width, LANES):
            at = row * width + column
            kept = load(pointer(keep), column, zero) * load(pointer(X), at, zero)
            added = load(pointer(add), column, zero) * load(pointer(Y), at, zero)
            store(pointer(X), at, kept + added)


@kernel("f8[:], f8[:, :], float, f8[:, :], f8[:, :]")
def add_scaled_rows(
    scale: np.ndarray, R: np.ndarray, keep: float, X: np.ndarray, out: np.ndarray
) -> None:
    """out = diag(scale) R + keep X. `out` may be either."""
    width = R.shape[1]
    zero = zeros(R, 4)
    for row in range(len(R)):
        for at in range(row * width, (row + 1) * width, LANES):
            scaled = scale[row] * load(pointer(R), at, zero)
            store(pointer(out), at, scaled + keep * load(pointer(X), at, zero))


@kernel("f8[:, :], f8[:, :], f8[:, :]")
def accumulate(high: np.ndarray, low: np.ndarray, step: np.ndarray) -> None:
    """Add a step to the unevaluated sum high + low, in place. `high` stays its nearest float."""
    zero = zeros(high, 4)
    for at in range(0, high.size, LANES):
        before, below = load(pointer(high), at, zero), load(pointer(low), at, zero)
        total, compensation = _add_product(before, below, 1.0, load(pointer(step), at, zero), zero)
        total, compensation = _add_product(total, zero, 1.0, compensation, zero)
        store(pointer(high), at, total)
        store(pointer(low), at, compensation)


@kernel("f8[:, :], f8[:]")
def largest_ratios(X: np.ndarray, row_scales: np.ndarray) -> np.ndarray:
    """The largest |X| / row_scales of each column, where the scale is not 0. NaN counts as ∞."""
    largest = np.zeros(X.shape[1])
    for row in range(len(X)):
        if row_scales[row]:
            for column in range(X.shape[1]):
                ratio = abs(X[row, column]) / row_scales[row]
                largest[column] = np.inf if np.isnan(ratio) else max(largest[column], ratio)
    return largest


@kernel(f"{_CSR}, i8[:], b1[:], i8[:]")
def mark_reachable(
    edges: Csr, start: np.ndarray, reached: np.ndarray, stack: np.ndarray
) -> np.ndarray:
    """Mark the own rows reachable from `start`, depth first. Return the halo nodes newly marked."""
    indptr, indices, _ = edges
    own = len(indptr) - 1
    # Own nodes to visit fill the stack from the bottom, and halo nodes fill it from the top.
    pending, halo_top = 0, len(stack)
    for node in start:
        if not reached[node]:
            reached[node] = True
            stack[pending] = node
            pending += 1
    while pending:
        pending -= 1
        node = stack[pending]
        for other in indices[indptr[node] : indptr[node + 1]]:
            if reached[other]:
                continue
            reached[other] = True
            if other < own:
                stack[pending] = other
                pending += 1
            else:
                halo_top -= 1
                stack[halo_top] = other
    return stack[halo_top:].copy()


@kernel(f"{_CSR}, {_CSR}, f8[:], int, f8[:], i4[:], (u4[:], u4[:], c8[:])")
def pair_edges(
    out_edges: Csr,
    in_edges: Csr,
    scaling: np.ndarray,
    first: int,
    excess: np.ndarray,
    position: np.ndarray,
    out: Csr,
) -> None:
    """Write rows of W = diag(scaling) A, from `first` on, as complex entries W_ij + i W_ji.

    Absorbing states have a scaling of 0, and the weight of an edge into one is added to the
    diagonal `excess`. `position` is workspace, which starts as -1 for every node.
    """
    out_indptr, out_indices, out_values = out
    size = 0
    for k in range(len(excess)):
        row = first + k
        out_indptr[k] = start = size
        if not scaling[row]:
            continue
        for is_incoming, (indptr, indices, values) in enumerate((out_edges, in_edges)):
            for entry in range(indptr[row], indptr[row + 1]):
                other = indices[entry]
                weight = values[entry] * scaling[other if is_incoming else row]
                if not scaling[other]:
                    excess[k] += weight
                elif other != row:
                    if position[other] < start:
                        position[other] = size
                        out_indices[size], out_values[size] = other, 0
                        size += 1
                    out_values[position[other]] += (
                        complex(0, weight) if is_incoming else complex(weight, 0)
                    )
    out_indptr[-1] = size

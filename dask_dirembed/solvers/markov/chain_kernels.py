"""Kernels on a rank's rows of a chain, and on blocks of vectors whose width is a multiple of 4.

Products are summed as in Ogita, Rump and Oishi, "Accurate sum and dot product", SIAM J. Sci.
Comput. 26(6), 2005: as if in twice the precision. In plain float64, rounding would hide the
residual of any walk that lasts beyond 10⁹ steps.
"""

from typing import Any

import numpy as np

from ...jit.compiler import inlined, kernel
from ...jit.lookahead import NEAR_AHEAD, prefetch_indexed
from ...jit.simd import fused, load, pointer, store, zeros
from ...linalg.tiles import Csr

LANES = 4
_CSR = "(i8[:], i4[:], f8[:])"


@inlined
def _add_product(total: Any, lost: Any, weight: float, x: Any, zero: Any) -> tuple[Any, Any]:
    """Add weight · x to the total, and whatever rounding takes from either to `lost`."""
    product = fused(weight, x, zero)
    rounded = total + product
    taken = rounded - total
    error = (total - (rounded - taken)) + (product - taken)
    return rounded, lost + (error + fused(weight, x, zero - product))


@kernel(f"{_CSR}, f8[:], f8[:], f8[:, :], f8[:, :], bool, int, int, f8[:, :]")
def residual(
    links: Csr,
    high: np.ndarray,
    low: np.ndarray,
    X: np.ndarray,
    B: np.ndarray,
    with_b: bool,
    first: int,
    end: int,
    out: np.ndarray,
) -> None:
    """Write some rows of B - (diag(high + low) - links) X, or 0 where `high` is. `out` may be B."""
    indptr, indices, values = pointer(links[0]), pointer(links[1]), pointer(links[2])
    x, entries, width = pointer(X), len(links[1]), X.shape[1]
    zero = zeros(X, 4)
    for row in range(first, end):
        for column in range(0, width, LANES):
            at = row * width + column
            total = lost = zero
            if high[row]:
                own = load(x, at, zero)
                total = load(pointer(B), at, zero) if with_b else zero
                total, lost = _add_product(total, -low[row] * own, -high[row], own, zero)
                for entry in range(indptr[row], indptr[row + 1]):
                    prefetch_indexed(x, indices, entry + NEAR_AHEAD, entries, width)
                    other = load(x, indices[entry] * width + column, zero)
                    total, lost = _add_product(total, lost, values[entry], other, zero)
            store(pointer(out), at, total + lost)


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
    """Add a step to the sum high + low, of which `high` stays the nearest float."""
    zero = zeros(high, 4)
    for at in range(0, high.size, LANES):
        before, below = load(pointer(high), at, zero), load(pointer(low), at, zero)
        total, lost = _add_product(before, below, 1.0, load(pointer(step), at, zero), zero)
        total, lost = _add_product(total, zero, 1.0, lost, zero)
        store(pointer(high), at, total)
        store(pointer(low), at, lost)


@kernel("f8[:, :], f8[:]")
def largest_ratios(X: np.ndarray, units: np.ndarray) -> np.ndarray:
    """The largest |X| / units of each column, over the rows that have a unit. NaN counts as ∞."""
    largest = np.zeros(X.shape[1])
    for row in range(len(X)):
        if units[row]:
            for column in range(X.shape[1]):
                ratio = abs(X[row, column]) / units[row]
                largest[column] = np.inf if np.isnan(ratio) else max(largest[column], ratio)
    return largest


@kernel(f"{_CSR}, i8[:], b1[:], i8[:]")
def spread(links: Csr, start: np.ndarray, reached: np.ndarray, stack: np.ndarray) -> np.ndarray:
    """Mark all that some rows lead to. Returns the nodes of the halo that are newly marked."""
    indptr, indices, _ = links
    own = len(indptr) - 1
    # Own nodes wait at the bottom of the stack, and those of the halo gather at its top.
    waiting, foreign = 0, len(stack)
    for node in start:
        if not reached[node]:
            reached[node] = True
            stack[waiting] = node
            waiting += 1
    while waiting:
        waiting -= 1
        node = stack[waiting]
        for other in indices[indptr[node] : indptr[node + 1]]:
            if reached[other]:
                continue
            reached[other] = True
            if other < own:
                stack[waiting] = other
                waiting += 1
            else:
                foreign -= 1
                stack[foreign] = other
    return stack[foreign:].copy()


@kernel(f"{_CSR}, {_CSR}, f8[:], int, f8[:], i4[:], (u4[:], u4[:], c8[:])")
def pair_links(
    leaving: Csr,
    entering: Csr,
    unit: np.ndarray,
    first: int,
    ground: np.ndarray,
    place: np.ndarray,
    out: Csr,
) -> None:
    """Write some rows of diag(unit) A, with each link's reverse as its imaginary part.

    Links to nodes without a unit go to the `ground`. `place` starts as -1 for every node.
    """
    out_indptr, out_indices, out_values = out
    size = 0
    for k in range(len(ground)):
        row = first + k
        out_indptr[k] = start = size
        if not unit[row]:
            continue
        for side, (indptr, indices, values) in enumerate((leaving, entering)):
            for entry in range(indptr[row], indptr[row + 1]):
                other = indices[entry]
                flow = values[entry] * unit[other if side else row]
                if not unit[other]:
                    ground[k] += flow
                elif other != row:
                    if place[other] < start:
                        place[other] = size
                        out_indices[size], out_values[size] = other, 0
                        size += 1
                    out_values[place[other]] += complex(0, flow) if side else complex(flow, 0)
    out_indptr[-1] = size

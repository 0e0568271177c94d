"""Compiled loops for the gradient of the direction model's loss. `loss.py` defines the symbols."""

from typing import Any

import numpy as np

from ...jit.compiler import inlined, kernel
from ...jit.lookahead import NEAR_AHEAD
from ...jit.simd import load, pointer, prefetch, store, total, zeros
from ...linalg.tiles import Csr

_F = np.float32
# Guess: the number of pairs that are processed together. Their terms fit in the L1 cache.
_CHUNK = 256


@inlined
def _tanh(z: Any) -> Any:
    """Approximate tanh to 1e-4 by Lambert's continued fraction, many times faster than libm."""
    z = min(max(z, _F(-4.97)), _F(4.97))
    s = z * z
    numerator = _F(135135) + s * (_F(17325) + s * (_F(378) + s))
    return z * numerator / (_F(135135) + s * (_F(62370) + s * (_F(3150) + s * _F(28))))


@inlined
def _linear_predictors(
    run: Any, u: Any, X: Any, stride: int, width: int, with_lengths: Any, out: Any
) -> None:
    """Write z and, if `with_lengths`, |Ψ_j - Ψ_i|² for consecutive entries of one row.

    `run` is the row, the column indices, the range of entries, the block's last entry (which bounds
    prefetching), and the offset from an entry to its position in the chunk.
    """
    i, columns, start, end, last, offset = run
    z, squares, zero = out
    for entry in range(start, end):
        prefetch(u, columns[min(entry + NEAR_AHEAD, last)])
        own, other = i * stride, columns[entry] * stride
        ahead = columns[min((entry & ~1) + _CHUNK, last)] * stride
        product = square = zero
        for k in range(0, 2 * width, 16):
            prefetch(X, ahead + k)
            step = load(X, other + k, zero) - load(X, own + k, zero)
            product += (load(X, other + k + 8, zero) + load(X, own + k + 8, zero)) * step
            square += step * step
        circulation = _F(0.5) * total(product) if width else _F(0)
        z[offset + entry] = u[columns[entry]] - u[i] + circulation
        squares[offset + entry] = total(square) if with_lengths else _F(0)


@inlined
def _add_gradient_in_v(
    run: Any, X: Any, stride: int, width: int, terms: Any, grad_v: Any, destination: int
) -> None:
    """Add the gradient in v_i from consecutive entries of row i. See `_linear_predictors`."""
    i, columns, start, end, last, offset = run
    residuals, smoothing_weights, zero = terms
    for k in range(0, width, 8):
        Psi, v = load(X, i * stride + 2 * k, zero), load(X, i * stride + 2 * k + 8, zero)
        data_term = roughness_term = zero
        for entry in range(start, end):
            prefetch(X, columns[min((entry | 1) + _CHUNK, last)] * stride + 2 * k)
            other = columns[entry] * stride + 2 * k
            data_term += residuals[offset + entry] * (load(X, other, zero) - Psi)
            roughness_term += smoothing_weights[offset + entry] * (v - load(X, other + 8, zero))
        updated = load(grad_v, destination + k, zero) + _F(0.5) * data_term + roughness_term
        store(grad_v, destination + k, updated)


@kernel(
    "(u4[:], u4[:], V[:]), f4[:], u1[:], (int, int), float, float, f4[:], f4[:, :], "
    "int, int, (f4[:], f4[:], f4[:, :])"
)
def accumulate_derivatives(
    csr: Csr,
    leans: np.ndarray,
    draws: np.ndarray,
    held_out_draws: tuple[int, int],
    weight_scale: float,
    roughness: float,
    u: np.ndarray,
    X: np.ndarray,
    width: int,
    first_row: int,
    out: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Add one row block's terms to `out`: the gradient in u, its curvature, and the gradient in v.

    `u` and `X` cover the rank's rows and its halo. A row of X alternates between 8 columns of Ψ and
    8 of v. `width` is the number of columns of each, or 0 for a model without circulation. Held-out
    pairs add only their roughness penalty. The weights t are `weight_scale` times those of S.

    Each chunk of pairs goes through three loops, so that the middle one can be vectorised.
    """
    indptr, indices, values = csr
    grad_u, curvature, grad_v = out[0], out[1], pointer(out[2])
    z, squares, pair_curvatures = np.empty(_CHUNK, _F), np.empty(_CHUNK, _F), np.empty(_CHUNK, _F)
    terms = pointer(z), pointer(squares), zeros(X, 8)
    ends, columns, last = pointer(indptr), pointer(indices), len(indices) - 1
    stride = X.shape[1]
    row_start = 0  # the chunk's entries lie in the rows [row_start, row_stop)
    for first in range(0, len(indices), _CHUNK):
        stop = min(first + _CHUNK, len(indices))
        while ends[row_start + 1] <= first:
            row_start += 1
        row_stop = row_start
        while ends[row_stop] < stop:
            start, end = max(first, ends[row_stop]), min(stop, ends[row_stop + 1])
            run = first_row + row_stop, columns, start, end, last, -first
            _linear_predictors(run, pointer(u), pointer(X), stride, width, roughness > 0, terms)
            row_stop += 1

        weights, pair_draws, observed = values[first:stop], draws[first:stop], leans[first:stop]
        for at in range(stop - first):
            weight = _F(weight_scale * weights[at])
            draw = pair_draws[at]
            is_held_out = (held_out_draws[0] <= draw) & (draw < held_out_draws[1])
            training_weight = _F(0) if is_held_out else weight
            predicted = _tanh(z[at])
            # z is overwritten with the weighted residual.
            z[at] = training_weight * (predicted - observed[at])
            pair_curvatures[at] = training_weight * (_F(1) - predicted * predicted)
            squares[at] *= _F(roughness) * weight

        for row in range(row_start, row_stop):
            start, end = max(first, ends[row]), min(stop, ends[row + 1])
            residual = row_curvature = _F(0)
            for at in range(start - first, end - first):
                residual += pointer(z)[at]
                row_curvature += pointer(pair_curvatures)[at]
            grad_u[row] -= residual
            curvature[row] += row_curvature
            run = first_row + row, columns, start, end, last, -first
            _add_gradient_in_v(run, pointer(X), stride, width, terms, grad_v, row * width)


@kernel("f4[:, :], f4[:, :], f4[:, :], f4[:, :]")
def compose_field(Psi: np.ndarray, B: np.ndarray, w: np.ndarray, X: np.ndarray) -> None:
    """Write v = Ψ B + w into its columns of X. Without a local field, w has no columns."""
    rows, width = Psi.shape
    zero = zeros(X, 8)
    # Four rows give four independent sums, which hide the latency of each addition.
    for first in range(0, rows, 4):
        four = first, min(first + 1, rows - 1), min(first + 2, rows - 1), min(first + 3, rows - 1)
        for k in range(0, width, 8):
            a = b = c = d = zero
            for j in range(width):
                B_row = load(pointer(B), j * width + k, zero)
                a += pointer(Psi)[four[0] * width + j] * B_row
                b += pointer(Psi)[four[1] * width + j] * B_row
                c += pointer(Psi)[four[2] * width + j] * B_row
                d += pointer(Psi)[four[3] * width + j] * B_row
            for row, v in ((four[0], a), (four[1], b), (four[2], c), (four[3], d)):
                local = load(pointer(w), row * width + k, zero) if w.size else zero
                store(pointer(X), 2 * (row * width + k) + 8, v + local)


@kernel("f4[:, :], float, f8[:], f4[:, :], f4[:, :]")
def add_ridge(
    grad_v: np.ndarray, penalty: float, step: np.ndarray, w: np.ndarray, grad_w: np.ndarray
) -> None:
    """Add the gradient of the ridge penalty on w: grad_w = grad_v + penalty diag(step) w.

    `step` is ℓ, the mean squared length of each node's edges.
    """
    zero = zeros(w, 8)
    for row in range(len(w)):
        ridge = _F(penalty * step[row])
        for at in range(row * w.shape[1], (row + 1) * w.shape[1], 8):
            penalty_term = ridge * load(pointer(w), at, zero)
            store(pointer(grad_w), at, penalty_term + load(pointer(grad_v), at, zero))

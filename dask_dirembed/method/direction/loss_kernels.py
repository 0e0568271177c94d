"""The passes over a block's pairs and rows that give the gradient of the model's loss."""

from typing import Any

import numpy as np

from ...jit.compiler import inlined, kernel
from ...jit.lookahead import NEAR_AHEAD
from ...jit.simd import load, pointer, prefetch, store, total, zeros
from ...linalg.tiles import Csr

_F = np.float32
# Guess: so many pairs' terms stay in the first-level cache.
_CHUNK = 256


@inlined
def _tanh(z: Any) -> Any:
    """Lambert's continued fraction, within 1e-4 and many times as quick as the library's."""
    z = min(max(z, _F(-4.97)), _F(4.97))
    s = z * z
    above = _F(135135) + s * (_F(17325) + s * (_F(378) + s))
    return z * above / (_F(135135) + s * (_F(62370) + s * (_F(3150) + s * _F(28))))


@inlined
def _drives(run: Any, u: Any, X: Any, stride: int, width: int, rough: Any, out: Any) -> None:
    """Write z and, if `rough`, |Ψ_j - Ψ_i|² for a run of one row's pairs."""
    i, others, start, end, last, at = run
    z, squares, zero = out
    for entry in range(start, end):
        prefetch(u, others[min(entry + NEAR_AHEAD, last)])
        own, other = i * stride, others[entry] * stride
        ahead = others[min((entry & ~1) + _CHUNK, last)] * stride
        along = square = zero
        for k in range(0, 2 * width, 16):
            prefetch(X, ahead + k)
            step = load(X, other + k, zero) - load(X, own + k, zero)
            along += (load(X, other + k + 8, zero) + load(X, own + k + 8, zero)) * step
            square += step * step
        z[at + entry] = u[others[entry]] - u[i] + (_F(0.5) * total(along) if width else _F(0))
        squares[at + entry] = total(square) if rough else _F(0)


@inlined
def _pulls(run: Any, X: Any, stride: int, width: int, terms: Any, by_v: Any, to: int) -> None:
    """Add the derivative by v of a run of one row's pairs."""
    i, others, start, end, last, at = run
    errors, stiffness, zero = terms
    for k in range(0, width, 8):
        Psi, v = load(X, i * stride + 2 * k, zero), load(X, i * stride + 2 * k + 8, zero)
        along = apart = zero
        for entry in range(start, end):
            prefetch(X, others[min((entry | 1) + _CHUNK, last)] * stride + 2 * k)
            other = others[entry] * stride + 2 * k
            along += errors[at + entry] * (load(X, other, zero) - Psi)
            apart += stiffness[at + entry] * (v - load(X, other + 8, zero))
        store(by_v, to + k, load(by_v, to + k, zero) + _F(0.5) * along + apart)


@kernel(
    "(u4[:], u4[:], V[:]), f4[:], u1[:], (int, int), float, float, f4[:], f4[:, :], "
    "int, int, (f4[:], f4[:], f4[:, :])"
)
def add_up_errors(
    csr: Csr,
    leans: np.ndarray,
    draws: np.ndarray,
    hidden: tuple[int, int],
    unit: float,
    roughness: float,
    u: np.ndarray,
    X: np.ndarray,
    width: int,
    first_row: int,
    out: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Add to each row's derivatives: the first by u, the second by u, and the first by v.

    `u` and `X` cover own rows and the halo. A row of X holds 8 columns of Ψ and 8 of v in turn, and
    `width` of each count: all, or none. Pairs whose draws lie in the range `hidden` add only their
    roughness. The weights t are `unit` times those of S.

    A chunk of pairs goes through three loops, so that the middle one runs on SIMD lanes.
    """
    indptr, indices, values = csr
    by_u, curvature, by_v = out[0], out[1], pointer(out[2])
    z, squares, slopes = np.empty(_CHUNK, _F), np.empty(_CHUNK, _F), np.empty(_CHUNK, _F)
    terms = pointer(z), pointer(squares), zeros(X, 8)
    ends, others, last = pointer(indptr), pointer(indices), len(indices) - 1
    stride = X.shape[1]
    top = 0
    for first in range(0, len(indices), _CHUNK):
        stop = min(first + _CHUNK, len(indices))
        while ends[top + 1] <= first:
            top += 1
        bottom = top
        while ends[bottom] < stop:
            start, end = max(first, ends[bottom]), min(stop, ends[bottom + 1])
            run = first_row + bottom, others, start, end, last, -first
            _drives(run, pointer(u), pointer(X), stride, width, roughness > 0, terms)
            bottom += 1

        weights, drawn, wanted = values[first:stop], draws[first:stop], leans[first:stop]
        for at in range(stop - first):
            weight = _F(unit * weights[at])
            seen = _F(0) if (hidden[0] <= drawn[at]) & (drawn[at] < hidden[1]) else weight
            predicted = _tanh(z[at])
            z[at] = seen * (predicted - wanted[at])
            slopes[at] = seen * (_F(1) - predicted * predicted)
            squares[at] *= _F(roughness) * weight

        for row in range(top, bottom):
            start, end = max(first, ends[row]), min(stop, ends[row + 1])
            error = slope = _F(0)
            for at in range(start - first, end - first):
                error += pointer(z)[at]
                slope += pointer(slopes)[at]
            by_u[row] -= error
            curvature[row] += slope
            run = first_row + row, others, start, end, last, -first
            _pulls(run, pointer(X), stride, width, terms, by_v, row * width)


@kernel("f4[:, :], f4[:, :], f4[:, :], f4[:, :]")
def compose(Psi: np.ndarray, B: np.ndarray, w: np.ndarray, X: np.ndarray) -> None:
    """Write v = Ψ B + w into its columns of X. A w that is left out has no columns."""
    rows, width = Psi.shape
    zero = zeros(X, 8)
    # Four rows at once, since each sum must wait for its last term.
    for first in range(0, rows, 4):
        four = first, min(first + 1, rows - 1), min(first + 2, rows - 1), min(first + 3, rows - 1)
        for k in range(0, width, 8):
            a = b = c = d = zero
            for j in range(width):
                turn = load(pointer(B), j * width + k, zero)
                a += pointer(Psi)[four[0] * width + j] * turn
                b += pointer(Psi)[four[1] * width + j] * turn
                c += pointer(Psi)[four[2] * width + j] * turn
                d += pointer(Psi)[four[3] * width + j] * turn
            for row, v in ((four[0], a), (four[1], b), (four[2], c), (four[3], d)):
                local = load(pointer(w), row * width + k, zero) if w.size else zero
                store(pointer(X), 2 * (row * width + k) + 8, v + local)


@kernel("f4[:, :], float, f8[:], f4[:, :], f4[:, :]")
def add_ridge(
    by_v: np.ndarray, penalty: float, step: np.ndarray, w: np.ndarray, by_w: np.ndarray
) -> None:
    """by_w = by_v + penalty diag(step) w."""
    zero = zeros(w, 8)
    for row in range(len(w)):
        ridge = _F(penalty * step[row])
        for at in range(row * w.shape[1], (row + 1) * w.shape[1], 8):
            pulled = ridge * load(pointer(w), at, zero)
            store(pointer(by_w), at, pulled + load(pointer(by_v), at, zero))

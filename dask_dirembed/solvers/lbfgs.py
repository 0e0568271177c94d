"""Limited-memory BFGS for a smooth convex function of a distributed float32 vector.

After Nocedal, "Updating quasi-Newton matrices with limited storage", Math. Comp. 35(151), 1980. We
never evaluate the function: the slopes at both ends of a step judge it, and estimate its gain. The
recursion runs on the vectors' products, as in Chen, Wang and Zhou, "Large-scale L-BFGS using
MapReduce", NIPS 2014, so that it takes four passes and two sums across the ranks.
"""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import ConvergenceError
from ..jit.compiler import kernel
from ..jit.simd import load, pointer, store, zeros
from ..runtime.comm.communicator import Communicator

_MEMORY = 4  # as the kernels are written
_UNSCALED = np.empty(0, np.float32)
_MAX_STEPS = 2000
_CHUNK = 1 << 18


class _Pair(NamedTuple):
    """A step, and the gradient's change over it."""

    step: np.ndarray
    change: np.ndarray
    overlaps: np.ndarray  # of the change with the earlier steps, and last with its own


class _Vectors:
    """Arithmetic on a rank's part of some vectors, on all of its threads."""

    def __init__(self, comm: Communicator, size: int, counted: slice) -> None:
        self._comm = comm
        self._chunks = [slice(first, first + _CHUNK) for first in range(0, size, _CHUNK)]
        self._first = counted.start or 0

    def dots(self, vectors: Sequence[np.ndarray], x: np.ndarray) -> np.ndarray:
        """The products of x with each of up to four vectors, in one pass."""

        def of_chunk(s: slice) -> np.ndarray:
            s = slice(max(s.start, self._first), s.stop)
            return _dots(_four(vectors, s), x[s])

        own = sum(self._comm.map(of_chunk, self._chunks), np.zeros(_MEMORY))
        return np.asarray(self._comm.all_reduce(own[: len(vectors)]))

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return float(self.dots([a], b)[0])

    def combine(self, a: float, x: np.ndarray, b: float, y: np.ndarray, out: np.ndarray) -> None:
        """out = a x + b y."""
        self.add(a, x, [b], [y], out)

    def add(
        self,
        a: float,
        x: np.ndarray,
        weights: Sequence[float] | np.ndarray,
        vectors: Sequence[np.ndarray],
        out: np.ndarray,
        scale: np.ndarray = _UNSCALED,
    ) -> None:
        """out = scale (a x + the weighted sum of up to four vectors)."""
        all_weights = np.array([a, *weights, *[0] * (_MEMORY - len(weights))], np.float32)
        self._comm.map(
            lambda s: _add(all_weights, x[s], _four(vectors or [x], s), scale[s], out[s]),
            self._chunks,
        )


def _four(vectors: Sequence[np.ndarray], s: slice) -> tuple[np.ndarray, ...]:
    """Return a run of each vector. The last stands in for any that are missing."""
    runs = [vector[s] for vector in vectors]
    return (*runs, *runs[-1:] * (_MEMORY - len(runs)))


def minimize(
    comm: Communicator,
    gradient: Callable[[np.ndarray, np.ndarray], None],
    x: np.ndarray,
    g: np.ndarray,
    scale: np.ndarray,
    counted: slice,
    least_gain: float,
) -> int:
    """Improve x in place until two steps together gain less than `least_gain`. Counts gradients.

    `gradient(x, out)` writes the gradient, and g is that at the start. `scale` is a diagonal
    preconditioner. The entries before `counted` are copies of another rank's.
    """
    vectors = _Vectors(comm, len(x), counted)
    history = deque[_Pair]()
    spare = [np.empty_like(x), np.empty_like(x)]
    stride = 0.5  # for a diagonally dominant Hessian, this cannot overshoot
    last_gain = np.inf
    steps = 0
    while steps < _MAX_STEPS:
        step, new = spare
        _descend(vectors, g, scale, stride, history, step)
        before = vectors.dot(g, step)
        if not before < 0:
            return steps
        vectors.combine(1.0, x, 1.0, step, x)
        while True:
            gradient(x, new)
            steps += 1
            after = vectors.dot(new, step)
            if after < -0.8 * before or steps == _MAX_STEPS:
                break
            # It went too far. Go back to where the slope would be 0 if it were linear.
            share = max(0.1, before / (before - after))
            vectors.combine(1.0, x, share - 1, step, x)
            vectors.combine(share, step, 0.0, step, step)
            before *= share
        gain = -(before + after) / 2
        if gain + last_gain < least_gain:
            return steps
        last_gain = gain
        change = g
        g = new
        vectors.combine(1.0, g, -1.0, change, change)
        if after <= before:  # rounding has hidden the curvature
            spare = [step, change]
            continue
        full = len(history) == _MEMORY
        spare = list(history.popleft()[:2]) if full else [np.empty_like(x), np.empty_like(x)]
        overlaps = vectors.dots([pair.step for pair in history], change) if history else np.zeros(0)
        history.append(_Pair(step, change, np.append(overlaps, after - before)))
        vectors.add(1.0, change, [], [], spare[0], scale)
        stride = (after - before) / vectors.dot(spare[0], change)
    raise ConvergenceError(
        f"The model of direction did not converge in {_MAX_STEPS:,} steps. Lower -d, or drop the "
        "edges whose weights are next to nothing."
    )


def _descend(
    vectors: _Vectors,
    g: np.ndarray,
    scale: np.ndarray,
    stride: float,
    history: deque[_Pair],
    out: np.ndarray,
) -> None:
    """Write the quasi-Newton step, by the two-loop recursion."""
    if not history:
        vectors.add(-stride, g, [], [], out, scale)
        return
    steps, changes, overlaps = zip(*history, strict=True)
    count = len(history)
    R = np.zeros((count, count))  # step i times change j, for i ≤ j
    for j, column in enumerate(overlaps):
        R[: j + 1, j] = column[-j - 1 :]
    shares = -stride * vectors.dots(steps, g)
    for i in reversed(range(count)):
        shares[i] = (shares[i] - R[i, i + 1 :] @ shares[i + 1 :]) / R[i, i]
    vectors.add(-stride, g, -shares, changes, out, scale)
    weights = vectors.dots(changes, out)
    for i in range(count):
        weights[i] = shares[i] / stride - (weights[i] + R[:i, i] @ weights[:i]) / R[i, i]
    vectors.add(1.0, out, weights, steps, out)


@kernel("(f4[:], f4[:], f4[:], f4[:]), f4[:]")
def _dots(vectors: tuple[np.ndarray, ...], x: np.ndarray) -> np.ndarray:
    """Short runs are summed in float32, and their sums in float64."""
    a, b, c, d = vectors
    totals = np.zeros(4)
    for first in range(0, len(x), 512):
        with_a = with_b = with_c = with_d = np.float32(0)
        for at in range(min(512, len(x) - first)):
            k = first + at
            with_a += pointer(a)[k] * pointer(x)[k]
            with_b += pointer(b)[k] * pointer(x)[k]
            with_c += pointer(c)[k] * pointer(x)[k]
            with_d += pointer(d)[k] * pointer(x)[k]
        for j, total in enumerate((with_a, with_b, with_c, with_d)):
            totals[j] += total
    return totals


@kernel("f4[:], f4[:], (f4[:], f4[:], f4[:], f4[:]), f4[:], f4[:]")
def _add(
    weights: np.ndarray,
    x: np.ndarray,
    vectors: tuple[np.ndarray, ...],
    scale: np.ndarray,
    out: np.ndarray,
) -> None:
    """In lanes, since the compiler would not risk them where `out` is also read."""
    own, p, q, r, s = weights[0], weights[1], weights[2], weights[3], weights[4]
    a, b, c, d = vectors
    zero = zeros(x, 8)
    whole = len(x) // 8 * 8
    for k in range(0, whole, 8):
        total = own * load(pointer(x), k, zero) + p * load(pointer(a), k, zero)
        total += q * load(pointer(b), k, zero) + r * load(pointer(c), k, zero)
        total += s * load(pointer(d), k, zero)
        store(pointer(out), k, load(pointer(scale), k, zero) * total if len(scale) else total)
    for k in range(whole, len(x)):
        last = own * x[k] + p * a[k] + q * b[k] + r * c[k] + s * d[k]
        out[k] = scale[k] * last if len(scale) else last

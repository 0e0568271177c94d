"""Limited-memory BFGS (L-BFGS) for a smooth convex function of a distributed float32 vector.

After Nocedal, "Updating quasi-Newton matrices with limited storage", Math. Comp. 35(151), 1980. We
never evaluate the function: the directional derivatives at both ends of a step decide whether to
accept it, and give its decrease by the trapezoidal rule. The two-loop recursion runs on the
vectors' inner products, as in Chen, Wang and Zhou, "Large-scale L-BFGS using MapReduce", NIPS 2014,
so that it takes four passes over the vectors and two reductions across the ranks.
"""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import ConvergenceError
from ..jit.compiler import kernel
from ..jit.simd import load, pointer, store, zeros
from ..runtime.comm.communicator import Communicator

# The number of correction pairs that are kept. The kernels are written for exactly four.
_MEMORY = 4
_UNSCALED = np.empty(0, np.float32)  # an empty `scale` means no scaling
_MAX_STEPS = 2000
# The number of vector entries that one thread processes at a time.
_CHUNK = 1 << 18


class _CorrectionPair(NamedTuple):
    """A correction pair: a step s, and the change y of the gradient over that step."""

    step: np.ndarray
    change: np.ndarray
    inner_products: np.ndarray  # yᵀ s for each earlier step, and last for this one


class _Vectors:
    """Arithmetic on a rank's part of some vectors, on all of its threads."""

    def __init__(self, comm: Communicator, size: int, counted: slice) -> None:
        self._comm = comm
        self._chunks = [slice(first, first + _CHUNK) for first in range(0, size, _CHUNK)]
        self._first_counted = counted.start or 0

    def dots(self, vectors: Sequence[np.ndarray], x: np.ndarray) -> np.ndarray:
        """Return the inner products of x with each of up to four vectors, in one pass."""

        def of_chunk(s: slice) -> np.ndarray:
            s = slice(max(s.start, self._first_counted), s.stop)
            return _dots(_four_slices(vectors, s), x[s])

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
        """out = diag(scale) (a x + the weighted sum of up to four vectors)."""
        all_weights = np.array([a, *weights, *[0] * (_MEMORY - len(weights))], np.float32)
        self._comm.map(
            lambda s: _add(all_weights, x[s], _four_slices(vectors or [x], s), scale[s], out[s]),
            self._chunks,
        )


def _four_slices(vectors: Sequence[np.ndarray], s: slice) -> tuple[np.ndarray, ...]:
    """Return a slice of each vector. The last is repeated to make four, as the kernels need."""
    slices = [vector[s] for vector in vectors]
    return (*slices, *slices[-1:] * (_MEMORY - len(slices)))


def minimize(
    comm: Communicator,
    gradient: Callable[[np.ndarray, np.ndarray], None],
    x: np.ndarray,
    g: np.ndarray,
    scale: np.ndarray,
    counted: slice,
    min_decrease: float,
) -> int:
    """Minimise a function from the starting point x, and return the number of gradients taken.

    x, g and `scale` are float32 arrays of one shape (n,), which hold this rank's entries.

    - `gradient(x, out)` writes the gradient at x into `out`.
    - x is overwritten with the minimiser.
    - g is the gradient at the starting point, and is overwritten as workspace.
    - `scale` is a diagonal preconditioner: an approximation of the inverse Hessian.
    - `counted` is the slice of the entries that count in inner products. Those before it are copies
      of another rank's.

    Stops when two successive steps together decrease the function by less than `min_decrease`, or
    when the search direction is not one of descent. Raises `ConvergenceError` after `_MAX_STEPS`
    gradients.
    """
    vectors = _Vectors(comm, len(x), counted)
    history = deque[_CorrectionPair]()
    buffers = [np.empty_like(x), np.empty_like(x)]
    # The initial inverse Hessian is H₀ = γ diag(scale). If the Hessian is diagonally dominant,
    # γ = 1/2 cannot overshoot.
    gamma = 0.5
    previous_decrease = np.inf
    steps = 0
    while steps < _MAX_STEPS:
        step, new_gradient = buffers
        _quasi_newton_step(vectors, g, scale, gamma, history, step)  # s = -H g
        start_slope = vectors.dot(g, step)
        if not start_slope < 0:
            return steps
        vectors.combine(1.0, x, 1.0, step, x)  # x ← x + s
        while True:
            gradient(x, new_gradient)
            steps += 1
            end_slope = vectors.dot(new_gradient, step)
            # By the trapezoidal rule, this is Armijo's condition with the constant 0.1.
            if end_slope < -0.8 * start_slope or steps == _MAX_STEPS:
                break
            # The step overshot. Backtrack to the secant estimate of the minimum along it.
            fraction = max(0.1, start_slope / (start_slope - end_slope))
            vectors.combine(1.0, x, fraction - 1, step, x)
            vectors.combine(fraction, step, 0.0, step, step)
            start_slope *= fraction
        decrease = -(start_slope + end_slope) / 2
        if decrease + previous_decrease < min_decrease:
            return steps
        previous_decrease = decrease
        change = g
        g = new_gradient
        vectors.combine(1.0, g, -1.0, change, change)  # y = g_new - g_old
        if end_slope <= start_slope:  # sᵀ y ≤ 0, by rounding, so the pair is skipped
            buffers = [step, change]
            continue
        full = len(history) == _MEMORY
        buffers = list(history.popleft()[:2]) if full else [np.empty_like(x), np.empty_like(x)]
        inner_products = (
            vectors.dots([pair.step for pair in history], change) if history else np.zeros(0)
        )
        history.append(
            _CorrectionPair(step, change, np.append(inner_products, end_slope - start_slope))
        )
        vectors.add(1.0, change, [], [], buffers[0], scale)
        # γ = sᵀ y / yᵀ diag(scale) y
        gamma = (end_slope - start_slope) / vectors.dot(buffers[0], change)
    raise ConvergenceError(f"L-BFGS did not converge in {_MAX_STEPS:,} steps.")


def _quasi_newton_step(
    vectors: _Vectors,
    g: np.ndarray,
    scale: np.ndarray,
    gamma: float,
    history: deque[_CorrectionPair],
    out: np.ndarray,
) -> None:
    """Write the quasi-Newton step -H g into `out`, by the two-loop recursion."""
    if not history:
        vectors.add(-gamma, g, [], [], out, scale)
        return
    steps, changes, inner_products = zip(*history, strict=True)
    count = len(history)
    R = np.zeros((count, count))  # R[i, j] = s_iᵀ y_j, for i ≤ j
    for j, column in enumerate(inner_products):
        R[: j + 1, j] = column[-j - 1 :]
    alphas = -gamma * vectors.dots(steps, g)
    for i in reversed(range(count)):
        alphas[i] = (alphas[i] - R[i, i + 1 :] @ alphas[i + 1 :]) / R[i, i]
    vectors.add(-gamma, g, -alphas, changes, out, scale)
    weights = vectors.dots(changes, out)
    for i in range(count):
        weights[i] = alphas[i] / gamma - (weights[i] + R[:i, i] @ weights[:i]) / R[i, i]
    vectors.add(1.0, out, weights, steps, out)


@kernel("(f4[:], f4[:], f4[:], f4[:]), f4[:]")
def _dots(vectors: tuple[np.ndarray, ...], x: np.ndarray) -> np.ndarray:
    """Return four inner products. Chunks are summed in float32, and their sums in float64."""
    a, b, c, d = vectors
    totals = np.zeros(4)
    for first in range(0, len(x), 512):
        dot_a = dot_b = dot_c = dot_d = np.float32(0)
        for at in range(min(512, len(x) - first)):
            k = first + at
            dot_a += pointer(a)[k] * pointer(x)[k]
            dot_b += pointer(b)[k] * pointer(x)[k]
            dot_c += pointer(c)[k] * pointer(x)[k]
            dot_d += pointer(d)[k] * pointer(x)[k]
        for j, total in enumerate((dot_a, dot_b, dot_c, dot_d)):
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
    """The kernel of `_Vectors.add`.

    It uses SIMD explicitly, since the compiler does not vectorise a loop whose output may be one of
    its inputs.
    """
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

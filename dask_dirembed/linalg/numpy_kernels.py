"""NumPy and SciPy replacements for the kernels in `compiled_kernels`.

On a small graph, a whole solve with these takes less time than compiling the kernels.
"""

import numpy as np
from scipy.sparse import csr_array


def add_gram(A: np.ndarray, B: np.ndarray, _: bool, out: np.ndarray) -> None:
    out += A.T.astype(float, copy=False) @ B


def combine(
    A: np.ndarray,
    B: np.ndarray,
    C: np.ndarray,
    Z: np.ndarray,
    scales: np.ndarray,
    _: np.ndarray,
    out: np.ndarray,
) -> None:
    product = (np.hstack([A, B]) if B.size else A) @ C
    out[:] = product + scales * Z if scales.size else product


def add_overlaps(V: np.ndarray, at: int, start: int, stop: int, out: np.ndarray) -> None:
    out += V[: at + 1, start:stop] @ V[at, start:stop]


def subtract_combination(
    V: np.ndarray, first: int, weights: np.ndarray, at: int, start: int, stop: int
) -> None:
    V[at, start:stop] -= weights.astype(V.dtype) @ V[first : first + len(weights), start:stop]


def multiply_vector(
    indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, x: np.ndarray, out: np.ndarray
) -> None:
    """Unlike the kernel, this also takes a block of vectors."""
    arrays = values, indices.view(np.int32), indptr.view(np.int32)
    out[:] = csr_array(arrays, shape=(len(out), len(x))) @ x


def sum_rows(indptr: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    out[:] = np.bincount(np.repeat(np.arange(len(out)), np.diff(indptr)), values, len(out))


def scale_values(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    out: np.ndarray,
) -> None:
    with np.errstate(under="ignore"):
        out[:] = np.repeat(left, np.diff(indptr)) * values * right[indices]

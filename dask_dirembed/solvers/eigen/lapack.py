"""The dense eigensolver: LAPACK on the whole matrix, gathered on the root.

See Anderson et al., "LAPACK Users' Guide", third edition, SIAM, 1999. We first deflate the trivial
eigenvector, by shifting its eigenvalue below all others.
"""

import numpy as np
from threadpoolctl import threadpool_limits

from .monitor import Monitor
from .problem import Attempt, Outcome, Problem

# The most rows that this solver is given. The matrix then takes 800 MB.
MAX_DENSE_NODES = 10_000
# Up to this many rows, NumPy computes every eigenpair. Beyond, SciPy computes only those needed.
_FULL_SPECTRUM_UP_TO = 1500


def dense(problem: Problem, attempt: Attempt, monitor: Monitor) -> Outcome:
    """Return the leading eigenvectors, of shape (rows.count, count), to machine precision.

    The method is direct, so it has no stopping rule and ignores `attempt`. It works on a dense copy
    of M, and overwrites nothing but the monitor's count.
    """
    M = problem.M
    rows = problem.rows
    own = np.vstack([M.scipy_block(index).toarray() for index in range(len(M.blocks))])
    if M.diagonal is not None:
        own[np.arange(rows.count), np.arange(rows.start, rows.stop)] += M.diagonal
    whole, trivial = rows.gather(own), rows.gather(problem.trivial)
    scale = rows.gather(np.ones(rows.count) if M.left is None else M.left)
    vectors = whole
    if rows.comm.is_root:
        # M ← M - 3 t tᵀ moves the trivial eigenvalue from 1 to -2, away from others that round to
        # 1. The constant term of M is added in the same pass.
        for row in range(len(whole)):
            whole[row] += M.constant * scale[row] * scale - 3 * trivial[row] * trivial
        vectors = _largest(whole, problem.count, rows.comm.threads)
    monitor.iterations += 1
    return Outcome(rows.scatter(vectors), converged=True)


def _largest(matrix: np.ndarray, count: int, threads: int) -> np.ndarray:
    """Return the eigenvectors of the `count` largest eigenvalues, in decreasing order."""
    if len(matrix) > _FULL_SPECTRUM_UP_TO:
        from scipy.linalg import eigh

        index_range = (len(matrix) - count, len(matrix) - 1)
        with threadpool_limits(threads, "blas"):
            vectors = eigh(matrix, subset_by_index=index_range)[1]
        # LAPACK can return too few where the range cuts through a repeated eigenvalue.
        if vectors.shape[1] == count:
            return np.asarray(vectors[:, ::-1])
    largest_first = np.linalg.eigh(matrix)[1][:, ::-1]
    return largest_first[:, :count]

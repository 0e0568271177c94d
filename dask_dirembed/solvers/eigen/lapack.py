"""LAPACK on the whole matrix, for graphs small enough to gather on one worker.

See Anderson et al., "LAPACK Users' Guide", third edition, SIAM, 1999. We first shift the trivial
eigenvalue out of the way.
"""

import numpy as np
from threadpoolctl import threadpool_limits

from .monitor import Monitor
from .problem import Attempt, Outcome, Problem

MAX_DENSE_NODES = 10_000
_FULL_SPECTRUM_UP_TO = 1500


def dense(problem: Problem, attempt: Attempt, monitor: Monitor) -> Outcome:
    """The wanted eigenvectors, to machine precision."""
    M = problem.M
    rows = problem.rows
    own = np.vstack([M.scipy_block(index).toarray() for index in range(len(M.blocks))])
    if M.diagonal is not None:
        own[np.arange(rows.count), np.arange(rows.start, rows.stop)] += M.diagonal
    whole, trivial = rows.gather(own), rows.gather(problem.trivial)
    scale = rows.gather(np.ones(rows.count) if M.left is None else M.left)
    vectors = whole
    if rows.comm.is_root:
        # Moving the trivial eigenvalue to -2 keeps it apart from others that round to 1.
        for row in range(len(whole)):
            whole[row] += M.constant * scale[row] * scale - 3 * trivial[row] * trivial
        vectors = _largest(whole, problem.count, rows.comm.threads)
    monitor.iterations += 1
    return Outcome(rows.scatter(vectors), settled=True)


def _largest(matrix: np.ndarray, count: int, threads: int) -> np.ndarray:
    if len(matrix) > _FULL_SPECTRUM_UP_TO:
        from scipy.linalg import eigh

        wanted = (len(matrix) - count, len(matrix) - 1)
        with threadpool_limits(threads, "blas"):
            vectors = eigh(matrix, subset_by_index=wanted)[1]
        # LAPACK can return too few where the range cuts through a repeated eigenvalue.
        if vectors.shape[1] == count:
            return np.asarray(vectors[:, ::-1])
    largest_first = np.linalg.eigh(matrix)[1][:, ::-1]
    return largest_first[:, :count]

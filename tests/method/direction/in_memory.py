"""Fit the model of direction to a small dense matrix, without the job that reads and stores it."""

import numpy as np
from scipy.sparse import csr_array

from dask_dirembed.linalg.matrix import Matrix
from dask_dirembed.linalg.partition import RowPartition
from dask_dirembed.method.direction.fit import fit_direction
from dask_dirembed.method.validation.evidence import Evidence
from dask_dirembed.runtime.comm.communicator import Communicator
from tests.dense import Dense


def evidence(A, seed=0):
    """A graph without self-loops, as the package stores it: in a row of S, A's entries lead."""
    A, n = np.asarray(A, float), len(A)
    S = (A + A.T) / 2
    i, j = np.nonzero(S)
    j = j[np.lexsort((A[i, j] == 0, i))]
    stored_S = csr_array((S[i, j], j, np.searchsorted(i, np.arange(n + 1))), (n, n))
    rows = RowPartition(Communicator(), [0, n])
    matrices = Matrix.local(rows, csr_array(A)), Matrix.local(rows, stored_S)
    return Evidence(*matrices, np.arange(n, dtype=np.uint32), None, seed)


def coordinates(A, d, alpha=1):
    """The leading eigenvectors of H_ss, with a mean square of 1 under its stationary law."""
    V = Dense(A).V(alpha)
    root = np.sqrt(V.sum(axis=1))
    vectors = np.linalg.eigh(V / np.outer(root, root))[1][:, -2 : -2 - d : -1]
    return vectors * np.linalg.norm(root) / root[:, None]


def fit_matrix(A, d=4):
    """Return the values for the nodes, and the manifest's record."""
    return fit_direction(evidence(A), coordinates(A, d))

"""The package's matrices for a graph held in memory, to test formulas without running a job."""

import numpy as np
from scipy.sparse import csr_array

from dask_dirembed.linalg.matrix import Matrix
from dask_dirembed.linalg.partition import RowPartition
from dask_dirembed.runtime.comm.communicator import Communicator


def matrices(A):
    """Return A without its self-loops, and its symmetric part, on one rank."""
    A = csr_array(A, dtype=np.float64, copy=True)
    A.setdiag(0)
    A.eliminate_zeros()
    rows = RowPartition(Communicator(), [0, A.shape[0]], uncompiled=True)
    return Matrix.local(rows, A), Matrix.local(rows, csr_array(A + A.T) / 2)

"""The coordinates Φ of the embedding: the leading nontrivial eigenvectors of H_ss.

H_ss is the transition matrix of the random walk on the symmetrised graph (see `diffusion.py`). The
solvers find the eigenvectors U of a symmetric matrix M that is similar to it. Then Φ = U / √π,
where π is the stationary distribution. Small components go to LAPACK in batches.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..linalg.block_diagonal import ComponentMatrix, ComponentPartition
from ..linalg.matrix import Matrix
from ..linalg.partition import RowPartition, padded
from ..manifest.common import SolverRecord
from ..options import Method, Solving
from ..runtime.comm.communicator import Communicator
from ..solvers.eigen.eigensolve import solve
from ..solvers.eigen.problem import Guess, Problem
from ..solvers.snapshots import Snapshots
from .diffusion import Operators

# Guess: the component size up to which LAPACK takes less time than setting up an iterative solver.
_MAX_BATCHED_NODES = 200
# Guess: the entries in one batch of dense matrices, which then takes 16 MB.
_BATCH_ENTRIES = 1 << 21


class Eigenvectors(NamedTuple):
    """Eigenvectors of H_ss, with their eigenvalues, their residuals and the solver's record."""

    Phi: np.ndarray  # a column for each, padded with zeros to a multiple of the SIMD width
    laplacian_values: np.ndarray  # 1 - λ, in increasing order
    residuals: np.ndarray
    record: SolverRecord


def eigenproblem(operators: Operators, count: int, alpha: float, solving: Solving) -> Problem:
    """Return the symmetric eigenproblem whose eigenvectors give the coordinates."""
    M = operators.symmetrized(alpha)
    return Problem(M, np.sqrt(operators.stationary(alpha)), count, solving.tol, solving.seed)


def find_coordinates(
    operators: Operators,
    count: int,
    alpha: float,
    solving: Solving,
    guess: Guess | None = None,
    snapshots: Snapshots | None = None,
) -> Eigenvectors:
    """Solve for the first `count` coordinates of one component."""
    problem = eigenproblem(operators, count, alpha, solving)
    solution = solve(problem, solving, guess, snapshots)
    pairs = solution.pairs
    Phi = _normalized(problem, pairs.vectors)
    return Eigenvectors(Phi, pairs.laplacian_values, pairs.residuals, solution.record)


def _normalized(problem: Problem, U: np.ndarray) -> np.ndarray:
    """Return Φ = U / √π, in place, with each column's entry of largest magnitude positive."""
    rows = problem.rows

    def divide(s: slice) -> np.ndarray:
        U[s] /= problem.trivial[s, None]
        return _extremes(U[s])

    extremes = np.concatenate(rows.comm.all_gather(np.concatenate(rows.each(divide))))
    signs = np.where(extremes.max(axis=0) >= -extremes.min(axis=0), 1.0, -1.0)
    rows.combine([U], np.diag(signs), U)
    return U


def _extremes(X: np.ndarray) -> np.ndarray:
    """Return a small array whose columns have the same minima and maxima as those of X."""
    # NumPy reduces long rows far quicker than short ones.
    whole = len(X) // 64 * 64
    long_rows = X[:whole].reshape(-1, 64 * X.shape[1])
    reduced = [long_rows.min(axis=0), long_rows.max(axis=0)] if whole else []
    return np.vstack([X[whole:], *(row.reshape(64, -1) for row in reduced)])


def coordinates_by_component(
    operators: Operators, rows: ComponentPartition, d: int, method: Method, solving: Solving
) -> np.ndarray:
    """Return Φ for every component of a block diagonal matrix.

    The components are in order of decreasing size, and have at least two nodes each. One with
    fewer than d nontrivial eigenvectors gets zeros in the remaining columns.
    """
    Phi = rows.zeros(padded(d))
    problem = eigenproblem(operators, d, method.alpha, solving)
    assert isinstance(problem.M, ComponentMatrix)
    # The regularization adds a rank-one term to each component's M: this vector's outer product.
    uniform = np.sqrt(problem.M.constants) * np.asarray(problem.M.left)
    A, S, M = (x.scipy_block(0) for x in (operators.A, operators.S, problem.M))
    for size, first, count in zip(*np.unique(rows.sizes, True, return_counts=True), strict=True):
        batch = max(1, _BATCH_ENTRIES // size**2) if size <= _MAX_BATCHED_NODES else 1
        columns = min(d, size - 1)
        for done in range(0, count, batch):
            start = rows.starts[first + done]
            s = slice(start, start + size * min(batch, count - done))
            if size <= _MAX_BATCHED_NODES:
                Phi[s, :columns] = _by_lapack(
                    M[s, s], uniform[s], problem.trivial[s], size, columns
                )
            else:
                Phi[s, :columns] = _by_solver(A[s, s], S[s, s], columns, method, solving)[
                    :, :columns
                ]
    return Phi


def _by_lapack(
    M: csr_array, uniform: np.ndarray, trivial: np.ndarray, size: int, d: int
) -> np.ndarray:
    """Return Φ for components of one size, from a stack of dense matrices."""
    entries = M.tocoo()
    stack = np.zeros((M.shape[0] // size, size, size))
    stack[*np.divmod(entries.row, size), entries.col % size] = entries.data
    uniform, trivial = (x.reshape(-1, size, 1) for x in (uniform, trivial))
    # Moving the trivial eigenvalue to -2 separates it from others that round to 1.
    U = np.linalg.eigh(stack + uniform * uniform.mT - 3 * trivial * trivial.mT)[1]
    Phi = U[:, :, : -d - 1 : -1] / trivial
    Phi *= np.where(Phi.max(axis=1) >= -Phi.min(axis=1), 1, -1)[:, None]
    return np.asarray(Phi.reshape(-1, d))


def _by_solver(A: csr_array, S: csr_array, d: int, method: Method, solving: Solving) -> np.ndarray:
    rows = RowPartition(Communicator(), [0, S.shape[0]])
    operators = Operators(Matrix.local(rows, A), Matrix.local(rows, S), method.regularization)
    return find_coordinates(operators, d, method.alpha, solving).Phi

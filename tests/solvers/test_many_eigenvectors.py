"""Wide blocks and crowded eigenvalues, against LAPACK."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from dask_dirembed import embed
from dask_dirembed.linalg.matrix import Matrix
from dask_dirembed.linalg.partition import RowPartition
from dask_dirembed.linalg.spill import SpillBuffer
from dask_dirembed.linalg.terms import Block
from dask_dirembed.method.coordinates import eigenproblem
from dask_dirembed.method.diffusion import Operators
from dask_dirembed.options import Solving
from dask_dirembed.runtime.comm.communicator import Communicator
from dask_dirembed.solvers.eigen import block_lanczos, eigensolve, lobpcg
from dask_dirembed.solvers.eigen.chebyshev import Chebyshev
from dask_dirembed.solvers.eigen.monitor import Monitor
from dask_dirembed.solvers.eigen.selection import first_attempt
from tests import graphs
from tests.dense import Dense
from tests.helpers import SHARED, needs_real_graphs
from tests.ranks import on_threads

N = 1300


def problem_of(A, count, alpha=0, comm=None):
    S = sp.csr_array(A + A.T) / 2
    rows = RowPartition(comm or Communicator(), [0, S.shape[0] // 3, S.shape[0]])
    blocks = [Block.of(S, slice(rows.start + s.start, rows.start + s.stop)) for s in rows.slices]
    matrix = Matrix.from_blocks(rows, blocks, SpillBuffer())
    return eigenproblem(Operators(matrix, matrix, 0), count, alpha, Solving())


def laplacian_values(A, count):
    V = Dense(A).V(0)
    root = np.sqrt(V.sum(axis=1))
    return 1 - np.linalg.eigvalsh(V / np.outer(root, root))[-2 : -2 - count : -1]


@pytest.fixture(scope="module")
def tangle():
    A = graphs.tangle(N, 6 / N)
    return A, laplacian_values(A, 32)


@pytest.mark.parametrize("shares", [[1], [1, 1]])
def test_block_lanczos_finds_the_leading_eigenvalues_by_itself(tangle, shares):
    A, expected = tangle
    (solution, *_), _ = on_threads(
        shares, lambda comm: eigensolve.solve(problem_of(A, 32, comm=comm), Solving())
    )
    assert_allclose(solution.pairs.laplacian_values, expected, rtol=1e-5)
    assert solution.record["iterations"] < 25  # plain Lanczos takes hundreds


def test_block_lanczos_resumes_from_a_snapshot(tangle):
    A, _ = tangle
    problem, saved = problem_of(A, 32), []
    attempt = first_attempt(problem, "auto")

    def run(attempt):
        monitor = Monitor(problem, None)
        monitor.begin(attempt, 100)
        monitor.save_if_due = lambda vectors, state: saved.append((vectors.copy(), state))
        return block_lanczos.block_lanczos(problem, attempt, monitor), monitor.iterations

    whole, steps = run(attempt)
    rest, later_steps = run(replace(attempt, start=saved[0][0], state=saved[0][1]))
    assert later_steps < steps
    assert_allclose(rest.vectors, whole.vectors, atol=1e-6)


@pytest.mark.parametrize("copies", [6, 21])
def test_every_copy_is_found_though_they_outnumber_the_block(copies):
    A = graphs.twins(copies, 0, N)
    A[0, N:] /= 20  # so that the repeated eigenvalue is among the first
    expected = laplacian_values(A, 30)
    assert np.isclose(expected, expected[1]).sum() == copies - 1
    solution = eigensolve.solve(problem_of(A, 30), Solving())
    assert_allclose(solution.pairs.laplacian_values, expected, rtol=1e-4)


def test_a_matrix_of_low_rank_is_left_to_plain_lanczos():
    solution = eigensolve.solve(problem_of(graphs.star(N), 24), Solving())
    assert_allclose(solution.pairs.laplacian_values, 1, rtol=1e-4)


def test_a_filter_that_damps_requested_vectors_is_noticed(tangle, monkeypatch):
    A, expected = tangle
    too_wide = Chebyshev(-1.0, 1 - expected[5], 5)
    monkeypatch.setattr(block_lanczos, "_design_filter", lambda *_: too_wide)
    solution = eigensolve.solve(problem_of(A, 32), Solving())
    assert_allclose(solution.pairs.laplacian_values, expected, rtol=1e-4)


@needs_real_graphs
def test_lobpcg_does_not_stall_on_an_eigenvalue_with_more_copies_than_its_block():
    """Among Debian's packages, many pairs hang from libc6 alone. In float32 this took 72 steps."""
    result = embed(SHARED / "data/labelled/debian.parquet", 8)
    assert result.manifest["solver"]["iterations"] < 40


def test_lobpcg_locks_converged_vectors(tangle, monkeypatch):
    A, expected = tangle
    problem, solving = problem_of(A, 32), Solving(solver="lobpcg")
    monkeypatch.setattr(lobpcg, "cheapest", lambda _: "multigrid")
    locking = eigensolve.solve(problem, solving)
    assert_allclose(locking.pairs.laplacian_values, expected, rtol=1e-5)
    monkeypatch.setattr(lobpcg, "_LOCKING_MARGIN", 0)
    assert locking.record["products"] < 0.9 * eigensolve.solve(problem, solving).record["products"]

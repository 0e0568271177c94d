"""Each solver, called directly on a tiny matrix, against NumPy's dense solve or eigenvalues."""

from dataclasses import replace
from fractions import Fraction
from itertools import islice

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from dask_dirembed import ConvergenceError
from dask_dirembed.linalg.matrix import Matrix
from dask_dirembed.linalg.partition import Locality, RowPartition
from dask_dirembed.runtime.comm.communicator import Communicator
from dask_dirembed.solvers import conjugate_gradients
from dask_dirembed.solvers.eigen.lanczos import lanczos
from dask_dirembed.solvers.eigen.lapack import dense
from dask_dirembed.solvers.eigen.lobpcg import lobpcg
from dask_dirembed.solvers.eigen.monitor import Monitor
from dask_dirembed.solvers.eigen.problem import Attempt, Problem
from dask_dirembed.solvers.eigen.spectral_bounds import spectral_range
from dask_dirembed.solvers.eigen.subspace_iteration import randomized
from dask_dirembed.solvers.markov.approximate_lu import ApproximateLU
from dask_dirembed.solvers.markov.bicgstab import bicgstab
from dask_dirembed.solvers.markov.chain import Chain
from dask_dirembed.solvers.markov.refinement import ChainSystem, refine
from dask_dirembed.solvers.preconditioners.preconditioner import Preconditioner
from tests import graphs
from tests.ranks import on_threads

N = 12
RANDOM = np.random.default_rng(0)
NONSYMMETRIC = 4 * np.eye(N) + RANDOM.normal(size=(N, N)) / 2
B = RANDOM.normal(size=(N, 4))
ROW_WEIGHTS = RANDOM.uniform(0.1, 10, N)


def run_bicgstab(A, B, tolerances, comm=None):
    """Return a rank's rows of the solution and of the residual, and all that was yielded."""
    rows = RowPartition(comm or Communicator(), [0, 5, 6, N])
    own = slice(rows.start, rows.stop)

    def apply(X, out):
        out[:] = A[own] @ np.concatenate(rows.comm.all_gather(X.copy()))

    X, R = rows.zeros(4), B[own].copy()
    iterations = bicgstab(rows, apply, R, ROW_WEIGHTS[own], np.full(4, tolerances), X)
    return X, R, np.array(list(islice(iterations, 100)))


@pytest.mark.parametrize("shares", [[1], [1, 2]])
def test_bicgstab_solves_within_n_iterations(shares):
    results, _ = on_threads(shares, lambda comm: run_bicgstab(NONSYMMETRIC, B, 1e-13, comm))
    X = np.concatenate([X for X, _, _ in results])
    assert_allclose(X, np.linalg.solve(NONSYMMETRIC, B), atol=1e-11)
    assert len(results[0][2]) <= 2 * N


def test_bicgstab_stops_each_column_at_its_own_tolerance_in_the_weighted_norm():
    tolerances = [1e-1, 1e-4, 1e-8, 1.0]
    X, R, history = run_bicgstab(NONSYMMETRIC, B, tolerances)
    assert_allclose(R, B - NONSYMMETRIC @ X, atol=1e-13)
    assert_allclose(history[-1], np.sqrt((ROW_WEIGHTS @ R**2) / (ROW_WEIGHTS @ B**2)))
    for column, tolerance in zip(history.T, tolerances, strict=True):
        assert len(set(column[column <= tolerance])) == 1
    assert not X[:, 3].any()


def test_a_zero_column_and_a_breakdown_do_not_disturb_the_other_columns():
    A, right = NONSYMMETRIC.copy(), B.copy()
    A[0, 0] = 0  # so that (r, A r) = 0 for the first unit vector
    right[:, 0], right[:, 1] = np.eye(N)[0], 0
    X, _, history = run_bicgstab(A, right, 1e-12)
    assert not X[:, :2].any()
    assert list(history[-1, :2]) == [1, 0]
    assert_allclose(X[:, 2:], np.linalg.solve(A, right[:, 2:]), atol=1e-9)


def distributed(A, locality=Locality.SMALL):
    rows = RowPartition(Communicator(), [0, len(A) // 3, len(A)], locality)
    return Matrix.local(rows, sp.csr_array(A))


def absorbing_chain(A):
    """Return a chain that ends at its last node, and the dense M on its other nodes."""
    A = A * 0.75 / A.sum(axis=1, keepdims=True)  # row sums that the chain does not rescale
    A[-1] = 0
    return Chain.of(distributed(A)), (np.diag(A.sum(axis=1)) - A)[:-1, :-1]


def refined(chain, right, transposed, bound, max_products):
    right, X = np.vstack([right, np.zeros(4)]), chain.rows.zeros(4)
    scales = np.r_[np.ones(len(X) - 1), 0]
    system = ChainSystem(chain, transposed, right, scales, lambda _: np.full(4, bound))
    norms = refine(
        system, X, lambda R, out: chain.jacobi(R, None, out), max_products, lambda *_: None
    )
    return X[:-1], norms


@pytest.mark.parametrize("transposed", [False, True])
def test_refinement_reaches_a_residual_below_the_rounding_of_float64(transposed):
    chain, M = absorbing_chain(graphs.tangle(N + 1, 0.3))
    X, norms = refined(chain, B, transposed, 1e-22, 400)
    assert np.all(norms <= 1e-22)
    assert_allclose(X, np.linalg.solve(M.T if transposed else M, B), rtol=1e-11)
    assert refined(chain, B, transposed, 1e-22, 3)[1] is None


def test_the_residual_of_a_chain_is_that_of_exact_arithmetic():
    chain, _ = absorbing_chain(graphs.tangle(N + 1, 0.3))
    X = np.vstack([1e12 + B, np.zeros(4)])
    exact = np.vectorize(Fraction)
    A = exact(chain.product(np.eye(N + 1)))
    expected = (A @ exact(X) - A.sum(axis=1, keepdims=True) * exact(X)).astype(float)
    assert_allclose(chain.residual(None, X, np.empty_like(X)), expected, rtol=1e-14)


@pytest.mark.parametrize("transposed", [False, True])
def test_approximate_lu_is_exact_where_no_fill_is_sampled(transposed):
    """Every node of a cycle has two neighbours. The weights are rounded to float32."""
    forward, backward = np.random.default_rng(1).uniform(0.5, 2, (2, N + 1))
    chain, M = absorbing_chain(graphs.ring(N + 1) * forward + graphs.ring(N + 1).T * backward)
    solve = ApproximateLU.of(chain, np.linspace(1, 3, N + 1), 0.0).correction(4, transposed)
    X = solve(np.vstack([B, np.zeros(4)]), chain.rows.zeros(4))
    assert_allclose(X[:-1], np.linalg.solve(M.T if transposed else M, B), atol=1e-4)


def laplacian_problem(A, locality=Locality.SMALL):
    """Return the eigenproblem of a graph, and its dense normalised Laplacian."""
    S = A + A.T
    root = np.sqrt(S.sum(axis=1))
    M = distributed(S, locality).scaled(1 / root, 1 / root)
    problem = Problem(M, root / np.linalg.norm(root), count=3, tol=1e-8, seed=0)
    return problem, np.eye(len(S)) - S / root / root[:, None]


@pytest.mark.parametrize(
    ("locality", "tolerance"), [(Locality.SCATTERED, 1e-3), (Locality.LOCAL, 2e-2)]
)
def test_conjugate_gradients_solve_a_sequence_of_systems(monkeypatch, locality, tolerance):
    monkeypatch.setattr(conjugate_gradients, "_MAX_STEPS", N)
    problem, L = laplacian_problem(graphs.ring(N) * ROW_WEIGHTS, locality)
    solver = conjugate_gradients.LaplacianSolver(problem)
    for b in (L @ B).T.copy():
        original, expected = b.copy(), np.linalg.pinv(L, hermitian=True, rtol=1e-12) @ b
        assert np.linalg.norm(solver.solve(b) - expected) < tolerance * np.linalg.norm(expected)
        assert_array_equal(b, original)


def test_conjugate_gradients_raise_an_error_when_the_iterations_run_out(monkeypatch):
    monkeypatch.setattr(conjugate_gradients, "_MAX_STEPS", 2)
    problem, L = laplacian_problem(graphs.ring(N))
    with pytest.raises(ConvergenceError, match="in 2 iterations"):
        conjugate_gradients.LaplacianSolver(problem).solve(L @ B[:, 0])


@pytest.mark.parametrize(
    ("kind", "A", "max_error"),
    [
        ("direct", graphs.torus(6), 1e-6),
        ("elimination", graphs.ring(N) * ROW_WEIGHTS, 1e-5),  # a cycle's fill is not sampled
        ("elimination", graphs.torus(12), 0.3),
        ("multigrid", graphs.torus(12), 0.5),
    ],
)
def test_a_preconditioner_approximates_the_inverse_in_the_energy_norm(kind, A, max_error):
    problem, L = laplacian_problem(A)
    expected = np.linalg.eigh(L)[1][:, [1, 2, 3, 4, 5, len(L) // 2, -2, -1]]
    level = Preconditioner(problem, kind, 0.0, 8).level(problem.M.prescaled_as(float), float)
    error = level.solve(L @ expected, *np.zeros((2, len(L), 8)))[0] - expected
    energies = np.diag(error.T @ L @ error) / np.diag(expected.T @ L @ expected)
    assert energies.max() < max_error**2


@pytest.mark.parametrize("tol", [1e-1, 1e-3, 1e-5, 1e-8])
@pytest.mark.parametrize("solver", [dense, lanczos, lobpcg, randomized])
def test_an_eigensolver_meets_its_stopping_rule_without_the_verification(solver, tol):
    problem, L = laplacian_problem(graphs.tangle(60))
    problem = replace(problem, tol=tol)
    attempt, monitor = Attempt(dtype="float64"), Monitor(problem, None)
    monitor.begin(attempt, 500)
    vectors, converged = solver(problem, attempt, monitor)
    U, values = vectors[:, :3], np.linalg.eigvalsh(L)[1:4]
    assert converged
    assert_allclose(U.T @ U, np.eye(3), atol=1e-10)
    assert np.all(np.linalg.norm(L @ U - U * values, axis=0) <= problem.tol * values)


@pytest.mark.parametrize("A", [graphs.hub(), graphs.star(), graphs.three_nodes()])
def test_the_spectral_range_contains_the_spectrum_with_little_to_spare(A):
    least, most = np.linalg.eigvalsh(A + A.T)[[0, -1]]
    lower, upper = spectral_range(distributed(A + A.T), seed=0)
    assert 0 < least - lower < 0.06 * (most - least)
    assert 0 < upper - most < 0.06 * (most - least)

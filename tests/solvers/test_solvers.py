from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from dask_dirembed import ConvergenceError, InputError, embed
from dask_dirembed.linalg.matrix import Matrix
from dask_dirembed.linalg.partition import RowPartition
from dask_dirembed.method.coordinates import eigenproblem
from dask_dirembed.method.diffusion import Operators
from dask_dirembed.options import Solving
from dask_dirembed.runtime.comm.communicator import Communicator
from dask_dirembed.solvers.eigen import eigensolve, lanczos, selection
from tests import graphs
from tests.dense import assert_follows_the_method

ITERATIVE = ["lanczos", "randomized", "lobpcg"]
GRAPHS = {
    "ring": graphs.ring(),
    "torus": graphs.torus(),
    "hypercube": graphs.hypercube(),
    "bipartite": graphs.bipartite(),
    "star": graphs.star(),
    "complete": graphs.complete(),
    "dag": graphs.dag(),
    "hub": graphs.hub(),
    "tiny weights": graphs.tangle() * 1e-150,
    "huge weights": graphs.tangle() * 1e150,
    "nearly cut": graphs.barbell(1e-7),
    "cut but for rounding": graphs.barbell(1e-30),
}


@pytest.mark.parametrize("solver", [*ITERATIVE, "dense"])
@pytest.mark.parametrize("name", GRAPHS)
def test_hard_graphs(name, solver):
    result = embed(GRAPHS[name], 6, solver=solver, partitions=2)
    assert result.manifest["solver"]["name"] == solver
    assert_follows_the_method(result, GRAPHS[name])


@pytest.mark.parametrize("solver", ITERATIVE)
@pytest.mark.parametrize("name", ["torus", "hub", "tiny weights", "cut but for rounding"])
def test_hard_graphs_without_compiled_products(name, solver):
    result = embed(GRAPHS[name], 6, solver=solver, regularization=0.01 * (name == "hub"))
    assert_follows_the_method(result, GRAPHS[name], regularization=0.01 * (name == "hub"))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("copies", [3, 6])
def test_lanczos_finds_every_copy_of_an_eigenvalue_among_others(copies, seed):
    A = graphs.twins(copies, seed)
    assert_follows_the_method(embed(A, 8, solver="lanczos", max_iterations=1000), A)


@pytest.mark.parametrize("solver", [*ITERATIVE, "dense"])
@pytest.mark.parametrize("regularization", [0, 0.25])
def test_across_worker_processes(on_processes, solver, regularization):
    A = graphs.torus(16) * np.random.default_rng(0).uniform(0.5, 1, (256, 256))
    result = embed(A, 4, solver=solver, partitions=5, regularization=regularization)
    assert result.manifest["compute"]["rows_exchanged_between_workers"] > 0
    assert_follows_the_method(result, A, regularization=regularization)


@pytest.mark.parametrize("solver", [*ITERATIVE, "dense", "auto"])
def test_three_nodes(solver):
    A = graphs.three_nodes()
    assert_follows_the_method(embed(A, 2, solver=solver, partitions=5), A)


@pytest.mark.parametrize("A", [graphs.star(12), graphs.bipartite(6)])
def test_the_whole_spectrum_down_to_minus_one(A):
    result = embed(A, 11)
    assert_follows_the_method(result, A)
    assert result.eigenvalues[-1] == pytest.approx(-1)


@pytest.mark.parametrize("solver", ITERATIVE)
@pytest.mark.parametrize(("dimensions", "tol"), [(1, 1e-3), (3, 1e-13), (20, 1e-6)])
def test_widths_and_tolerances(solver, dimensions, tol):
    A = graphs.tangle(200, density=0.02)
    assert_follows_the_method(embed(A, dimensions, solver=solver, tol=tol), A, tol=tol)


@pytest.mark.parametrize("solver", ITERATIVE)
def test_running_out_of_iterations_gives_the_residuals(solver):
    with pytest.raises(ConvergenceError, match=r"residuals: \d.*\n.*targets: .*\n.*max_iter"):
        embed(graphs.tangle(400), solver=solver, max_iterations=2)


def test_a_long_path_has_its_known_spectrum():
    n = 100_000
    names = np.random.default_rng(0).permutation(n)
    result = embed(pd.DataFrame({"src": names[:-1], "dst": names[1:]}), alpha=0)
    assert result.manifest["solver"]["name"] == "lobpcg"
    assert_allclose(
        1 - result.eigenvalues, 1 - np.cos(np.pi * np.arange(1, 4) / (n - 1)), rtol=1e-3
    )


@pytest.mark.parametrize("cluster", ["on_threads", "on_processes"])
def test_the_preconditioner_keeps_iterations_few_on_a_grid(cluster, request):
    request.getfixturevalue(cluster)
    side = 200
    cycle = sp.csr_array(graphs.ring(side))
    result = embed(sp.kronsum(cycle, cycle), 4, partitions=4)
    assert_allclose(1 - result.eigenvalues, (1 - np.cos(2 * np.pi / side)) / 2, rtol=1e-3)
    assert result.manifest["solver"]["iterations"] < 40


def test_auto_hands_eigenvalues_near_1_over_and_says_why():
    result = embed(graphs.ring(1000))
    assert result.manifest["solver"]["name"] == "lobpcg"
    assert "where Lanczos is slow" in result.manifest["solver"]["reason"]
    assert_follows_the_method(result, graphs.ring(1000))


def test_dense_refuses_a_large_graph():
    with pytest.raises(InputError, match="at most 10,000 nodes"):
        embed(sp.eye_array(10_001, k=1), solver="dense")


@pytest.mark.system
def test_the_scheduler_sees_no_more_tasks_for_more_iterations(on_processes):
    def work(tol):
        before = on_processes.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
        manifest = embed(graphs.tangle(300), solver="lanczos", tol=tol, partitions=3).manifest
        after = on_processes.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
        assert after - before == manifest["compute"]["dask_tasks"]
        return manifest["solver"]["iterations"], after - before

    (few, tasks), (many, as_many_tasks) = work(0.1), work(1e-10)
    assert many > 1.5 * few
    assert tasks == as_many_tasks


def test_verification_rejects_a_false_claim_of_convergence(monkeypatch):
    def falsely_converged(problem, attempt, monitor):
        problem.rows.fill_random(X := problem.rows.zeros(8), attempt.number)
        return X, True

    monkeypatch.setitem(eigensolve._SOLVERS, "lanczos", falsely_converged)
    with pytest.raises(ConvergenceError, match="residuals"):
        embed(graphs.tangle(), solver="lanczos")


@pytest.mark.parametrize(("count", "tol", "max_ratio"), [(24, 0.04, 0.7), (10, 0.2, 1.1)])
def test_lanczos_probes_only_for_the_leading_eigenvalues_and_finds_each_copy(
    monkeypatch, count, tol, max_ratio
):
    monkeypatch.setattr(selection, "_blocks_pay", lambda _: False)
    monkeypatch.setattr(lanczos, "_BASIS_PER_EXTRA_STEP", 1000)  # so that no step is spare
    """Six equal groups give five equal eigenvalues. The shorter solve needs a probe for one."""
    random = np.random.default_rng(0)
    group = sp.random_array((500, 500), density=0.01, rng=random) + sp.eye_array(500, k=1)
    A = sp.kron(np.eye(6), group) + sp.kron(1 - np.eye(6), sp.eye_array(500) / 20)
    S = sp.csr_array(A + A.T)
    rows = RowPartition(Communicator(), [0, 3000], uncompiled=True)
    problem = eigenproblem(Operators(*[Matrix.local(rows, S)] * 2, 0), count, 0, Solving(tol=tol))
    # On vectors whose sum over the groups is 0, S acts on each group as G - I / 10.
    G, scale = (group + group.T).toarray(), S.sum(axis=1)[:500] ** -0.5
    expected = 1 - np.linalg.eigvalsh((G - np.eye(500) / 10) * scale * scale[:, None])[-1]
    careful, quick = (
        eigensolve.solve(replace(problem, leading=leading), Solving(solver="lanczos"))
        for leading in (None, lambda values: int(np.sum(values < 0.2)))
    )
    assert np.sum(quick.pairs.laplacian_values < 0.2) == 5
    assert_allclose(quick.pairs.laplacian_values[:5], [expected] * 5, rtol=0.04)
    assert quick.record["iterations"] < max_ratio * careful.record["iterations"]

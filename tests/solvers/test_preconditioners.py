import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from dask_dirembed import embed
from dask_dirembed.commands.generate import networks
from dask_dirembed.commands.generate.recipe import Recipe
from dask_dirembed.solvers.eigen import lobpcg
from dask_dirembed.solvers.preconditioners import cholesky, subdomains
from tests import graphs
from tests.dense import assert_follows_the_method
from tests.helpers import verify
from tests.solvers.test_solvers import GRAPHS


def force(monkeypatch, kind):
    monkeypatch.setattr(lobpcg, "cheapest", lambda problem: kind)


def saved(part, folder):
    columns = {"src": part.source, "dst": part.target, "weight": part.weight}
    pd.DataFrame(columns).to_parquet(folder / "edges.parquet")
    return folder / "edges.parquet"


@pytest.mark.parametrize("kind", ["elimination", "multigrid"])
@pytest.mark.parametrize("name", GRAPHS)
def test_hard_graphs(monkeypatch, name, kind):
    force(monkeypatch, kind)
    result = embed(GRAPHS[name], 6, solver="lobpcg", partitions=3)
    assert_follows_the_method(result, GRAPHS[name])


def test_loops_regularization_and_a_core_that_is_left_to_multigrid(monkeypatch):
    force(monkeypatch, "elimination")
    monkeypatch.setattr(subdomains, "_MIN_FACTOR_ENTRIES", 0)
    monkeypatch.setattr(cholesky, "_MAX_FILL", 1)
    A = graphs.tangle(900, 0.01) + np.eye(900)
    result = embed(A, 18, solver="lobpcg", partitions=2, self_loops="keep", regularization=0.01)
    assert result.manifest["solver"]["preconditioner"] == "elimination"
    assert_follows_the_method(result, A, regularization=0.01, self_loops="keep")


@pytest.mark.parametrize("cluster", ["on_threads", "on_processes"])
def test_a_web_graph_takes_few_iterations(request, tmp_path, cluster):
    request.getfixturevalue(cluster)
    edges = saved(networks.web(Recipe(40_000, 0), 0), tmp_path)
    embed(edges, 8, out=tmp_path / "out", partitions=5)
    solver = verify(edges, tmp_path / "out")["solver"]
    assert solver["preconditioner"] == "elimination"
    assert solver["iterations"] < 25


def test_slow_multigrid_is_replaced_by_a_factorisation(tmp_path, monkeypatch):
    force(monkeypatch, "multigrid")
    monkeypatch.setattr(lobpcg, "_REVIEW_INTERVAL", 4)
    edges = saved(networks.roads(Recipe(40_000, 0), 0, unevenness=4), tmp_path)
    embed(edges, 8, out=tmp_path / "out", solver="lobpcg", tol=1e-7)
    assert verify(edges, tmp_path / "out")["solver"]["preconditioner"] == "elimination"


def test_a_small_graph_is_factored_exactly_and_a_smooth_one_coarsened():
    assert embed(graphs.ring(1000)).manifest["solver"]["preconditioner"] == "direct"
    X = np.random.default_rng(0).random((30_000, 2))
    mesh = sp.csr_array(graphs.model(X, 4e-5).astype(bool))
    assert embed(mesh).manifest["solver"]["preconditioner"] == "multigrid"

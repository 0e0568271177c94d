import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from distributed import Client

from dask_dirembed import ConvergenceError, InputError, communities, embed
from dask_dirembed.runtime.runner import Runner
from tests import graphs
from tests.dense import assert_follows_the_method, table
from tests.solvers.test_solvers import GRAPHS
from tests.synchronous import SynchronousRunner


@pytest.mark.parametrize(
    "name", ["torus", "star", "complete", "huge weights", "cut but for rounding"]
)
def test_hard_graphs(name):
    result = embed(GRAPHS[name], 6, solver="dask", partitions=2)
    assert result.manifest["solver"]["name"] == "dask"
    assert_follows_the_method(result, GRAPHS[name])


@pytest.mark.system
def test_blocks_with_fewer_rows_than_there_are_vectors():
    for A, blocks in ((graphs.three_nodes(), 3), (graphs.tangle(12, 0.2), 4)):
        assert_follows_the_method(embed(A, 2, solver="dask", partitions=blocks), A)


@pytest.mark.system
def test_workers_need_no_plugin(on_processes, monkeypatch):
    monkeypatch.setattr(Client, "register_plugin", None)
    monkeypatch.setattr(Runner, "run_spmd", None)
    A = graphs.dag() + np.eye(130)
    options = {"alpha": 0.5, "regularization": 0.25, "self_loops": "keep"}
    assert_follows_the_method(embed(A, 4, solver="dask", partitions=3, **options), A, **options)


def test_no_pass_has_more_tasks_than_the_one_before(monkeypatch):
    sizes = []
    compute = SynchronousRunner.compute

    def counting(runner, arrays):
        sizes.append(len(set().union(*(x.__dask_graph__() for x in arrays))))
        return compute(runner, arrays)

    monkeypatch.setattr(SynchronousRunner, "compute", counting)
    result = embed(graphs.ring(120), 2, solver="dask")
    assert result.manifest["solver"]["iterations"] >= 3
    assert sizes.count(max(sizes)) == result.manifest["solver"]["iterations"]


def test_it_gives_the_warnings_and_the_dimensions_of_the_default():
    A = sp.block_diag([graphs.barbell(1e-2), graphs.three_nodes()])
    ours, theirs = (embed(A, "auto", solver=x).manifest for x in ("dask", "auto"))
    assert ours["nearly_cut"]
    assert ours["warnings"] == theirs["warnings"]
    assert ours["eigenvalues"] == pytest.approx(theirs["eigenvalues"])


def test_options_beyond_the_paper_use_its_coordinates():
    A = sp.block_diag([graphs.tangle(), graphs.tangle(250, seed=1)])
    options = {"smooth": 1, "metric": True, "components": "each", "tol": 1e-8}
    ours, theirs = (embed(A, solver=x, **options) for x in ("dask", "auto"))
    assert ours.manifest["solver"]["name"] == "dask"
    pd.testing.assert_frame_equal(table(ours), table(theirs), atol=1e-5)


def test_what_it_cannot_do_is_refused(tmp_path):
    with pytest.raises(ConvergenceError, match="dask solver did not converge in 1 iter"):
        embed(graphs.ring(400), solver="dask", max_iterations=1, out=tmp_path / "out")
    assert not list(tmp_path.iterdir())
    with pytest.raises(InputError, match="only for embedding"):
        communities(graphs.ring(), 2, solver="dask")

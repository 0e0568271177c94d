import os
from functools import partial

import numpy as np
import pytest
from distributed import Client, LocalCluster

from dask_dirembed import ClusterError
from dask_dirembed.runtime.progress import Progress
from dask_dirembed.runtime.runner import Runner
from dask_dirembed.runtime.spmd import first_workers
from tests.ranks import on_threads


def collectives(comm):
    own = comm.scatter(list("abc") if comm.is_root else [])
    return (
        comm.all_gather(comm.rank),
        comm.all_reduce(comm.rank),
        comm.gather(own),
        comm.broadcast(os.getpid),
    )


def test_collectives(processes):
    results = Runner(processes, Progress()).run_spmd(collectives, first_workers(3))
    root = results[0][3]
    assert results == [([0, 1, 2], 3, list("abc"), root), *[([0, 1, 2], 3, [], root)] * 2]


@pytest.mark.parametrize("size", [2, 5, 8, 11])
def test_sums_and_broadcasts_are_trees(size):
    values = np.random.default_rng(0).lognormal(0, 9, (size, 50))
    answers, sent = on_threads(
        [1] * size, lambda comm: (comm.all_reduce(values[comm.rank]), comm.broadcast(id, comm))
    )
    assert answers[0][0] == pytest.approx(values.sum(axis=0))
    assert len({(total.tobytes(), root) for total, root in answers}) == 1
    assert max(map(len, sent)) <= 2 * size.bit_length()


def one_rank_fails(comm):
    return comm.all_reduce(1 / comm.rank)


def test_an_error_in_one_rank_frees_the_others(processes):
    runner = Runner(processes, Progress())
    with pytest.raises(ZeroDivisionError):
        runner.run_spmd(one_rank_fails, first_workers(3))
    assert len(runner.run_spmd(collectives, first_workers(3))) == 3


def dies_once(marker, comm):
    if comm.rank == 1 and not marker.exists():
        marker.touch()
        os.kill(os.getpid(), 9)
    return comm.all_reduce(1) == comm.size


@pytest.mark.system
def test_an_spmd_run_starts_again_when_a_worker_is_killed(tmp_path):
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        runner = Runner(client, Progress())
        assert all(runner.run_spmd(partial(dies_once, tmp_path / "died"), first_workers(2)))
        assert runner.rounds > 1


def test_a_place_that_a_worker_cannot_see_is_found_early_or_late(processes, tmp_path):
    runner = Runner(processes, Progress())
    with pytest.raises(ClusterError, match="cannot see the input"):
        runner.require([str(tmp_path)], {"the input": (tmp_path / "absent").stat})
    with pytest.raises(ClusterError, match="cannot see the input"):
        runner.map(abs, [1])

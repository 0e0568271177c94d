"""Dask clusters that somebody else set up, and uses too."""

import logging
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import dask
import numpy as np
import pandas as pd
import pytest
from distributed import Client, Event, LocalCluster, Scheduler, SpecCluster, Worker
from distributed.core import Status

from dask_dirembed import ClusterError, embed
from dask_dirembed.runtime import runner as runner_module
from dask_dirembed.runtime import spmd
from dask_dirembed.runtime.comm import plugin
from dask_dirembed.runtime.comm.transport import RankAssignment
from dask_dirembed.runtime.progress import Progress
from dask_dirembed.runtime.runner import Runner
from dask_dirembed.runtime.workers import Expectation
from tests import graphs
from tests.dense import assert_follows_the_method
from tests.helpers import dirembed, eventually
from tests.system.slurm import free_port

pytestmark = [pytest.mark.system, pytest.mark.timeout(120)]
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
A = graphs.tangle(500)


@pytest.fixture
def client(monkeypatch, caplog):
    monkeypatch.setattr(spmd, "_SECONDS_FOR_A_RANK_TO_START", 1)
    monkeypatch.setattr(runner_module, "_STALL_CHECK_SECONDS", 0.5)
    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "2GB", **LOOPBACK}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        caplog.set_level(logging.INFO, "dask_dirembed")  # only now, or the cluster would undo it
        yield client


def workers_used():
    result = embed(A, partitions=2)
    assert_follows_the_method(result, A)
    return result.manifest["compute"]["workers"]


def pause(dask_worker):
    dask_worker.memory_manager.memory_pause_fraction = False
    dask_worker.status = Status.paused


def occupy(client, address):
    client.occupier = client.submit(lambda: Event("go").wait(), workers=[address], pure=False)
    while not client.call_stack():
        time.sleep(0.05)


@pytest.mark.alone
def test_a_paused_worker_is_left_out(client):
    client.run(pause, workers=[max(client.nthreads())])
    assert workers_used() == 1


@pytest.mark.alone
def test_a_worker_that_is_busy_with_a_long_task_is_left_out(client, caplog):
    occupy(client, max(client.nthreads()))
    answers = Runner(client, Progress()).run_spmd(lambda comm: comm.size, spmd.first_workers(2))
    assert answers == [1]
    assert "going on without" in caplog.text
    Event("go").set()


@pytest.mark.alone
def test_tasks_leave_a_worker_that_is_busy(client):
    occupy(client, max(client.nthreads()))
    assert workers_used() == 1
    Event("go").set()


@pytest.mark.alone
@pytest.mark.parametrize("why", ["paused", "busy"])
def test_waiting_for_unavailable_workers_is_logged_and_times_out(client, caplog, monkeypatch, why):
    monkeypatch.setattr("dask_dirembed.runtime.workers._LONG_SECONDS", 2)
    for address in client.nthreads():
        client.run(pause, workers=[address]) if why == "paused" else occupy(client, address)
    time.sleep(0.5)
    with pytest.raises(ClusterError, match=f"Gave up .*{why}"):
        Runner(client, Progress(), Expectation(timeout=3)).map(abs, [1])
    assert [x.levelname for x in caplog.records if "waiting for" in x.getMessage()] == [
        "INFO",
        "WARNING",
    ]
    Event("go").set()


@pytest.mark.alone
def test_two_jobs_take_turns_with_the_memory(client, caplog):
    def all_memory(workers):
        return {x: RankAssignment(1, has.limit) for x, has in workers.items() if not has.reserved}

    def needs_both(workers):
        return seats if len(seats := all_memory(workers)) == 2 else {}

    def work(comm):
        started = time.time()
        time.sleep(2)
        return started, time.time()

    with ThreadPoolExecutor(2) as pool:
        jobs = [pool.submit(Runner(client, Progress()).run_spmd, work, needs_both) for _ in "ab"]
    first, second = sorted(job.result()[0] for job in jobs)
    assert first[1] <= second[0]
    assert "another job" in caplog.text


def test_a_dask_without_the_internals_is_named(client):
    client.run(lambda: setattr(plugin, "_INTERNALS", ("gone",)))
    with pytest.raises(ClusterError, match=r"distributed .* lacks"):
        embed(A)


def test_an_adaptive_cluster_starts_from_nothing():
    with LocalCluster(n_workers=0, threads_per_worker=1, **LOOPBACK) as cluster, Client(cluster):
        cluster.adapt(minimum=0, maximum=2)
        assert workers_used() >= 1


def test_a_small_worker_beside_a_large_one():
    workers = {
        name: {"cls": Worker, "options": {"nthreads": threads, "memory_limit": limit, **LOOPBACK}}
        for name, threads, limit in (("large", 24, "12GB"), ("small", 1, "1GB"))
    }
    with SpecCluster(workers, {"cls": Scheduler, "options": LOOPBACK}) as cluster, Client(cluster):
        assert workers_used() == 1


def test_a_scheduler_without_the_package_is_named(roads, tmp_path):
    port = free_port()
    script = "import sys; sys.modules['dask_dirembed'] = None; import dask.cli as c; c.run_cli()"
    flags = (
        f"scheduler --host 127.0.0.1 --port {port} --no-dashboard --dashboard-address 127.0.0.1:0"
    )
    command = [sys.executable, "-c", script, *flags.split()]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as scheduler:
        try:
            flags = "-o", tmp_path / "out", "--scheduler", f"tcp://127.0.0.1:{port}"
            assert "scheduler cannot run" in dirembed("embed", roads, *flags, status=4).stderr
        finally:
            scheduler.terminate()


@contextmanager
def small_workers(count):
    """Workers in this process, of which the lattice below needs three."""
    no_memory_management = {
        f"distributed.worker.memory.{x}": False for x in ("target", "spill", "pause")
    }
    shape = {"n_workers": count, "threads_per_worker": 1, "memory_limit": "500MB", **LOOPBACK}
    with (
        dask.config.set(no_memory_management),
        LocalCluster(processes=False, protocol="tcp", **shape) as cluster,
        Client(cluster) as client,
    ):
        yield cluster, client


@pytest.fixture
def lattice(tmp_path):
    node = np.arange(700 * 570).reshape(570, 700)
    ends = np.c_[[node[:, :-1].ravel(), node[:, 1:].ravel()], [node[:-1].ravel(), node[1:].ravel()]]
    pd.DataFrame(ends.T, columns=["src", "dst"]).to_parquet(tmp_path / "edges.parquet")
    return tmp_path / "edges.parquet"


def test_too_few_workers_keep_the_checkpoints_for_a_cluster_that_has_grown(lattice, tmp_path):
    with small_workers(1) as (cluster, _):
        with pytest.raises(ClusterError, match=r"needs \d workers.*minimum") as refusal:
            embed(lattice, 8, out=tmp_path / "out", tol=0.1)
        assert refusal.value.exit_status == 4
        cluster.scale(3)
        assert embed(lattice, 8, out=tmp_path / "out", tol=0.1).manifest["resumed_after"]


def test_workers_that_are_away_for_a_while_are_waited_for(lattice, monkeypatch):
    with small_workers(3) as (cluster, client):

        def stage(_, name):
            if name == "build":
                cluster.scale(1)
                eventually(lambda: len(client.nthreads()) == 1)
            elif name == "solve":
                threading.Timer(2, cluster.scale, [3]).start()

        monkeypatch.setattr(Progress, "stage", stage)
        assert embed(lattice, 8, tol=0.1).manifest["compute"]["workers"] > 1


def test_the_error_for_a_scheduler_that_needs_certificates_names_the_remedy(tmp_path):
    graphs.edge_table(A).to_parquet(tmp_path / "e.parquet")
    with LocalCluster(n_workers=0, security=True, protocol="tls", **LOOPBACK) as cluster:
        arguments = "embed", "e.parquet", "-o", "out", "--scheduler", cluster.scheduler_address
        assert "distributed.comm.tls" in dirembed(*arguments, cwd=tmp_path, status=2).stderr

"""Jobs that are killed, interrupted or out of disk space."""

import json
import os
import random
import shutil
import signal
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress

import pandas as pd
import psutil
import pytest

from dask_dirembed import embed, load
from tests.helpers import Job, contents, dirembed, eventually, verify
from tests.system.example_graphs import generate_edges

pytestmark = pytest.mark.system
NODES = 50_000
STAGES = ["start", "read", "order", "build", "solve", "write"]
VICTIMS = ["driver", "one worker", "all workers"]
FLAGS = ["--workers", 2, "--threads", 1, "--partitions", 4, "-d", 4, "--overwrite"]


@pytest.fixture(scope="module")
def edges(tmp_path_factory):
    return generate_edges(tmp_path_factory.mktemp("manifold"), "manifold", NODES)


@pytest.fixture(scope="module")
def previous(edges, tmp_path_factory):
    """A result for the runs to overwrite, whose stage times say when to kill them."""
    out = tmp_path_factory.mktemp("previous") / "out"
    command = "embed", edges, "-o", out, *FLAGS, "-d", 3
    if "compiling" in dirembed(*command, "--seed", 1).stderr:  # which distorts the times
        dirembed(*command, "--seed", 2)
    return out


@contextmanager
def always_complete(out):
    """Keep checking that `out` holds all that its manifest lists, and no more."""
    faults, checks, done = [], [], threading.Event()

    def check():
        folder = os.open(out, os.O_RDONLY)
        try:
            with open(os.open("_manifest.json", os.O_RDONLY, dir_fd=folder)) as file:
                listed = {part["name"]: part["bytes"] for part in json.load(file)["parts"]}
            sizes = {name: os.stat(name, dir_fd=folder).st_size for name in os.listdir(folder)}
            del sizes["_manifest.json"]
            assert sizes == listed
        except Exception:
            if os.fstat(folder).st_ino == out.stat().st_ino:  # else it was swapped out meanwhile
                raise
        finally:
            os.close(folder)

    def watch():
        while not done.wait(0.003):
            try:
                checks.append(check())
            except Exception as fault:
                faults.append(fault)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
    assert checks
    assert not faults


@contextmanager
def during(job, stage, delay):
    """Enter `delay` seconds into a stage, or at its end if this run is quicker than expected."""
    job.until(f"stage: {stage}")
    with ThreadPoolExecutor(1) as pool:
        wait([pool.submit(job.until, "stage: ")], timeout=delay)
        yield


def kill_workers(job, count):
    """Freeze the job meanwhile, because listing its processes can take longer than a stage."""
    os.killpg(job.process.pid, signal.SIGSTOP)
    for worker in job.workers()[:count]:
        with suppress(psutil.NoSuchProcess):
            worker.kill()
    os.killpg(job.process.pid, signal.SIGCONT)


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.parametrize("number", range(len(VICTIMS)))
def test_sigkill_at_any_moment_costs_only_time(edges, previous, tmp_path, stage, number):
    out, victim = shutil.copytree(previous, tmp_path / "out"), VICTIMS[number]
    seconds = json.loads((out / "_manifest.json").read_text())["stage_seconds"][stage]
    with always_complete(out), Job(edges, "-o", out, *FLAGS) as job:
        with during(job, stage, random.Random(f"{stage} {number}").uniform(0, 0.8) * seconds):
            if victim == "driver":
                job.process.kill()
            else:
                if stage == "start":
                    eventually(job.workers)
                kill_workers(job, 1 if victim == "one worker" else None)
        if victim == "driver":
            job.finish()  # the log ends only once the orphaned workers have gone too
            rerun = dirembed("embed", edges, "-o", out, *FLAGS)
            if STAGES.index(stage) > 1:
                assert "resuming" in rerun.stderr or "is current" in rerun.stdout
        else:
            assert job.finish() == 0, job.log
    assert len(verify(edges, out)["eigenvalues"]) == 4
    assert len(pd.read_parquet(out, columns=["node"])) == NODES
    assert os.listdir(tmp_path) == ["out"]


def wait_for_a_solver_checkpoint(job, work):
    eventually(lambda: (work / "solver.checkpoint").exists() or not is_alive(job.process), 120)


def test_a_run_that_is_killed_while_it_follows_its_own_output_can_be_repeated(
    edges, previous, tmp_path
):
    changed = tmp_path / "changed.parquet"
    pd.read_parquet(edges).sample(frac=0.97, random_state=0).to_parquet(changed)
    flags = [*FLAGS[:6], "--overwrite", "--tol", 1e-5]

    def arguments(name):
        return [changed, "-o", tmp_path / name, "--follow", tmp_path / name, *flags]

    shutil.copytree(previous, tmp_path / "undisturbed")
    dirembed("embed", *arguments("undisturbed"))
    for stage in ("solve", "compare", "write"):
        out = shutil.copytree(previous, tmp_path / stage)
        with always_complete(out), Job(*arguments(stage)) as job:
            job.until(f"stage: {stage}")
            if stage == "solve":
                wait_for_a_solver_checkpoint(job, tmp_path / ".solve.work")
            job.process.kill()
            job.finish()
            dirembed("embed", *arguments(stage))
        rerun, undisturbed = (load(x) for x in (out, tmp_path / "undisturbed"))
        assert rerun.manifest["change"] == undisturbed.manifest["change"]
        pd.testing.assert_frame_equal(
            *(pd.read_parquet(x.path) for x in (rerun, undisturbed)), atol=1e-4
        )


@pytest.fixture(scope="module")
def undisturbed_auto(edges, tmp_path_factory):
    out = tmp_path_factory.mktemp("auto")
    embed(edges, out=out, auto=True)
    return verify(edges, out)


def wait_until_computing(worker):
    """Wait for an amount of CPU time, which, unlike wall time, does not depend on other tests."""
    start = worker.cpu_times().user
    eventually(lambda: worker.cpu_times().user > start + 0.2)


@pytest.mark.parametrize("stage", ["choose", "direction"])
def test_auto_survives_a_killed_worker(edges, undisturbed_auto, tmp_path, stage):
    with Job(edges, "-o", tmp_path / "out", *FLAGS[:6], "--auto") as job:
        job.until(f"stage: {stage}")
        worker = job.workers()[0]
        wait_until_computing(worker)
        worker.kill()
        assert job.finish() == 0, job.log
    assert "a worker was lost" in job.log
    manifest, expected = verify(edges, tmp_path / "out"), undisturbed_auto
    assert manifest["parameters"] == expected["parameters"]
    assert manifest["direction"]["r2"] == pytest.approx(expected["direction"]["r2"], abs=0.01)


@pytest.mark.parametrize(("name", "graph"), [("lanczos", "smaller_roads"), ("randomized", "roads")])
def test_a_rerun_after_a_late_kill_repeats_less_than_half(request, tmp_path, name, graph):
    roads, solver = request.getfixturevalue(graph), ["--solver", name]
    dirembed("embed", roads, "-o", tmp_path / "whole", *solver)
    whole = verify(roads, tmp_path / "whole")["solver"]["iterations"]
    with Job(roads, "-o", tmp_path / "out", *solver) as job:
        eventually(lambda: saved_iteration(tmp_path) > 0.6 * whole, seconds=200)
        job.process.kill()
    assert "resuming the solve" in dirembed("embed", roads, "-o", tmp_path / "out", *solver).stderr
    record = verify(roads, tmp_path / "out")["solver"]
    assert record["iterations"] - record["resumed_from_iteration"] < whole / 2


def saved_iteration(folder):
    with suppress(FileNotFoundError):
        record = (folder / ".out.work/solver.checkpoint").read_text().splitlines()[1]
        return json.loads(record)["state"]["state"]["monitor"]["iterations"]
    return 0


@pytest.mark.parametrize("cluster", [[], ["--workers", 2, "--partitions", 2]])
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_the_job_and_its_workers(roads, tmp_path, number, cluster):
    with Job(roads, "-o", tmp_path / "out", "--solver", "lanczos", "--tol", 1e-9, *cluster) as job:
        job.until("iteration")
        descendants = job.process.children(recursive=True)
        # Ctrl-C goes to the whole process group.
        (os.killpg if number == signal.SIGINT else os.kill)(job.process.pid, number)
        job.process.wait(15)
        assert job.finish() == 128 + number
        eventually(lambda: not any(map(is_alive, descendants)), seconds=5)
    assert "Traceback" not in job.log
    assert os.listdir(tmp_path) == [".out.work"]


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def test_a_second_run_at_the_same_output_is_refused(roads, tmp_path):
    with Job(roads, "-o", tmp_path / "out") as first:
        first.until("stage: read")
        first.process.suspend()
        second = dirembed("embed", roads, "-o", tmp_path / "out", "-d", 2, "--overwrite", status=4)
        first.process.resume()
        assert first.finish() == 0
    assert "Another run" in second.stderr
    assert len(verify(roads, tmp_path / "out")["eigenvalues"]) == 3


@pytest.mark.parametrize("work_on_disk", [True, False])
def test_a_full_disk_harms_no_earlier_result(roads, tmp_path, work_on_disk):
    disk = tmp_path / "disk"
    disk.mkdir()
    if os.system(f"mount -t tmpfs -o size=12m tmpfs {disk} 2>/dev/null"):
        pytest.skip("cannot mount a small disk")
    try:
        elsewhere = ["--work-dir", tmp_path / "work"]
        dirembed("embed", roads, "-o", disk / "out", *elsewhere)
        before = contents(disk / "out")
        flags = ["-d", 4, "--overwrite", *([] if work_on_disk else elsewhere)]
        assert (
            "Free some space"
            in dirembed("embed", roads, "-o", disk / "out", *flags, status=4).stderr
        )
        assert contents(disk / "out") == before
        assert os.listdir(disk) == ["out"]
    finally:
        os.system(f"umount {disk}")

import json
import os
import random
import shutil
import signal
import threading
import time
from contextlib import contextmanager, suppress

import pandas as pd
import psutil
import pytest

from dask_dirembed import load
from tests.helpers import Job, contents, dirembed, eventually, verify

pytestmark = [pytest.mark.system, pytest.mark.alone]
STAGES = ["start", "read", "order", "build", "solve", "write"]
VICTIMS = ["driver", "one worker", "all workers"]
FLAGS = ["--workers", 2, "--threads", 1, "--partitions", 4, "-d", 4, "--overwrite"]


@pytest.fixture(scope="module")
def edges(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manifold")
    dirembed("generate", "manifold", "--nodes", 150_000, "-o", folder)
    return folder / "edges"


@pytest.fixture(scope="module")
def earlier(edges, tmp_path_factory):
    """A result for the runs to overwrite, whose stage times say when to strike."""
    out = tmp_path_factory.mktemp("earlier") / "out"
    for seed in (1, 2):  # the first run may have to compile
        dirembed("embed", edges, "-o", out, *FLAGS, "-d", 3, "--seed", seed)
    return out


@contextmanager
def always_whole(out):
    """Keep checking that `out` holds all that its manifest lists, and no more."""
    faults, looks, done = [], [], threading.Event()

    def look():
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
                looks.append(look())
            except Exception as fault:
                faults.append(fault)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
    assert looks
    assert not faults


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.parametrize("number", range(len(VICTIMS)))
def test_sigkill_at_any_moment_costs_only_time(edges, earlier, tmp_path, stage, number):
    out, victim = shutil.copytree(earlier, tmp_path / "out"), VICTIMS[number]
    seconds = json.loads((out / "_manifest.json").read_text())["stage_seconds"][stage]
    with always_whole(out), Job(edges, "-o", out, *FLAGS) as job:
        job.until(f"stage: {stage}")
        time.sleep(random.Random(f"{stage} {number}").uniform(0, 0.8) * seconds)
        if victim == "driver":
            job.process.kill()
            job.finish()  # the log ends only once the orphaned workers have gone too
            rerun = dirembed("embed", edges, "-o", out, *FLAGS)
            if STAGES.index(stage) > 1:
                assert "resuming" in rerun.stderr or "is current" in rerun.stdout
        else:
            eventually(job.workers)
            for worker in job.workers()[: 1 if victim == "one worker" else None]:
                with suppress(psutil.NoSuchProcess):
                    worker.kill()
            assert job.finish() == 0, job.log
    assert len(verify(edges, out)["eigenvalues"]) == 4
    assert len(pd.read_parquet(out, columns=["node"])) == 150_000
    assert os.listdir(tmp_path) == ["out"]


def test_a_night_that_is_killed_while_it_follows_its_output_can_be_run_again(
    edges, earlier, tmp_path
):
    today = tmp_path / "today.parquet"
    pd.read_parquet(edges).sample(frac=0.97, random_state=0).to_parquet(today)
    flags = [*FLAGS[:6], "--overwrite", "--tol", 1e-5]

    def night(name):
        return [today, "-o", tmp_path / name, "--follow", tmp_path / name, *flags]

    shutil.copytree(earlier, tmp_path / "calm")
    dirembed("embed", *night("calm"))
    for stage in ("solve", "compare", "write"):
        out = shutil.copytree(earlier, tmp_path / stage)
        with always_whole(out), Job(*night(stage)) as job:
            job.until(f"stage: {stage}")
            time.sleep(0.5 if stage == "solve" else 0)
            job.process.kill()
            job.finish()
            dirembed("embed", *night(stage))
        again, calm = (load(x) for x in (out, tmp_path / "calm"))
        assert again.manifest["change"] == calm.manifest["change"]
        pd.testing.assert_frame_equal(*(pd.read_parquet(x.path) for x in (again, calm)), atol=1e-4)


@pytest.mark.parametrize("stage", ["choose", "direction"])
def test_auto_survives_a_killed_worker(edges, tmp_path, stage):
    dirembed("embed", edges, "-o", tmp_path / "calm", "--auto")
    with Job(edges, "-o", tmp_path / "out", *FLAGS[:6], "--auto") as job:
        job.until(f"stage: {stage}")
        time.sleep(0.5)
        job.workers()[0].kill()
        assert job.finish() == 0, job.log
    assert "a worker was lost" in job.log
    calm, troubled = (verify(edges, tmp_path / name) for name in ("calm", "out"))
    assert troubled["parameters"] == calm["parameters"]
    assert troubled["direction"]["r2"] == pytest.approx(calm["direction"]["r2"], abs=0.01)


@pytest.mark.parametrize("solver", [["--solver", "lanczos"], ["--solver", "randomized"]])
def test_a_rerun_after_a_late_kill_repeats_less_than_half(roads, tmp_path, solver):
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
        family = job.process.children(recursive=True)
        # Ctrl-C goes to the whole process group.
        (os.killpg if number == signal.SIGINT else os.kill)(job.process.pid, number)
        job.process.wait(15)
        assert job.finish() == 128 + number
        eventually(lambda: not any(map(is_alive, family)), seconds=5)
    assert "Traceback" not in job.log
    assert os.listdir(tmp_path) == [".out.work"]


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def test_a_second_run_at_the_same_output_is_turned_away(roads, tmp_path):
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

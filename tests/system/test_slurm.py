import os
import shutil
import signal
import subprocess

import pandas as pd
import pytest
import yaml

from dask_dirembed import features, load
from tests.helpers import ROOT, Job, dirembed, eventually, verify
from tests.system.slurm import running_slurm

pytestmark = pytest.mark.system
PRECISE = ["--tol", 1e-6, "--partitions", 4]
SLOW = ["--solver", "lanczos", "--partitions", 2]


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    if not os.environ.get("CI") and (os.geteuid() or not shutil.which("slurmctld")):
        pytest.skip("starting Slurm needs root, and the packages that .ci/run installs")
    with running_slurm(tmp_path_factory.mktemp("slurm")) as slurm:
        yield slurm


@pytest.fixture(autouse=True)
def empty_queue(slurm):
    yield
    eventually(lambda: not slurm.jobs("pending,running"), seconds=1)
    eventually(lambda: not slurm.jobs())


@pytest.fixture(scope="module")
def local(roads, tmp_path_factory):
    out = tmp_path_factory.mktemp("local")
    dirembed("embed", roads, "-o", out, *PRECISE)
    return pd.read_parquet(out)


def profile(folder, **changes):
    settings = {"kind": "slurm", "jobs": 2, "cores": 1, "memory": "2GB", "interface": "lo"}
    settings |= {"log_directory": str(folder / "logs"), "timeout": "2m"}
    (folder / "profile.yaml").write_text(yaml.safe_dump(settings | changes))
    return folder / "profile.yaml"


def assert_matches(out, local):
    pd.testing.assert_frame_equal(pd.read_parquet(out), local, rtol=0, atol=1e-4)


def test_the_cluster_job_matches_a_local_run_over_tls(slurm, roads, local, tmp_path):
    cluster = profile(tmp_path, min_workers=2)
    done = slurm(ROOT / "jobs/cluster.sh", cluster, roads, "-o", tmp_path / "out", *PRECISE)
    assert done.returncode == 0, done.stderr
    assert verify(roads, tmp_path / "out")["compute"]["workers"] == 2
    assert_matches(tmp_path / "out", local)
    logs = list((tmp_path / "logs").iterdir())
    assert "Start worker at:" in (text := "".join(log.read_text() for log in logs))
    assert "tls://127.0.0.1" in text
    assert "tcp://" not in text
    assert not [log for log in logs if log.name.startswith(".")], "keys were left behind"


def test_features_match_a_local_run(slurm, roads, tmp_path):
    flags = "-o", tmp_path / "out", "-d", 32, "--cluster", profile(tmp_path, min_workers=2)
    dirembed("features", roads, *flags, "--partitions", 4, env=slurm.environment)
    found = load(tmp_path / "out")
    assert found.manifest["compute"]["workers"] == 2
    assert abs(found.vectors - features(roads, 32).vectors).max().compute() < 1e-3


def test_the_sbatch_script_matches_a_local_run(slurm, roads, local, tmp_path):
    sizes = [
        "--ntasks-per-node=2",
        "--cpus-per-task=1",
        "--mem=4G",
        "--export=ALL,DASK_INTERFACE=lo",
    ]
    script = ROOT / "deploy/allocation.sbatch"
    done = slurm("sbatch", "--wait", *sizes, script, roads, "-o", "out", *PRECISE, cwd=tmp_path)
    assert done.returncode == 0, next(tmp_path.glob("slurm-*.out")).read_text()
    assert verify(roads, tmp_path / "out")["compute"]["workers"] == 2
    assert_matches(tmp_path / "out", local)
    assert not list(tmp_path.glob(".*"))


def test_sigterm_cancels_running_and_queued_jobs(slurm, roads, tmp_path):
    cluster = profile(tmp_path, jobs=4)
    with Job(
        roads, "-o", tmp_path / "out", "--cluster", cluster, *SLOW, env=slurm.environment
    ) as job:
        job.until("iteration")
        assert len(slurm.jobs("pending")) == 2
        job.process.terminate()
        job.process.wait(20)
        assert job.finish() == 143


@pytest.mark.alone  # on a busy machine, a worker's short life would pass in setting up the solve
def test_a_solve_outlasts_every_worker(slurm, roads, tmp_path):
    cluster = profile(tmp_path, worker_extra_args=["--lifetime", "8s"])
    flags = ["-o", tmp_path / "out", "--cluster", cluster, *SLOW]
    log = dirembed("embed", roads, *flags, env=slurm.environment).stderr
    assert verify(roads, tmp_path / "out")["stage_seconds"]["solve"] > 8
    assert "replacing" in log
    assert "resuming the solve" in log


def test_a_replacement_may_wait_long_in_the_queue(slurm, smaller_roads, tmp_path):
    flags = ["-o", tmp_path / "out", "--cluster", profile(tmp_path, jobs=1), *SLOW]
    with Job(smaller_roads, *flags, env=slurm.environment) as job:
        job.until("iteration")
        (first,) = slurm.jobs()
        slurm("sbatch", "--cpus-per-task=2", "--output=/dev/null", "--wrap=sleep 22")
        slurm("scancel", first)
        job.until("replacing")
        assert job.finish() == 0, job.log
    assert verify(smaller_roads, tmp_path / "out")["stage_seconds"]["solve"] > 22


def test_a_worker_that_is_slow_to_restart_keeps_its_allocation(slurm, roads, tmp_path):
    slow = tmp_path / "slow.py"
    slow.write_text(
        "import pathlib, time\n"
        f"marker = pathlib.Path({str(tmp_path / 'pid')!r})\n"
        "def dask_setup(worker):\n"
        "    time.sleep(20 * marker.exists())\n"
        "    marker.write_text(str(__import__('os').getpid()))\n"
    )
    cluster = profile(tmp_path, jobs=1, cores=2, worker_extra_args=["--preload", str(slow)])
    flags = ["-o", tmp_path / "out", "--cluster", cluster, *SLOW]
    with Job(roads, *flags, env=slurm.environment) as job:
        job.until("iteration")
        allocation = slurm.jobs("running")
        os.kill(int((tmp_path / "pid").read_text()), signal.SIGKILL)
        job.until("a worker was lost")
        job.until("iteration")
        eventually(lambda: slurm.jobs() == allocation, seconds=5)
        job.process.terminate()
        job.finish()


def test_a_late_worker_joins_the_solve(slurm, roads, tmp_path):
    blocker = slurm("sbatch", "--parsable", "--output=/dev/null", "--wrap=sleep 300").stdout.strip()
    flags = ["-o", tmp_path / "out", "--cluster", profile(tmp_path), *SLOW]
    with Job(roads, *flags, env=slurm.environment) as job:
        job.until("iteration")
        slurm("scancel", blocker)
        job.until("more workers have arrived")
        job.until("resuming the solve")
        job.process.terminate()
        job.finish()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"job_script_prologue": ["exit 1"], "timeout": "3s"}, "job logs in"),
        ({"queue": "nowhere"}, "nvalid partition"),
    ],
)
def test_workers_that_never_come_are_explained(slurm, roads, tmp_path, changes, message):
    flags = ["-o", tmp_path / "out", "--cluster", profile(tmp_path, **changes)]
    assert message in dirembed("embed", roads, *flags, status=4, env=slurm.environment).stderr


def test_a_worker_with_another_version_is_found_early(slurm, roads, tmp_path):
    other = shutil.copytree(ROOT / "dask_dirembed", tmp_path / "other/dask_dirembed")
    subprocess.run(["sed", "-i", 's/^__version__ = .*/__version__ = "0.0"/', other / "__init__.py"])
    cluster = profile(tmp_path, jobs=1, job_script_prologue=[f"cd {other.parent}"])
    flags = ["-o", tmp_path / "out", "--cluster", cluster]
    log = dirembed("embed", roads, *flags, status=4, env=slurm.environment).stderr
    assert "dask-dirembed 0.0, but" in log
    assert "stage: read" not in log

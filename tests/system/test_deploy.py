import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import kubernetes_validate
import pandas as pd
import psutil
import pytest
import yaml

from dask_dirembed import __version__
from tests.helpers import ROOT, contents, dirembed, eventually
from tests.system.example_graphs import generate_edges

pytestmark = pytest.mark.system


def test_the_nightly_job_over_several_runs(tmp_path):
    def run_job(status=0):
        done = dirembed(
            "embed", "--config", ROOT / "jobs/nightly.toml", cwd=tmp_path, status=status
        )
        return json.loads(done.stdout or "null")

    def keep(fraction):
        shutil.rmtree(tmp_path / "edges")
        (tmp_path / "edges").mkdir()
        edges.sample(frac=fraction, random_state=0).to_parquet(tmp_path / "edges/all.parquet")

    edges = pd.read_parquet(generate_edges(tmp_path, "sphere"))
    assert "change" not in run_job()
    assert run_job()["status"] == "current"
    keep(0.95)
    second = run_job()
    assert second["change"]["verdict"] == "none"
    assert min(second["rotation"]["correlations"]) > 0.99
    assert run_job()["status"] == "current"
    before = contents(tmp_path / "embedding")
    keep(0.5)
    run_job(status=5)
    assert contents(tmp_path / "embedding") == before


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_units(tmp_path):
    for unit in ROOT.glob("deploy/dirembed.*"):
        text = unit.read_text().replace("/opt/dirembed/bin", str(Path(sys.executable).parent))
        (tmp_path / unit.name).write_text(text)
    done = subprocess.run(["systemd-analyze", "verify", *tmp_path.iterdir()], capture_output=True)
    assert done.returncode == 0, done.stderr
    assert b"dirembed" not in done.stderr


def test_the_cron_job_follows_the_kubernetes_schema():
    job = yaml.safe_load((ROOT / "deploy/cronjob.yaml").read_text())
    kubernetes_validate.validate(job, "1.31", strict=True)
    job["spec"]["concurrencyPolicies"] = "Forbid"
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(job, "1.31", strict=True)


def test_the_cron_job_names_this_version():
    assert f"image: dask-dirembed:{__version__}\n" in (ROOT / "deploy/cronjob.yaml").read_text()


def stub_command(folder, name, script):
    (folder / name).write_text(f"#!/bin/sh\n{script}\n")
    (folder / name).chmod(0o755)
    return {"PATH": f"{folder}:{os.environ['PATH']}"}


@pytest.mark.parametrize(
    ("memory", "limit"),
    [({}, "0.5"), ({"SLURM_MEM_PER_NODE": "0"}, "0.5"), ({"SLURM_MEM_PER_CPU": "100"}, "400MiB")],
)
def test_each_task_of_an_allocation_gets_its_share_of_the_memory(tmp_path, memory, limit):
    for name in ("dask", "dirembed"):
        stub_command(tmp_path, name, "")
    stub_command(tmp_path, "python", "until [ -s arguments ]; do sleep 0.05; done")
    path = stub_command(tmp_path, "srun", 'echo "$@" > arguments')
    slurm = {"SLURM_JOB_NUM_NODES": "1", "SLURM_NTASKS": "2", "SLURM_CPUS_PER_TASK": "4"}
    script = ["bash", ROOT / "deploy/allocation.sbatch"]
    subprocess.run(script, env=path | slurm | memory, cwd=tmp_path, check=True)
    assert (tmp_path / "arguments").read_text().split()[-2:] == ["--memory-limit", limit]


def test_a_stopped_airflow_task_stops_its_job(tmp_path):
    (tmp_path / "airflow/sdk").mkdir(parents=True)
    (tmp_path / "airflow/sdk/__init__.py").write_text("dag = task = lambda **_: lambda f: f")
    (tmp_path / "airflow/sdk/exceptions.py").write_text("AirflowFailException = Exception")
    path = stub_command(tmp_path, "dirembed", "echo $$ > pid; exec sleep 100")
    environment = path | {"PYTHONPATH": str(tmp_path), "DIREMBED_FOLDER": str(tmp_path)}
    task = subprocess.Popen([sys.executable, ROOT / "deploy/airflow_dag.py"], env=environment)
    eventually(lambda: (tmp_path / "pid").exists() and (tmp_path / "pid").read_text())
    time.sleep(0.5)
    task.terminate()
    assert task.wait(20)
    assert not psutil.pid_exists(int((tmp_path / "pid").read_text()))

import re
import socket
import subprocess
import sys

import pandas as pd
import pytest

from tests.helpers import ROOT, WITH_TOOLS, dirembed

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    dirembed("generate", "sphere", "-o", folder / "demo")
    return folder


def python(folder, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_python_page_runs(folder):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    assert python(folder, "-c", "\n".join([*blocks, "print(out_weight.shape)"])) == "(4000,)\n"


def test_the_laptop_job(folder):
    assert "Sinks" in python(folder, ROOT / "jobs/laptop.py", "demo/edges", "laptop")


def test_the_standing_local_cluster(folder):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    with subprocess.Popen([ROOT / "deploy/local-cluster.sh", "2", port], env=WITH_TOOLS) as cluster:
        try:
            flags = ["-o", folder / "standing", "--scheduler", f"tcp://127.0.0.1:{port}"]
            assert "Embedded 4,000" in dirembed("embed", folder / "demo/edges", *flags).stdout
        finally:
            cluster.terminate()


def test_the_papers_experiments(folder):
    assert "simulated careers" in python(folder, ROOT / "jobs/experiments.py")
    assert (folder / "experiments/fields.png").stat().st_size > 50_000
    found = pd.read_csv(folder / "experiments/cosines.csv", index_col=["experiment", "nodes"])
    cosine, smoothed = found["cosine"], found["smoothed"]
    assert 0.99 <= cosine["dumbbell", 400] < cosine["dumbbell", 1600]
    for octant in ("octant", "octant, normal part"):
        assert 0.95 <= cosine[octant, 500] < cosine[octant, 5000]
        assert cosine[octant, 5000] >= 0.98
        assert smoothed[octant, 5000] >= 0.99
    assert cosine["sphere", 4000] >= 0.98
    assert smoothed["sphere", 4000] >= 0.99
    assert cosine["simulated careers", 213] > 0.5

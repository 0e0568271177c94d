import re
import socket
import subprocess
import sys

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

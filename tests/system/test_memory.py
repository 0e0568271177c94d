import json
import subprocess
import sys

import pytest

from tests.helpers import ROOT, dirembed

pytestmark = pytest.mark.system
ONE_WORKER = ["--workers", 1, "--threads", 1]


@pytest.fixture(scope="module")
def edges(tmp_path_factory):
    folder = tmp_path_factory.mktemp("large")
    dirembed("generate", "sphere", "--nodes", 500_000, "-o", folder)
    return folder / "edges"


def test_blocks_of_twice_the_memory_limit_are_streamed(edges, tmp_path):
    done = dirembed(
        "embed", edges, "-o", tmp_path, *ONE_WORKER, "--memory-limit", "600MB", "--json"
    )
    compute = json.loads(done.stdout)["compute"]
    assert compute["stored_bytes"] >= 2 * 600e6
    assert compute["streamed_bytes"] > 600e6
    assert "lost" not in done.stderr
    subprocess.run(
        [sys.executable, ROOT / "jobs/baseline.py", "check", edges, tmp_path], check=True
    )


@pytest.mark.parametrize(("limit", "job"), [("100MB", "Even a small"), ("600MB", "500,000 nodes")])
def test_a_job_that_cannot_fit_is_refused_before_the_solve(edges, tmp_path, limit, job):
    flags = [*ONE_WORKER, "--memory-limit", limit, "-d", 32]
    refusal = dirembed("embed", edges, "-o", tmp_path, *flags, status=2).stderr
    assert job in refusal
    assert "MB on each worker" in refusal
    assert "stage: solve" not in refusal

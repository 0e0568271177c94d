import json
import re
import subprocess
import sys
from functools import partial

import pytest

from dask_dirembed import embed
from tests import graphs
from tests.helpers import DIREMBED, ROOT, dirembed

pytestmark = pytest.mark.system
ONE_WORKER = ["--workers", 1, "--threads", 1]
run = partial(subprocess.run, capture_output=True, text=True, timeout=120)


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


@pytest.mark.parametrize("command", ["similar", "recommend"])
def test_long_ids_fit_the_least_limit_that_the_job_accepts(command, tmp_path):
    edges = graphs.edge_table(graphs.hops(2000, 8, 40).toarray())[["src", "dst"]]
    edges.map(lambda k: f"{k:x<200}").to_parquet(given := tmp_path / "edges.parquet")
    if command == "similar":
        given = embed(given, out=tmp_path / "embedding").path
    flags = [command, given, "-k", 400, "-o", tmp_path / "out", *ONE_WORKER, "--memory-limit"]
    limit = 100
    while (done := run([*DIREMBED, *map(str, flags), f"{limit}MB"])).returncode == 2:
        limit = int(re.search(r"needs about ([\d,]+) MB", done.stderr)[1].replace(",", ""))
    assert done.returncode == 0, done.stderr
    assert "lost" not in done.stderr

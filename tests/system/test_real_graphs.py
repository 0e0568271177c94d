import gzip
import re
import runpy
import subprocess
import sys

import pytest

from dask_dirembed import embed
from tests.helpers import ROOT, SHARED, needs_real_graphs

pytestmark = [pytest.mark.system, needs_real_graphs]
SOLVERS = ["lanczos", "randomized", "lobpcg"]
SETTINGS = [("on_threads", 1, 1, 0), ("on_threads", 5, 0, 0.25), ("on_processes", 5, 0.5, 0)]


@pytest.mark.parametrize("graph", ["wiki-vote", "routes"])
@pytest.mark.parametrize(
    ("solver", "cluster", "partitions", "alpha", "regularization"),
    [
        *((solver, *setting) for solver in SOLVERS for setting in SETTINGS),
        ("dask", *SETTINGS[1]),  # its quickest
    ],
)
def test_an_independent_check_agrees(
    request, tmp_path, graph, solver, cluster, partitions, alpha, regularization
):
    request.getfixturevalue(cluster)
    edges, method = (
        SHARED / "data" / f"{graph}.parquet",
        {"alpha": alpha, "regularization": regularization},
    )
    embed(edges, out=tmp_path, solver=solver, partitions=partitions, **method)
    check = [sys.executable, "-B", SHARED / "yardstick" / "check.py", edges, tmp_path]
    flags = [f"--{name}={value}" for name, value in method.items()]
    done = subprocess.run([*check, *flags], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_tutorial_shows_what_its_commands_print(tmp_path):
    """Times, sizes and last digits vary by machine, so only words and percentages are compared."""
    votes = tmp_path / "votes.gz"
    votes.write_bytes(gzip.compress((SHARED / "data/wiki-Vote.txt").read_bytes()))
    writer = runpy.run_path(str(ROOT / "docs/write_tutorial.py"))
    pages = writer["PAGE"].read_text("utf-8"), writer["page"](votes)
    shown, printed = (re.findall(r"[a-z]{3,}", page) for page in pages)
    assert shown == printed
    shown, printed = (list(map(float, re.findall(r"([\d.]+)%", page))) for page in pages)
    assert shown == pytest.approx(printed, abs=2)

import subprocess
import sys

import pytest

from dask_dirembed import embed
from tests.helpers import SHARED, needs_real_graphs

pytestmark = [pytest.mark.system, needs_real_graphs]


@pytest.mark.parametrize("graph", ["wiki-vote", "routes"])
@pytest.mark.parametrize("solver", ["lanczos", "randomized", "lobpcg", "dask"])
@pytest.mark.parametrize(
    ("cluster", "partitions", "alpha", "regularization"),
    [("on_threads", 1, 1, 0), ("on_threads", 5, 0, 0.25), ("on_processes", 5, 0.5, 0)],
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

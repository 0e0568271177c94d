import gzip
import re
import runpy
import subprocess
import sys

import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

from dask_dirembed import embed
from tests.dense import table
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


def test_a_classifier_lasts_thirty_nights_of_email(tmp_path):
    edges = pd.read_parquet(SHARED / "data/direction/email.parquet")
    words = (SHARED / "data/email-Eu-core-department-labels.txt").read_text().split()
    department = pd.Series(words[1::2], list(map(int, words[::2])))

    def night(seed):
        today = edges.sample(frac=0.95, random_state=seed)
        result = embed(today, auto=True, out=tmp_path, follow=tmp_path, overwrite=True)
        return result.manifest, table(result).filter(regex="^phi_").dropna()

    _, first = night(0)
    model = LogisticRegression(max_iter=500).fit(first[::2], department[first.index[::2]])
    alarms = 0
    for seed in range(1, 31):
        manifest, now = night(seed)
        asked = first.index[1::2].intersection(now.index)
        then, today = (model.score(x.loc[asked], department[asked]) for x in (first, now))
        assert today >= then - 0.03
        alarms += manifest["change"]["verdict"] != "none" or "afresh" in str(manifest["warnings"])
    assert alarms <= 2

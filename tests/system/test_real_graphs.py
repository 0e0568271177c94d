import gzip
import importlib
import re
import runpy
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


@pytest.fixture(scope="module")
def departures_from_the_method():
    """The independent check, with each of its dense eigenproblems solved once for all solvers."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(SHARED / "yardstick")
        patch.setattr(sys, "dont_write_bytecode", True)
        check = importlib.import_module("check")
    eigenpairs = {}

    class CachingOperators(check.Operators):
        def dense_eigenpairs(self, d, alpha):
            key = self.S.shape, self.S.nnz, self.c, d, alpha
            if key not in eigenpairs:
                eigenpairs[key] = super().dense_eigenpairs(d, alpha)
            return eigenpairs[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(check, "Operators", CachingOperators)
        yield check.faults


@pytest.mark.parametrize("graph", ["wiki-vote", "routes"])
@pytest.mark.parametrize(
    ("solver", "cluster", "partitions", "alpha", "regularization"),
    [
        *((solver, *setting) for solver in SOLVERS for setting in SETTINGS),
        ("dask", *SETTINGS[1]),  # its quickest
    ],
)
def test_an_independent_check_agrees(
    request,
    departures_from_the_method,
    tmp_path,
    graph,
    solver,
    cluster,
    partitions,
    alpha,
    regularization,
):
    request.getfixturevalue(cluster)
    edges = SHARED / "data" / f"{graph}.parquet"
    method = {"alpha": alpha, "regularization": regularization}
    embed(edges, out=tmp_path, solver=solver, partitions=partitions, **method)
    assert not departures_from_the_method(pd.read_parquet(edges), tmp_path, **method)


def test_the_tutorial_shows_what_its_commands_print(tmp_path):
    """Times, sizes and last digits vary by machine, so only words and percentages are compared."""
    votes = tmp_path / "votes.gz"
    votes.write_bytes(gzip.compress((SHARED / "data/wiki-Vote.txt").read_bytes()))
    writer = runpy.run_path(str(ROOT / "docs/write_outputs.py"))
    pages = writer["TUTORIAL"].read_text("utf-8"), writer["tutorial"](votes)
    shown, printed = (re.findall(r"[a-z]{3,}", page) for page in pages)
    assert shown == printed
    shown, printed = (list(map(float, re.findall(r"([\d.]+)%", page))) for page in pages)
    assert shown == pytest.approx(printed, abs=2)


def test_a_classifier_stays_accurate_over_thirty_followed_runs(tmp_path):
    edges = pd.read_parquet(SHARED / "data/direction/email.parquet")
    words = (SHARED / "data/email-Eu-core-department-labels.txt").read_text().split()
    department = pd.Series(words[1::2], list(map(int, words[::2])))

    def followed_run(seed):
        sample = edges.sample(frac=0.95, random_state=seed)
        result = embed(sample, auto=True, out=tmp_path, follow=tmp_path, overwrite=True)
        return result.manifest, table(result).filter(regex="^phi_").dropna()

    _, first = followed_run(0)
    halves = first.index[::2], first.index[1::2]
    models = [LogisticRegression(max_iter=500).fit(first.loc[x], department[x]) for x in halves]

    def accuracy(coordinates, nodes):
        """Each node is scored by the model that was fitted to the other half."""
        tested = (half.intersection(nodes) for half in halves[::-1])
        pairs = zip(models, tested, strict=True)
        return sum(model.score(coordinates.loc[x], department[x]) for model, x in pairs) / 2

    alarms = 0
    for seed in range(1, 31):
        manifest, current = followed_run(seed)
        assert accuracy(current, current.index) >= accuracy(first, current.index) - 0.03
        alarms += manifest["change"]["verdict"] != "none" or "afresh" in str(manifest["warnings"])
    assert alarms <= 2

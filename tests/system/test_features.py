"""`features` on worker processes that die, and on one with little memory."""

import json
import re

import numpy as np
import pytest

from dask_dirembed import features, load
from tests.helpers import Job, dirembed
from tests.system.example_graphs import generate_edges

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def edges(tmp_path_factory):
    """Large enough for products in fixed point."""
    return generate_edges(tmp_path_factory.mktemp("social"), "social", 150_000)


@pytest.fixture(scope="module")
def expected(edges):
    return features(edges).vectors.compute()


def assert_agrees(out, expected):
    cosines = np.einsum("ij,ij->i", load(out).vectors.compute(), expected)
    assert cosines.min() > 0.999


def test_a_killed_worker_costs_only_time(edges, expected, tmp_path):
    flags = "-o", tmp_path / "out", "--workers", 2, "--threads", 1
    with Job(edges, *flags, command="features") as job:
        job.until(r"round \d")  # the log shows only some of the rounds
        job.workers()[0].kill()
        assert job.finish() == 0, job.log
    assert "a worker was lost" in job.log
    assert_agrees(tmp_path / "out", expected)


def test_a_tight_memory_limit(edges, expected, tmp_path):
    flags = "features", edges, "-o", tmp_path / "out", "--workers", 2, "--threads", 1
    refusal = dirembed(*flags, "--memory-limit", "450MB", status=2).stderr
    assert "lower -d" in refusal
    assert "stage: solve" not in refusal
    least = re.search(r"needs about (\d+) MB", refusal)[1]
    done = dirembed(*flags, "--memory-limit", f"{least}MB", "--json")
    assert json.loads(done.stdout)["compute"]["streamed_bytes"] > 0
    assert "lost" not in done.stderr
    assert_agrees(tmp_path / "out", expected)

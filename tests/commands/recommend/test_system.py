import runpy
from glob import glob

import pandas as pd
import pytest

from tests.helpers import SHARED, Job, dirembed, eventually, needs_real_graphs

pytestmark = pytest.mark.system


@pytest.mark.alone
def test_killed_workers_leave_the_same_recommendations_and_nearest_nodes(tmp_path):
    dirembed("generate", "manifold", "--nodes", 120_000, "-o", tmp_path)
    dirembed("embed", tmp_path / "edges", "-o", tmp_path / "embedding", "-d", 6)
    for command, source, written in (
        ("recommend", "edges", "recommended-*"),
        ("similar", "embedding", "pairs-*"),
    ):
        undisturbed, disturbed = (
            tmp_path / f"{command}-undisturbed",
            tmp_path / f"{command}-disturbed",
        )
        dirembed(command, tmp_path / source, "-o", undisturbed, "-k", 40)
        flags = ["-o", disturbed, "-k", 40, "--workers", 2, "--threads", 1]
        with Job(tmp_path / source, *flags, command=command) as job:
            eventually(lambda written=written: glob(f"{tmp_path}/.*.work/*/{written}"), 120)
            assert not disturbed.exists()
            job.workers()[0].kill()
            assert job.finish() == 0, job.log
        pd.testing.assert_frame_equal(pd.read_parquet(disturbed), pd.read_parquet(undisturbed))


@needs_real_graphs
@pytest.mark.parametrize("name", ["email", "cora", "blogs"])
def test_real_graphs_against_a_plain_reference(name):
    compare = runpy.run_path(str(SHARED / "yardstick/links.py"))["compare"]
    figures = compare(SHARED / f"data/direction/{name}.parquet")
    assert (figures.loc["product"] >= figures.loc["reference"] - 0.03).all(), figures

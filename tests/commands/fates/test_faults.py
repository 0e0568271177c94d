import numpy as np
import pandas as pd
import pytest

from dask_dirembed import Fates
from tests import graphs
from tests.commands.fates.oracle import assert_agrees, direct, wells
from tests.helpers import Job, dirembed, eventually

pytestmark = [pytest.mark.system, pytest.mark.alone]


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wells")
    A = wells(120_000, 8)
    graphs.edge_table(A).to_parquet(folder / "edges.parquet")
    targets = pd.DataFrame({"node": range(30), "label": np.arange(30) // 2})
    targets.to_parquet(folder / "targets.parquet")
    return [folder / "edges.parquet", "--targets", folder / "targets.parquet"], direct(A, targets)


@pytest.mark.parametrize("victim", ["worker", "driver"])
def test_a_killed_solve_goes_on_from_its_checkpoint(case, tmp_path, victim):
    inputs, right = case
    flags = [*inputs, "-o", tmp_path / "out", "--workers", 2, "--threads", 1, "--partitions", 4]
    with Job(*flags, command="fates") as job:
        job.until("stage: solve")
        eventually((tmp_path / ".out.work/solver.checkpoint").exists, 120)
        (job.workers()[0] if victim == "worker" else job.process).kill()
        assert (job.finish() == 0) == (victim == "worker"), job.log
    if victim == "driver":
        assert not (tmp_path / "out").exists()
        dirembed("fates", *flags)
    assert Fates(tmp_path / "out").manifest["solver"]["resumed_from_iteration"] > 0
    assert_agrees(pd.read_parquet(tmp_path / "out"), right)

"""`--ties`, against a stable sort in pandas."""

import numpy as np
import pandas as pd
import pytest

from dask_dirembed import InputError
from tests.io.reading import Read

RANDOM = np.random.default_rng(0)
LOG = pd.DataFrame(
    {
        "case": RANDOM.integers(40, size=400),
        "day": RANDOM.integers(4, size=400),
        "state": RANDOM.integers(6, size=400),
        "serial": RANDOM.permutation(400) / 4,
    }
)


def counted_steps(*order):
    log = LOG.sort_values(["case", *order], kind="stable")
    log["next"] = log.groupby("case")["state"].shift(-1)
    return log.groupby(["state", "next"]).size().to_dict()


@pytest.mark.parametrize("form", ["parquet", "csv"])
@pytest.mark.parametrize(("ties", "order"), [("rows", ["day"]), ("serial", ["day", "serial"])])
def test_ties_follow_the_rows_of_several_files_or_a_column(tmp_path, form, ties, order):
    for k in range(3):
        getattr(LOG[150 * k : 150 * (k + 1)], f"to_{form}")(tmp_path / f"{k}.{form}", index=False)
    assert Read(tmp_path, walks="case,day,state", ties=ties).edges == counted_steps(*order)


def test_ties_in_tracks():
    fixes = pd.DataFrame({"id": 0, "t": [0, 0, 0, 1, 1], "x": [0, 1, 2, 3, 4], "y": 0})
    assert Read(fixes, tracks="id,t,x,y", cell=1, ties="rows").edges.total() == 4


@pytest.mark.parametrize("ties", [None, "constant"])
def test_the_refusal_advises_ties(ties):
    with pytest.raises(InputError, match="ties") as refusal:
        Read(LOG.assign(constant=1), walks="case,day,state", ties=ties)
    assert "drop" not in str(refusal.value)


def test_ties_need_events():
    with pytest.raises(InputError, match="orders the events"):
        Read(np.eye(3, k=1), ties="rows")

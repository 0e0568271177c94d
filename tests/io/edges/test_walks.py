from collections import Counter
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from dask_dirembed import InputError
from dask_dirembed.io.edges import events
from tests.io.reading import Read, saved

RANDOM = np.random.default_rng(0)
WIDE = pd.DataFrame(RANDOM.choice([1, 2, 3, np.nan], (40, 12)), columns=range(2001, 2013))
WIDE.iloc[0, :2] = 9, np.nan
STEPS = Counter(step for walk in WIDE.to_numpy() for step in pairwise(walk) if sum(step) > 0)
LOG = WIDE.reset_index().melt("index").set_axis(["who", "when", "job"], axis=1)
LOG = LOG.sample(frac=1, random_state=0).assign(when=lambda log: log["when"].astype(int) - 2003)
START = pd.Timestamp("2024-03-30")

ORDERS = {
    "integers": lambda k: k,
    "large integers": lambda k: k + 2**60,
    "fractions": lambda k: k / 8,
    "dates": lambda k: (START + pd.to_timedelta(k, "D")).dt.date,
    "times": lambda k: START + pd.to_timedelta(k, "ms"),
    "zones": lambda k: [f"2024-01-01T{10 + x + x % 2 * 3:02}:00+0{x % 2 * 3}:00" for x in k],
}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_an_event_log_in_any_order_across_files(tmp_path, monkeypatch, order, form):
    monkeypatch.setattr(events, "BATCH_ROWS", 150)
    log = LOG.assign(when=ORDERS[order](LOG["when"]))
    for k, part in enumerate([log[:200], log[200:].astype({"who": float})]):
        getattr(part, f"to_{form}")(tmp_path / f"{k}.{form}")
    read = Read(tmp_path, walks="who,when,job")
    assert (read.edges, read.nodes) == (STEPS, [1, 2, 3, 9])
    assert (read.counts["rows_read"], read.counts["transitions"]) == (480, STEPS.total())


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_one_walk_in_each_row(tmp_path, form):
    wide = WIDE.rename(columns=str).astype({"2005": "Int8"}).assign(weight=7, empty=None)
    getattr(wide, f"to_{form}")(tmp_path / "walks")
    assert Read(tmp_path / "walks", wide_walks="2001:2012").edges == STEPS
    weighted = Read(wide, wide_walks=("2001", "2012"), weight="weight")
    assert weighted.edges == {step: 7 * count for step, count in STEPS.items()}


def test_gaps_have_the_name_that_the_user_gives(tmp_path):
    path = saved(tmp_path, "id,08:00,09:00,10:00,11:00\nann,a,b,NA,a\n")
    assert "--missing NA" in Read(path, wide_walks="08:00:11:00").warnings
    assert Read(path, wide_walks="08:00:11:00", missing="NA").edges == {("a", "b"): 1}


def test_a_missing_or_dropped_event_breaks_its_walk(tmp_path):
    text = "id,t,s,w\n1,1,1.0,1\n1,2,2.0,\n1,3,3.0,1\n1,4,-1.0,1\n1,5,4.0,7\n1,6,5.0,1\n"
    options = {"walks": "id,t,s", "weight": "w", "missing": "-1", "drop_invalid": True}
    assert Read(saved(tmp_path, text), **options).edges == {(4, 5): 7}


def test_numbered_periods_could_be_a_walk(tmp_path):
    path = saved(tmp_path, "1,2,3\na,b,b\n")
    with pytest.raises(InputError, match="--header"):
        Read(path, wide_walks="1:3")
    assert Read(path, wide_walks="1:3", header=True).edges == {("a", "b"): 1, ("b", "b"): 1}


def test_events_at_the_same_moment(tmp_path):
    text = "id,t,s\n1,1,a\n1,2,b\n1,2,b\n1,3,c\n1,4,a\n"
    assert Read(saved(tmp_path, text), walks="id,t,s").counts["transitions"] == 3
    path = saved(tmp_path, text + "1,3,d\n")
    with pytest.raises(InputError, match="'1' has different states at the same order"):
        Read(path, walks="id,t,s")
    assert Read(path, walks="id,t,s", drop_invalid=True).edges == {("a", "b"): 1}


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["01/02/2024", "02/01/2024"], r"line 2: an ambiguous date .*ISO 8601"),
        (["12.2023", "01.2024"], "line 2: a value that"),
        (["2024-02-01", "2024-02-30"], r"line 3: a value that"),
        (["2024-02-01T00:00Z", "2024-02-02"], "mixes times with a zone and times without"),
    ],
)
def test_ambiguous_times_are_refused(tmp_path, times, message):
    with pytest.raises(InputError, match=message):
        Read(saved(tmp_path, "id,t,s\n1,{},a\n1,{},b\n".format(*times)), walks="id,t,s")


def test_a_walk_whose_id_has_two_spellings(tmp_path):
    path = saved(tmp_path, "who,step,state\nAnn,1,a\nAnn,2,b\nANN,3,c\nBo,1,a\n")
    read = Read(path, walks="who,step,state")
    assert read.edges == {("a", "b"): 1}
    assert "such as 'Ann' and 'ANN'" in read.warnings
    read = Read(path, walks="who,step,state", merge_ids=True)
    assert (read.edges, read.warnings) == ({("a", "b"): 1, ("b", "c"): 1}, "")

import pandas as pd
import pytest

from dask_dirembed import InputError, embed
from dask_dirembed.commands.embed.footprint import footprint
from dask_dirembed.linalg.partition import Locality
from dask_dirembed.options import Method, Solving
from dask_dirembed.pipeline import context
from dask_dirembed.pipeline.budget import Budget, Demand, Footprint
from dask_dirembed.runtime.workers import Capacity

DEMAND = Demand(
    10_000_000,
    footprint(Method(dimensions=8), Solving(), 10_000_000),
    Locality.SCATTERED,
    held_bytes=2e9,
)


def blocks(**workers):
    return {
        name: assignment.blocks for name, assignment in DEMAND.assign_blocks(40, workers).items()
    }


def test_rows_follow_the_threads_as_far_as_the_memory_goes():
    assert blocks(a=Capacity(6, 64e9), b=Capacity(2, 64e9)) == {"a": 30, "b": 10}
    assert 0 < blocks(a=Capacity(4, 64e9), b=Capacity(4, 1.5e9))["b"] < 10
    assert blocks(a=Capacity(32, 16e9), tiny=Capacity(1, 0.3e9)) == {"a": 40}
    assert blocks(a=Capacity(4, 1.5e9)) == {}


@pytest.mark.parametrize(("held", "advised"), [("row_bytes", True), ("node_bytes", False)])
def test_more_workers_are_advised_only_if_each_would_need_less(held, advised):
    demand = Demand(1_000_000, Footprint("Counting", **{held: 1000}), Locality.LOCAL)
    with pytest.raises(InputError) as refusal:
        Budget([Capacity(2, 1e9)]).require(demand)
    assert ("add workers" in str(refusal.value)) == advised


def test_a_refusal_speaks_of_the_workflow_that_asked():
    budget = Budget([Capacity(2, 1e9)])
    budget.require(Demand(1_000_000, Footprint("Counting", row_bytes=100), Locality.LOCAL))
    large = Footprint("Counting", row_bytes=1000, shrink_advice="lower -k")
    with pytest.raises(InputError, match=r"^Counting 1,000,000 nodes needs about 1,600 .*lower -k"):
        budget.require(Demand(1_000_000, large, Locality.LOCAL))


def test_what_others_hold_is_not_budgeted_again():
    assert blocks(a=Capacity(4, 8e9))
    assert not blocks(a=Capacity(4, 8e9, reserved=6e9))
    assert not blocks(a=Capacity(4, 8e9, other_data=6e9))
    assert DEMAND.assign_blocks(40, {"a": Capacity(4, 8e9, reserved=2e9)})["a"].memory == 6e9


def test_every_worker_must_hold_a_table_of_the_nodes_however_many_there_are():
    Budget([Capacity(4, 4e9)] * 100).require_ordering(100_000_000)
    with pytest.raises(InputError, match=r"^Ordering 200,000,000 nodes .* limit is 4,000 MB"):
        Budget([Capacity(4, 4e9)] * 100).require_ordering(200_000_000)


def test_the_steps_of_walks_count_where_they_are_held_out(monkeypatch):
    monkeypatch.setattr(context, "_BYTES_PER_STEP", 1e12)
    events = pd.DataFrame({"walk": 0, "time": range(30), "state": list("abcde") * 6})
    embed(events, 2, walks=("walk", "time", "state"))
    with pytest.raises(InputError, match="MB on each worker"):
        embed(events, 2, walks=("walk", "time", "state"), direction=True)

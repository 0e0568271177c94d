import pytest

from dask_dirembed import InputError
from dask_dirembed.blocks.partition import Locality
from dask_dirembed.options import Method, Solving
from dask_dirembed.pipeline.budget import Budget, Demand, Footprint
from dask_dirembed.runtime.workers import Capacity
from dask_dirembed.workflows.embed.footprint import footprint

DEMAND = Demand(
    10_000_000,
    footprint(Method(dimensions=8), Solving(), 10_000_000),
    Locality.SCATTERED,
    held_bytes=2e9,
)


def blocks(**workers):
    return {name: seat.blocks for name, seat in DEMAND.seats(40, workers).items()}


def test_rows_follow_the_threads_as_far_as_the_memory_goes():
    assert blocks(a=Capacity(6, 64e9), b=Capacity(2, 64e9)) == {"a": 30, "b": 10}
    assert 0 < blocks(a=Capacity(4, 64e9), b=Capacity(4, 1.5e9))["b"] < 10
    assert blocks(a=Capacity(32, 16e9), tiny=Capacity(1, 0.3e9)) == {"a": 40}
    assert blocks(a=Capacity(4, 1.5e9)) == {}


def test_a_refusal_speaks_of_the_workflow_that_asked():
    budget = Budget([Capacity(2, 1e9)])
    budget.require(Demand(1_000_000, Footprint("Counting", row_bytes=100), Locality.LOCAL))
    large = Footprint("Counting", row_bytes=1000, smaller="lower -k")
    with pytest.raises(InputError, match=r"^Counting 1,000,000 nodes needs about 1,600 .*lower -k"):
        budget.require(Demand(1_000_000, large, Locality.LOCAL))


def test_what_others_hold_is_not_budgeted_again():
    assert blocks(a=Capacity(4, 8e9))
    assert not blocks(a=Capacity(4, 8e9, reserved=6e9))
    assert not blocks(a=Capacity(4, 8e9, foreign=6e9))
    assert DEMAND.seats(40, {"a": Capacity(4, 8e9, reserved=2e9)})["a"].memory == 6e9

import threading
from concurrent.futures import ThreadPoolExecutor

from dask_dirembed.runtime.comm.communicator import cached_property


def test_two_ranks_of_one_process_can_meet_inside_a_cached_property():
    barrier = threading.Barrier(2, timeout=5)

    class Rank:
        @cached_property
        def turn(self):
            return barrier.wait()

    ranks = [Rank(), Rank()]
    with ThreadPoolExecutor(2) as pool:
        turns = list(pool.map(lambda rank: rank.turn, ranks))
    assert sorted(turns) == [0, 1]
    assert [rank.turn for rank in ranks] == turns

import gc
import time
import weakref

import numpy as np

from dask_dirembed.runtime import runner
from dask_dirembed.runtime.progress import Progress
from dask_dirembed.runtime.workers import POLL_SECONDS

HELD = []


def hold_an_array(seconds):
    array = np.zeros(10)
    HELD.append(weakref.ref(array))
    time.sleep(seconds)


def test_a_task_that_was_looked_at_frees_its_memory_when_it_ends(threads, monkeypatch):
    monkeypatch.setattr(runner, "_SECONDS_BEFORE_A_LOOK", 0)
    gc.disable()
    try:
        runner.Runner(threads, Progress()).map(hold_an_array, [3 * POLL_SECONDS])
        assert HELD.pop()() is None
    finally:
        gc.enable()

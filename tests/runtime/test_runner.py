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


def test_the_stall_check_does_not_keep_a_finished_tasks_memory_alive(threads, monkeypatch):
    monkeypatch.setattr(runner, "_STALL_CHECK_SECONDS", 0)
    gc.disable()
    try:
        runner.Runner(threads, Progress()).map(hold_an_array, [3 * POLL_SECONDS])
        assert HELD.pop()() is None
    finally:
        gc.enable()

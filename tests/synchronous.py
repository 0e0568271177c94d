"""Run a job's tasks one after another in the test's own thread, without a Dask scheduler.

A round trip through the scheduler costs more than most tasks of a small job. Tasks and their
results are still pickled, so code that could not run on another process fails here too.
"""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import cloudpickle
import dask
from distributed import get_client

from dask_dirembed.runtime import cluster
from dask_dirembed.runtime.comm.communicator import Communicator
from dask_dirembed.runtime.failures import converting_storage_errors
from dask_dirembed.runtime.preflight import Requirements
from dask_dirembed.runtime.progress import SolverStep, Status, listen
from dask_dirembed.runtime.runner import Runner
from dask_dirembed.runtime.workers import Capacity, Expectation

_WORKERS = {"here": Capacity(threads=2, limit=16e9)}


def _copied(value):
    return cloudpickle.loads(cloudpickle.dumps(value))


def _call(function, *arguments):
    return _copied(converting_storage_errors(_copied(partial(function, *arguments))))


class _OneWorker:
    def running(self):
        return _WORKERS

    def at_least(self, count):
        return _WORKERS

    def anticipated(self):
        return list(_WORKERS.values())


class _OnlyRank:
    """The transport of a rank that has no others to talk to."""

    should_rebalance = False

    def __init__(self, progress):
        self._progress = progress

    def receive(self, step, senders):
        return {}

    def report(self, event):
        if isinstance(event, SolverStep):
            self._progress.solver(event)
        elif isinstance(event, Status):
            self._progress.status(event.text)
        else:
            self._progress.note(event)

    def check(self):
        pass


class SynchronousRunner(Runner):
    """Behaves like a cluster of one worker with two threads."""

    client = "synchronous"  # the name of a scheduler, for code that hands the client to Dask

    def __init__(self, progress):
        self.progress = progress
        self.expected = Expectation()
        self.workers = _OneWorker()
        self.rounds = self.tasks = 0
        listen(progress.note)

    def require(self, folders, inputs):
        Requirements.of(folders, inputs).check()

    def starmap(self, function, items):
        results = [_call(function, *item) for item in items]
        self.rounds += 1
        self.tasks += len(results)
        return results

    def compute(self, delayed):
        self.rounds += 1
        self.tasks += len(delayed)
        return list(dask.compute(*delayed, scheduler=self.client))

    def reduce(self, function, items, merge, finish=lambda value: value):
        level = self.map(function, items)
        while len(level) > 1:
            pairs = zip(level[::2], level[1::2], strict=False)
            merged = [_call(merge, *pair) for pair in pairs]
            level = merged + level[2 * len(merged) :]
        return _call(finish, level[0])

    def run_spmd(self, work, placement, saved_progress=None):
        (assignment,) = placement(_WORKERS).values()
        self.rounds += 1
        self.tasks += 1
        with ThreadPoolExecutor(2) as pool:
            transport = _OnlyRank(self.progress)
            comm = Communicator(0, [assignment.blocks], transport, pool, 2, assignment.memory)
            return [_copied(converting_storage_errors(partial(_copied(work), comm)))]


@contextmanager
def connect(compute, progress):
    """Like the package's `connect`, but start a cluster only for a test that asks for one."""
    asked = compute.configures_local_cluster or compute.scheduler or compute.cluster
    if asked or compute.dashboard or _has_a_client():
        with cluster.connect(compute, progress) as runner:
            yield runner
    else:
        yield SynchronousRunner(progress)


def _has_a_client():
    try:
        return bool(get_client())
    except ValueError:
        return False

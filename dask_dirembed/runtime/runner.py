"""Submit a job's work to Dask from the driver, and retry it when workers are lost.

Work comes in two forms. A round is a set of independent tasks that the driver waits for together.
An SPMD run is one long task on each worker, as in MPI: see `spmd.py`.
"""

import concurrent.futures
import random
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from distributed import Client, KilledWorker, get_worker

from ..errors import ClusterError
from .comm.communicator import Communicator, CommunicatorError, RebalanceError
from .comm.plugin import on_loop
from .comm.transport import run_rank
from .failures import converting_storage_errors
from .preflight import AccessCheck, Requirements
from .progress import NOTES_TOPIC, Progress, listen
from .spmd import AssignmentError, Launch, RankAssigner
from .workers import POLL_SECONDS, Expectation, WaitTimer, Workers

Item = TypeVar("Item")
Value = TypeVar("Value")

# `distributed.Future` takes a type argument only in later versions of Dask.
Future = Any

# How often in a row an SPMD run may be interrupted without progress before the job fails.
_MAX_RESTARTS_WITHOUT_PROGRESS = 10
# How often a round is submitted if Dask keeps giving up on a task whose workers died.
_MAX_ROUND_ATTEMPTS = 3
# The interval at which the workers are asked whether any task of a round is running.
_STALL_CHECK_SECONDS = 5
# A long wait asks the scheduler less often: at this share of the time so far, up to a limit.
_POLL_SHARE, _MAX_POLL_SECONDS = 0.1, 2

# The keys of the tasks that this process is running.
_running: list[str] = []


class _PausedWorkerError(Exception):
    """Tasks may be waiting on a worker that has paused."""


class Runner:
    """Runs a job's work on a Dask client, and counts the rounds and tasks that it submits."""

    def __init__(
        self, client: Client, progress: Progress, expected: Expectation | None = None
    ) -> None:
        self.client = client
        self.progress = progress
        self.expected = expected or Expectation()
        self.workers = Workers(client, progress, self.expected)
        self.rounds = self.tasks = 0
        self._requirements = Requirements()
        self._announced = set[str]()
        listen(self._announce)
        client.subscribe_topic(NOTES_TOPIC, lambda event: self._announce(event[1]))

    def _announce(self, text: str) -> None:
        if text not in self._announced:  # several workers may send the same note
            self._announced.add(text)
            self.progress.note(text)

    def require(self, folders: Sequence[str], inputs: Mapping[str, AccessCheck]) -> None:
        """Wait for the first workers. They and all later ones must reach the folders and inputs."""
        self.workers.at_least(self.expected.min_workers)
        self._requirements = Requirements.of(folders, inputs)
        self._requirements.check_all(self.client)

    def slots(self, task_bytes: float = 1) -> int:
        """How many tasks can run at once, counting workers that have yet to start.

        If each task holds `task_bytes`, together they take at most half of a worker's memory.
        """
        workers = self.workers.at_least(1).values()
        threads = [int(min(x.threads, max(1, x.limit / 2 / task_bytes))) for x in workers]
        return sum(threads) + min(threads) * max(0, self.expected.workers - len(threads))

    def map(self, function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        """Run one task for each item. Dask runs a task again if its worker is lost."""
        return self.starmap(function, ((item,) for item in items))

    def starmap(
        self, function: Callable[..., Value], items: Iterable[tuple[Any, ...]]
    ) -> list[Value]:
        """Like `map`, but each item is a tuple of arguments."""
        return self._retrying(partial(self._submit, function, list(items)))

    def compute(self, delayed: list[Any]) -> list[Any]:
        """Compute Dask collections, such as the partitions of a user's table."""
        futures = self._counted(self.client.compute(delayed))
        return self._results(futures, partial(self.workers.at_least, 1))

    def reduce(
        self,
        function: Callable[[Item], Value],
        items: list[Item],
        merge: Callable[[Value, Value], Value],
        finish: Callable[[Value], Any] = lambda value: value,
    ) -> Any:
        """Map, merge the results in pairs on the workers, and apply `finish` in the last task."""

        def submit() -> list[Future]:
            if len(items) == 1:
                return self._submit(partial(_call_and_finish, finish, function), [(items[0],)])
            level = self._submit(function, [(item,) for item in items])
            while len(level) > 1:
                step = merge if len(level) > 2 else partial(_call_and_finish, finish, merge)
                pairs = zip(level[::2], level[1::2], strict=False)
                merged = [
                    self.client.submit(_call, self._requirements, step, *pair, pure=False)
                    for pair in pairs
                ]
                self.tasks += len(merged)
                level = merged + level[2 * len(merged) :]
            return level

        return self._retrying(submit)[0]

    def run_spmd(
        self,
        work: Callable[[Communicator], Value],
        placement: RankAssigner,
        saved_progress: Callable[[], object] = lambda: None,
    ) -> list[Value]:
        """Run `work` as one rank on each worker that `placement` chooses, and return all results.

        The run starts again whenever workers are lost or arrive. `saved_progress` returns a value
        that changes as the work advances, such as the last checkpoint's iteration. The job fails
        after several restarts in a row during which that value has not changed.
        """
        restarts = 0
        latest = saved_progress()
        busy = set[str]()
        while restarts < _MAX_RESTARTS_WITHOUT_PROGRESS:
            try:
                with Launch(self.client, self.workers, self.progress, placement, busy) as launch:
                    return self._results(self._submit_ranks(launch, work), launch.check, False)
            except AssignmentError:
                time.sleep(random.uniform(0, POLL_SECONDS))  # or two jobs might keep colliding
                continue
            except RebalanceError:
                self.progress.note("more workers have arrived; sharing the solve with them")
            except (CommunicatorError, KilledWorker):
                self.progress.note("a worker was lost; continuing with the remaining workers")
                time.sleep(POLL_SECONDS)  # for the scheduler to learn of it too
            before = latest
            latest = saved_progress()
            restarts = restarts + 1 if latest == before else 0
        raise ClusterError(
            f"Workers were lost {restarts} times in a row without any progress. They may be "
            "running out of memory or of walltime. Check their logs, and raise that limit."
        )

    def _submit_ranks(self, launch: Launch, work: Callable[[Communicator], Any]) -> list[Future]:
        futures = [
            self.client.submit(
                _call,
                self._requirements,
                partial(run_rank, launch.name, launch.assignments, rank, work),
                key=f"solve-{uuid.uuid4().hex}",
                workers=[address],
                priority=1,
            )
            for rank, address in enumerate(launch.assignments)
        ]
        return self._counted(futures)

    def _submit(self, function: Callable[..., Any], items: list[tuple[Any, ...]]) -> list[Future]:
        # Bind the arguments first, or Dask would search their lists and tuples for its own keys.
        calls = [partial(function, *item) for item in items]
        label = getattr(function, "func", function).__name__.strip("_")
        keys = [f"{label}-{uuid.uuid4().hex}" for _ in calls]
        return self._counted(self.client.map(partial(_call, self._requirements), calls, key=keys))

    def _counted(self, futures: list[Future]) -> list[Future]:
        self.rounds += 1
        self.tasks += len(futures)
        return futures

    def _retrying(self, submit: Callable[[], list[Future]]) -> list[Any]:
        """Submit tasks and return their results. Submit them again if workers pause or die.

        Dask gives up on a task after a few of its workers have died, whatever they died of.
        """
        deaths = 0
        detector = _StallDetector(self.client, self.workers)
        while True:
            futures = submit()
            try:
                return self._results(futures, partial(detector.check, futures))
            except _PausedWorkerError:
                self.progress.note("a worker has paused; giving its tasks to the others")
            except KilledWorker:
                deaths += 1
                if deaths == _MAX_ROUND_ATTEMPTS:
                    raise

    def _results(
        self, futures: Sequence[Future], check: Callable[[], object], show_progress: bool = True
    ) -> list[Any]:
        """Wait for all futures, but raise as soon as one of them, or `check`, fails."""
        changed, started = threading.Event(), time.monotonic()
        for future in futures:
            future.add_done_callback(lambda _: changed.set())
        try:
            while True:
                changed.clear()
                statuses = [future.status for future in futures]
                for future, status in zip(futures, statuses, strict=True):
                    if status in ("error", "cancelled"):
                        future.result()
                if show_progress:
                    self.progress.tasks(statuses.count("finished"), len(futures))
                if statuses.count("finished") == len(futures):
                    return self._gather(futures, check)
                seconds = (time.monotonic() - started) * _POLL_SHARE
                if not changed.wait(min(max(seconds, POLL_SECONDS), _MAX_POLL_SECONDS)):
                    check()
        except BaseException:
            with suppress(Exception):
                self.client.cancel(futures)
            raise

    def _gather(self, futures: Sequence[Future], check: Callable[[], object]) -> list[Any]:
        """Fetch the results, and call `check` while waiting.

        A result can still be lost with its worker, and a plain gather might wait for ever.
        """

        async def gather() -> list[Any]:
            return list(await self.client.gather(list(futures), asynchronous=True))

        gathering = on_loop(self.client, gather())
        try:
            while not concurrent.futures.wait([gathering], POLL_SECONDS).done:
                check()
            return list(gathering.result())
        finally:
            gathering.cancel()


class _StallDetector:
    """Detects that none of a round's tasks is running, because the workers are busy or paused."""

    def __init__(self, client: Client, workers: Workers) -> None:
        self._client = client
        self._workers = workers
        self._last_check = time.monotonic()
        self._stall: WaitTimer | None = None
        self._paused = set[str]()

    def check(self, futures: list[Future]) -> None:
        """Raise `_PausedWorkerError` if a worker has paused, or `ClusterError` on a long stall."""
        running = self._workers.at_least(1)
        if time.monotonic() - self._last_check < _STALL_CHECK_SECONDS:
            return
        self._last_check = time.monotonic()
        waiting = {future.key for future in futures if future.status == "pending"}
        with suppress(OSError):  # a worker that has just left cannot answer
            if not waiting or self._is_any_running(waiting):
                self._stall = None
                return
        if paused := set(self._workers.described()) - set(running) - self._paused:
            self._paused |= paused
            raise _PausedWorkerError
        self._stall = self._stall or self._workers.start_wait()
        self._stall.tick("a free thread: the workers are busy with other tasks")

    def _is_any_running(self, keys: set[str]) -> bool:
        # Dask's `call_stack` could tell us too, but it keeps a task's variables alive long after
        # the task has ended.
        holders = [x for x, held in self._client.processing().items() if keys.intersection(held)]
        running = self._client.run(_running_here, workers=holders) if holders else {}
        return any(map(keys.intersection, running.values()))


def _running_here() -> list[str]:
    return list(_running)


def _call(requirements: Requirements, function: Callable[..., Value], *arguments: Any) -> Value:
    """Run a task on a worker. Every task that the runner submits itself is wrapped in this."""
    requirements.check()
    listen(partial(get_worker().log_event, NOTES_TOPIC))
    _running.append(key := str(get_worker().get_current_task()))
    try:
        return converting_storage_errors(partial(function, *arguments))
    finally:
        _running.remove(key)


def _call_and_finish(
    finish: Callable[[Any], Value], function: Callable[..., Any], *values: Any
) -> Value:
    return finish(function(*values))


def balanced_groups(items: Sequence[Item], sizes: Sequence[int], groups: int) -> list[list[Item]]:
    """Split the items, in order, into at most `groups` lists of about equal total size."""
    total = max(1, sum(sizes))
    size_before = 0
    members: dict[int, list[Item]] = {}
    for item, size in zip(items, sizes, strict=True):
        group = min((2 * size_before + size) * groups // (2 * total), groups - 1)
        members.setdefault(group, []).append(item)
        size_before += size
    return list(members.values())

"""List a cluster's workers with their threads and memory, and wait for workers to connect."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from distributed import Client

from ..errors import ClusterError
from .comm import plugin
from .progress import Progress

Value = TypeVar("Value")

POLL_SECONDS = 0.25
# A wait that is longer than this is reported as a warning.
_LONG_SECONDS = 15
_SECONDS_BETWEEN_NOTES = 60


@dataclass(frozen=True)
class Expectation:
    """The workers that a cluster is expected to provide, and how long to wait for them."""

    workers: int = 1  # once all have started
    min_workers: int = 1  # with which the job begins
    timeout: float = 600  # in seconds
    advice: str = "Start workers for this scheduler, or look at their logs."  # after a timeout
    externally_managed: bool = False  # whether someone else decides how many workers there are


@dataclass(frozen=True)
class Capacity:
    """One worker's threads, and its memory in bytes."""

    threads: int
    limit: float
    reserved: float = 0  # by other jobs' SPMD runs
    other_data: float = 0  # what Dask already holds there, such as a user's persisted tables


class WaitTimer:
    """Times one wait: tells the user at intervals what is awaited, and enforces the timeout."""

    def __init__(self, progress: Progress, expected: Expectation) -> None:
        self._progress = progress
        self._expected = expected
        self._started = time.monotonic()
        self._next_note = 1.0

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def tick(self, what: str) -> None:
        """Raise if the wait for `what` has timed out, and otherwise report it if a note is due."""
        if self.seconds > self._expected.timeout:
            raise ClusterError(
                f"Gave up after {self.seconds:.0f} s of waiting for {what}. {self._expected.advice}"
            )
        if self.seconds > self._next_note:
            is_long = self.seconds > _LONG_SECONDS
            (self._progress.long_wait if is_long else self._progress.note)(f"waiting for {what}")
            self._next_note = self.seconds + _SECONDS_BETWEEN_NOTES if is_long else _LONG_SECONDS


def all_workers(client: Client) -> dict[str, dict[str, Any]]:
    """Ask the scheduler to describe every worker, by its address.

    `Client.scheduler_info` goes through a cache, which some releases of Dask refill at any moment
    with only the first five workers.
    """
    assert client.scheduler
    workers: dict[str, dict[str, Any]]
    workers = client.sync(client.scheduler.identity, n_workers=-1)["workers"]
    return workers


class Workers:
    """A client's workers."""

    def __init__(self, client: Client, progress: Progress, expected: Expectation) -> None:
        self._client = client
        self._progress = progress
        self._expected = expected
        self._most_workers_seen: list[Capacity] = []

    def start_wait(self) -> WaitTimer:
        return WaitTimer(self._progress, self._expected)

    def described(self) -> dict[str, dict[str, Any]]:
        """Return what the scheduler knows of each worker that is not closing."""
        if self._client.status != "running":
            raise ClusterError("The connection to the scheduler was lost. Check it, and run again.")
        workers = all_workers(self._client)
        return {
            x: workers[x] for x in sorted(workers) if not workers[x]["status"].startswith("clos")
        }

    def running(self) -> dict[str, Capacity]:
        """Return the workers that take tasks. Dask pauses those that are short of memory."""
        running = {
            address: Capacity(
                worker["nthreads"],
                worker["memory_limit"] or math.inf,
                other_data=worker["metrics"].get("managed_bytes", 0),
            )
            for address, worker in self.described().items()
            if worker["status"] != "paused"
        }
        self._most_workers_seen = max(list(running.values()), self._most_workers_seen, key=len)
        return running

    def anticipated(self) -> list[Capacity]:
        """Return the workers that are connected, that were lost, or that have yet to start.

        Those yet to start are assumed to be like the first connected one. Reservations are left
        out, since the jobs that hold them will end.
        """
        connected = list(self.at_least(1, measured=True).values())
        lost = sorted(self._most_workers_seen, key=lambda worker: worker.limit)[len(connected) :]
        planned = len(getattr(self._client.cluster, "plan", ()))
        coming = connected[:1] * (max(planned, self._expected.workers) - len(connected) - len(lost))
        return [Capacity(worker.threads, worker.limit) for worker in connected + lost + coming]

    def measured(self) -> dict[str, Capacity]:
        """Like `running`, but also ask each worker for its cgroup limit and its reservations."""
        workers = self.running()
        answers = self._client.run(plugin.memory, workers=list(workers), on_error="return")
        measured = {}
        for address, answer in answers.items():
            if isinstance(answer, ClusterError):
                raise answer
            if address in workers and not isinstance(answer, BaseException):
                known = workers[address]
                cgroup_limit, reserved = answer
                limit = min(known.limit, cgroup_limit)
                measured[address] = Capacity(known.threads, limit, reserved, known.other_data)
        return dict(sorted(measured.items()))

    def wait(self, find: Callable[[], Value | None], what: Callable[[], str]) -> Value:
        """Poll `find` until its result is not empty, and return it. `what` describes the wait."""
        timer = self.start_wait()
        dummy_task = None
        while not (result := find()):
            # An adaptive cluster starts workers only while it has tasks, so keep one pending.
            dummy_task = (
                dummy_task
                if dummy_task and not dummy_task.done()
                else self._client.submit(int, pure=False)
            )
            paused = len(self.described()) - len(self.running())
            timer.tick(what() + f"; {paused} paused for lack of memory" * bool(paused))
            time.sleep(POLL_SECONDS)
        return result

    def at_least(self, count: int, measured: bool = False) -> dict[str, Capacity]:
        """Return the workers, once at least `count` of them are running."""

        def enough() -> dict[str, Capacity] | None:
            if len(workers := self.running()) < count:
                return None
            return self.measured() if measured else workers

        return self.wait(enough, lambda: f"workers: {len(self.running())} of {count} are connected")

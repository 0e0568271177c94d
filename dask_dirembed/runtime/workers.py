"""The workers that a job can use, and waiting for them."""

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
_LONG_SECONDS = 15
_SECONDS_BETWEEN_NOTES = 60


@dataclass(frozen=True)
class Expectation:
    """How many workers are on their way, how many to start with, and how long to wait for them."""

    workers: int = 1
    to_start: int = 1
    timeout: float = 600
    advice: str = "Start workers for this scheduler, or look at their logs."
    borrowed: bool = False  # whether someone else decides how many workers there are


@dataclass(frozen=True)
class Capacity:
    """What one worker has."""

    threads: int
    limit: float
    reserved: float = 0  # by other jobs' SPMD runs
    foreign: float = 0  # taken by other people's data


class Patience:
    """One wait, which says what it is for, and which ends."""

    def __init__(self, progress: Progress, expected: Expectation) -> None:
        self._progress = progress
        self._expected = expected
        self._started = time.monotonic()
        self._next_note = 1.0

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def go_on(self, what: str) -> None:
        """Note now and then what is awaited, and raise once that has taken too long."""
        if self.seconds > self._expected.timeout:
            raise ClusterError(
                f"Gave up after {self.seconds:.0f} s of waiting for {what}. {self._expected.advice}"
            )
        if self.seconds > self._next_note:
            long = self.seconds > _LONG_SECONDS
            (self._progress.long_wait if long else self._progress.note)(f"waiting for {what}")
            self._next_note = self.seconds + _SECONDS_BETWEEN_NOTES if long else _LONG_SECONDS


class Workers:
    """A client's workers."""

    def __init__(self, client: Client, progress: Progress, expected: Expectation) -> None:
        self._client = client
        self._progress = progress
        self._expected = expected
        self._most: list[Capacity] = []  # when the cluster was at its largest

    def patience(self) -> Patience:
        return Patience(self._progress, self._expected)

    def described(self) -> dict[str, dict[str, Any]]:
        """Return what the scheduler knows of each worker that is not closing."""
        if self._client.status != "running":
            raise ClusterError("The connection to the scheduler was lost. Check it, and run again.")
        workers = self._client.scheduler_info(n_workers=-1)["workers"]
        return {
            x: workers[x] for x in sorted(workers) if not workers[x]["status"].startswith("clos")
        }

    def running(self) -> dict[str, Capacity]:
        """Return the workers that take tasks. Dask pauses those that are short of memory."""
        running = {
            address: Capacity(
                worker["nthreads"],
                worker["memory_limit"] or math.inf,
                foreign=worker["metrics"].get("managed_bytes", 0),
            )
            for address, worker in self.described().items()
            if worker["status"] != "paused"
        }
        self._most = max(list(running.values()), self._most, key=len)
        return running

    def counted_on(self) -> list[Capacity]:
        """Return the workers that are here, that were lost, or that are on their way.

        The last are taken to be like the first. Other jobs will end, so nothing is reserved.
        """
        here = list(self.at_least(1, measured=True).values())
        lost = sorted(self._most, key=lambda worker: worker.limit)[len(here) :]
        planned = len(getattr(self._client.cluster, "plan", ()))
        coming = here[:1] * (max(planned, self._expected.workers) - len(here) - len(lost))
        return [Capacity(worker.threads, worker.limit) for worker in here + lost + coming]

    def measured(self) -> dict[str, Capacity]:
        """Like `running`, but ask each worker what the scheduler does not know."""
        workers = self.running()
        answers = self._client.run(plugin.memory, workers=list(workers), on_error="return")
        measured = {}
        for address, answer in answers.items():
            if isinstance(answer, ClusterError):
                raise answer
            if address in workers and not isinstance(answer, BaseException):
                known = workers[address]
                limit = min(known.limit, answer[0])
                measured[address] = Capacity(known.threads, limit, answer[1], known.foreign)
        return dict(sorted(measured.items()))

    def wait(self, find: Callable[[], Value | None], what: Callable[[], str]) -> Value:
        """Wait until `find` returns something. `what` says what is missing."""
        patience = self.patience()
        demand = None
        while not (found := find()):
            # An adaptive cluster starts workers only for tasks.
            demand = (
                demand if demand and not demand.done() else self._client.submit(int, pure=False)
            )
            paused = len(self.described()) - len(self.running())
            patience.go_on(what() + f"; {paused} paused for lack of memory" * bool(paused))
            time.sleep(POLL_SECONDS)
        return found

    def at_least(self, count: int, measured: bool = False) -> dict[str, Capacity]:
        """Return the workers, once there are so many."""

        def enough() -> dict[str, Capacity] | None:
            if len(workers := self.running()) < count:
                return None
            return self.measured() if measured else workers

        return self.wait(enough, lambda: f"workers: {len(self.running())} of {count} are here")

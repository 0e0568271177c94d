"""The driver's side of one SPMD run: seating its ranks, and watching over them."""

import math
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Self

from distributed import Client

from .comm import plugin
from .comm.communicator import CommunicatorError
from .comm.transport import PROGRESS_TOPIC, Seat
from .progress import Progress, SolverStep
from .workers import Capacity, Workers

Seating = Callable[[dict[str, Capacity]], dict[str, Seat]]
"""Gives some of the workers a seat each, or gives none if they cannot do the work."""

# A new SPMD run costs its set-up again, so the last one first gets some work done.
_SECONDS_BEFORE_REGROUPING = 3
_WORTH_REGROUPING = 1.2
_SECONDS_BETWEEN_LOOKS = 1
_SECONDS_FOR_A_RANK_TO_START = 10


class NotSeatedError(Exception):
    """A worker could not take its seat, so the others must be seated again."""


def first_workers(count: int) -> Seating:
    """Return a seating of up to so many workers, for work that needs no memory to speak of."""
    return lambda workers: dict.fromkeys(list(workers)[:count], Seat())


class Launch:
    """An SPMD run, whose workers have reserved their memory and take its messages.

    `busy` collects the workers that failed to start a rank, which later runs then do without.
    """

    def __init__(
        self, client: Client, workers: Workers, progress: Progress, seating: Seating, busy: set[str]
    ) -> None:
        self._client = client
        self._workers = workers
        self._progress = progress
        self._seating = seating
        self._busy = busy
        self.name = f"dirembed_{uuid.uuid4().hex}"
        self.seats = workers.wait(self._seat, self._what_is_missing)
        self._on_ranks = partial(client.run, workers=list(self.seats), on_error="ignore")
        self._patience = workers.patience()
        self._looked = time.monotonic()
        self._all_started = self._regrouping = False

    def _seat(self) -> dict[str, Seat]:
        self._offered = self._workers.measured()
        return self._seat_the_free() or self._seating(self._offered)

    def _seat_the_free(self) -> dict[str, Seat]:
        return self._seating({x: has for x, has in self._offered.items() if x not in self._busy})

    def _what_is_missing(self) -> str:
        if any(worker.reserved for worker in self._offered.values()):
            return "another job to give back the workers' memory"
        return f"enough workers to hold the vectors: {len(self._offered)} are here"

    def __enter__(self) -> Self:
        wanted = {
            address: (seat.memory if seat.memory < math.inf else 0, self._offered[address].limit)
            for address, seat in self.seats.items()
        }
        opened = self._on_ranks(plugin.open_run, self.name, wanted)
        if len(opened) < len(wanted) or not all(opened.values()):
            self.__exit__(NotSeatedError)
            raise NotSeatedError if len(opened) == len(wanted) else CommunicatorError
        self._client.subscribe_topic(PROGRESS_TOPIC, self._relay)
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if error and not self._all_started:
            with suppress(Exception):
                if present := set(self.seats) & set(self._workers.described()):
                    self._on_ranks(plugin.close_run, self.name, workers=list(present))

    def _relay(self, event: tuple[float, dict[str, Any]]) -> None:
        news = event[1]
        if news["run"] != self.name:
            return
        if "step" in news:
            self._progress.solver(SolverStep(**news["step"]))
        elif "status" in news:
            self._progress.status(**news["status"])
        else:
            self._progress.note(news["note"])

    def check(self) -> None:
        """Raise if a rank is lost or cannot start, and tell the ranks of workers that arrive."""
        if not set(self.seats) <= set(self._workers.described()):
            raise CommunicatorError
        if time.monotonic() - self._looked < _SECONDS_BETWEEN_LOOKS:
            return
        self._looked = time.monotonic()
        if not self._all_started:
            self._check_the_start()
        elif not self._regrouping and self._patience.seconds > _SECONDS_BEFORE_REGROUPING:
            self._offer_newcomers()

    def _check_the_start(self) -> None:
        started = self._on_ranks(plugin.steer, self.name, False)
        late = {address for address in self.seats if not started.get(address)}
        self._all_started = not late
        if late and self._patience.seconds > _SECONDS_FOR_A_RANK_TO_START:
            self._busy |= late
            if self._seat_the_free():
                self._progress.note(f"going on without {min(late)}, which is busy or paused")
                raise NotSeatedError
            self._patience.go_on(f"the worker at {min(late)}, which is busy or paused")

    def _offer_newcomers(self) -> None:
        running = self._workers.running()
        if newcomers := {x: running[x] for x in running.keys() - self._offered.keys()}:
            stayed = {x: self._offered[x] for x in self.seats}
            if len(self._seating(stayed | newcomers)) >= _WORTH_REGROUPING * len(self.seats):
                self._on_ranks(plugin.steer, self.name, True)
                self._regrouping = True

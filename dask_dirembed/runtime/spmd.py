"""The driver's side of one SPMD run: place its ranks on workers, and monitor them.

In an SPMD run (single program, multiple data), each chosen worker runs one long task, its rank. All
ranks run the same function on their own row blocks, and exchange messages directly, as in MPI.
"""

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
from .comm.transport import PROGRESS_TOPIC, RankAssignment
from .progress import Progress, SolverStep
from .workers import Capacity, Workers

RankAssigner = Callable[[dict[str, Capacity]], dict[str, RankAssignment]]
"""Maps the available workers to assignments for some of them, or to {} if they are too few."""

# To rebalance is to restart a run on more workers. That repeats the set-up, so a run first works
# for at least this long.
_SECONDS_BEFORE_REBALANCING = 3
# The factor by which the number of ranks must grow for that restart to be worth its cost.
_MIN_GROWTH_TO_REBALANCE = 1.2
_SECONDS_BETWEEN_CHECKS = 1
# A worker whose rank has not started by then counts as busy.
_SECONDS_FOR_A_RANK_TO_START = 10


class AssignmentError(Exception):
    """A worker could not reserve its memory or start its rank, so the ranks must be placed anew."""


def first_workers(count: int) -> RankAssigner:
    """Return a placement on up to `count` workers, for work that needs hardly any memory."""
    return lambda workers: dict.fromkeys(list(workers)[:count], RankAssignment())


class Launch:
    """One attempt at an SPMD run. Entering it reserves the workers' memory and opens mailboxes.

    Workers that fail to start a rank are added to `busy`, and later attempts avoid them.
    """

    def __init__(
        self,
        client: Client,
        workers: Workers,
        progress: Progress,
        placement: RankAssigner,
        busy: set[str],
    ) -> None:
        self._client = client
        self._workers = workers
        self._progress = progress
        self._placement = placement
        self._busy = busy
        self.name = f"dirembed_{uuid.uuid4().hex}"
        self.assignments = workers.wait(self._place_ranks, self._describe_wait)
        self._run_on_ranks = partial(client.run, workers=list(self.assignments), on_error="ignore")
        self._timer = workers.start_wait()
        self._last_check = time.monotonic()
        self._all_started = self._rebalancing = False

    def _place_ranks(self) -> dict[str, RankAssignment]:
        self._available = self._workers.measured()
        return self._place_on_free_workers() or self._placement(self._available)

    def _place_on_free_workers(self) -> dict[str, RankAssignment]:
        return self._placement(
            {x: worker for x, worker in self._available.items() if x not in self._busy}
        )

    def _describe_wait(self) -> str:
        if any(worker.reserved for worker in self._available.values()):
            return "another job to release the workers' memory"
        return f"enough workers to hold the vectors: {len(self._available)} are connected"

    def __enter__(self) -> Self:
        reservations = {
            address: (
                assignment.memory if assignment.memory < math.inf else 0,
                self._available[address].limit,
            )
            for address, assignment in self.assignments.items()
        }
        opened = self._run_on_ranks(plugin.open_run, self.name, reservations)
        if len(opened) < len(reservations) or not all(opened.values()):
            self.__exit__(AssignmentError)
            raise AssignmentError if len(opened) == len(reservations) else CommunicatorError
        self._client.subscribe_topic(PROGRESS_TOPIC, self._forward_progress)
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if error and not self._all_started:
            with suppress(Exception):
                if present := set(self.assignments) & set(self._workers.described()):
                    self._run_on_ranks(plugin.close_run, self.name, workers=list(present))

    def _forward_progress(self, event: tuple[float, dict[str, Any]]) -> None:
        report = event[1]
        if report["run"] != self.name:
            return
        if "step" in report:
            self._progress.solver(SolverStep(**report["step"]))
        elif "status" in report:
            self._progress.status(**report["status"])
        else:
            self._progress.note(report["note"])

    def check(self) -> None:
        """Raise if a rank is lost or cannot start. Ask for a rebalance if workers have arrived."""
        if not set(self.assignments) <= set(self._workers.described()):
            raise CommunicatorError
        if time.monotonic() - self._last_check < _SECONDS_BETWEEN_CHECKS:
            return
        self._last_check = time.monotonic()
        if not self._all_started:
            self._check_ranks_started()
        elif not self._rebalancing and self._timer.seconds > _SECONDS_BEFORE_REBALANCING:
            self._rebalance_onto_new_workers()

    def _check_ranks_started(self) -> None:
        started = self._run_on_ranks(plugin.heartbeat, self.name, False)
        late = {address for address in self.assignments if not started.get(address)}
        self._all_started = not late
        if late and self._timer.seconds > _SECONDS_FOR_A_RANK_TO_START:
            self._busy |= late
            if self._place_on_free_workers():
                self._progress.note(f"going on without {min(late)}, which is busy or paused")
                raise AssignmentError
            self._timer.tick(f"the worker at {min(late)}, which is busy or paused")

    def _rebalance_onto_new_workers(self) -> None:
        running = self._workers.running()
        if arrived := {x: running[x] for x in running.keys() - self._available.keys()}:
            in_use = {x: self._available[x] for x in self.assignments}
            ranks = len(self._placement(in_use | arrived))
            if ranks >= _MIN_GROWTH_TO_REBALANCE * len(self.assignments):
                self._run_on_ranks(plugin.heartbeat, self.name, True)
                self._rebalancing = True

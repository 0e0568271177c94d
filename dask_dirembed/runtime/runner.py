"""The driver's side of all distributed work: rounds of ordinary tasks, and teams."""

import os
import threading
import uuid
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from distributed import Client, Future, KilledWorker

from ..errors import ClusterError
from .link import PROGRESS_TOPIC, TeamBrokenError, open_mailbox, run_member
from .progress import Progress, SolverStep
from .team import Team

Item = TypeVar("Item")
Value = TypeVar("Value")

_POLL_SECONDS = 0.25
_TEAM_ATTEMPTS = 5
_WORKER_WAIT_SECONDS = 600


class Runner:
    """Runs a job's work on a Dask client, and counts what it asked of the scheduler."""

    def __init__(self, client: Client, progress: Progress) -> None:
        self.client, self.progress = client, progress
        self.rounds = self.tasks = 0

    @property
    def dashboard(self) -> str:
        """The address of Dask's dashboard."""
        info = self.client.scheduler_info()
        if info["address"].startswith("inproc"):
            # Dask would name the machine's public address, where nothing listens.
            return f"http://127.0.0.1:{info['services']['dashboard']}/status"
        return self.client.dashboard_link

    def workers(self) -> dict[str, int]:
        """The number of threads of each worker, once there is at least one."""
        while not (threads := self.client.nthreads()):
            self.progress.note("waiting for a worker")
            try:
                self.client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
            except TimeoutError:
                raise ClusterError(
                    f"No worker arrived in {_WORKER_WAIT_SECONDS} s. "
                    "Start workers for this scheduler, or look at their logs."
                ) from None
        return dict(sorted(threads.items()))

    def resources(self) -> dict[str, tuple[int, int | None]]:
        """Each worker's threads and memory limit."""
        while True:
            self.workers()
            if workers := self.client.scheduler_info(n_workers=-1)["workers"]:
                return {name: (w["nthreads"], w["memory_limit"]) for name, w in workers.items()}

    def slots(self) -> int:
        """How many tasks can run at once."""
        return sum(self.workers().values())

    def check_shared(self, *folders: Path) -> None:
        """Make sure that every worker sees these folders of the driver's."""
        self.workers()
        answers = self.client.run(_unseen, list(map(str, folders)), on_error="ignore")
        for address, unseen in answers.items():
            if unseen:
                raise ClusterError(
                    f"The worker at {address} cannot write to {unseen[0]}. Put the output and "
                    "--work-dir on a filesystem that the driver and all workers share."
                )

    def map(self, function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        """One task for each item. Dask runs a task again if its worker is lost."""
        futures = self._submit(function, items)
        return self._results(futures, futures)

    def compute(self, delayed: list[Any]) -> list[Any]:
        """Compute Dask collections, such as the partitions of a user's table."""
        futures = self.client.compute(delayed)
        self.rounds += 1
        self.tasks += len(futures)
        return self._results(futures, futures)

    def reduce(
        self,
        function: Callable[[Item], Value],
        items: Iterable[Item],
        merge: Callable[[Value, Value], Value],
    ) -> Value:
        """Like `map`, then merge the results in pairs on the workers."""
        level = leaves = self._submit(function, items)
        while len(level) > 1:
            pairs = zip(level[::2], level[1::2], strict=False)
            merged = [self.client.submit(merge, *pair, pure=False) for pair in pairs]
            self.tasks += len(merged)
            level = merged + level[2 * len(merged) :]
        del leaves  # so that each partial result is freed once it is merged
        result: Value = self._results(level, level)[0]
        return result

    def together(self, work: Callable[[Team], Value], most_members: int) -> list[Value]:
        """Run `work` on a team of workers, and again on a new team if one of them is lost."""
        for _ in range(_TEAM_ATTEMPTS):
            try:
                return self._run_team(work, list(self.workers())[:most_members])
            except (TeamBrokenError, KilledWorker):
                self.progress.note("a worker was lost; carrying on with those that are there")
        raise ClusterError(
            f"Workers were lost {_TEAM_ATTEMPTS} times in a row. They may be running out of "
            "memory: look at their logs, and raise --memory-limit or add workers."
        )

    def _run_team(self, work: Callable[[Team], Value], addresses: list[str]) -> list[Value]:
        name = f"dirembed_{uuid.uuid4().hex}"
        opened = self.client.run(open_mailbox, name, workers=addresses, on_error="ignore")
        if len(opened) < len(addresses):
            raise TeamBrokenError

        def relay(event: tuple[float, dict[str, Any]]) -> None:
            if event[1]["team"] == name:
                self.progress.solver(SolverStep(**event[1]["step"]))

        def check_members() -> None:
            if not set(addresses) <= set(self.client.nthreads()):
                raise TeamBrokenError

        self.client.subscribe_topic(PROGRESS_TOPIC, relay)
        member = partial(run_member, name, addresses, work=work)
        futures = [
            self.client.submit(member, rank, key=f"solve-{uuid.uuid4().hex}", workers=[address])
            for rank, address in enumerate(addresses)
        ]
        self.rounds += 1
        self.tasks += len(futures)
        return self._results(futures, [], check_members)

    def _submit(self, function: Callable[[Item], Any], items: Iterable[Item]) -> list[Future[Any]]:
        # Bound arguments stay opaque, where Dask would search lists and tuples for its own keys.
        calls = [partial(function, item) for item in items]
        label = getattr(function, "func", function).__name__.strip("_")
        keys = [f"{label}-{uuid.uuid4().hex}" for _ in calls]
        self.rounds += 1
        self.tasks += len(calls)
        return list(self.client.map(_call, calls, key=keys))

    def _results(
        self,
        futures: Sequence[Future[Any]],
        shown: Sequence[Future[Any]],
        check: Callable[[], None] = lambda: None,
    ) -> list[Any]:
        """Wait for all futures, but raise as soon as one fails."""
        changed = threading.Event()
        for future in futures:
            future.add_done_callback(lambda _: changed.set())
        try:
            while True:
                changed.clear()
                statuses = [future.status for future in futures]
                for future, status in zip(futures, statuses, strict=True):
                    if status in ("error", "cancelled"):
                        future.result()
                if shown:
                    self.progress.tasks(statuses.count("finished"), len(shown))
                if statuses.count("finished") == len(futures):
                    return list(self.client.gather(list(futures)))
                if not changed.wait(_POLL_SECONDS):
                    check()
        except BaseException:
            with suppress(Exception):
                self.client.cancel(futures)
            raise


def _unseen(folders: list[str]) -> list[str]:
    return [folder for folder in folders if not os.access(folder, os.W_OK)]


def _call(call: Callable[[], Value]) -> Value:
    return call()


def share_out(items: Sequence[Item], sizes: Sequence[int], groups: int) -> list[list[Item]]:
    """Cut items into at most `groups` runs of about equal size."""
    total, before = max(1, sum(sizes)), 0
    runs: dict[int, list[Item]] = {}
    for item, size in zip(items, sizes, strict=True):
        runs.setdefault(min((2 * before + size) * groups // (2 * total), groups - 1), []).append(
            item
        )
        before += size
    return list(runs.values())

"""The worker's side of an SPMD run: messages go between workers, bypassing the scheduler."""

import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from typing import Any

from distributed import secede
from threadpoolctl import threadpool_limits

from ..memory import release_unused
from ..progress import ProgressEvent, SolverStep
from .communicator import Communicator, CommunicatorError
from .local_socket import LocalConnection, LocalListener
from .mailbox import CHECK_SECONDS, pack, unpack
from .plugin import CurrentWorker

PROGRESS_TOPIC = "dirembed-progress"


@dataclass(frozen=True)
class RankAssignment:
    """One rank's part of an SPMD run: its number of row blocks, and its memory."""

    blocks: int = 1
    memory: float = 0  # the bytes that it may use


class _WorkerTransport:
    """A `Transport` over local connections where possible, and otherwise over Dask's."""

    def __init__(self, worker: CurrentWorker, name: str, addresses: list[str], rank: int) -> None:
        if worker.run is None:
            raise CommunicatorError("the worker was restarted")
        self._worker = worker
        self._run = worker.run
        self._run.started = True
        self._name = name
        self._addresses = addresses
        self._rank = rank
        self._listener = LocalListener(f"{name}-{rank}", self._run.mailbox.put)
        self._connections: dict[int, LocalConnection | None] = {}
        self._last_report = 0.0
        self._listening = False

    def wait_for_all_ranks(self, comm: Communicator) -> None:
        """Wait until all ranks are listening. Until then, a local connection could be refused."""
        comm.all_reduce(0)
        self._listening = True

    def send(self, step: int, rank: int, value: Any, zero_copy: bool) -> None:
        if self._listening and rank not in self._connections:
            self._connections[rank] = LocalConnection.to(f"{self._name}-{rank}")
        if connection := self._connections.get(rank):
            try:
                connection.send(step, self._rank, pack(value, zero_copy), self.check)
            except OSError:
                raise CommunicatorError("a rank cannot be reached") from None
        else:
            self._worker.send(self._addresses[rank], step, pack(value, zero_copy))

    def receive(self, step: int, senders: Iterable[int]) -> dict[int, Any]:
        return {rank: unpack(self._run.mailbox.take(step, rank, self.check)) for rank in senders}

    def close(self) -> None:
        self._worker.close()
        self._listener.close()
        for connection in filter(None, self._connections.values()):
            connection.close()

    def report(self, event: ProgressEvent) -> None:
        if isinstance(event, str):
            self._worker.log_event(PROGRESS_TOPIC, {"run": self._name, "note": event})
            return
        final = isinstance(event, SolverStep) and event.final
        if final or time.monotonic() - self._last_report >= CHECK_SECONDS:
            self._last_report = time.monotonic()
            kind = "step" if isinstance(event, SolverStep) else "status"
            self._worker.log_event(PROGRESS_TOPIC, {"run": self._name, kind: asdict(event)})

    @property
    def should_rebalance(self) -> bool:
        return self._run.should_rebalance

    def check(self) -> None:
        if not self._worker.is_task_active:
            raise CommunicatorError("the run was cancelled")
        if self._worker.unreachable:
            raise CommunicatorError("a rank cannot be reached")


def run_rank(
    name: str,
    assignments: dict[str, RankAssignment],
    rank: int,
    work: Callable[[Communicator], Any],
) -> Any:
    """Run `work` as one rank. This is a worker's single task for the whole SPMD run."""
    worker = CurrentWorker(name, rank)
    transport = _WorkerTransport(worker, name, list(assignments), rank)
    # Leave Dask's thread pool, or two SPMD runs could each wait for a thread that the other holds.
    secede()
    shares = [assignment.blocks for assignment in assignments.values()]
    memory = list(assignments.values())[rank].memory
    try:
        # Each thread works on its own row blocks, so BLAS must not start more of its own.
        with ThreadPoolExecutor(worker.threads) as pool, threadpool_limits(1, "blas"):
            comm = Communicator(rank, shares, transport, pool, worker.threads, memory)
            transport.wait_for_all_ranks(comm)
            return work(comm)
    finally:
        transport.close()
        release_unused()

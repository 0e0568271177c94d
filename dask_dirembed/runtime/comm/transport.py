"""The worker's side of an SPMD run: messages go from worker to worker, not by the scheduler."""

import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from typing import Any

from distributed import secede
from threadpoolctl import threadpool_limits

from ..memory import release_unused
from ..progress import News, SolverStep
from .communicator import Communicator, CommunicatorError
from .local_socket import LocalConnection, LocalListener
from .mailbox import CHECK_SECONDS, pack, unpack
from .plugin import OwnWorker

PROGRESS_TOPIC = "dirembed-progress"


@dataclass(frozen=True)
class Seat:
    """What one worker does in an SPMD run."""

    blocks: int = 1
    memory: float = 0  # the bytes that it may use


class _WorkerTransport:
    """A `Transport` over local connections where possible, and otherwise over Dask's."""

    def __init__(self, worker: OwnWorker, name: str, addresses: list[str], rank: int) -> None:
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

    def greet(self, comm: Communicator) -> None:
        """Wait until all ranks listen. Until then, a local connection would find nobody."""
        comm.all_reduce(0)
        self._listening = True

    def send(self, step: int, rank: int, value: Any, lend: bool) -> None:
        if self._listening and rank not in self._connections:
            self._connections[rank] = LocalConnection.to(f"{self._name}-{rank}")
        if connection := self._connections.get(rank):
            try:
                connection.send(step, self._rank, pack(value, lend), self.check)
            except OSError:
                raise CommunicatorError("a rank cannot be reached") from None
        else:
            self._worker.send(self._addresses[rank], step, pack(value, lend))

    def receive(self, step: int, senders: Iterable[int]) -> dict[int, Any]:
        return {rank: unpack(self._run.mailbox.take(step, rank, self.check)) for rank in senders}

    def close(self) -> None:
        self._worker.close()
        self._listener.close()
        for connection in filter(None, self._connections.values()):
            connection.close()

    def report(self, news: News) -> None:
        if isinstance(news, str):
            self._worker.log_event(PROGRESS_TOPIC, {"run": self._name, "note": news})
            return
        final = isinstance(news, SolverStep) and news.final
        if final or time.monotonic() - self._last_report >= CHECK_SECONDS:
            self._last_report = time.monotonic()
            kind = "step" if isinstance(news, SolverStep) else "status"
            self._worker.log_event(PROGRESS_TOPIC, {"run": self._name, kind: asdict(news)})

    @property
    def should_regroup(self) -> bool:
        return self._run.should_regroup

    def check(self) -> None:
        if not self._worker.is_wanted:
            raise CommunicatorError("the work was called off")
        if self._worker.unreachable:
            raise CommunicatorError("a rank cannot be reached")


def run_rank(
    name: str, seats: dict[str, Seat], rank: int, work: Callable[[Communicator], Any]
) -> Any:
    """Run `work` as one rank. This is a worker's single task for the whole SPMD run."""
    worker = OwnWorker(name, rank)
    transport = _WorkerTransport(worker, name, list(seats), rank)
    # Two SPMD runs that each held a thread which the other waits for would never finish.
    secede()
    shares = [seat.blocks for seat in seats.values()]
    memory = list(seats.values())[rank].memory
    try:
        # Threads share out the row blocks, so BLAS must not start more of its own.
        with ThreadPoolExecutor(worker.threads) as pool, threadpool_limits(1, "blas"):
            comm = Communicator(rank, shares, transport, pool, worker.threads, memory)
            transport.greet(comm)
            return work(comm)
    finally:
        transport.close()
        release_unused()

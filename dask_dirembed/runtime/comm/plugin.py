"""The Dask worker plugin that carries ranks' messages, and keeps each run's memory reservation.

All use of the internals of Dask's workers is in this module.
"""

import asyncio
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, cast

import distributed
from distributed import Client, WorkerPlugin, get_worker
from distributed.comm import CommClosedError
from distributed.protocol import to_serialize

from ...errors import ClusterError
from ..memory import cgroup_limit
from .mailbox import Frames, Mailbox

_NAME = "dirembed"
_HANDLER = "dirembed_messages"
# The undocumented attributes of a worker that are used here. They are checked before a run.
_INTERNALS = (
    "handlers", "plugin_add", "rpc.connect", "rpc.reuse", "state.tasks", "state.nthreads",
    "loop.asyncio_loop", "get_current_task", "status.name",
)  # fmt: skip
# A run whose driver has not been heard from for this long, and whose rank never started, is over.
_ABANDONED_SECONDS = 120
# Smaller frames are copied into the message, and larger ones are sent as buffers of their own.
_INLINE_BYTES = 1 << 12


@dataclass
class RunState:
    """A worker's state for one SPMD run."""

    reserved: float  # bytes of the worker's memory
    mailbox: Mailbox = field(default_factory=Mailbox)
    last_heartbeat: float = field(default_factory=time.monotonic)
    started: bool = False
    should_rebalance: bool = False

    @property
    def is_abandoned(self) -> bool:
        return not self.started and time.monotonic() - self.last_heartbeat > _ABANDONED_SECONDS


class Plugin(WorkerPlugin):
    """Keeps a worker's runs, of any number of jobs, and delivers their messages."""

    def setup(self, worker: Any) -> None:
        self.runs: dict[str, RunState] = {}
        worker.handlers[_HANDLER] = self.receive

    def teardown(self, worker: Any) -> None:
        worker.handlers.pop(_HANDLER, None)

    def reserved(self) -> float:
        self.runs = {name: run for name, run in self.runs.items() if not run.is_abandoned}
        return sum(run.reserved for run in self.runs.values())

    async def receive(self, comm: Any, run: str, sender: int) -> None:
        """Receive one rank's messages, on a connection that it keeps for the whole run."""
        with suppress(CommClosedError):
            while message := await comm.read():
                if state := self.runs.get(run):
                    state.mailbox.put(message["step"], sender, list(message["frames"]))


async def _plugin(worker: Any) -> Plugin:
    """Return a worker's plugin, added on first use so that other workers need not import it."""
    if _NAME not in worker.plugins:
        try:
            attrgetter(*_INTERNALS)(worker)
        except AttributeError as error:
            raise ClusterError(
                f"This job needs parts of a worker that distributed {distributed.__version__} "
                f"lacks ({error}). Upgrade dask-dirembed, or install an earlier Dask."
            ) from None
        await worker.plugin_add(plugin=Plugin(), name=_NAME, catch_errors=False)
    return cast(Plugin, worker.plugins[_NAME])


async def memory(dask_worker: Any) -> tuple[float, float]:
    """Return the limit of a worker's control group, and what running jobs have reserved."""
    return cgroup_limit(), (await _plugin(dask_worker)).reserved()


async def open_run(
    name: str, reservations: dict[str, tuple[float, float]], dask_worker: Any
) -> bool:
    """Reserve a run's memory on this worker, and open its mailbox. Return False if it cannot fit.

    `reservations` gives, for each worker's address, the bytes to reserve and its memory limit.
    """
    plugin = await _plugin(dask_worker)
    size, limit = reservations[dask_worker.address]
    if plugin.reserved() + size > limit + 1:  # to within rounding
        return False
    plugin.runs[name] = RunState(size)
    return True


async def heartbeat(name: str, rebalance: bool, dask_worker: Any) -> bool:
    """Keep a run alive, and pass on any request to rebalance. Return whether its rank started."""
    run = (await _plugin(dask_worker)).runs.get(name)
    if run:
        run.last_heartbeat = time.monotonic()
        run.should_rebalance = rebalance
    return run is None or run.started


async def close_run(name: str, dask_worker: Any) -> None:
    """Drop a run whose rank never started. A rank that did start closes its run itself."""
    runs = (await _plugin(dask_worker)).runs
    if name in runs and not runs[name].started:
        del runs[name]


def on_loop(client: Client, coroutine: Any) -> Any:
    """Start a coroutine on a client's event loop, and return its concurrent future."""
    return asyncio.run_coroutine_threadsafe(coroutine, cast(Any, client).loop.asyncio_loop)


class CurrentWorker:
    """The worker that runs the current task, as one rank uses it."""

    def __init__(self, name: str, rank: int) -> None:
        self._worker: Any = get_worker()
        self._task = self._worker.get_current_task()
        self._header = {"op": _HANDLER, "run": name, "sender": rank, "reply": False}
        self._queues: dict[str, deque[dict[str, Any] | None]] = {}
        self._message_queued: dict[str, asyncio.Event] = {}
        self._senders: list[asyncio.Task[None]] = []
        self._plugin: Any = self._worker.plugins.get(_NAME)
        self.run: RunState | None = getattr(self._plugin, "runs", {}).get(name)
        self.threads: int = self._worker.state.nthreads
        self.unreachable = False

    @property
    def is_task_active(self) -> bool:
        """Whether the driver still waits for the task, and the worker is not closing."""
        task = self._worker.state.tasks.get(self._task)
        running = task is not None and task.state in ("executing", "long-running")
        return running and self._worker.status.name not in ("closing", "closed", "failed")

    def log_event(self, topic: str, event: Any) -> None:
        self._worker.log_event(topic, event)

    def send(self, address: str, step: int, frames: Frames) -> None:
        """Queue a message on Dask's connection to another worker."""
        parts = [
            bytes(x) if len(x) < _INLINE_BYTES else to_serialize(memoryview(x)) for x in frames
        ]
        message = {"step": step, "frames": parts}
        self._worker.loop.asyncio_loop.call_soon_threadsafe(self._queue, address, message)

    def close(self) -> None:
        """End the run on this worker. Messages that are already queued are still sent."""
        self._worker.loop.asyncio_loop.call_soon_threadsafe(self._close)

    def _close(self) -> None:
        self._plugin.runs.pop(self._header["run"], None)
        for address in self._queues:
            self._queue(address, None)

    def _queue(self, address: str, message: dict[str, Any] | None) -> None:
        if address not in self._queues:
            self._queues[address] = deque()
            self._message_queued[address] = asyncio.Event()
            self._senders.append(asyncio.create_task(self._send_all(address)))
        self._queues[address].append(message)
        self._message_queued[address].set()

    async def _send_all(self, address: str) -> None:
        """Send the messages queued for a worker until a None, which tells it that they end."""
        queue, queued = self._queues[address], self._message_queued[address]
        try:
            comm = await self._worker.rpc.connect(address)
            try:
                await comm.write(self._header)
                while True:
                    await queued.wait()
                    queued.clear()
                    while queue:
                        message = queue.popleft()
                        await comm.write(message or {})
                        if message is None:
                            return
            finally:
                self._worker.rpc.reuse(address, comm)
        except (OSError, RuntimeError):
            self.unreachable = True

"""Point-to-point messages and collective operations between the ranks of an SPMD run, as in MPI.

The all-gather is that of Bruck, Ho, Kipnis, Upfal and Weathersby, "Efficient algorithms for
all-to-all communications in multiport message-passing systems", IEEE Trans. Parallel Distrib. Syst.
8(11), 1997, with one port. Sums go by recursive doubling and broadcasts by a binomial tree, as in
Thakur, Rabenseifner and Gropp, "Optimization of collective communication operations in MPICH", Int.
J. High Perform. Comput. Appl. 19(1), 2005.
"""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from typing import Any, Protocol, TypeVar

import numpy as np

from ..progress import ProgressEvent

Item = TypeVar("Item")
Value = TypeVar("Value")


class CommunicatorError(Exception):
    """A rank has been lost, or the driver has cancelled the run."""


class RebalanceError(Exception):
    """The ranks have saved a checkpoint and stopped, so that the run can restart on more ranks."""


class Transport(Protocol):
    """A rank's connection to the other ranks and to the driver."""

    def send(self, step: int, rank: int, value: Any, zero_copy: bool) -> None:
        """Start sending a value. See `Communicator.send`."""

    def receive(self, step: int, senders: Iterable[int]) -> dict[int, Any]:
        """Wait for the value that each of `senders` sent in this step."""

    def report(self, event: ProgressEvent) -> None:
        """Send a progress event to the driver, without waiting."""

    def check(self) -> None:
        """Raise if the run was cancelled, or a rank cannot be reached."""

    @property
    def should_rebalance(self) -> bool: ...


class Communicator:
    """One rank's handle on an SPMD run. The default is a single rank.

    Every rank must call the methods that communicate in the same order. Each round of messages has
    a number, its `step`, which serves as MPI's tag.
    """

    def __init__(
        self,
        rank: int = 0,
        shares: Sequence[int] = (1,),
        transport: Transport | None = None,
        pool: ThreadPoolExecutor | None = None,
        threads: int = 1,
        memory: float = math.inf,
    ) -> None:
        self.rank = rank
        self.shares = shares  # each rank's part of the work, in any unit
        self.size = len(shares)
        self.memory = memory  # the bytes that this rank may use
        self._step = 0
        self.threads = threads
        self._transport = transport
        self._pool = pool

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    @property
    def should_rebalance(self) -> bool:
        """Whether the driver wants a restart on more workers. Ranks hear it at different times."""
        return self._transport is not None and self._transport.should_rebalance

    def self_only(self) -> "Communicator":
        """A communicator of this rank alone, with its threads."""
        return Communicator(pool=self._pool, threads=self.threads)

    def map(self, function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
        """Apply a function to each item, on this rank's threads."""
        if self._transport:
            self._transport.check()
        if self._pool is None or self.threads == 1 or len(items) < 2:
            return [function(item) for item in items]
        results: list[Any] = [None] * len(items)
        waiting = iter(range(len(items)))

        def drain() -> None:
            for index in waiting:
                results[index] = function(items[index])

        futures = [self._pool.submit(drain) for _ in range(min(self.threads, len(items)) - 1)]
        drain()
        for future in futures:
            future.result()
        return results

    def next_step(self) -> int:
        """Return the tag for the next round of `send` and `receive`."""
        self._step += 1
        return self._step

    def send(self, step: int, rank: int, value: Any, zero_copy: bool = False) -> None:
        """Start sending a value. With `zero_copy`, its arrays must never be changed afterwards."""
        assert self._transport
        self._transport.send(step, rank, value, zero_copy)

    def receive(self, step: int, senders: Iterable[int]) -> dict[int, Any]:
        return self._transport.receive(step, senders) if self._transport else {}

    def exchange(
        self, outgoing: dict[int, Any], senders: Iterable[int], zero_copy: bool = False
    ) -> dict[int, Any]:
        """Send a value to each other rank in `outgoing`, and return one from each of `senders`."""
        step = self.next_step()
        for rank, value in outgoing.items():
            self.send(step, rank, value, zero_copy)
        return self.receive(step, senders)

    def all_to_all(self, values: Sequence[Value]) -> list[Value]:
        """Send values[k] to rank k, and return the values received, in the order of the ranks."""
        others = {rank: value for rank, value in enumerate(values) if rank != self.rank}
        received = self.exchange(others, others) | {self.rank: values[self.rank]}
        return [received[rank] for rank in range(self.size)]

    def all_gather(self, value: Value) -> list[Value]:
        """Every rank's value, in order, in log₂(size) steps (Bruck's algorithm)."""
        known = [value]  # known[k] is the value of rank + k
        while len(known) < self.size:
            distance = len(known)
            sender, receiver = (
                (self.rank + distance) % self.size,
                (self.rank - distance) % self.size,
            )
            known += self.exchange({receiver: known[: self.size - distance]}, [sender])[sender]
        return [known[(rank - self.rank) % self.size] for rank in range(self.size)]

    def all_reduce(self, value: Any) -> Any:
        """The sum over all ranks, bit for bit the same on each."""
        if self.size == 1:
            return value
        # Recursive doubling needs a power of two ranks, the core. Each rank beyond the core sends
        # its value to a partner inside it, and gets the sum back at the end.
        core = 1 << (self.size.bit_length() - 1)
        partner = self.rank ^ core
        first, *rounds, last = (self.next_step() for _ in range(core.bit_length() + 1))
        if self.rank >= core:
            self.send(first, partner, value)
            return self.receive(last, [partner])[partner]
        if partner < self.size:
            value = np.add(value, self.receive(first, [partner])[partner])
        for bit, step in enumerate(rounds):
            other = self.rank ^ (1 << bit)
            self.send(step, other, value)
            value = np.add(value, self.receive(step, [other])[other])
        if partner < self.size:
            self.send(last, partner, value)
        return value

    def gather(self, value: Value) -> list[Value]:
        """Every rank's value on the root, and an empty list elsewhere."""
        if self.is_root:
            return [value, *self.exchange({}, range(1, self.size)).values()]
        self.exchange({0: value}, [])
        return []

    def scatter(self, values: Sequence[Value]) -> Value:
        """Hand out the root's values, one to each rank."""
        if self.is_root:
            self.exchange(dict(enumerate(values[1:], start=1)), [])
            return values[0]
        value: Value = self.exchange({}, [0])[0]
        return value

    def broadcast(self, compute: Callable[..., Value], *args: Any) -> Value:
        """Call `compute` on the root alone, and return its result on every rank.

        LAPACK may pick different signs on different processors, so ranks must not each call it.
        """
        step = self.next_step()
        stride = 1 << self.rank.bit_length()
        parent = self.rank - stride // 2
        value: Value = compute(*args) if self.is_root else self.receive(step, [parent])[parent]
        while self.rank + stride < self.size:
            self.send(step, self.rank + stride, value)
            stride *= 2
        return value

    def report(self, event: ProgressEvent) -> None:
        """Send a progress event to the driver. Only the root's events are sent."""
        if self._transport and self.is_root:
            self._transport.report(event)


class cached_property(functools.cached_property[Value]):
    """A cached property that takes no lock, as in Python 3.12, so ranks may communicate in it.

    In 3.11 all instances share one lock, so two ranks in one process would deadlock.
    """

    def __init__(self, function: Callable[[Any], Value]) -> None:
        super().__init__(function)
        self.lock = nullcontext()

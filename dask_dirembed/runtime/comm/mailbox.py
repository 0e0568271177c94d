"""Serialise messages between ranks, and buffer those that arrive until they are received."""

import pickle
import threading
from collections.abc import Callable
from typing import Any

Frames = list[Any]
"""A pickle, and then the buffers of any arrays that were pickled out of band."""

# The interval at which a blocked rank checks whether its run was cancelled.
CHECK_SECONDS = 0.1


def pack(value: Any, zero_copy: bool) -> Frames:
    """Serialise a value. With `zero_copy`, the frames share the memory of its arrays."""
    buffers = list[pickle.PickleBuffer]()
    head = pickle.dumps(value, 5, buffer_callback=buffers.append if zero_copy else None)
    return [head, *(buffer.raw() for buffer in buffers)]


def unpack(frames: Frames) -> Any:
    buffers = (bytearray(x) if memoryview(x).readonly else x for x in frames[1:])
    return pickle.loads(frames[0], buffers=buffers)


class Mailbox:
    """The messages that have arrived, by sender and step (the tag of a round of messages)."""

    def __init__(self) -> None:
        self._messages: dict[tuple[int, int], Frames] = {}
        self._arrival = threading.Condition()
        self._awaited: tuple[int, int] | None = None

    def put(self, step: int, sender: int, frames: Frames) -> None:
        with self._arrival:
            self._messages[step, sender] = frames
            if (step, sender) == self._awaited:  # waking the rank for any other only takes time
                self._arrival.notify()

    def take(self, step: int, sender: int, check: Callable[[], None]) -> Frames:
        """Wait for a message, and meanwhile call `check`, which raises if none can come."""
        with self._arrival:
            self._awaited = step, sender
            while (step, sender) not in self._messages:
                check()
                self._arrival.wait(CHECK_SECONDS)
            return self._messages.pop((step, sender))

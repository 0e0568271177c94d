"""Messages between processes of one Linux machine, on a local socket.

Dask's connections pass each message through two event loops, which takes ten times as long.
"""

import os
import socket
import struct
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Self

import numpy as np

from .mailbox import CHECK_SECONDS, Frames

Deliver = Callable[[int, int, Frames], None]
"""Takes a message's step, its sender and its frames."""

_HEADER = struct.Struct("3q")  # a message's step, its sender and its number of frames
_CREDENTIALS = struct.Struct("3i")  # the peer's process, user and group ids


class LocalListener:
    """Receives one rank's messages. If it cannot listen, senders use Dask's connections instead."""

    def __init__(self, name: str, deliver: Deliver) -> None:
        self._deliver = deliver
        self._listener = None
        if sys.platform == "linux":
            with suppress(OSError):
                # An abstract name leaves no file behind when its process is killed.
                self._listener = socket.create_server(f"\0{name}", family=socket.AF_UNIX)
                threading.Thread(target=self._accept, args=[self._listener], daemon=True).start()

    def close(self) -> None:
        if self._listener:
            self._listener.shutdown(socket.SHUT_RDWR)

    def _accept(self, listener: socket.socket) -> None:
        with listener, suppress(OSError):
            while True:
                connection, _ = listener.accept()
                threading.Thread(target=self._read, args=[connection], daemon=True).start()

    def _read(self, connection: socket.socket) -> None:
        with connection, suppress(OSError, EOFError):
            if not _is_own_user(connection):
                return
            while True:
                step, sender, count = _HEADER.unpack(_receive(connection, _HEADER.size))
                sizes = struct.unpack(f"{count}q", _receive(connection, 8 * count))
                self._deliver(step, sender, [_receive(connection, size) for size in sizes])


class LocalConnection:
    """The sending end of a local socket."""

    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection

    @classmethod
    def to(cls, name: str) -> Self | None:
        """Connect to a local listener, or return None if it is not on this machine."""
        if sys.platform == "linux":
            connection = socket.socket(socket.AF_UNIX)
            with suppress(OSError):
                connection.connect(f"\0{name}")
                if _is_own_user(connection):
                    connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 22)
                    connection.settimeout(CHECK_SECONDS)
                    return cls(connection)
            connection.close()
        return None

    def send(self, step: int, sender: int, frames: Frames, check: Callable[[], None]) -> None:
        """Send a message, and call `check` whenever the receiver keeps us waiting."""
        sizes = struct.pack(f"{len(frames)}q", *map(len, frames))
        head = _HEADER.pack(step, sender, len(frames)) + sizes + frames[0]
        for frame in [head, *frames[1:]]:
            remaining = memoryview(frame)
            while remaining:
                try:
                    remaining = remaining[self._connection.send(remaining) :]
                except TimeoutError:
                    check()

    def close(self) -> None:
        self._connection.close()


def _receive(connection: socket.socket, size: int) -> memoryview:
    data = remaining = np.empty(size, np.uint8).data  # a bytearray would be filled with zeros first
    while remaining:
        count = connection.recv_into(remaining, 0, socket.MSG_WAITALL)
        if not count:
            raise EOFError
        remaining = remaining[count:]
    return data


def _is_own_user(connection: socket.socket) -> bool:
    """Whether the other end runs as our own user.

    Messages are pickles, and anyone on the machine can reach an abstract name.
    """
    if sys.platform != "linux":
        return False
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    _pid, user, _group = _CREDENTIALS.unpack(credentials)
    return bool(user == os.geteuid())

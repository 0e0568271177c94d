"""Keep two runs from writing one output, by a lease: a file that counts while it is renewed.

The system's own locks would not do. Object stores have none, and on Lustre and NFS they often hold
only within a host.
"""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil

from ..errors import ClusterError, shown
from . import fs

_RENEWAL_SECONDS = 10
_LEASE_SECONDS = 60
# Long enough for another run to finish writing its claim.
_SETTLING_SECONDS = 1.0

Holder = dict[str, Any]
Note = Callable[[str], None]


@contextmanager
def locked(out: str, note: Note | None = None) -> Iterator[None]:
    """Hold the lock on `out`, or raise if another run does. `note` is told of any wait."""
    lease = _Lease(fs.beside(out, "lock"))
    if not lease.take(note):
        raise ClusterError(
            f"Another run is writing {shown(out)}. Wait for it, or choose another output."
        )
    released = threading.Event()
    renewer = threading.Thread(target=lease.renew_until, args=[released], daemon=True)
    renewer.start()
    try:
        yield
    finally:
        released.set()
        renewer.join()
        lease.give_up()


def _host() -> str:
    """Name the set of processes that this one can see. Containers may share a host's name."""
    with suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def _is_running(holder: Holder) -> bool:
    try:
        process = psutil.Process(holder["pid"])
        # The number may have gone to a later process. Start times move a little with the clock.
        is_same = abs(process.create_time() - holder["started"]) < _RENEWAL_SECONDS
        return bool(is_same and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True


class _Lease:
    def __init__(self, path: str) -> None:
        self._path = path
        self._token = uuid.uuid4().hex

    def take(self, note: Note | None) -> bool:
        """Claim the lease if it is free, or once its holder is known to be dead."""
        if self._claim():
            return True
        holder = self._holder()
        if holder == {}:
            time.sleep(_SETTLING_SECONDS)
            holder = self._holder()
        if holder and self._is_alive(holder, note):
            return False
        if self._holder() not in (holder, None):
            return False
        fs.remove(self._path)
        if not self._claim():
            return False
        time.sleep(_SETTLING_SECONDS)  # for another run that found the same holder dead
        return self._is_ours()

    def _is_alive(self, holder: Holder, note: Note | None) -> bool:
        if holder["host"] == _host():
            return _is_running(holder)
        # Clocks may differ, so a lease that seems old is still watched for one renewal.
        left = min(holder["time"] + _LEASE_SECONDS - time.time(), _LEASE_SECONDS)
        deadline = time.monotonic() + max(left, 1.5 * _RENEWAL_SECONDS)
        if note:
            note(f"waiting to see if the run on {holder['host'].split()[0]} is still writing")
        while time.monotonic() < deadline and self._holder() == holder:
            time.sleep(_SETTLING_SECONDS / 4)
        return self._holder() not in (holder, None)

    def _holder(self) -> Holder | None:
        """Return the file's record, which is empty until it is written, or None for no file."""
        try:
            return dict(json.loads(fs.read_bytes(self._path)))
        except FileNotFoundError:
            return None
        except ValueError:
            return {}

    def _is_ours(self) -> bool:
        return (self._holder() or {}).get("token") == self._token

    def _record(self) -> bytes:
        process = {"host": _host(), "pid": os.getpid(), "started": psutil.Process().create_time()}
        return json.dumps(process | {"time": time.time(), "token": self._token}).encode()

    def _claim(self) -> bool:
        try:
            fs.create(self._path, self._record())
        except FileExistsError:
            return False
        return self._is_ours()  # some stores ignore the condition

    def renew_until(self, released: threading.Event) -> None:
        while not released.wait(_RENEWAL_SECONDS):
            with suppress(Exception):  # the store may be back in time for the next try
                if self._is_ours():
                    fs.write_bytes(self._path, self._record())

    def give_up(self) -> None:
        if self._is_ours():
            fs.remove(self._path)

"""Keep two runs from writing one output, with a lease: a lock file that expires unless renewed.

The operating system's locks would not do. Object stores have none, and on Lustre and NFS they often
hold only within a host.

A run that stalls can lose its lease, so it checks the lock before it removes or replaces anything.
"""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil

from ..errors import ClusterError, shown
from . import fs

_RENEWAL_SECONDS = 10
_LEASE_SECONDS = 60
# Long enough for another run to finish writing its claim.
_SETTLING_SECONDS = 1.0

Holder = dict[str, Any]  # a lock file's contents, as `_record` writes them
Note = Callable[[str], None]

# The tokens of the locks that this process holds or is acquiring.
_tokens_in_use = set[str]()


@dataclass(frozen=True)
class Lock:
    """One run's claim on an output. Its workers can check it too."""

    out: str
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def path(self) -> str:
        return fs.hidden_sibling(self.out, "lock")

    def is_held(self) -> bool:
        return (_holder(self.path) or {}).get("token") == self.token

    def check(self) -> None:
        """Raise if the lock has been lost."""
        if not self.is_held():
            raise ClusterError(
                f"This run lost its lock on {shown(self.out)}, and stopped. Another run may take "
                f"over a lock that is not renewed for {_LEASE_SECONDS} s. Wait for that run to "
                "finish, or run again."
            )

    def renew(self) -> None:
        """Check the lock, and renew its lease."""
        self.check()
        fs.write_bytes(self.path, _record(self))


@contextmanager
def locked(out: str, note: Note | None = None) -> Iterator[Lock]:
    """Hold the lock on `out`, or raise if another run does. `note` is told of any wait."""
    lock = Lock(out)
    _tokens_in_use.add(lock.token)
    try:
        if not _acquire(lock, note):
            raise ClusterError(
                f"Another run is writing {shown(out)}. Wait for it, or choose another output."
            )
        with _renewing(lock):
            yield lock
    finally:
        _tokens_in_use.remove(lock.token)


@contextmanager
def _renewing(lock: Lock) -> Iterator[None]:
    released = threading.Event()

    def renew() -> None:
        while not released.wait(_RENEWAL_SECONDS):
            with suppress(Exception):  # the store may be back in time for the next try
                lock.renew()

    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield
    except Exception:
        with suppress(OSError):
            # If another run has taken the lock, it has removed our files. Report that as the cause.
            lock.check()
        raise
    finally:
        released.set()
        renewer.join()
        with fs.best_effort_cleanup():
            _release(lock)


def _acquire(lock: Lock, note: Note | None) -> bool:
    """Claim the lock if it is free, or once its holder is known to be dead."""
    # Read first: on a store that ignores conditional writes, `create` would replace a live lock.
    if _holder(lock.path) is None:
        # The file that exists may be our own, if the reply was lost and the request repeated.
        with suppress(FileExistsError, NotImplementedError):
            fs.create(lock.path, _record(lock))
        if lock.is_held():
            return True
    holder = _holder(lock.path)
    if holder == {}:  # another run may be in the middle of writing its claim
        time.sleep(_SETTLING_SECONDS)
        holder = _holder(lock.path)
    if (holder and _is_alive(holder, lock.path, note)) or _holder(lock.path) not in (holder, None):
        return False
    fs.write_bytes(lock.path, _record(lock))
    time.sleep(_SETTLING_SECONDS)  # if several runs take over at once, the last to write wins
    return lock.is_held()


def _release(lock: Lock) -> None:
    if lock.is_held():
        try:
            fs.remove_file(lock.path)
        except OSError:
            fs.write_bytes(lock.path, b"{}")  # frees the lock without permission to delete
            raise


def _is_alive(holder: Holder, path: str, note: Note | None) -> bool:
    """Whether the lock's holder is still running. Finding out may take as long as a lease."""
    if holder["host"] == _host():
        status = _status(holder)
        if status in (None, psutil.STATUS_ZOMBIE):
            return False
        if holder["pid"] == os.getpid():
            return holder["token"] in _tokens_in_use
        if status == psutil.STATUS_STOPPED or time.time() < holder["time"] + _LEASE_SECONDS:
            return True
    if note:
        note(f"waiting to see if the run on {holder['host'].split()[0]} is still writing")
    # Another host's clock may be off by any amount, so the whole lease is timed here.
    deadline = time.monotonic() + _LEASE_SECONDS
    while time.monotonic() < deadline and _holder(path) == holder:
        time.sleep(_SETTLING_SECONDS)
    return _holder(path) not in (holder, None)


def _holder(path: str) -> Holder | None:
    """Return the lock file's record: {} if it is incomplete or released, None if it is absent."""
    try:
        record = json.loads(fs.read_bytes(path))
    except FileNotFoundError:
        return None
    except ValueError:
        return {}
    return record if isinstance(record, dict) and "host" in record else {}


def _record(lock: Lock) -> bytes:
    process = {"host": _host(), "pid": os.getpid(), "started": _started(psutil.Process())}
    return json.dumps(process | {"time": time.time(), "token": lock.token}).encode()


def _host() -> str:
    """Identify this boot and PID namespace. Machines and containers may share a host name."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{socket.gethostname()} {boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return f"{socket.gethostname()} {psutil.boot_time():.0f}"


def _started(process: psutil.Process) -> float:
    """Return a process's start in seconds since boot, which setting the clock does not change."""
    return float(process.create_time() - psutil.boot_time())


def _status(holder: Holder) -> str | None:
    """The status of a holder's process on this host, or None if it has ended."""
    try:
        process = psutil.Process(holder["pid"])
        is_same = abs(_started(process) - holder["started"]) < _RENEWAL_SECONDS
        return str(process.status()) if is_same else None  # the pid may have been reused
    except psutil.NoSuchProcess:
        return None
    except psutil.AccessDenied:
        return str(psutil.STATUS_RUNNING)

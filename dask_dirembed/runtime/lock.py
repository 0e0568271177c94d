"""Keep two runs from writing one output. A lock never outlasts its run by long."""

import errno
import fcntl
import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

import psutil

from ..errors import ClusterError
from . import storage

_RENEWAL_SECONDS = 20
_LEASE_SECONDS = 120


def locked(out: str) -> AbstractContextManager[None]:
    """Raise at once if another run holds the lock on `out`."""
    return (_lease if storage.is_remote(out) else _file_lock)(storage.beside(out, "lock"), out)


def _busy(out: str) -> ClusterError:
    return ClusterError(f"Another run is writing {out}. Wait for it, or choose another output.")


@contextmanager
def _file_lock(path: str, out: str) -> Iterator[None]:
    """The system releases this when the process dies."""
    while True:
        with open(path, "a") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                # Some cluster filesystems are mounted without locks.
                if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
                    raise _busy(out) from None
            # The last holder may have removed the file between its opening and its locking here.
            if os.fstat(file.fileno()).st_nlink:
                try:
                    yield
                finally:
                    storage.remove(path)
                return


@contextmanager
def _lease(url: str, out: str) -> Iterator[None]:
    """An object that is created only if absent, and that counts for as long as it is renewed."""
    filesystem, path = storage.locate(url)

    def claim(mode: str) -> None:
        holder = {"host": socket.gethostname(), "pid": os.getpid(), "time": time.time()}
        filesystem.pipe_file(path, json.dumps(holder).encode(), mode=mode)

    with suppress(FileNotFoundError):
        holder = json.loads(filesystem.cat_file(path))
        died = holder["host"] == socket.gethostname() and not psutil.pid_exists(holder["pid"])
        if died or time.time() - holder["time"] > _LEASE_SECONDS:
            storage.remove(url)
    try:
        claim("create")
    except FileExistsError:
        raise _busy(out) from None

    released = threading.Event()

    def renew() -> None:
        while not released.wait(_RENEWAL_SECONDS):
            with suppress(OSError):
                claim("overwrite")

    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        released.set()
        renewer.join()
        storage.remove(url)

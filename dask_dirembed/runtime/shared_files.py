"""A cache, on each worker's own disk, of the remote work files that many tasks read in full."""

import math
import threading
import time
import uuid
from contextlib import suppress
from dataclasses import dataclass, field

from distributed import get_worker

from ..storage import fs
from ..storage.arrays import Arrays

# How long an unused copy is kept. A job cannot be relied on to remove it: its driver may be killed.
_IDLE_SECONDS = 120


@dataclass
class _LocalCopy:
    name: str = field(default_factory=lambda: uuid.uuid4().hex)
    fetching: threading.Lock = field(default_factory=threading.Lock)
    last_used: float = 0


# Keyed by the worker's folder and the file's URL.
_copies: dict[tuple[str, str], _LocalCopy] = {}
_lock = threading.Lock()


def worker_folder() -> str | None:
    """Return this worker's folder, which Dask clears even after a crash, or None off a worker."""
    with suppress(ValueError):
        return str(get_worker().local_directory)
    return None


def shared_arrays(path: str) -> Arrays:
    """Open a work file that never changes, and that this worker's other tasks will open too."""
    if not fs.is_remote(path) or (folder := worker_folder()) is None:
        return Arrays(path)
    with _lock:
        if not _copies:
            threading.Thread(target=_remove_idle_copies, daemon=True).start()
        copy = _copies.setdefault((folder, path), _LocalCopy())
        copy.last_used = math.inf  # so that it is not removed while it is being fetched
    local = f"{folder}/{copy.name}"
    try:
        with copy.fetching:
            if not fs.is_file(local):
                fs.copy(path, local)
            return Arrays(local)
    finally:
        copy.last_used = time.monotonic()


def _remove_idle_copies() -> None:
    while True:
        time.sleep(_IDLE_SECONDS / 4)
        with _lock:
            for (folder, path), copy in list(_copies.items()):
                if time.monotonic() > copy.last_used + _IDLE_SECONDS:
                    del _copies[folder, path]
                    with suppress(OSError):
                        fs.remove_file(f"{folder}/{copy.name}")
            if not _copies:
                return

"""Keep a rank's arrays in memory up to a budget, and stream the rest from files."""

import threading
import uuid
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..storage.arrays import Arrays, save_arrays

Fetch = Callable[[], np.ndarray]
"""Returns an array, from memory or from its file. Do not hold on to the result."""


def held(array: np.ndarray) -> Fetch:
    """Return a `Fetch` for an array that is always in memory."""
    return lambda: array


class SpillBuffer:
    """Holds up to `room` bytes of arrays in memory, and spills any others to files in `folder`.

    An array's bytes return to the budget when its `Fetch` is garbage-collected. The budget is
    `tight` if it cannot hold both a graph's blocks and a solver's copy of them.
    """

    def __init__(self, room: float = np.inf, folder: str = "", tight: bool = False) -> None:
        self.tight = tight
        self._room = room
        self._folder = folder
        self._lock = threading.RLock()
        self.streamed_bytes = 0  # of the arrays that were not held for lack of memory

    def stored(self, read: Fetch, often_used: bool, remote: bool = False) -> Fetch:
        """Return a `Fetch` for an array that `read` can read again.

        It is held in memory if it is often used and fits. An array from a `remote` store is
        downloaded only once, and kept in memory or on the local disk.
        """
        if not (often_used or remote):
            return read
        array = read()
        if self.tight:  # leave the memory to computed arrays, which have no file yet
            with self._lock:
                self.streamed_bytes += array.nbytes
        elif kept := self._hold(array):
            return kept
        return self._spill(array) if remote else read

    def keep(self, array: np.ndarray) -> Fetch:
        """Return a `Fetch` for a computed array, which is written to a file if it does not fit."""
        return self._hold(array) or self._spill(array)

    def _spill(self, array: np.ndarray) -> Fetch:
        path = f"{self._folder}/{uuid.uuid4().hex}"
        save_arrays(path, array=array)

        def fetch() -> np.ndarray:
            return Arrays(path)["array"]

        weakref.finalize(fetch, Path(path).unlink, missing_ok=True)
        return fetch

    def has_room(self, size: float) -> bool:
        """Whether `size` more bytes fit in the budget."""
        return size <= self._room

    @contextmanager
    def with_more_room(self, size: float) -> Iterator[None]:
        """Raise the budget temporarily. Arrays held in the extra bytes must be dropped on exit."""
        self._add_room(size)
        try:
            yield
        finally:
            self._add_room(-size)

    def _hold(self, array: np.ndarray) -> Fetch | None:
        with self._lock:
            if array.nbytes > self._room:
                self.streamed_bytes += array.nbytes
                return None
            self._room -= array.nbytes
        fetch = held(array)
        weakref.finalize(fetch, self._add_room, array.nbytes)
        return fetch

    def _add_room(self, size: float) -> None:
        with self._lock:
            self._room += size

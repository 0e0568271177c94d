"""Keep a rank's arrays in memory while there is room, and stream the rest from files."""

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
    """An array that is always in memory."""
    return lambda: array


class SpillBuffer:
    """Memory for up to `room` bytes of arrays, beyond which they spill to files.

    An array gives its room back when its `Fetch` is dropped. The room is `tight` if it cannot hold
    both a graph's blocks and a solver's copy of them.
    """

    def __init__(self, room: float = np.inf, folder: str = "", tight: bool = False) -> None:
        self.tight = tight
        self._room = room
        self._folder = folder
        self._lock = threading.RLock()
        self.streamed_bytes = 0

    def stored(self, read: Fetch, often_used: bool, remote: bool = False) -> Fetch:
        """Take on an array that can be read again.

        One that is often used is held. One from a `remote` store is never fetched a second time.
        """
        if not (often_used or remote):
            return read
        array = read()
        if self.tight:  # what is computed from it would need a file of its own
            with self._lock:
                self.streamed_bytes += array.nbytes
        elif kept := self._hold(array):
            return kept
        return self._in_a_file(array) if remote else read

    def keep(self, array: np.ndarray) -> Fetch:
        """Take on an array that was computed here, and write it to a file if there is no room."""
        return self._hold(array) or self._in_a_file(array)

    def _in_a_file(self, array: np.ndarray) -> Fetch:
        path = f"{self._folder}/{uuid.uuid4().hex}"
        save_arrays(path, array=array)

        def fetch() -> np.ndarray:
            return Arrays(path)["array"]

        weakref.finalize(fetch, Path(path).unlink, missing_ok=True)
        return fetch

    def has_room(self, size: float) -> bool:
        """Whether a faster method that takes `size` more bytes can be afforded."""
        return size <= self._room

    @contextmanager
    def with_more_room(self, size: float) -> Iterator[None]:
        """Lend memory that a later stage will need. What is kept in it must be dropped by then."""
        self._give_back(size)
        try:
            yield
        finally:
            self._give_back(-size)

    def _hold(self, array: np.ndarray) -> Fetch | None:
        with self._lock:
            if array.nbytes > self._room:
                self.streamed_bytes += array.nbytes
                return None
            self._room -= array.nbytes
        fetch = held(array)
        weakref.finalize(fetch, self._give_back, array.nbytes)
        return fetch

    def _give_back(self, size: float) -> None:
        with self._lock:
            self._room += size

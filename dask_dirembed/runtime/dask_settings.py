"""Change Dask's global configuration for a while, safely from several threads."""

import threading
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import dask


class SharedSettings:
    """A context in which some settings hold. The first thread to enter sets them, and the last to
    leave restores the user's.

    With `dask.config.set` alone, two overlapping jobs would each restore what the other had set.
    """

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._settings = settings
        self._lock = threading.Lock()
        self._users = 0
        self._restore = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._restore.enter_context(dask.config.set(self._settings))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._restore.close()

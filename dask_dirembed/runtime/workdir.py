"""The folder, seen by the driver and by every worker, where a job keeps its intermediate files."""

import atexit
import shutil
import tempfile
import threading
from pathlib import Path
from typing import Self


def temporary_folder(parent: str | None) -> Path:
    """A new folder that lasts until Python exits, since lazy collections may read from it."""
    if parent:
        Path(parent).mkdir(parents=True, exist_ok=True)
    path = Path(tempfile.mkdtemp(prefix="dirembed-", dir=parent)).absolute()
    atexit.register(shutil.rmtree, path, ignore_errors=True)
    return path


class WorkDir:
    """`work / "name"` is a path inside it. As a context manager, it is removed afterwards."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._removals: list[threading.Thread] = []

    def __truediv__(self, name: str) -> str:
        return f"{self.path}/{name}"

    def discard(self, name: str) -> None:
        """Remove a folder that has served its purpose, while the job goes on."""
        self._removals.append(threading.Thread(target=shutil.rmtree, args=(self / name, True)))
        self._removals[-1].start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for removal in self._removals:
            removal.join()
        shutil.rmtree(self.path, ignore_errors=True)

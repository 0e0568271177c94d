"""The folder, seen by the driver and by every worker, where a job keeps its intermediate files."""

import atexit
import tempfile
import threading
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from xxhash import xxh3_64_hexdigest

from ..errors import ChangeError, ConvergenceError, InputError
from . import fs, object_stores
from .lock import Lock
from .outages import is_disk_full, outage_behind

CHECKPOINT_ENDING = ".checkpoint"
# Holds the fingerprint of the result that the latest run set out to write.
_FINGERPRINT_FILE = "fingerprint"
# After these failures the same command would fail again, so its checkpoints are of no use.
_PERMANENT_FAILURES = InputError.exit_status, ConvergenceError.exit_status, ChangeError.exit_status


def temporary_folder(parent: str | None) -> str:
    """A new folder that lasts until Python exits, since lazy collections may read from it."""
    if parent:
        fs.check_can_hold_a_job(parent := fs.normalized(parent))
        path = f"{parent}/dirembed-{uuid.uuid4().hex}"
        fs.make_folder(path)
    else:
        path = tempfile.mkdtemp(prefix="dirembed-")
    atexit.register(_remove_at_exit, path)
    return path


def _remove_at_exit(path: str) -> None:
    with fs.best_effort_cleanup():
        if fs.is_remote(path):
            object_stores.keep_working_at_exit(fs.locate(path)[0])
        fs.remove(path)


def files_in(*folders: str) -> list[str]:
    """List the files in some folders, without the hidden ones that are still being written."""
    listed = ((folder, name) for folder in folders for name in sorted(fs.listing(folder)))
    return [f"{folder}/{name}" for folder, name in listed if not name.startswith(".")]


class WorkDir:
    """A job's work directory, with a folder for each stage.

    Each attempt at a stage gets a new folder, so tasks left from earlier attempts do no harm.
    """

    def __init__(self, path: str, lock: Lock | None = None) -> None:
        self.path = path
        self.lock = lock  # if other runs may use the same folder
        self._removals: list[threading.Thread] = []

    def new_folder(self, name: str) -> str:
        """Return the path of a new folder, and discard earlier ones of that name."""
        self.discard(name)
        return f"{self.path}/{name}-{uuid.uuid4().hex[:12]}"

    def discard(self, *names: str) -> None:
        """Remove the folders of these names in the background."""
        for entry in fs.listing(self.path):
            if entry.rpartition("-")[0] in names:
                self.discard_paths([f"{self.path}/{entry}"])

    def discard_paths(self, paths: Iterable[str]) -> None:
        def remove(obsolete: list[str]) -> None:
            # A failure is retried, and reported, when the whole directory is removed.
            with suppress(OSError, RuntimeError):  # the latter if Python is exiting
                fs.map_concurrently(self.path, fs.remove, obsolete)

        if self.lock:
            self.lock.check()
        removal = threading.Thread(target=remove, args=[list(paths)])
        removal.start()
        self._removals.append(removal)

    def keep_only(self, folder: str, paths: Iterable[str]) -> None:
        """Discard all of a folder's files except `paths`."""
        self.discard_paths(set(files_in(folder)) - set(paths))

    def wait(self) -> None:
        """Wait until everything that was discarded is gone."""
        while self._removals:
            self._removals.pop().join()


@contextmanager
def work_directory(
    lock: Lock, parent: str | None, resumable: bool, fingerprint: str
) -> Iterator[WorkDir]:
    """Yield the work directory, which is the same for every run that writes the locked output.

    It is kept after a failure only if a rerun could resume from it, and is otherwise removed.
    """
    path = _work_path(lock.out, parent)
    fs.make_folder(path)
    work = WorkDir(path, lock)
    keep = False

    # Keep an earlier run's checkpoints on any failure: a mistyped rerun must not destroy them.
    had_checkpoints = bool(_checkpoints(path))
    try:
        fs.write_bytes(f"{path}/{_FINGERPRINT_FILE}", fingerprint.encode())
        yield work
    except BaseException as error:
        fills_output_disk = is_disk_full(error) and not parent
        will_recur = getattr(
            error, "exit_status", None
        ) in _PERMANENT_FAILURES and not outage_behind(error)
        keep = had_checkpoints or (resumable and not (will_recur or fills_output_disk))
        raise
    finally:
        work.wait()
        with fs.best_effort_cleanup():
            if not (keep and _checkpoints(path)) and lock.is_held():
                _remove(path)


def remove_leftover_work(out: str, parent: str | None, fingerprint: str) -> None:
    """Remove the work directory of a run that was stopped after it had published this result."""
    with fs.best_effort_cleanup():
        path = _work_path(out, parent)
        names = fs.listing(path)
        finished = (
            _FINGERPRINT_FILE in names
            and fs.read_bytes(f"{path}/{_FINGERPRINT_FILE}") == fingerprint.encode()
        )
        if finished or not _checkpoints(path):
            _remove(path)


def _work_path(out: str, parent: str | None) -> str:
    if not parent:
        return fs.hidden_sibling(out, "work")
    fs.check_can_hold_a_job(parent := fs.normalized(parent))
    return f"{parent}/dirembed-{xxh3_64_hexdigest(out.encode())}"


def _checkpoints(path: str) -> list[str]:
    return [f"{path}/{name}" for name in fs.listing(path) if name.endswith(CHECKPOINT_ENDING)]


def _remove(path: str) -> None:
    """Remove a work directory, checkpoints first, so that no run resumes from a partial one."""
    for checkpoint in _checkpoints(path):
        with suppress(OSError):  # tried again below
            fs.remove(checkpoint)
    fs.remove(path)

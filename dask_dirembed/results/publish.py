"""Publish a result atomically: readers see the previous result or the new one, never a mixture."""

import ctypes
import json
import os
import re
import sys
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..errors import InputError, shown
from ..manifest.common import Manifest
from ..storage import fs
from ..storage.lock import Lock, Note, locked
from .nesting import refuse_inside_a_result
from .parts import part_name
from .stored_result import MANIFEST, own_manifest, write_manifest

# Files that file managers leave in any folder, and that may be deleted with it.
# macOS keeps a file's attributes in ._NAME, on a volume that has no other place for them.
_DESKTOP_FILE = re.compile(r"\.DS_Store|Thumbs\.db|desktop\.ini|\._.+")
# On an object store, each run's parts have names of their own.
_TAGGED_PART = re.compile(r"part-\d{5}-dirembed[0-9a-f]{8}\.parquet")
# On an object store, this file lists the parts that a run adds and those that it replaces, so that
# the next run can finish or undo an interrupted publication.
_PLAN = "publishing.json"


class Draft:
    """A hidden folder beside the output, which `publish` turns into the output."""

    def __init__(self, lock: Lock, overwrite: bool) -> None:
        self._lock = lock
        self._out = out = lock.out
        self._overwrite = overwrite
        self.folder = f"{fs.hidden_sibling(out, 'draft')}/{uuid.uuid4().hex}"
        self._tag = f"-dirembed{uuid.uuid4().hex[:8]}" if fs.is_remote(out) else ""

    def part_name(self, number: int) -> str:
        return part_name(number, self._tag)

    def publish(self, manifest: Manifest) -> None:
        """Replace the output by the manifest and the parts that it lists."""
        self._lock.check()
        _check_destination(self._out, self._overwrite)
        names = {part["name"] for part in manifest["parts"]}
        if fs.is_remote(self._out):
            self._publish_objects(names, manifest)
            return
        for name in set(fs.listing(self.folder)) - names:
            fs.remove(f"{self.folder}/{name}")  # begun by a worker that was then lost
        write_manifest(self.folder, manifest)
        if fs.listing(self._out):
            fs.flush(self.folder)  # otherwise a power cut could lose both the old and new results
        self._lock.renew()
        _replace(Path(self._out), Path(self.folder))

    def _publish_objects(self, names: set[str], manifest: Manifest) -> None:
        """Publish on an object store, which cannot rename: copy the parts, then the manifest."""
        plan = {"new": sorted(names), "old": sorted(_listed_parts(self._out))}
        fs.write_bytes(f"{fs.parent(self.folder)}/{_PLAN}", json.dumps(plan).encode())

        def copy(name: str) -> None:
            self._lock.check()
            fs.copy(f"{self.folder}/{name}", f"{self._out}/{name}")

        fs.map_concurrently(self._out, copy, names)
        self._lock.renew()
        write_manifest(self._out, manifest)
        _recover(self._lock)


@contextmanager
def locked_output(out: str, overwrite: bool, note: Note | None = None) -> Iterator[Lock]:
    """Lock `out`, and clean up after any run that was killed while it wrote there."""
    fs.check_can_hold_a_job(out)
    with ExitStack() as stack:
        try:
            if fs.is_remote(out) and "/" not in out.partition("://")[2]:
                raise InputError(f"{shown(out)} is a whole bucket. Write to a folder inside it.")
            # Fail here if access is denied: an object store says why for a listing, not for a HEAD.
            fs.listing(out)
            refuse_inside_a_result(out)
            fs.make_folder(fs.parent(out))
            lock = stack.enter_context(locked(out, note))
        except (PermissionError, NotADirectoryError, FileExistsError) as error:
            raise InputError(
                f"Cannot write to {shown(out)}: {error}. Choose another output."
            ) from None
        _recover(lock)
        if overwrite:
            _remove_parts(lock, _stray_parts(out))
        with fs.best_effort_cleanup():
            _remove_drafts(lock)
        yield lock


@contextmanager
def open_draft(lock: Lock, overwrite: bool) -> Iterator[Draft]:
    """Yield a draft for a claimed output. Whatever is not published is removed."""
    _check_destination(lock.out, overwrite)
    draft = Draft(lock, overwrite)
    if fs.is_remote(lock.out) and _listed_parts(lock.out):
        # Test the permission to delete now, on a name that does not exist. A failure later would
        # leave the parts of two results in one folder.
        fs.remove_file(f"{lock.out}/{draft.part_name(0)}")
    try:
        fs.make_folder(draft.folder)
        yield draft
    finally:
        with fs.best_effort_cleanup():
            if lock.is_held():
                _recover(lock)
                _remove_drafts(lock)


def refuse_stray_parts(out: str) -> None:
    """Refuse a folder that also holds another run's parts, which readers would mix with these."""
    if strays := _stray_parts(out):
        raise InputError(
            f"{shown(out)} also holds parts of another result, such as {min(strays)}. "
            "Move them, or add --overwrite to delete them."
        )


def _recover(lock: Lock) -> None:
    """Finish or undo an interrupted publication, so that exactly one complete result remains."""
    out, drafts = lock.out, fs.hidden_sibling(lock.out, "draft")
    if os.path.isdir(f"{drafts}/old") and not os.path.exists(out):
        os.rename(f"{drafts}/old", out)
    try:
        plan = json.loads(fs.read_bytes(f"{drafts}/{_PLAN}"))
    except (FileNotFoundError, NotADirectoryError):
        return
    present = set(fs.listing(out))
    if listed := _listed_parts(out):
        _remove_parts(lock, (present - listed) & {*plan["new"], *plan["old"]})
    elif MANIFEST not in present:  # with a damaged manifest, no part is known to be unused
        _remove_parts(lock, present & set(plan["new"]))


def _remove_parts(lock: Lock, names: set[str]) -> None:
    def remove(name: str) -> None:
        lock.check()
        fs.remove_file(f"{lock.out}/{name}")

    fs.map_concurrently(lock.out, remove, sorted(names))


def _remove_drafts(lock: Lock) -> None:
    lock.check()
    fs.remove(fs.hidden_sibling(lock.out, "draft"))


def _check_destination(out: str, overwrite: bool) -> None:
    """Refuse an output folder whose replacement would lose anything but an earlier result."""
    if fs.is_file(out):
        raise InputError(f"{shown(out)} exists and is not a folder. Choose another output path.")
    if out == fs.normalized(".") or os.path.ismount(out):
        raise InputError(
            f"{shown(out)} cannot be replaced as a whole. Write to a new folder inside it."
        )
    names = {name for name in fs.listing(out) if not _DESKTOP_FILE.fullmatch(name)}
    if not names:
        return
    manifest = own_manifest(out)
    if manifest is None:
        fault = "damaged or another program's" if MANIFEST in names else "missing"
        raise InputError(
            f"{shown(out)} exists and is not a result: its {MANIFEST} is {fault}. So not even "
            "--overwrite replaces it. Remove it yourself, or choose another output path."
        )
    if not overwrite:
        raise InputError(
            f"{shown(out)} already exists. Add --overwrite, or choose another output path."
        )
    if other_files := names - {MANIFEST, *(part["name"] for part in manifest["parts"])}:
        raise InputError(
            f"{shown(out)} holds files besides the result, which --overwrite would delete: "
            f"{', '.join(sorted(other_files)[:5])}. Move them, or choose another output path."
        )


def _listed_parts(out: str) -> set[str]:
    manifest = own_manifest(out)
    return {part["name"] for part in manifest["parts"]} if manifest else set()


def _stray_parts(out: str) -> set[str]:
    """Return the parts of other runs that lie beside a result on an object store."""
    listed = _listed_parts(out) if fs.is_remote(out) else None
    return set(filter(_TAGGED_PART.fullmatch, fs.listing(out))) - listed if listed else set()


def _replace(out: Path, draft: Path) -> None:
    """Move the draft to `out`: atomically if possible, or else in two renames.

    If the job is killed between the two, `_recover` restores the old result.
    """
    if not out.exists():
        fs.rename(draft, out)
    elif not _swap(bytes(draft), bytes(out)):
        fs.rename(out, draft.with_name("old"))
        fs.rename(draft, out)


def _swap(first: bytes, second: bytes) -> bool:
    """Exchange two folders in one step, where the system and the filesystem can."""
    at_cwd = -100  # AT_FDCWD
    exchange = 2  # RENAME_EXCHANGE on Linux, and RENAME_SWAP on macOS
    if sys.platform == "linux" and (rename := getattr(ctypes.CDLL(None), "renameat2", None)):
        return bool(rename(at_cwd, first, at_cwd, second, exchange) == 0)
    if sys.platform == "darwin" and (rename := getattr(ctypes.CDLL(None), "renamex_np", None)):
        return bool(rename(first, second, exchange) == 0)
    return False

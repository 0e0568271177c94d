"""Put a result in its place whole, or not at all."""

import ctypes
import os
import re
import sys
import uuid
from collections.abc import Container, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..errors import InputError, shown
from ..manifest.common import Manifest
from ..storage import fs
from ..storage.lock import Note, locked
from .manifest import MANIFEST, own_manifest, write_manifest
from .result import part_name

_DESKTOP_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}
# On an object store, a run that is killed as it publishes leaves such parts, in no manifest.
_TAGGED_PART = re.compile(r"part-\d{5}-dirembed[0-9a-f]{8}\.parquet")


class Draft:
    """A hidden folder beside `out`, which `publish` turns into it."""

    def __init__(self, out: str, overwrite: bool) -> None:
        self._out = out
        self._overwrite = overwrite
        self.folder = f"{fs.beside(out, 'draft')}/{uuid.uuid4().hex}"
        self._tag = f"-dirembed{uuid.uuid4().hex[:8]}" if fs.is_remote(out) else ""

    def part_name(self, number: int) -> str:
        return part_name(number, self._tag)

    def publish(self, manifest: Manifest) -> None:
        """Make the parts that the manifest lists the result."""
        _check_destination(self._out, self._overwrite)
        names = {part["name"] for part in manifest["parts"]}
        if fs.is_remote(self._out):
            self._publish_objects(names, manifest)
            return
        for name in set(fs.listing(self.folder)) - names:
            fs.remove(f"{self.folder}/{name}")  # begun by a worker that was then lost
        write_manifest(self.folder, manifest)
        if fs.listing(self._out):
            fs.flush(self.folder)  # or a power cut could take both the old and the new
        _replace(Path(self._out), Path(self.folder))

    def _publish_objects(self, names: set[str], manifest: Manifest) -> None:
        """Copy the parts in, and switch over by writing the manifest: a store cannot rename."""
        replaced = _listed_parts(self._out)
        try:
            for name in names:
                fs.copy(f"{self.folder}/{name}", f"{self._out}/{name}")
            write_manifest(self._out, manifest)
        finally:
            _remove_unlisted(self._out, replaced)


@contextmanager
def claimed(out: str, note: Note | None = None) -> Iterator[None]:
    """Lock `out`, and clear up after any run that was killed while it wrote there."""
    with ExitStack() as stack:
        try:
            fs.make_folder(fs.parent(out))
            if fs.is_remote(out) and "/" not in out.partition("://")[2]:
                raise InputError(f"{shown(out)} is a whole bucket. Write to a folder inside it.")
            stack.enter_context(locked(out, note))
        except (PermissionError, NotADirectoryError, FileExistsError) as error:
            raise InputError(
                f"Cannot write to {shown(out)}: {error}. Choose another output."
            ) from None
        if fs.is_remote(out):
            _remove_unlisted(out)
        _remove_drafts(out)
        yield


@contextmanager
def drafting(out: str, overwrite: bool) -> Iterator[Draft]:
    """Yield a draft for a claimed output. Whatever is not published is removed."""
    _check_destination(out, overwrite)
    draft = Draft(out, overwrite)
    try:
        fs.make_folder(draft.folder)
        yield draft
    finally:
        with suppress(OSError):
            _remove_drafts(out)


def _remove_drafts(out: str) -> None:
    """Remove all drafts, after restoring any result that was moved aside and never replaced."""
    drafts = fs.beside(out, "draft")
    if os.path.isdir(f"{drafts}/old") and not os.path.exists(out):
        os.rename(f"{drafts}/old", out)
    fs.remove(drafts)


def _check_destination(out: str, overwrite: bool) -> None:
    """Refuse an output folder whose replacement would lose anything but an earlier result."""
    if os.path.isfile(out):
        raise InputError(f"{shown(out)} exists and is not a folder. Choose another output path.")
    if out == fs.normalized(".") or os.path.ismount(out):
        raise InputError(
            f"{shown(out)} cannot be replaced as a whole. Write to a new folder inside it."
        )
    names = set(fs.listing(out)) - _DESKTOP_LITTER
    if not names:
        return
    manifest = own_manifest(out)
    if manifest is None:
        raise InputError(
            f"{shown(out)} exists and is not a result, so not even --overwrite replaces it. "
            "Choose another output path."
        )
    if not overwrite:
        raise InputError(
            f"{shown(out)} already exists. Add --overwrite, or choose another output path."
        )
    if strangers := names - {MANIFEST, *(part["name"] for part in manifest["parts"])}:
        raise InputError(
            f"{shown(out)} holds files besides the result, which --overwrite would delete: "
            f"{', '.join(sorted(strangers)[:5])}. Move them, or choose another output path."
        )


def _listed_parts(out: str) -> set[str]:
    manifest = own_manifest(out)
    return {part["name"] for part in manifest["parts"]} if manifest else set()


def _remove_unlisted(out: str, replaced: Container[str] = ()) -> None:
    listed = _listed_parts(out)
    for name in set(fs.listing(out)) - listed:
        if name in replaced or _TAGGED_PART.fullmatch(name):
            fs.remove(f"{out}/{name}")


def _replace(out: Path, draft: Path) -> None:
    if not out.exists():
        fs.rename(draft, out)
    elif not _swap(bytes(draft), bytes(out)):
        fs.rename(out, draft.with_name("old"))
        fs.rename(draft, out)


def _swap(first: bytes, second: bytes) -> bool:
    """Exchange two folders in one step, where the system and the filesystem can."""
    at_cwd = -100
    exchange = 2
    if sys.platform == "linux" and (rename := getattr(ctypes.CDLL(None), "renameat2", None)):
        return bool(rename(at_cwd, first, at_cwd, second, exchange) == 0)
    if sys.platform == "darwin" and (rename := getattr(ctypes.CDLL(None), "renamex_np", None)):
        return bool(rename(first, second, exchange) == 0)
    return False

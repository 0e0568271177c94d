"""List folders, and remember what they hold, so that a store is asked as little as can be."""

import glob
import os
import posixpath
import re
from collections.abc import Iterable, Iterator
from itertools import takewhile
from pathlib import Path

from fsspec import AbstractFileSystem
from fsspec.implementations.local import LocalFileSystem
from fsspec.utils import glob_translate

from ....errors import shown
from ....storage.outages import unless_out_of_reach


def folders_above(path: str) -> Iterator[str]:
    """Yield the folders that hold a path, from the nearest."""
    while (folder := posixpath.dirname(path)) not in (path, ""):
        yield folder
        path = folder


def shared_folders(paths: Iterable[str]) -> int:
    """Count the levels of folders that some files have in common."""
    levels = zip(*(path.split("/")[:-1] for path in paths), strict=False)
    return len(list(takewhile(lambda names: len(set(names)) == 1, levels)))


class Listing:
    """What has been seen of one filesystem."""

    def __init__(self, filesystem: AbstractFileSystem, warnings: list[str]) -> None:
        self.filesystem = filesystem
        self.walked: dict[str, set[str]] = {}  # all the names in each folder
        self._warnings = warnings
        self._is_local = isinstance(filesystem, LocalFileSystem)
        # A web server may answer anything for a path that it lacks.
        self._is_on_the_web = "http" in filesystem.protocol
        self._asked: dict[tuple[str, str], bool] = {}

    def matching(self, pattern: str) -> list[str]:
        if not self._is_local:
            return sorted(self.filesystem.glob(pattern))
        # fsspec's glob follows no links, and Python's follows a loop of them without end.
        head, deep, _ = pattern.partition("**")
        tops = glob.glob(posixpath.dirname(head) if deep else pattern, include_hidden=True)
        found = {top.replace(os.sep, "/") for top in tops}
        if not deep:
            return sorted(found)
        files = [path for top in found if os.path.isdir(top) for path in self._walk_locally(top)]
        folders = {
            x for path in files for x in takewhile(lambda x: x not in found, folders_above(path))
        }
        return sorted(filter(re.compile(glob_translate(pattern)).match, {*files, *folders}))

    def walk(self, root: str) -> list[str]:
        """Return the files in a folder, at any depth."""
        root = root.rstrip("/") or "/"
        paths = sorted(self._walk_locally(root) if self._is_local else self.filesystem.find(root))
        self.walked.setdefault(root, set())
        for path in paths:
            for folder in folders_above(path):
                self.walked.setdefault(folder, set()).add(posixpath.basename(path))
                if folder == root:
                    break
                path = folder
        return paths

    def _walk_locally(self, folder: str, within: tuple[Path, ...] = ()) -> Iterator[str]:
        """Follow links too, except those that lead back up, to a folder that holds them."""
        try:
            entries = list(os.scandir(folder))
        except PermissionError:
            self._warnings.append(f"Passed over {shown(folder)}, which you may not read.")
            return
        for entry in entries:
            path = posixpath.join(folder, entry.name)
            if not entry.is_symlink():
                yield from self._walk_locally(path, within) if entry.is_dir() else [path]
            elif entry.name.startswith(".") or os.path.isfile(path):
                yield path
            elif not os.path.isdir(path):
                self._warnings.append(
                    f"Passed over the link {shown(path)}, which leads to no file or folder. If a "
                    "disk is not mounted, edges are missing."
                )
            else:
                trail = (*within, Path(folder).resolve())
                if not any(step.is_relative_to(Path(path).resolve()) for step in trail):
                    yield from self._walk_locally(path, trail)

    def names(self, folder: str) -> list[str]:
        """Return the names in a folder, or none if it cannot be listed."""
        if folder in self.walked:
            return sorted(self.walked[folder])
        if self._is_on_the_web:
            return []
        with unless_out_of_reach():
            found = self.filesystem.ls(folder, detail=False)
            return sorted(posixpath.basename(path.rstrip("/")) for path in found)
        return []

    def has(self, folder: str, name: str) -> bool:
        """Whether a folder holds something of this name."""
        if folder in self.walked:
            return name in self.walked[folder]
        if self._is_on_the_web:
            return False
        # A store may have thousands of partitions. If the first lacks the name, so will the rest.
        alike = folder if self._is_local else re.sub("=[^/]*", "=", folder)
        if not self._asked.get((alike, name), True):
            return False
        found = False
        with unless_out_of_reach():  # the folders above the input need not be readable
            found = self.filesystem.exists(posixpath.join(folder, name))
        self._asked.setdefault((alike, name), found)
        return found

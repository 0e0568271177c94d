"""List folders and expand globs, with a cache that saves requests to an object store."""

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
from ....storage.outages import ignoring_permanent_errors


def folders_above(path: str) -> Iterator[str]:
    """Yield the ancestors of a path, starting with its parent."""
    while (folder := posixpath.dirname(path)) not in (path, ""):
        yield folder
        path = folder


def common_folder_depth(paths: Iterable[str]) -> int:
    """Return the number of leading folders that all the paths have in common."""
    levels = zip(*(path.split("/")[:-1] for path in paths), strict=False)
    return len(list(takewhile(lambda names: len(set(names)) == 1, levels)))


class Listing:
    """Lists the folders of one filesystem, and caches the results."""

    def __init__(self, filesystem: AbstractFileSystem, warnings: list[str]) -> None:
        self.filesystem = filesystem
        self.walked: dict[str, set[str]] = {}  # the names in each fully listed folder
        self._warnings = warnings
        self._is_local = isinstance(filesystem, LocalFileSystem)
        # Web servers are not probed, since they may answer anything for a path that does not exist.
        self._is_on_the_web = "http" in filesystem.protocol
        # The first result of `has` for each name and each family of sibling partitions.
        self._first_answers: dict[tuple[str, str], bool] = {}

    def matching(self, pattern: str) -> list[str]:
        """Return the paths that match a glob pattern, sorted."""
        if not self._is_local:
            return sorted(self.filesystem.glob(pattern))
        # fsspec's glob follows no symlinks, and Python's recursive glob follows a cycle for ever.
        prefix, recursive, _ = pattern.partition("**")
        tops = glob.glob(posixpath.dirname(prefix) if recursive else pattern, include_hidden=True)
        matches = {top.replace(os.sep, "/") for top in tops}
        if not recursive:
            return sorted(matches)
        files = [path for top in matches if os.path.isdir(top) for path in self._walk_locally(top)]
        folders = {
            x for path in files for x in takewhile(lambda x: x not in matches, folders_above(path))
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

    def _walk_locally(self, folder: str, link_folders: tuple[Path, ...] = ()) -> Iterator[str]:
        """Yield a local folder's files, following symlinks unless they would form a cycle.

        `link_folders` are the real paths of the folders whose symlinks led here.
        """
        try:
            entries = list(os.scandir(folder))
        except PermissionError:
            self._warnings.append(f"Skipped {shown(folder)}, which you lack permission to read.")
            return
        for entry in entries:
            path = posixpath.join(folder, entry.name)
            if not entry.is_symlink():
                yield from self._walk_locally(path, link_folders) if entry.is_dir() else [path]
            elif entry.name.startswith(".") or os.path.isfile(path):
                yield path
            elif not os.path.isdir(path):
                self._warnings.append(
                    f"Skipped the link {shown(path)}, which leads to no file or folder. If a "
                    "disk is not mounted, edges are missing."
                )
            else:
                trail = (*link_folders, Path(folder).resolve())
                if not any(step.is_relative_to(Path(path).resolve()) for step in trail):
                    yield from self._walk_locally(path, trail)

    def names(self, folder: str) -> list[str]:
        """Return the names in a folder, or none if it cannot be listed."""
        if folder in self.walked:
            return sorted(self.walked[folder])
        if self._is_on_the_web:
            return []
        with ignoring_permanent_errors():
            paths = self.filesystem.ls(folder, detail=False)
            return sorted(posixpath.basename(path.rstrip("/")) for path in paths)
        return []

    def has(self, folder: str, name: str) -> bool:
        """Whether a folder contains a file or a subfolder of this name."""
        if folder in self.walked:
            return name in self.walked[folder]
        if self._is_on_the_web:
            return False
        # A remote table may have thousands of partitions. If the first that is checked lacks the
        # name, the others are assumed to lack it too.
        pattern = folder if self._is_local else re.sub("=[^/]*", "=", folder)
        if not self._first_answers.get((pattern, name), True):
            return False
        is_present = False
        with ignoring_permanent_errors():  # the folders above the input need not be readable
            is_present = self.filesystem.exists(posixpath.join(folder, name))
        self._first_answers.setdefault((pattern, name), is_present)
        return is_present

"""Expand paths, folders, globs and URLs into the list of input files.

The list leaves out hidden files, old versions in Delta tables, files that a commit log does not
list, and compressed copies of other files. Each file gets the columns of its Hive partition.
"""

import os
import posixpath
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from functools import cache
from glob import has_magic

from fsspec import AbstractFileSystem

from ...errors import InputError, shown
from ...storage import fs
from ..files import File
from .datasets import lakehouse
from .datasets.commit_logs import uncommitted_files
from .datasets.duplicate_files import without_compressed_copies
from .datasets.hive_partitions import common_type, partition_of
from .datasets.lakehouse import Lakehouse
from .datasets.listing import Listing, common_folder_depth
from .registry import FORMATS, NPZ, PARQUET, TEXT_ENDINGS, format_of
from .text.stream import COMPRESSED_ENDING


def _name_pattern(endings: Iterable[str], *others: str) -> re.Pattern[str]:
    """Return a pattern for file names with these endings, or that match one of the `others`.

    The file may be compressed. READMEs and licences never match.
    """
    names = "|".join([*(f".+{re.escape(ending)}" for ending in endings), *others])
    return re.compile(rf"(?!readme|licen[cs]e)({names})({COMPRESSED_ENDING})?", re.IGNORECASE)


# KONECT calls its tables out.NAME, and Hadoop part-NUMBER.
_TABLE_NAMES = _name_pattern([*TEXT_ENDINGS, *NPZ.endings], r"out\.[^.]+", "part-[^.]*")
# The names of all known formats, for a folder that has no files named like tables.
_ANY_FORMAT_NAMES = _name_pattern(ending for x in FORMATS for ending in x.endings)


def find_files(
    locations: Sequence[str | os.PathLike[str]],
    required_columns: Collection[str] = (),
    prune: Callable[[list[File]], list[File]] = list,
) -> tuple[list[File], list[str]]:
    """Return the files in a stable order without duplicates, and warnings about any skipped.

    A Hive folder, such as year=2024, supplies a column if it lies below the folders that all
    locations have in common, or if that column's lower-case name is in `required_columns`. `prune`
    may remove files from the list before any is opened.
    """
    warnings: list[str] = []
    searches: dict[AbstractFileSystem, _Search] = {}
    candidates: list[File] = []
    for location in map(str, locations):
        filesystem, path = fs.locate(location)
        if filesystem not in searches:
            searches[filesystem] = _Search(Listing(filesystem, warnings), warnings)
        matches = searches[filesystem].expand(path)
        if not matches:
            problem = "holds no edge files" if filesystem.isdir(path) else "does not exist"
            problem = "matches no file" if has_magic(path) else problem
            raise InputError(" ".join([f"{shown(location)} {problem}. Check the path.", *warnings]))
        candidates += matches
    common_depth = common_folder_depth(
        [f"{root}/" for search in searches.values() for root in search.roots]
    )
    files = _deduplicate(prune(_with_hive_columns(candidates, common_depth, required_columns)))
    for filesystem, search in searches.items():
        unversioned = [
            file for file in files if file.filesystem == filesystem and not file.snapshot
        ]
        uncommitted = uncommitted_files(search.listing, unversioned, search.named, warnings)
        excluded = set(map(id, uncommitted))
        files = [file for file in files if id(file) not in excluded]
    if not files:
        raise InputError(" ".join(["No finished file is left to read.", *warnings]))
    if unfinished := [file for file in files if "/_temporary/" in file.path]:
        warnings.append(
            f"{unfinished[0]} was read, though it lies in a _temporary folder, where writers keep "
            "unfinished and duplicate parts. Give the folder of the finished table instead."
        )
    return without_compressed_copies(files, warnings), list(dict.fromkeys(warnings))


class _Search:
    """Expands the locations on one filesystem."""

    def __init__(self, listing: Listing, warnings: list[str]) -> None:
        self.listing = listing
        self.roots: list[str] = []  # for each location, the folder that it names or lies in
        self.named: set[str] = set()  # the paths that the user gave literally, not as globs
        self._warnings = warnings
        self._lakehouse = Lakehouse(listing, warnings)

    def expand(self, path: str) -> list[File]:
        """Return the files that one path, folder or glob stands for."""
        filesystem = self.listing.filesystem
        root = path
        matches = []
        if fs.exists_on(filesystem, path):
            matches = [path]
            self.named.add(path)
        elif has_magic(path):
            while has_magic(root):
                root = posixpath.dirname(root)
            matches = _visible(self.listing.matching(path), root, self._warnings)
        folders = {x: self.listing.walk(x) for x in matches if filesystem.isdir(x)}
        for folder, inside in folders.items():
            if any(_parts_below(x, folder) in ([".zgroup"], ["zarr.json"]) for x in inside):
                raise InputError(
                    f"{shown(folder)} is a Zarr store, which is not read. If it holds an AnnData, "
                    "save that as .h5ad, or pass anndata.read_zarr(path) in Python."
                )
        self.roots.append(posixpath.dirname(root) if matches == [root] and not folders else root)
        # Hidden paths are dropped, except for Delta logs, since the folder of a shallow clone of a
        # Delta table has no other files.
        listed = [
            entry
            for match in matches
            for entry in folders.get(match, [match])
            if next(filter(is_hidden, _parts_below(entry, match)), lakehouse.DELTA_LOG)
            == lakehouse.DELTA_LOG
        ]
        delta_files, outside_delta = self._lakehouse.current_files(listed, path)
        paths = []
        skipped: list[str] = []
        for match in matches:
            if match in folders:
                inside = [
                    x for x in _visible(folders[match], match, self._warnings) if x in outside_delta
                ]
                tables = _tables_among(filesystem, inside)
                skipped += sorted(set(inside) - set(tables))
                paths += tables
            elif match in outside_delta:
                paths.append(match)
        if skipped:
            self._warnings.append(
                f"Skipped {len(skipped)} files, such as {shown(skipped[0])}. From a folder, only "
                "the Parquet files are read or, if there are none, the files named like tables. "
                "To read any other file, name it explicitly."
            )
        return [File(filesystem, entry, {}) for entry in paths] + delta_files


def _tables_among(filesystem: AbstractFileSystem, paths: list[str]) -> list[str]:
    """Return a folder's Parquet files or, if it has none, those named like other edge tables."""
    endings = {path: posixpath.splitext(path)[1].lower() for path in paths}
    # Hive and Impala write parts that have no ending.
    without_ending = [path for path in paths if not endings[path]]
    parquet = [path for path in paths if endings[path] in ("", *PARQUET.endings)]
    tables, other_formats = (
        [path for path in paths if names.fullmatch(posixpath.basename(path))]
        for names in (_TABLE_NAMES, _ANY_FORMAT_NAMES)
    )
    if parquet != without_ending:
        return parquet
    if without_ending and format_of(File(filesystem, without_ending[0], {})) is PARQUET:
        return parquet
    documents = ("readme", "licen")
    without_ending = [
        x for x in without_ending if not posixpath.basename(x).lower().startswith(documents)
    ]
    return tables or without_ending or other_formats


def _parts_below(path: str, root: str) -> list[str]:
    """Return the components of a path that follow `root`."""
    return [name for name in path.removeprefix(root).split("/") if name]


def _visible(paths: list[str], root: str, warnings: list[str]) -> list[str]:
    """Leave out hidden paths, such as _SUCCESS markers, checksums and unfinished parts."""
    if any("_temporary" in _parts_below(path, root) for path in paths):
        warnings.append(
            f"Skipped the _temporary folder in {shown(root)}. If its writer is still running "
            "or has failed, the input is incomplete."
        )
    return [path for path in paths if not any(map(is_hidden, _parts_below(path, root)))]


def is_hidden(name: str) -> bool:
    return name.startswith((".", "~$")) or (name.startswith("_") and "=" not in name)


def _with_hive_columns(
    files: list[File], common_depth: int, required_columns: Collection[str]
) -> list[File]:
    """Add each file's Hive partition columns, with one type for each column across all files.

    The first `common_depth` folders of a path count only for the `required_columns`.
    """
    partitions = []
    for file in files:
        folders = file.path.split("/")[:-1]
        above = {
            k: x
            for k, x in partition_of(folders[:common_depth]).items()
            if k.lower() in required_columns
        }
        hive = above | partition_of(folders[common_depth:])
        # A column that the table's log declares takes precedence over a folder's name.
        partitions.append({k: x for k, x in hive.items() if k not in file.types})
    types = {
        name: common_type(partition.get(name) for partition in partitions)
        for name in set().union(*partitions)
    }
    return [
        replace(file, partition=hive | file.partition, types={**types, **file.types})
        if hive
        else file
        for file, hive in zip(files, partitions, strict=True)
    ]


def _deduplicate(files: list[File]) -> list[File]:
    """Remove files that were found twice, under the same name or through a symlinked folder."""
    real_path = cache(os.path.realpath)
    by_real_path: dict[object, list[File]] = {}
    for file in sorted(files, key=lambda file: -len(file.partition)):
        folder, name = posixpath.split(file.path)
        same = by_real_path.setdefault((real_path(folder), name) if file.is_local else file.url, [])
        if not any(file.partition.items() <= other.partition.items() for other in same):
            same.append(file)
    kept = {id(file) for same in by_real_path.values() for file in same}
    return [file for file in files if id(file) in kept]

"""Turn paths, folders, globs and URLs into the list of files that they mean."""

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
from .datasets.commit_logs import uncommitted
from .datasets.duplicate_files import without_copies
from .datasets.hive_partitions import common_type, partition_of
from .datasets.lakehouse import Lakehouse
from .datasets.listing import Listing, shared_folders
from .registry import FORMATS, NPZ, PARQUET, TEXT_ENDINGS, format_of
from .text.stream import COMPRESSED_ENDING


def _named(endings: Iterable[str], *others: str) -> re.Pattern[str]:
    names = "|".join([*(f".+{re.escape(ending)}" for ending in endings), *others])
    return re.compile(rf"(?!readme|licen[cs]e)({names})({COMPRESSED_ENDING})?", re.IGNORECASE)


# KONECT calls its tables out.NAME, and Hadoop part-NUMBER.
_TABLE_NAMES = _named([*TEXT_ENDINGS, *NPZ.endings], r"out\.[^.]+", "part-[^.]*")
_LAST_RESORTS = _named(ending for x in FORMATS for ending in x.endings)


def find_files(
    locations: Sequence[str | os.PathLike[str]],
    asked: Collection[str] = (),
    choose: Callable[[list[File]], list[File]] = list,
) -> tuple[list[File], list[str]]:
    """Return the files in a stable order, each once, and warnings about what was passed over.

    Hive folders supply columns if they lie below what all locations share, or are `asked` for.
    `choose` may leave out files, before any is looked into.
    """
    warnings: list[str] = []
    searches: dict[AbstractFileSystem, _Search] = {}
    found: list[File] = []
    for location in map(str, locations):
        filesystem, path = fs.locate(location)
        if filesystem not in searches:
            searches[filesystem] = _Search(Listing(filesystem, warnings), warnings)
        more = searches[filesystem].expand(path)
        if not more:
            problem = "holds no edge files" if filesystem.isdir(path) else "does not exist"
            problem = "matches no file" if has_magic(path) else problem
            raise InputError(" ".join([f"{shown(location)} {problem}. Check the path.", *warnings]))
        found += more
    shared = shared_folders([f"{root}/" for search in searches.values() for root in search.roots])
    files = _each_once(choose(_with_hive_columns(found, shared, asked)))
    for filesystem, search in searches.items():
        own = [file for file in files if file.filesystem == filesystem and not file.snapshot]
        unfit = set(map(id, uncommitted(search.listing, own, search.named, warnings)))
        files = [file for file in files if id(file) not in unfit]
    if not files:
        raise InputError(" ".join(["No finished file is left to read.", *warnings]))
    if unfinished := [file for file in files if "/_temporary/" in file.path]:
        warnings.append(
            f"{unfinished[0]} was read, though it lies in a _temporary folder, where writers keep "
            "unfinished and repeated parts. Give the finished folder."
        )
    return without_copies(files, warnings), list(dict.fromkeys(warnings))


class _Search:
    """Expands the locations on one filesystem."""

    def __init__(self, listing: Listing, warnings: list[str]) -> None:
        self.listing = listing
        self.roots: list[str] = []  # the folder that each location lies in, or is
        self.named: set[str] = set()  # the paths that were given as they are
        self._warnings = warnings
        self._lakehouse = Lakehouse(listing, warnings)

    def expand(self, path: str) -> list[File]:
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
        self.roots.append(posixpath.dirname(root) if matches == [root] and not folders else root)
        # A clone of a Delta table has nothing to show but its log.
        listed = [
            found
            for match in matches
            for found in folders.get(match, [match])
            if next(filter(_is_hidden, _below(found, match)), lakehouse.LOG) == lakehouse.LOG
        ]
        current, others = self._lakehouse.current(listed, path)
        paths = []
        skipped: list[str] = []
        for match in matches:
            if match in folders:
                inside = [x for x in _visible(folders[match], match, self._warnings) if x in others]
                taken = _tables_among(filesystem, inside)
                skipped += sorted(set(inside) - set(taken))
                paths += taken
            elif match in others:
                paths.append(match)
        if skipped:
            self._warnings.append(
                f"Passed over {len(skipped)} files, such as {shown(skipped[0])}. A folder gives "
                "its Parquet files, or else those named like tables. Name any other file to have "
                "it read."
            )
        return [File(filesystem, found, {}) for found in paths] + current


def _tables_among(filesystem: AbstractFileSystem, paths: list[str]) -> list[str]:
    """Return a folder's Parquet files, or else those that are named like other edge tables."""
    endings = {path: posixpath.splitext(path)[1].lower() for path in paths}
    # Hive and Impala write parts that have no ending.
    bare = [path for path in paths if not endings[path]]
    parquet = [path for path in paths if endings[path] in ("", *PARQUET.endings)]
    tables, last_resorts = (
        [path for path in paths if names.fullmatch(posixpath.basename(path))]
        for names in (_TABLE_NAMES, _LAST_RESORTS)
    )
    if parquet != bare or (bare and format_of(File(filesystem, bare[0], {})) is PARQUET):
        return parquet
    documents = ("readme", "licen")
    bare = [x for x in bare if not posixpath.basename(x).lower().startswith(documents)]
    return tables or bare or last_resorts


def _below(path: str, root: str) -> list[str]:
    return [name for name in path.removeprefix(root).split("/") if name]


def _visible(paths: list[str], root: str, warnings: list[str]) -> list[str]:
    """Leave out markers, checksums and unfinished parts, such as _SUCCESS."""
    if any("_temporary" in _below(path, root) for path in paths):
        warnings.append(
            f"Passed over the _temporary folder in {shown(root)}. If its writer is still running "
            "or has failed, the input is incomplete."
        )
    return [path for path in paths if not any(map(_is_hidden, _below(path, root)))]


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$")) or (name.startswith("_") and "=" not in name)


def _with_hive_columns(files: list[File], shared: int, asked: Collection[str]) -> list[File]:
    """Add the columns of Hive folders, each in one type. The first `shared` folders have none."""
    partitions = []
    for file in files:
        folders = file.path.split("/")[:-1]
        above = {k: x for k, x in partition_of(folders[:shared]).items() if k.lower() in asked}
        hive = above | partition_of(folders[shared:])
        # What a table's log declares outranks the names of its folders.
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


def _each_once(files: list[File]) -> list[File]:
    """Leave out the files that were found again, by name or through a link to their folder."""
    real = cache(os.path.realpath)
    firsts: dict[object, list[File]] = {}
    for file in sorted(files, key=lambda file: -len(file.partition)):
        folder, name = posixpath.split(file.path)
        same = firsts.setdefault((real(folder), name) if file.is_local else file.url, [])
        if not any(file.partition.items() <= other.partition.items() for other in same):
            same.append(file)
    kept = {id(file) for same in firsts.values() for file in same}
    return [file for file in files if id(file) in kept]

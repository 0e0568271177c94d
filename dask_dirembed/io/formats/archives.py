"""Unpack zip and tar archives into the work directory, to be searched like any folder."""

import lzma
import posixpath
import re
import shutil
import stat
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import PurePosixPath
from typing import Any, NamedTuple
from unicodedata import normalize

from ...errors import InputError
from ...options import Reading
from ...storage import fs
from ..files import File
from .converted import Converted
from .size_limits import compression_ratio_error, unpacked_size_limit
from .text.stream import SizeLimitedStream, damaged_file_error, decompressed
from .workbooks import convert_workbook

_CORRUPTION_ERRORS = (zipfile.BadZipFile, tarfile.TarError, EOFError, zlib.error, lzma.LZMAError)
_MACOS_METADATA = re.compile(r"(^|/)(__MACOSX/|\._|\.DS_Store)")
_MAX_LISTED_NAMES = 10  # the most names that a message lists
_BLOCK_BYTES = 1 << 16
# File systems allow a little more than these, which leaves room for the path of the work directory
# and for the suffix of a temporary file.
_MAX_NAME_BYTES = 220
_MAX_PATH_BYTES = 800


class _ArchiveMember(NamedTuple):
    """A file or a link in an archive."""

    name: str
    size: int
    is_link: bool
    open: Callable[[], Any]


def unpack_zip(file: File, reading: Reading, folder: str, edges: bool = True) -> Converted:
    """Unpack a zip archive, or convert it if it is a workbook.

    `edges` says whether a workbook's sheet of edges is read, or its sheet of nodes.
    """
    try:
        with decompressed(file) as source, zipfile.ZipFile(source) as archive:
            # Seeking to a negative offset would raise an error that looks like a disk failure.
            if any(x.header_offset < 0 for x in archive.infolist()):
                raise EOFError("some of its bytes are missing")
            names = archive.namelist()
            if {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"} & set(names):
                return convert_workbook(file, reading, folder, edges)
            members = [
                _ArchiveMember(x.filename, x.file_size, _is_link(x), partial(archive.open, x))
                for x in archive.infolist()
                if not x.filename.endswith(("/", "\\"))
            ]
            return _unpack(file, "zip", members, reading, folder)
    except _CORRUPTION_ERRORS as error:
        raise damaged_file_error(file, error) from None
    except (RuntimeError, NotImplementedError) as error:  # a password, or Deflate64
        raise InputError(f"Cannot unpack {file} ({error}). Unzip it first.") from None


def _is_link(member: zipfile.ZipInfo) -> bool:
    return stat.S_ISLNK(member.external_attr >> 16 & 0xFFFF)


def unpack_tar(file: File, reading: Reading, folder: str) -> Converted:
    """Unpack a tar archive in one pass."""
    try:
        with decompressed(file) as source:
            bounded: Any = SizeLimitedStream(source, file)
            with tarfile.open(fileobj=bounded, mode="r|", errors="replace") as archive:
                members = (
                    _ArchiveMember(x.name, x.size, not x.isfile(), partial(archive.extractfile, x))
                    for x in archive
                    if x.isfile() or x.issym() or (x.islnk() and x.linkname != x.name)
                )
                converted = _unpack(file, "tar", members, reading, folder)
                _check_end_of_tar(archive.fileobj)
                return converted
    except _CORRUPTION_ERRORS as error:
        raise damaged_file_error(file, error) from None


def _check_end_of_tar(stream: Any) -> None:
    """Read the rest of a tar stream, so that the decompressor verifies its checksum.

    tarfile mistakes a truncated or damaged header for the end of the archive, so only zeros may
    remain.
    """
    if not (rest := stream.read(_BLOCK_BYTES)):
        raise EOFError("it lacks its closing blocks")
    while rest:
        if rest.strip(b"\0"):
            raise EOFError("it has a bad header, or more data after its end")
        rest = stream.read(_BLOCK_BYTES)


def _unpack(
    file: File, kind: str, members: Iterable[_ArchiveMember], reading: Reading, folder: str
) -> Converted:
    """Write the members that match --member, or all of them, into `folder`."""
    names = []
    links = []
    paths = _MemberPaths(file)
    sizes = {}
    limit = bytes_left = unpacked_size_limit(file)
    pattern = reading.member or "*"
    for member in members:
        name = "/".join(x for x in re.split(r"[/\\]", member.name) if x not in ("", ".", ".."))
        if not name or _MACOS_METADATA.search(name):
            continue
        names.append(name)
        if not (fnmatchcase(name, pattern) or fnmatchcase(posixpath.basename(name), pattern)):
            continue
        if member.is_link:
            links.append(name)
            continue
        # Neither library reads more than the size that a member declares.
        if (bytes_left := bytes_left - member.size) < 0:
            raise compression_ratio_error(file)
        sizes[name] = member.size
        copy = f"{folder}/{paths.assign(name, member.name)}"
        fs.make_folder(posixpath.dirname(copy))
        with member.open() as source, fs.writing(copy) as target:
            shutil.copyfileobj(source, target)
    paths.require_distinct_in(folder)
    warnings = paths.warnings[:1]
    if links:
        warnings.append(
            f"Skipped the link {_listed(links)} in {file}. If edges are behind a "
            "link, unpack the archive and give its folder."
        )
    if not sizes:
        contents = _listed(names) or "nothing"
        problem = (
            f"{file} has no file to read. It holds: {contents}. Check the archive and --member."
        )
        raise InputError(" ".join([problem, *warnings]))
    copies = {name: f"{folder}/{_escaped(name)}" for name in sizes}
    if not reading.member and (skipped := _non_edge_files(list(copies))):
        warnings.append(
            f"Skipped {_listed(skipped)} in {file}, and read only the files named like "
            "edges. Use --member to choose others."
        )
        for name in skipped:
            fs.remove(copies.pop(name))
    unpacked = Converted(
        "",
        warnings=warnings,
        reading={"member": None},
        container=f", in a {kind} archive",
        growth=limit / max(1, sum(sizes[name] for name in copies)),
    )
    if len(copies) > 1:
        return replace(unpacked, folder=folder)
    files = [File.at(path, f"{file}/{name}") for name, path in copies.items()]
    return replace(unpacked, files=files)


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_MAX_LISTED_NAMES])


class _MemberPaths:
    """Assigns each member its path in the output folder, and refuses members that collide."""

    def __init__(self, file: File) -> None:
        self.warnings: list[str] = []
        self._file = file
        self._files: dict[PurePosixPath, str] = {}  # each with its name in the archive
        self._folders: set[PurePosixPath] = set()

    def assign(self, name: str, original: str) -> str:
        """Return the relative path for a member, from its sanitised name and its original one."""
        path = PurePosixPath(_escaped(name))
        longest = max(len(part.encode()) for part in path.parts)
        if longest > _MAX_NAME_BYTES or len(str(path).encode()) > _MAX_PATH_BYTES:
            raise InputError(f"The name {name[:40]}… in {self._file} is too long. Rename it.")
        original = posixpath.normpath(original)
        if (
            self._files.get(path, original) != original
            or path in self._folders
            or any(folder in self._files for folder in path.parents)
        ):
            raise InputError(
                f"{original} and another member of {self._file} would unpack to the same place. "
                "Pack them again under other names."
            )
        if path in self._files:
            self.warnings.append(f"{self._file} holds {name} more than once. The last was read.")
        self._files[path] = original
        self._folders.update(path.parents)
        return str(path)

    def require_distinct_in(self, folder: str) -> None:
        """Raise if the disk has merged two names that differ in case, as macOS and Windows do."""
        names = {str(path) for path in (*self._files, *self._folders)}
        if len({normalize("NFC", name).casefold() for name in names}) == len(names):
            return
        filesystem, root = fs.locate(folder)
        stored = {posixpath.relpath(path, root) for path in filesystem.find(root)}
        if lost := sorted(set(map(str, self._files)) - stored):
            raise InputError(
                f"{lost[0]} and another member of {self._file} have paths that differ only in "
                "case, which this disk cannot tell apart. Pack them again under other names."
            )


def _escaped(name: str) -> str:
    """Escape colons as Hive does, since a colon could name a Windows drive or chain a URL."""
    return name.replace(":", "%3A")


def _non_edge_files(names: list[str]) -> list[str]:
    """Return the files to skip in an archive that has both files of edges and files of nodes.

    Both are recognised by their names. Every file that is not named like edges is then skipped.
    """
    others = [x for x in names if not re.search(r"edge|link", posixpath.basename(x), re.I)]
    has_nodes = any(re.search(r"node|vert", posixpath.basename(x), re.I) for x in others)
    return others if has_nodes and others != names else []

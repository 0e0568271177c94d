"""Zip and tar archives, which are unpacked and then searched like any folder."""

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

from ...errors import InputError
from ...options import Reading
from ...storage import fs
from ..files import File
from .converted import Converted
from .size_limits import room_for, too_grown
from .text.stream import Bounded, damaged, decompressed
from .workbooks import convert_workbook

_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, EOFError, zlib.error, lzma.LZMAError)
_LITTER = re.compile(r"(^|/)(__MACOSX/|\._|\.DS_Store)")
_SHOWN = 10
_STEP = 1 << 16
# In bytes. File systems allow a little more, which the work directory and drafts' names take.
_LONGEST_NAME = 220
_LONGEST_PATH = 800


class Member(NamedTuple):
    """Anything in an archive but a folder."""

    name: str
    size: int
    is_link: bool
    open: Callable[[], Any]


def unpack_zip(file: File, reading: Reading, folder: str, edges: bool = True) -> Converted:
    """Unpack a zip archive, unless it is a workbook, whose sheet of `edges` or nodes is read."""
    try:
        with decompressed(file) as source, zipfile.ZipFile(source) as archive:
            if any(x.header_offset < 0 for x in archive.infolist()):  # a seek would blame the disk
                raise EOFError("some of its bytes are missing")
            names = archive.namelist()
            if {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"} & set(names):
                return convert_workbook(file, reading, folder, edges)
            members = [
                Member(x.filename, x.file_size, _is_link(x), partial(archive.open, x))
                for x in archive.infolist()
                if not x.filename.endswith(("/", "\\"))
            ]
            return _unpack(file, "zip", members, reading, folder)
    except _DAMAGE as error:
        raise damaged(file, error) from None
    except (RuntimeError, NotImplementedError) as error:  # a password, or Deflate64
        raise InputError(f"Cannot unpack {file} ({error}). Unzip it first.") from None


def _is_link(member: zipfile.ZipInfo) -> bool:
    return stat.S_ISLNK(member.external_attr >> 16 & 0xFFFF)


def unpack_tar(file: File, reading: Reading, folder: str) -> Converted:
    """Unpack a tar archive in one pass."""
    try:
        with decompressed(file) as source:
            bounded: Any = Bounded(source, file)
            with tarfile.open(fileobj=bounded, mode="r|", errors="replace") as archive:
                members = (
                    Member(x.name, x.size, not x.isfile(), partial(archive.extractfile, x))
                    for x in archive
                    if x.isfile() or x.issym() or (x.islnk() and x.linkname != x.name)
                )
                converted = _unpack(file, "tar", members, reading, folder)
                _check_the_end(archive.fileobj)
                return converted
    except _DAMAGE as error:
        raise damaged(file, error) from None


def _check_the_end(stream: Any) -> None:
    """Read on to the checksum. tarfile takes a cut or a damaged header for the end."""
    if not (rest := stream.read(_STEP)):
        raise EOFError("it lacks its closing blocks")
    while rest:
        if rest.strip(b"\0"):
            raise EOFError("it has a bad header, or more data after its end")
        rest = stream.read(_STEP)


def _unpack(
    file: File, kind: str, members: Iterable[Member], reading: Reading, folder: str
) -> Converted:
    """Write the members that are wanted."""
    names = []
    links = []
    places = _Places(file)
    sizes = {}
    room = left = room_for(file)
    wanted = reading.member or "*"
    for member in members:
        name = "/".join(x for x in re.split(r"[/\\]", member.name) if x not in ("", ".", ".."))
        if not name or _LITTER.search(name):
            continue
        names.append(name)
        if not (fnmatchcase(name, wanted) or fnmatchcase(posixpath.basename(name), wanted)):
            continue
        if member.is_link:
            links.append(name)
            continue
        # Neither library reads more than the size that a member declares.
        if (left := left - member.size) < 0:
            raise too_grown(file)
        sizes[name] = member.size
        copy = f"{folder}/{places.take(name, member.name)}"
        fs.make_folder(posixpath.dirname(copy))
        with member.open() as source, fs.writing(copy) as target:
            shutil.copyfileobj(source, target)
    warnings = places.warnings[:1]
    if links:
        warnings.append(
            f"Passed over the link {', '.join(links[:_SHOWN])} in {file}. If edges are behind a "
            "link, unpack the archive and give its folder."
        )
    if not sizes:
        held = ", ".join(names[:_SHOWN]) or "nothing"
        problem = f"{file} has no such file. It holds: {held}. Check the archive and --member."
        raise InputError(" ".join([problem, *warnings]))
    copies = {name: f"{folder}/{_escaped(name)}" for name in sizes}
    if not reading.member and (nodes := _beside_the_edges(list(copies))):
        warnings.append(f"Passed over {', '.join(nodes[:_SHOWN])} in {file}. --member chooses.")
        for name in nodes:
            fs.remove(copies.pop(name))
    unpacked = Converted(
        "",
        warnings=warnings,
        reading={"member": None},
        container=f", in a {kind} archive",
        growth=room / max(1, sum(sizes[name] for name in copies)),
    )
    if len(copies) > 1:
        return replace(unpacked, folder=folder)
    files = [File.at(path, f"{file}/{name}") for name, path in copies.items()]
    return replace(unpacked, files=files)


class _Places:
    """Gives each member a path of its own within the folder."""

    def __init__(self, file: File) -> None:
        self.warnings: list[str] = []
        self._file = file
        self._files: dict[PurePosixPath, str] = {}  # with their names as the archive has them
        self._folders: set[PurePosixPath] = set()

    def take(self, name: str, given: str) -> str:
        place = PurePosixPath(_escaped(name))
        longest = max(len(part.encode()) for part in place.parts)
        if longest > _LONGEST_NAME or len(str(place).encode()) > _LONGEST_PATH:
            raise InputError(f"The name {name[:40]}… in {self._file} is too long. Rename it.")
        given = posixpath.normpath(given)
        if (
            self._files.get(place, given) != given
            or place in self._folders
            or any(folder in self._files for folder in place.parents)
        ):
            raise InputError(
                f"{given} and another member of {self._file} would unpack to the same place. "
                "Pack them again under other names."
            )
        if place in self._files:
            self.warnings.append(f"{self._file} holds {name} more than once. The last was read.")
        self._files[place] = given
        self._folders.update(place.parents)
        return str(place)


def _escaped(name: str) -> str:
    """A colon could name a drive or chain a URL. Hive escapes it so in its folders."""
    return name.replace(":", "%3A")


def _beside_the_edges(names: list[str]) -> list[str]:
    """Return the other files, where some are called edges or links and some nodes."""
    others = [x for x in names if not re.search(r"edge|link", posixpath.basename(x), re.I)]
    nodes = any(re.search(r"node|vert", posixpath.basename(x), re.I) for x in others)
    return others if nodes and others != names else []

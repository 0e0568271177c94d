"""Zip and tar archives, which are unpacked and then searched like any folder."""

import lzma
import posixpath
import re
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial
from typing import Any

from ...errors import InputError
from ...options import Reading
from ...storage import fs
from ..files import File
from .converted import Converted
from .text.stream import damaged, decompressed
from .workbooks import convert_workbook

Member = tuple[str, int, Callable[[], Any]]
"""A regular file's name in an archive, its size, and what opens it."""

_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, EOFError, zlib.error, lzma.LZMAError)
_LITTER = re.compile(r"(^|/)(__MACOSX/|\._|\.DS_Store)")
_SHOWN = 10
# Tables seldom pack to less than a hundredth. A small archive must not fill the disk.
_MOST_GROWTH = 500
_ALWAYS_UNPACKED = 32 << 20


def unpack_zip(file: File, reading: Reading, folder: str, edges: bool = True) -> Converted:
    """Unpack a zip archive, unless it is a workbook, whose sheet of `edges` or nodes is read."""
    try:
        with decompressed(file) as source, zipfile.ZipFile(source) as archive:
            names = archive.namelist()
            if {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"} & set(names):
                return convert_workbook(file, reading, folder, edges)
            members = [
                (x.filename, x.file_size, partial(archive.open, x.filename))
                for x in archive.infolist()
                if not x.is_dir()
            ]
            return _unpack(file, "zip", members, reading, folder)
    except _DAMAGE as error:
        raise damaged(file, error) from None
    except (RuntimeError, NotImplementedError) as error:  # a password, or Deflate64
        raise InputError(f"Cannot unpack {file} ({error}). Unzip it first.") from None


def unpack_tar(file: File, reading: Reading, folder: str) -> Converted:
    """Unpack a tar archive in one pass."""
    try:
        with decompressed(file) as source, tarfile.open(fileobj=source, mode="r|") as archive:
            members = (
                (x.name, x.size, partial(archive.extractfile, x)) for x in archive if x.isfile()
            )
            converted = _unpack(file, "tar", members, reading, folder)
            stream: Any = archive.fileobj
            if not stream.read(1):  # tarfile takes a cut between two members for the end
                raise EOFError("it lacks its closing blocks")
            return converted
    except _DAMAGE as error:
        raise damaged(file, error) from None


def _unpack(
    file: File, kind: str, members: Iterable[Member], reading: Reading, folder: str
) -> Converted:
    """Write the members that are wanted. No name can lead out of the folder."""
    names = []
    copies = {}
    room = max(_ALWAYS_UNPACKED, _MOST_GROWTH * file.size())
    for given, size, open_member in members:
        name = "/".join(x for x in re.split(r"[/\\:]", given) if x not in ("", ".", ".."))
        if _LITTER.search(name):
            continue
        names.append(name)
        wanted = reading.member or "*"
        if fnmatchcase(name, wanted) or fnmatchcase(posixpath.basename(name), wanted):
            copies[name] = f"{folder}/{name}"
            fs.make_folder(posixpath.dirname(copies[name]))
            # Neither library reads more than the size that a member declares.
            if (room := room - size) < 0:
                raise InputError(
                    f"{file} unpacks to over {_MOST_GROWTH} times its size. If you trust it, "
                    "unpack it yourself and give the files."
                )
            with open_member() as source, fs.writing(copies[name]) as copy:
                shutil.copyfileobj(source, copy)
    if not copies:
        raise InputError(
            f"{file} has no such file. It holds: {', '.join(names[:_SHOWN]) or 'nothing'}. "
            "Check the archive and --member."
        )
    warnings = []
    if not reading.member and (nodes := _beside_the_edges(names)):
        warnings.append(f"Passed over {', '.join(nodes[:_SHOWN])} in {file}. --member chooses.")
        for name in nodes:
            fs.remove(copies.pop(name))
    unpacked = Converted(
        "", warnings=warnings, reading={"member": None}, container=f", in a {kind} archive"
    )
    if len(copies) > 1:
        return replace(unpacked, folder=folder)
    files = [File.at(path, f"{file}/{name}") for name, path in copies.items()]
    return replace(unpacked, files=files)


def _beside_the_edges(names: list[str]) -> list[str]:
    """Return the other files, where some are called edges or links and some nodes."""
    others = [x for x in names if not re.search(r"edge|link", posixpath.basename(x), re.I)]
    nodes = any(re.search(r"node|vert", posixpath.basename(x), re.I) for x in others)
    return others if nodes and others != names else []

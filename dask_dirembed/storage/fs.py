"""File operations on local paths and fsspec URLs. Local paths bypass fsspec, which is slower.

A path is always taken literally, and never as a glob pattern.
"""

import logging
import os
import re
import shutil
import sys
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from ..errors import InputError, redact, shown
from . import object_stores
from .outages import ignoring_permanent_errors

# The seconds between attempts to rename a file on Windows.
_RENAME_PAUSES = (0.01, 0.05, 0.2, 1, 2)
_AZURE = ("abfs://", "abfss://", "az://", "adl://")

_CONCURRENT_REQUESTS = 16

Location = str | os.PathLike[str]
Item = TypeVar("Item")
Value = TypeVar("Value")


def is_remote(path: str) -> bool:
    return "://" in path


def normalized(location: Location) -> str:
    """Return a URL, or an absolute path with `/` separators, which means the same on a worker."""
    path = re.sub(r"^file://(/(?=[A-Za-z]:/))?", "", os.fspath(location))
    return path.rstrip("/") if is_remote(path) else Path(path).expanduser().resolve().as_posix()


def parent(path: str) -> str:
    """The folder that holds a normalized path."""
    folder = path.rpartition("/")[0]
    return folder if "/" in folder else f"{folder}/"  # "/" and "C:/" keep their slash


def locate(url: str) -> tuple[Any, str]:
    """A URL's filesystem and path. Listings are not cached, since other processes write too."""
    from fsspec.core import url_to_fs
    from fsspec.implementations.local import LocalFileSystem

    if "::" in url and not is_remote(url):  # which fsspec would take for a chain of URLs
        return LocalFileSystem(), LocalFileSystem._strip_protocol(url)
    if url.startswith(("s3://", "s3a://")) and redact(url) != url:
        raise InputError(
            f"Give the credentials for {shown(url)} in the environment, not in the URL."
        )
    # Cloudflare R2 refuses an upload whose parts differ in size.
    options = {"fixed_upload_size": True} if url.startswith(("s3://", "s3a://")) else {}
    try:
        filesystem, path = url_to_fs(url, **options)
    except (ImportError, ValueError) as error:
        raise InputError(f"Cannot open {shown(url)}: {error}") from None
    filesystem.invalidate_cache()
    return filesystem, path


def check_can_hold_a_job(folder: str) -> None:
    """Refuse a URL at which results and work files would not be safe."""
    if not is_remote(folder):
        return
    if folder.startswith(_AZURE):
        reason = "on Azure, a file can appear before it is complete"
    elif "::" in folder:
        reason = "“::” would make it a chain of URLs"
    elif not object_stores.is_object_store(locate(folder)[0]):
        reason = "that kind of store is not supported"
    else:
        return
    raise InputError(
        f"{shown(folder)} cannot hold a result or a work directory: {reason}. "
        "Use a folder on a disk, or an s3:// or gs:// URL."
    )


def map_concurrently(
    path: str, request: Callable[[Item], Value], items: Iterable[Item]
) -> list[Value]:
    """Call `request` on each item: concurrently if `path` is remote, and otherwise in turn."""
    if not is_remote(path):
        return list(map(request, items))
    with ThreadPoolExecutor(_CONCURRENT_REQUESTS) as pool:
        return list(pool.map(request, items))


def reading(path: str) -> BinaryIO:
    if is_remote(path):
        filesystem, path = locate(path)
        return filesystem.open(path, "rb")
    return open(path, "rb")


@contextmanager
def writing(path: str) -> Iterator[BinaryIO]:
    """Write a file atomically, so that a task that writes it can safely run twice."""
    if is_remote(path):
        filesystem, path = locate(path)
        file = filesystem.open(path, "wb", autocommit=False)
        try:
            with file:
                yield file
            file.commit()
        except BaseException:
            with suppress(Exception):
                file.discard()
            raise
        return
    target = Path(path)
    # Create only the last folder: a task that outlives its job must not recreate a work directory.
    target.parent.mkdir(exist_ok=True)
    temporary = target.with_name(f".{target.name}.{uuid.uuid4().hex}")
    try:
        with temporary.open("wb") as file:
            yield file
        rename(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def rename(source: Path, target: Path) -> None:
    """Rename a file or a folder, and replace any file that has the new name."""
    # On Windows, a virus scanner or an indexer that has the file open blocks this briefly.
    for pause in _RENAME_PAUSES if sys.platform == "win32" else ():
        with suppress(PermissionError):
            os.replace(source, target)
            return
        time.sleep(pause)
    os.replace(source, target)


def read_range(path: str, first: int, end: int) -> memoryview:
    """Return some of a file's bytes, in memory that can be written."""
    if first >= end:
        return memoryview(bytearray())
    if is_remote(path):
        filesystem, path = locate(path)
        return memoryview(bytearray(filesystem.cat_file(path, start=first, end=end)))
    data = bytearray(end - first)
    with open(path, "rb") as file:
        file.seek(first)
        return memoryview(data)[: file.readinto(data)]


def create(path: str, data: bytes) -> None:
    """Write a file unless it exists, in which case raise `FileExistsError`."""
    if is_remote(path):
        object_stores.create(*locate(path), data)
    else:
        with open(path, "xb") as file:
            file.write(data)


def read_bytes(path: str) -> bytes:
    if is_remote(path):  # unlike an open file, this does not fail if the file is being replaced
        filesystem, path = locate(path)
        return bytes(filesystem.cat_file(path))
    return Path(path).read_bytes()


def write_bytes(path: str, data: bytes) -> None:
    if is_remote(path):
        filesystem, path = locate(path)
        filesystem.pipe_file(path, data)
        return
    with writing(path) as file:
        file.write(data)


def is_file(path: str) -> bool:
    if not is_remote(path):
        return os.path.isfile(path)
    filesystem, path = locate(path)
    try:  # `filesystem.isfile` would return False on any failure
        return bool(filesystem.info(path)["type"] == "file")
    except FileNotFoundError:
        return False


def exists_on(filesystem: Any, path: str) -> bool:
    """Whether a path exists on an fsspec filesystem. Raises on a temporary failure."""
    if filesystem.exists(path):
        return True
    with ignoring_permanent_errors():  # `exists` is also False after a web server's 503
        return bool(filesystem.info(path))
    return False


def make_folder(path: str) -> None:
    if not is_remote(path):
        Path(path).mkdir(parents=True, exist_ok=True)


def listing(folder: str) -> dict[str, int]:
    """The size of each entry of a folder, by name. A folder that does not exist is empty."""
    try:
        if is_remote(folder):
            filesystem, path = locate(folder)
            entries = filesystem.ls(path, detail=True)
            return {
                entry["name"].rstrip("/").rpartition("/")[2]: entry["size"]
                for entry in entries
                if entry["name"].strip("/") != path.strip("/")
            }
        sizes = {}
        for entry in os.scandir(folder):
            with suppress(FileNotFoundError):
                sizes[entry.name] = entry.stat().st_size
        return sizes
    except (FileNotFoundError, NotADirectoryError):
        return {}


def stamp(path: str) -> str:
    """Return a version stamp of a file, from its size and its modification time or ETag."""
    if is_remote(path):
        return stamp_on(*locate(path))
    status = os.stat(path)
    return f"{status.st_size}-{status.st_mtime_ns}"


def stamp_on(filesystem: Any, path: str) -> str:
    """The `stamp` of a path on an fsspec filesystem."""
    filesystem.invalidate_cache()
    info = filesystem.info(path)
    info = {"last_modified": info.get("Last-Modified", info.get("modify"))} | info  # HTTP and FTP
    keys = ("size", "ETag", "etag", "generation", "mtime", "last_modified")
    return str([str(info.get(key)) for key in keys])


def flush(folder: str) -> None:
    """Force a local folder and its files to disk."""
    for path in Path(folder).iterdir():
        with path.open("r+b") as file:  # Windows flushes only what is open for writing
            os.fsync(file.fileno())
    if sys.platform != "win32":  # Windows cannot open a folder, and journals file names anyway
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def copy(source: str, target: str) -> None:
    """Copy a file. Between URLs of one protocol, the store does it."""
    if is_remote(source) and source.partition("://")[0] == target.partition("://")[0]:
        filesystem, source = locate(source)
        _, target = locate(target)
        filesystem.cp_file(source, target)
    else:
        with reading(source) as old, writing(target) as new:
            shutil.copyfileobj(old, new, 1 << 22)


def remove(path: str) -> None:
    """Remove a file or a whole folder, if it is there. Raises `OSError` if any of it stays."""
    with _removing(path):
        if is_remote(path):
            filesystem, key = locate(path)
            object_stores.delete(filesystem, filesystem.find(key))
        elif os.path.isdir(path):
            shutil.rmtree(path, ignore_errors=True)  # remove as much as possible
            shutil.rmtree(path)  # raise the error for anything that is left
        else:
            os.unlink(path)


def remove_file(path: str) -> None:
    """Remove one file. Unlike `remove`, this sends a store the request without listing first."""
    with _removing(path):
        if is_remote(path):
            filesystem, key = locate(path)
            object_stores.delete(filesystem, [key])
        else:
            os.unlink(path)


@contextmanager
def _removing(path: str) -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, NotADirectoryError):
        pass
    except Exception as error:  # a store's client has errors of its own
        raise OSError(f"cannot remove {shown(path)} ({error})") from error


@contextmanager
def best_effort_cleanup() -> Iterator[None]:
    """Turn a failure to clean up into a warning, so that it cannot fail a job or mask an error."""
    try:
        yield
    except Exception as error:
        logging.getLogger("dask_dirembed").warning(
            "warning: Temporary files are left: %s. Check that they can be reached and deleted.",
            redact(str(error)),
        )


def hidden_sibling(path: str, role: str) -> str:
    """Return the hidden path next to an output folder, such as a/.out.lock for a/out and lock."""
    parent, _, name = path.rpartition("/")
    return f"{parent}/.{name}.{role}"

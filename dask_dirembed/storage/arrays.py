"""Files of named arrays in the work directory: a JSON header, raw aligned bytes, and a checksum.

Unlike a pickle, such a file can hold no code. Local files are memory-mapped through the C library,
because Python's `mmap` keeps a descriptor open for each map, and macOS allows a process only 256.
"""

import ctypes
import json
import math
import mmap
import os
import sys
import weakref
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from xxhash import xxh3_64

from . import fs

if sys.platform == "win32":

    def memory_map(path: str) -> memoryview | None:
        """Return None: Windows can neither replace nor delete a file that is mapped."""
        return None

else:
    _libc = ctypes.CDLL(None, use_errno=True)
    _libc.mmap.restype = ctypes.c_ssize_t
    _libc.mmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t, *[ctypes.c_int] * 3, ctypes.c_int64]
    _libc.munmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t]

    def memory_map(path: str) -> memoryview | None:
        """Map a file copy-on-write. The map lasts for as long as any view of it does."""
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            # Writable, since Numba would compile every kernel a second time for read-only arrays.
            access = mmap.PROT_READ | mmap.PROT_WRITE
            address = _libc.mmap(None, size, access, mmap.MAP_PRIVATE, file.fileno(), 0)
        if address == -1:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), path)
        memory = _Bytes.from_address(address)
        weakref.finalize(memory, _libc.munmap, address, size).atexit = False
        return memoryview(memory).cast("B")[:size]


# One array type that is large enough for any file, since ctypes never frees a type that it made.
_Bytes = ctypes.c_ubyte * (1 << 46)

_ALIGNMENT = 64
_LENGTH_BYTES = _CHECKSUM_BYTES = 8
_CHUNK_BYTES = 1 << 22
# The size of the first read from a file that is not mapped. It nearly always covers the header, and
# often a small first array too, such as the index of a shuffle's file.
_HEAD_BYTES = 768


def _aligned(size: int) -> int:
    return -(-size // _ALIGNMENT) * _ALIGNMENT


def encoded(arrays: Mapping[str, np.ndarray]) -> list[memoryview]:
    """Return the header and the arrays as a list of buffers, without copying them."""
    entries = {}
    offset = 0
    chunks = []
    for name, array in arrays.items():
        entries[name] = (array.dtype.str, array.shape, offset)
        offset += _aligned(array.nbytes)
        data = np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
        chunks += [data, memoryview(bytes(_aligned(array.nbytes) - array.nbytes))]
    header = json.dumps(entries).encode()
    header = header.ljust(_aligned(_LENGTH_BYTES + len(header)) - _LENGTH_BYTES)
    return [memoryview(len(header).to_bytes(_LENGTH_BYTES, "little") + header), *chunks]


def save_arrays(path: str, **arrays: np.ndarray) -> None:
    """Write the arrays to one file."""
    save_chunks(path, encoded(arrays))


def save_chunks(path: str, chunks: Iterable[memoryview]) -> None:
    """Write the buffers, and then their checksum."""
    checksum = xxh3_64()
    with fs.writing(path) as file:
        for chunk in chunks:
            checksum.update(chunk)
            file.write(chunk)
        file.write(checksum.digest())


def is_intact(path: str) -> bool:
    """Whether a file exists and matches its checksum."""
    checksum = xxh3_64()
    tail = b""
    try:
        with fs.reading(path) as file:
            while chunk := file.read(_CHUNK_BYTES):
                data = memoryview(tail + chunk)
                checksum.update(data[:-_CHECKSUM_BYTES])
                tail = bytes(data[-_CHECKSUM_BYTES:])
    except (FileNotFoundError, IsADirectoryError):
        return False
    return tail == checksum.digest()


class Arrays(Mapping[str, np.ndarray]):
    """A file's arrays. They are mapped into memory where possible, and otherwise read by range."""

    def __init__(self, source: str | memoryview) -> None:
        """Open a file by its path, or a buffer that starts with the same format."""
        self._path = source if isinstance(source, str) else ""
        self._loaded = _initial_bytes(source)
        self._start = _LENGTH_BYTES + int.from_bytes(self._bytes(0, _LENGTH_BYTES), "little")
        self._entries = json.loads(bytes(self._bytes(_LENGTH_BYTES, self._start)))

    @property
    def nbytes(self) -> int:
        """The bytes of the header and the arrays. The file or buffer may hold more after them."""
        sizes = (math.prod(shape) * np.dtype(x).itemsize for x, shape, _ in self._entries.values())
        return self._start + sum(map(_aligned, sizes))

    def part(self, name: str, first: int, end: int) -> np.ndarray:
        """Some consecutive rows of an array. The others are not read."""
        dtype, (_, *row_shape), offset = self._entries[name]
        row_bytes = math.prod(row_shape) * np.dtype(dtype).itemsize
        start = self._start + offset
        data = self._bytes(start + int(first) * row_bytes, start + int(end) * row_bytes)
        return np.frombuffer(data, dtype).reshape(int(end - first), *row_shape)

    def _bytes(self, first: int, end: int) -> memoryview:
        if end <= len(self._loaded):
            return self._loaded[first:end]
        return fs.read_range(self._path, first, end)

    def __contains__(self, name: object) -> bool:
        return name in self._entries  # where `Mapping` would fetch the array to find out

    def __getitem__(self, name: str) -> np.ndarray:
        return self.part(name, 0, self._entries[name][1][0])

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)


def _initial_bytes(source: str | memoryview) -> memoryview:
    """Return all bytes of a buffer or of a file that can be mapped, and otherwise the first few."""
    if isinstance(source, memoryview):
        return source
    whole = None if fs.is_remote(source) else memory_map(source)
    return whole or fs.read_range(source, 0, _HEAD_BYTES)

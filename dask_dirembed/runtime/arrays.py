"""Files of named arrays in the work directory: a JSON header, then raw aligned bytes."""

import json
import math
import mmap
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

_ALIGNMENT = 64
_LENGTH_BYTES = 8


def _aligned(size: int) -> int:
    return -(-size // _ALIGNMENT) * _ALIGNMENT


@contextmanager
def writing(path: str) -> Iterator[BinaryIO]:
    """Open a file that appears whole or not at all, so a task that writes it can run twice."""
    target = Path(path)
    target.parent.mkdir(exist_ok=True)
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}")
    try:
        with draft.open("wb") as file:
            yield file
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def save_arrays(path: str, **arrays: np.ndarray) -> None:
    """Write the arrays to one file."""
    entries, offset = {}, 0
    for name, array in arrays.items():
        entries[name] = (array.dtype.str, array.shape, offset)
        offset += _aligned(array.nbytes)
    header = json.dumps(entries).encode()
    header = header.ljust(_aligned(_LENGTH_BYTES + len(header)) - _LENGTH_BYTES)
    with writing(path) as file:
        file.write(len(header).to_bytes(_LENGTH_BYTES, "little") + header)
        for array in arrays.values():
            file.write(np.ascontiguousarray(array).reshape(-1).data)
            file.write(bytes(_aligned(array.nbytes) - array.nbytes))


def load_arrays(path: str) -> dict[str, np.ndarray]:
    """Map a file's arrays into memory. Only the parts that are used are read."""
    with open(path, "rb") as file:
        # A private map is writable, which spares Numba a read-only twin of every kernel.
        memory = mmap.mmap(file.fileno(), os.fstat(file.fileno()).st_size, access=mmap.ACCESS_COPY)
    start = _LENGTH_BYTES + int.from_bytes(memory[:_LENGTH_BYTES], "little")
    return {
        name: np.frombuffer(memory, dtype, math.prod(shape), start + offset).reshape(shape)
        for name, (dtype, shape, offset) in json.loads(memory[_LENGTH_BYTES:start]).items()
    }

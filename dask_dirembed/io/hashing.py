"""Hash text, bytes and integers, with the same result in every process (unlike Python's `hash`)."""

import numpy as np
import pyarrow as pa

from ..jit.compiler import kernel
from .arrow import text_buffers, to_numpy


def hashes(text: pa.Array) -> np.ndarray:
    """Return a 40-bit hash of each item of a large_string or large_binary array."""
    return wide_hashes(text) >> np.uint64(24)


def wide_hashes(text: pa.Array) -> np.ndarray:
    """Return a 64-bit hash of each item of a large_string or large_binary array."""
    return _hashes(*text_buffers(text))


def id_hashes(ids: pa.Array) -> np.ndarray:
    """Return a 64-bit hash of each id of a graph, whatever their type."""
    if pa.types.is_integer(ids.type):
        return scrambled(to_numpy(ids).astype(np.uint64))
    stored = ids.storage if isinstance(ids, pa.ExtensionArray) else ids
    return wide_hashes(stored.cast(pa.large_binary()))


def scrambled(x: np.ndarray) -> np.ndarray:
    """Hash uint64 by the output function of SplitMix64 (Steele, Lea and Flood, OOPSLA 2014)."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(x ^ (x >> np.uint64(31)))


@kernel("const(i8[:]), const(u1[:])")
def _hashes(offsets: np.ndarray, data: np.ndarray) -> np.ndarray:
    """FNV-1a of each string, with a final mixing step, since short ids differ in few bits."""
    hashes = np.empty(len(offsets) - 1, np.uint64)
    for row in range(len(hashes)):
        value = np.uint64(0xCBF29CE484222325)
        for at in range(offsets[row], offsets[row + 1]):
            value = (value ^ np.uint64(data[at])) * np.uint64(0x100000001B3)
        value = (value ^ (value >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
        hashes[row] = value ^ (value >> np.uint64(32))
    return hashes

"""Hash text and bytes, with the same result in every process (unlike Python's `hash`)."""

import numpy as np
import pyarrow as pa

from ..jit.compiler import kernel
from .arrow import text_buffers


def hashes(text: pa.Array) -> np.ndarray:
    """Return a 40-bit hash of each item of a large_string or large_binary array."""
    return wide_hashes(text) >> np.uint64(24)


def wide_hashes(text: pa.Array) -> np.ndarray:
    """Return a 64-bit hash of each item of a large_string or large_binary array."""
    return _hashes(*text_buffers(text))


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

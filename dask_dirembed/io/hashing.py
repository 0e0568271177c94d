"""Hash text and bytes, alike in every process."""

import numpy as np
import pyarrow as pa

from ..jit.compiler import kernel
from .arrow import text_buffers


def hashes(text: pa.Array) -> np.ndarray:
    """Return 40 bits for each of some large strings."""
    return wide_hashes(text) >> np.uint64(24)


def wide_hashes(text: pa.Array) -> np.ndarray:
    """Return 64 bits for each of some large strings."""
    return _hashes(*text_buffers(text))


@kernel("const(i8[:]), const(u1[:])")
def _hashes(offsets: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Hash each string by FNV-1a, and mix that, since short ids differ in few of its bits."""
    hashes = np.empty(len(offsets) - 1, np.uint64)
    for row in range(len(hashes)):
        value = np.uint64(0xCBF29CE484222325)
        for at in range(offsets[row], offsets[row + 1]):
            value = (value ^ np.uint64(data[at])) * np.uint64(0x100000001B3)
        value = (value ^ (value >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
        hashes[row] = value ^ (value >> np.uint64(32))
    return hashes

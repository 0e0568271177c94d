"""Compress the columns of a page. The browser unpacks each only when it needs it."""

import base64
import json
import zlib
from collections.abc import Sequence
from typing import Any, Literal, TypedDict

import numpy as np
from xxhash import xxh3_128_digest

SIGNIFICANT_BITS = 15


class Packed(TypedDict):
    block: int
    type: Literal["float32", "float64", "text"]


class Packer:
    """Collects compressed blocks. Equal columns share one."""

    def __init__(self) -> None:
        self.blocks: list[str] = []  # in Base64
        self._block_of_hash: dict[bytes, int] = {}

    def numbers(self, values: Any, bits: int = SIGNIFICANT_BITS) -> Packed:
        """Pack numbers, rounded to some significant bits."""
        x = rounded(np.ravel(values).astype("<f8"), bits)
        with np.errstate(over="ignore"):
            single = x.astype("<f4")
        x = single if np.array_equal(single, x, equal_nan=True) else x
        # All first bytes come first, then all second bytes, and so on, which compresses better.
        planes = x.view(np.uint8).reshape(-1, x.itemsize).T
        return Packed(
            block=self._add(planes.tobytes()), type="float32" if x is single else "float64"
        )

    def texts(self, texts: Sequence[str | None]) -> Packed:
        return Packed(block=self._add(json.dumps(texts).encode()), type="text")

    def _add(self, data: bytes) -> int:
        block = self._block_of_hash.setdefault(xxh3_128_digest(data), len(self.blocks))
        if block == len(self.blocks):
            self.blocks.append(base64.b64encode(zlib.compress(data, 1)).decode())
        return block


def rounded(x: np.ndarray, bits: int) -> np.ndarray:
    """Round to `bits` significant bits, but keep whole numbers, and values that differ little.

    So the step is at most 1/16, and a value's distance from the median keeps as many bits.
    """
    finite = x[np.isfinite(x)]
    some = finite[:: 1 + len(finite) // 10_000]
    low, median, high = np.quantile(some, [0.25, 0.5, 0.75]) if len(some) else (0, 0, 0)
    size = np.fmin(np.abs(x), np.fmax(np.abs(x - median), high - low or np.inf))
    size = np.fmin(size, 2.0 ** (bits - 5))
    exponent = np.frexp(size)[1] - bits
    with np.errstate(over="ignore"):
        result = np.ldexp(np.rint(np.ldexp(x, -exponent)), exponent)
    return np.where(np.isfinite(result), result, x)

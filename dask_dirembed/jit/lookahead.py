"""Prefetching for loops that read a large table at scattered indices."""

from typing import Any

import numpy as np

from .compiler import inlined
from .simd import prefetch

# Prefetch distances, in iterations. A loop with a short body must look further ahead to hide the
# same memory latency.
FAR_AHEAD = 96
NEAR_AHEAD = 48


@inlined
def prefetch_indexed(table: Any, indices: Any, at: int, count: int, stride: int = 1) -> None:
    """Prefetch table[stride * indices[at]], or the last index's entry once `at` is past the end.

    `table` and `indices` are pointers, and there are `count` indices.
    """
    at_most_last = min(np.uint64(at), np.uint64(count - 1))
    prefetch(table, stride * np.int64(indices[at_most_last]))

"""The distribution of rows over the ranks, and dense operations on distributed vectors.

A distributed vector, or block of vectors, is a plain NumPy array of the rows that this rank owns.
Every operation over all rows, such as an inner product, goes through `RowPartition`.
"""

import math
from collections.abc import Callable, Sequence
from enum import StrEnum
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from ..runtime.comm.communicator import Communicator
from . import compiled_kernels, dense_kernels, numpy_kernels

Value = TypeVar("Value")
BlockPair = tuple[np.ndarray, np.ndarray]

# The SIMD width of the kernels. The width of a block of vectors is padded to a multiple of it.
LANES = 8
# Up to this many rows, a block of vectors fits a processor's cache, and a solve takes under a
# second. Such a graph is not worth reordering, compiling kernels for, or solving to a loose
# tolerance.
SMALL_GRAPH_NODES = 20_000
_CACHE_LINE = 64


class Locality(StrEnum):
    """Whether the nodes could be ordered so that neighbours have nearby rows."""

    LOCAL = "local"
    SCATTERED = "scattered"
    SMALL = "small"  # a graph on which that does not matter


def padded(width: int) -> int:
    """Round a width up to a multiple of `LANES`, as the kernels need."""
    return -(-width // LANES) * LANES


def zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> np.ndarray:
    """Return zeros aligned to a cache line, so that rows touch as few lines as possible."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(shape)


def narrower(workspace: np.ndarray, width: int) -> np.ndarray:
    """Return a contiguous block of fewer columns, in the memory of another."""
    return workspace.reshape(-1)[: len(workspace) * width].reshape(len(workspace), width)


def row_chunks(s: slice, width: int) -> list[slice]:
    """Cut some rows into ranges of which a few blocks fit in the cache."""
    step = max(1024, (1 << 16) // width)
    return [slice(first, min(first + step, s.stop)) for first in range(s.start, s.stop, step)]


class RowPartition:
    """Rows cut into blocks at `bounds`. Each rank owns consecutive blocks.

    Of the `total` rows, this rank owns the `count` from `start` to `stop`. `blocks` holds the
    numbers of its blocks, and `slices` their rows, relative to `start`.

    If `uncompiled`, products use NumPy and SciPy, so that a small graph need not compile kernels.
    """

    def __init__(
        self,
        comm: Communicator,
        bounds: Sequence[int] | np.ndarray,
        locality: Locality = Locality.SMALL,
        uncompiled: bool = False,
    ) -> None:
        self.comm = comm
        self.locality = locality
        self.uncompiled = uncompiled
        self.kernels: Any = numpy_kernels if uncompiled else compiled_kernels
        self.bounds = np.asarray(bounds, np.int64)
        self.total = int(self.bounds[-1])
        self.component_size: Any = self.total  # for each row, in a `ComponentPartition`
        first_blocks = np.cumsum([0, *comm.shares]) * (len(self.bounds) - 1) // sum(comm.shares)
        self.rank_bounds = self.bounds[first_blocks]
        self.blocks = range(first_blocks[comm.rank], first_blocks[comm.rank + 1])
        self.start, self.stop = map(int, self.rank_bounds[comm.rank : comm.rank + 2])
        self.count = self.stop - self.start
        own_bounds = self.bounds[self.blocks.start : self.blocks.stop + 1] - self.start
        self.slices = [slice(int(first), int(end)) for first, end in pairwise(own_bounds)]

    def zeros(self, width: int, dtype: DTypeLike = np.float64) -> np.ndarray:
        return zeros((self.count, width), dtype)

    def select(self, selected: np.ndarray) -> "RowPartition":
        """Return the partition of the rows that a mask selects, which stay in their blocks."""
        counts = self.comm.all_gather([np.count_nonzero(selected[s]) for s in self.slices])
        bounds = np.cumsum([0, *(count for of_rank in counts for count in of_rank)])
        return RowPartition(self.comm, bounds, self.locality, self.uncompiled)

    def each(self, function: Callable[[slice], Value]) -> list[Value]:
        """Call a function on the slice of rows of each of this rank's blocks, in parallel."""
        return self.comm.map(function, self.slices)

    def each_block(self, function: Callable[[int, slice], Value]) -> list[Value]:
        """Like `each`, but also pass the block's index among this rank's blocks."""
        return self.comm.map(lambda i: function(i, self.slices[i]), range(len(self.slices)))

    def sum(self, function: Callable[[slice], Any]) -> Any:
        """The sum of a function over the blocks of all ranks, in a fixed order."""
        return self.comm.all_reduce(np.sum(self.each(function), axis=0, dtype=np.float64))

    def component_sum(self, x: np.ndarray) -> Any:
        """The sum of x over each row's connected component. This class assumes a single one."""
        return float(self.comm.all_reduce(x.sum()))

    def dot(self, x: np.ndarray, Y: np.ndarray) -> Any:
        """xᵀ Y."""
        return self.sum(lambda s: np.dot(x[s], Y[s]))  # `@` would hold the GIL

    def norms(self, X: np.ndarray) -> np.ndarray:
        """The Euclidean norm of each column."""

        def squares(s: slice) -> np.ndarray:
            parts = (X[chunk] for chunk in row_chunks(s, X.shape[1]))
            return sum((np.einsum("ij,ij->j", x, x) for x in parts), np.zeros(X.shape[1]))

        return np.asarray(np.sqrt(self.sum(squares)))

    def grams(self, *pairs: BlockPair, symmetric: Sequence[BlockPair] = ()) -> list[np.ndarray]:
        """Aᵀ B for each pair of blocks of padded widths, in about the precision of A.

        The products of the `symmetric` pairs come last. They are known to be symmetric, which saves
        half of their work.
        """
        every = [*pairs, *symmetric]
        shapes = [(A.shape[1], B.shape[1]) for A, B in every]

        def partial_sums(s: slice) -> np.ndarray:
            sums = [zeros(shape) for shape in shapes]
            # Taking a few rows at a time keeps the operands that several pairs share in the cache.
            for chunk in row_chunks(s, np.max(shapes)) if len(every) > 1 else [s]:
                for k, (A, B) in enumerate(every):
                    self.kernels.add_gram(A[chunk], B[chunk], k >= len(pairs), sums[k])
            return np.concatenate([x.ravel() for x in sums])

        flat = np.split(self.sum(partial_sums), np.cumsum(np.prod(shapes, axis=1))[:-1])
        grams = [x.reshape(shape) for x, shape in zip(flat, shapes, strict=True)]
        return grams[: len(pairs)] + [np.triu(x) + np.triu(x, 1).T for x in grams[len(pairs) :]]

    def combine(
        self,
        blocks: Sequence[np.ndarray],
        C: np.ndarray,
        out: np.ndarray,
        plus: tuple[float | np.ndarray, np.ndarray] | None = None,
    ) -> None:
        """out = [A B] C + Z diag(scales), for `blocks` = (A, B) and `plus` = (scales, Z).

        B and `plus` are optional. Blocks have a padded width, and `out` may be any of them.
        """
        A = blocks[0]
        B = blocks[1] if len(blocks) == 2 else np.empty((self.count, 0), out.dtype)
        C = np.ascontiguousarray(C, out.dtype)
        Z = plus[1] if plus else out
        scales = np.full(C.shape[1], plus[0], out.dtype) if plus else np.empty(0, out.dtype)

        def of_block(s: slice) -> None:
            chunk = dense_kernels.workspace(len(C), out.dtype)
            self.kernels.combine(A[s], B[s], C, Z[s], scales, chunk, out[s])

        self.each(of_block)

    def copy(self, X: np.ndarray, width: int, dtype: DTypeLike = np.float64) -> np.ndarray:
        """Copy the first `width` columns of X into a new block, padded with zero columns."""
        out = self.zeros(width, dtype)
        shared = min(width, X.shape[1])
        self.each(lambda s: np.copyto(out[s, :shared], X[s, :shared], casting="same_kind"))
        return out

    def scaled(self, X: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """diag(scale) X, in a new block."""
        out = self.zeros(X.shape[1], X.dtype)
        self.each(lambda s: dense_kernels.scale_rows(X[s], scale[s], out[s]))
        return out

    def fill_random(self, X: np.ndarray, *seed: int) -> None:
        """Fill X with numbers uniform in ±½. Each block draws from its own stream."""

        def fill(index: int, s: slice) -> None:
            np.random.default_rng([*seed, self.blocks[index]]).random(dtype=X.dtype, out=X[s])
            X[s] -= 0.5

        self.each_block(fill)

    def gather(self, X: np.ndarray) -> np.ndarray:
        """All rows of a small X on the root, and none elsewhere."""
        parts = self.comm.gather(X)
        if not parts:
            return X[:0].copy()
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def scatter(self, X: np.ndarray) -> np.ndarray:
        """Each rank's rows of the root's X."""
        return self.comm.scatter(np.split(X, self.rank_bounds[1:-1]))

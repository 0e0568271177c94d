"""Halo exchange: fetch the rows of a vector that a rank's blocks refer to but other ranks own."""

import math
import weakref
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..jit.compiler import kernel
from ..jit.lookahead import FAR_AHEAD, prefetch_indexed
from ..jit.simd import pointer
from .partition import RowPartition, zeros
from .spill import Fetch


@kernel("u4[:], b1[:]")
def mark(indices: np.ndarray, referenced: np.ndarray) -> None:
    """Set `referenced` to True at each of the indices."""
    for index in indices:
        referenced[index] = True


def look_up(table: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """table[indices] in uint32, without NumPy's copy of the indices as int64."""
    out = np.empty(len(indices), np.uint32)
    _look_up(table, indices, out)
    return out


@kernel("u4[:], u4[:], u4[:]")
def _look_up(table: np.ndarray, indices: np.ndarray, out: np.ndarray) -> None:
    for at in range(len(indices)):
        prefetch_indexed(pointer(table), pointer(indices), at + FAR_AHEAD, len(indices))
        out[at] = table[indices[at]]


class Halo:
    """The plan of which rows each rank sends to which before a product, made once for a matrix.

    `nodes` holds the global numbers of this rank's halo rows, and `sizes` each rank's count of
    them.
    """

    def __init__(self, rows: RowPartition, block_indices: Sequence[Fetch]) -> None:
        self._rows = rows
        comm = rows.comm
        self.nodes = np.empty(0, np.int64)
        if comm.size > 1:
            referenced = np.zeros(rows.total, bool)
            comm.map(lambda indices: mark(indices(), referenced), block_indices)
            referenced[rows.start : rows.stop] = False
            self.nodes = np.flatnonzero(referenced)
        owner_bounds = np.searchsorted(self.nodes, rows.rank_bounds)
        by_owner = {
            rank: slice(*cut)
            for rank, cut in enumerate(pairwise(owner_bounds))
            if rank != comm.rank
        }
        needed = {rank: _encode_rows(self.nodes[s], rank, rows) for rank, s in by_owner.items()}
        requests = {rank: _decode_rows(x) for rank, x in comm.exchange(needed, by_owner).items()}
        self._send = {rank: nodes for rank, nodes in requests.items() if len(nodes)}
        self._pinned: dict[int, dict[int, np.ndarray]] = {}
        self._buffer = np.empty(0, np.uint8)
        self._receive = {rank: s for rank, s in by_owner.items() if s.stop > s.start}
        self.sizes = comm.all_gather(len(self.nodes))

    def local_numbers(self) -> np.ndarray:
        """Return the table from global to local row numbers: own rows first, then halo rows."""
        rows = self._rows
        numbers = np.zeros(rows.total, np.uint32)
        numbers[rows.start : rows.stop] = np.arange(rows.count)
        numbers[self.nodes] = np.arange(rows.count, rows.count + len(self.nodes))
        return numbers

    def fetch(self, X: np.ndarray, scale: np.ndarray | None = None) -> np.ndarray:
        """Return the halo rows of X, each times its `scale`. The next call overwrites them."""
        pieces = self._pinned[id(X)] if id(X) in self._pinned else self._exchange(X)
        # The buffer is reused. Without locality the halo is far larger than the own rows, and
        # allocating it would take longer than filling it.
        shape = len(self.nodes), *X.shape[1:]
        size = math.prod(shape) * X.itemsize
        if len(self._buffer) < size:
            self._buffer = zeros((size,), np.uint8)
        halo = self._buffer[:size].view(X.dtype).reshape(shape)
        for rank, values in pieces.items():
            s = self._receive[rank]
            if scale is None:
                halo[s] = values
            else:
                np.multiply(values, scale[s, None], halo[s])
        return halo

    def _exchange(self, X: np.ndarray) -> dict[int, np.ndarray]:
        # Values from a float32 solver can be sent at half the size without loss.
        source = _float32_if_exact(X) if self._send and X.dtype == np.float64 else X
        outgoing = {rank: source.take(nodes, axis=0) for rank, nodes in self._send.items()}
        return self._rows.comm.exchange(outgoing, self._receive, zero_copy=True)

    def pin(self, X: np.ndarray, all_ones: bool = False) -> None:
        """Cache the halo rows of an X that will not change, for as long as X lives on all ranks.

        If X is `all_ones`, no exchange is needed.
        """
        if self._rows.comm.size > 1 and id(X) not in self._pinned:
            ones = dict.fromkeys(self._receive, np.ones(1))
            self._pinned[id(X)] = ones if all_ones else self._exchange(X)
            weakref.finalize(X, self._pinned.pop, id(X))

    def extend(self, x: np.ndarray) -> np.ndarray:
        """Return the own rows of x, followed by its halo rows."""
        halo = self.fetch(x)
        return np.concatenate([x, halo]) if len(halo) else np.ascontiguousarray(x)


def _encode_rows(nodes: np.ndarray, rank: int, rows: RowPartition) -> np.ndarray:
    """Encode some of a rank's rows as their local indices or, if that is shorter, as a bitmap."""
    first, end = rows.rank_bounds[rank : rank + 2]
    if 32 * len(nodes) < end - first:
        return (nodes - first).astype(np.uint32)
    bits = np.zeros(end - first, bool)
    bits[nodes - first] = True
    return np.packbits(bits)


def _decode_rows(encoded: np.ndarray) -> np.ndarray:
    if encoded.dtype == np.uint8:
        return np.flatnonzero(np.unpackbits(encoded))
    return encoded.astype(np.intp)


def _float32_if_exact(X: np.ndarray) -> np.ndarray:
    """Return X in float32 if that is exact, and otherwise X itself."""
    with np.errstate(over="ignore", under="ignore"):
        for some in (X[:16], X):  # the first rows usually show at once that it is not exact
            if not np.array_equal(narrow := some.astype(np.float32), some):
                return X
    return narrow

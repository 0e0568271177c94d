"""A sparse matrix whose CSR row blocks are distributed over the ranks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import DTypeLike

from ..runtime.comm.communicator import cached_property
from . import products, sparse_kernels
from .halo import Halo, look_up
from .partition import LANES, RowPartition, padded
from .spill import SpillBuffer
from .terms import Block, MatrixTerms

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# An entry within this many columns of the diagonal is likely to find its operand in the cache.
_NEAR_ROWS = 1 << 15


@dataclass(frozen=True)
class Matrix(MatrixTerms):
    """A distributed matrix with its operations. `products.py` implements the multiplications."""

    @classmethod
    def from_blocks(
        cls,
        rows: RowPartition,
        blocks: Sequence[Block],
        spill: SpillBuffer,
        halo: Halo | None = None,
    ) -> Self:
        """Build a square matrix from this rank's blocks, whose column indices are global."""
        halo = halo or Halo(rows, [block.indices for block in blocks])
        scattered_ranks = rows.comm.all_reduce(int(_is_scattered(blocks[0], rows.start)))
        scattered = bool(2 * scattered_ranks >= rows.comm.size)
        needs_halo = np.zeros(rows.count, np.uint8)
        if rows.comm.size > 1:
            local_numbers = halo.local_numbers()
            blocks = rows.comm.map(
                lambda block: block._replace(
                    indices=spill.keep(look_up(local_numbers, block.indices()))
                ),
                blocks,
            )
            rows.each_block(
                lambda i, s: sparse_kernels.mark_halo_rows(
                    blocks[i].indptr(), blocks[i].indices(), rows.count, needs_halo[s]
                )
            )
        return cls(rows, blocks, halo, spill, needs_halo, scattered)

    @classmethod
    def local(cls, rows: RowPartition, matrix: "csr_array") -> Self:
        """Wrap a SciPy matrix of any shape, whose products need no other rank's data."""
        blocks = [Block.of(matrix, s) for s in rows.slices]
        no_halo = Halo(RowPartition(rows.comm.self_only(), [0, 0]), [])
        return cls(rows, blocks, no_halo, SpillBuffer(), np.zeros(rows.count, np.uint8))

    @cached_property
    def entries(self) -> int:
        """How many entries all ranks store together."""
        return int(self.rows.comm.all_reduce(self.own_entries))

    def row_lengths(self) -> np.ndarray:
        return np.concatenate([np.diff(block.indptr()) for block in self.blocks], dtype=np.int64)

    def spread_of_row_lengths(self) -> float:
        """The coefficient of variation of the number of entries in a row."""
        squares = self.rows.comm.all_reduce(np.sum(self.row_lengths() ** 2.0))
        return float(np.sqrt(max(0, squares * self.rows.total / self.entries**2 - 1)))

    def row_sums(self) -> np.ndarray:
        """M 1, for a matrix without scales. Unlike a product, this reads memory sequentially."""
        sums = np.empty(self.rows.count)
        self.rows.each_block(
            lambda i, s: self.rows.kernels.sum_rows(
                self.blocks[i].indptr(), self.blocks[i].values(), sums[s]
            )
        )
        return sums + self.constant * self.rows.total

    def plus_constant(self, constant: Any) -> Self:
        return replace(self, constant=constant)

    def scaled(self, left: np.ndarray, right: np.ndarray) -> Self:
        """The matrix with these scales in place of its own. Both cover only this rank's rows."""
        return replace(self, left=left, right=self.halo.extend(right))

    def prescaled_as(self, dtype: DTypeLike) -> Self:
        """Return a copy whose values include the scales. It takes memory, but multiplies faster."""

        def scale_block(index: int, s: slice) -> Block:
            block = self.blocks[index]
            indptr, indices, values = block.arrays()
            if self.left is None or self.right is None or self.prescaled:
                scaled_values = values.astype(dtype, copy=False)
            else:
                scaled_values = np.empty(len(values), dtype)
                self.rows.kernels.scale_values(
                    indptr, indices, values, self.left[s], self.right, scaled_values
                )
            return block._replace(values=self.spill.keep(scaled_values))

        return replace(self, blocks=self.rows.each_block(scale_block), prescaled=True)

    def select_rows(self, selected: np.ndarray) -> Self:
        """Return the rows that a mask selects, of a prescaled matrix with no other terms."""

        def select(index: int, s: slice) -> Block:
            indptr, indices, values = self.blocks[index].arrays()
            lengths = np.diff(indptr)
            entries = np.repeat(selected[s], lengths)
            starts = np.r_[0, np.cumsum(lengths[selected[s]])].astype(np.uint32)
            return Block(*map(self.spill.keep, (starts, indices[entries], values[entries])))

        blocks = self.rows.each_block(select)
        rows = self.rows.select(selected)
        return replace(self, rows=rows, blocks=blocks, needs_halo=self.needs_halo[selected])

    def vector_product(self, dtype: DTypeLike) -> products.Product:
        """Return a function that writes out = M x, prepared for many calls in one type."""
        if not self.scattered or self.pending_scales[0] is None:
            return products.by_rows(self.prescaled_as(dtype))
        if self.rows.comm.size == 1:
            return products.by_tiles(self, dtype)
        return products.on_a_grid(self, dtype)

    def __matmul__(self, X: np.ndarray) -> np.ndarray:
        if X.ndim == 1:
            return products.by_rows(self)(X, np.empty(self.rows.count, X.dtype))
        width = X.shape[1]
        if width % LANES or not X.flags.c_contiguous:
            X = self.rows.copy(X, padded(width), X.dtype)
        return self.multiply(X, self.rows.zeros(X.shape[1], X.dtype))[:, :width]

    def multiply(
        self,
        X: np.ndarray,
        out: np.ndarray,
        alpha: float = 1.0,
        plus: tuple[float | np.ndarray, np.ndarray] | None = None,
        and_plus: tuple[float, np.ndarray] | None = None,
    ) -> np.ndarray:
        """out = alpha M X + beta Y + gamma Z, for `plus` = (beta, Y) and `and_plus` = (gamma, Z).

        It takes one pass over the data. The blocks' width must be a multiple of `LANES`. `beta` may
        differ by column, and `out` may be Y or Z.
        """
        beta, Y = plus or (0.0, X)
        gamma, Z = and_plus or (0.0, X)
        betas = np.full(X.shape[1], beta, np.float64)
        combination = products.Combination(float(alpha), betas, Y, float(gamma), Z)
        products.block_product(self, X)(self, X, combination, out)
        return out

    def wrapped_steps(self, x: np.ndarray, period: float) -> np.ndarray:
        """Return Σ_j M_ij (x_j - x_i) over the stored entries, for a periodic x such as an angle.

        Each difference is wrapped into ± period / 2.
        """
        extended = self.halo.extend(x)
        out = np.empty(self.rows.count)
        left, right = np.asarray(self.left), np.asarray(self.right)
        self.rows.each_block(
            lambda i, s: sparse_kernels.sum_wrapped_steps(
                *self.blocks[i].arrays(), right, extended, s.start, period, out[s]
            )
        )
        return left * out

    def scipy_block(self, index: int) -> "csr_array":
        """Return one of this rank's row blocks of B, scaled, in float64, with global columns."""
        from scipy.sparse import csr_array

        rows = self.rows
        s = self.rows.slices[index]
        indptr, indices, values = self.blocks[index].arrays()
        left, right = self.pending_scales
        data = values.astype(np.float64)
        if left is not None and right is not None:
            self.rows.kernels.scale_values(indptr, indices, values, left[s], right, data)
        nodes = np.r_[rows.start : rows.stop, self.halo.nodes].astype(np.int32)
        shape = (s.stop - s.start, rows.total)
        return csr_array((data, nodes[indices], indptr.astype(np.int32)), shape=shape)

    def pin(self, X: np.ndarray) -> None:
        """Cache the halo of a block that will not change, if it fits, to save later exchanges."""
        if not products.halo_is_too_large(self, X):
            self.halo.pin(X)


def _is_scattered(block: Block, first_row: int) -> bool:
    """Whether many of a block's entries lie too far from the diagonal for the cache to help."""
    indptr = block.indptr()
    indices = block.indices()
    if not len(indices):
        return False
    sample = np.linspace(0, len(indices) - 1, 256).astype(np.uint32)
    rows = first_row + np.searchsorted(indptr, sample, side="right")
    return bool(np.mean(np.abs(indices[sample] - rows) > _NEAR_ROWS) > 0.2)

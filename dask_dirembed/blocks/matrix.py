"""A sparse matrix whose CSR row blocks are distributed over the ranks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike

from ..runtime.comm.caching import cached_property
from . import sparse_kernels
from .grid import Grid, Strip
from .halo import Halo, look_up
from .partition import LANES, RowPartition, padded
from .spill import Fetch, SpillBuffer, held
from .tiles import Tiles, strips

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Where blocks reference most of the graph, a wider halo travels a column at a time unless
# every rank has room for it.
_SMALL_HALO_BYTES = 1 << 24
_NEAR_ROWS = 1 << 15
_TILING_BYTES = 16

Product = Callable[[np.ndarray, np.ndarray], np.ndarray]
Part = tuple[Callable[[np.ndarray, np.ndarray], None], slice]
"""What writes some rows of a product, and which rows those are."""


class Block(NamedTuple):
    """Some rows in CSR form, with uint32 indices. Columns within a row are in no special order."""

    indptr: Fetch
    indices: Fetch
    values: Fetch

    @classmethod
    def of(cls, matrix: "csr_array", rows: slice) -> Self:
        """Some rows of a SciPy matrix."""
        indptr = matrix.indptr[rows.start : rows.stop + 1]
        entries = slice(indptr[0], indptr[-1])
        return cls(
            held((indptr - indptr[0]).astype(np.uint32)),
            held(matrix.indices[entries].astype(np.uint32)),
            held(matrix.data[entries]),
        )

    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.indptr(), self.indices(), self.values()


@dataclass(frozen=True)
class Matrix:
    """diag(left) (B + constant 11ᵀ) diag(right) + diag(diagonal). Only B is stored, sparse.

    Column indices count this rank's own rows first, and then its halo.
    """

    rows: RowPartition
    blocks: Sequence[Block]
    halo: Halo
    spill: SpillBuffer
    on_border: np.ndarray  # whether each row references the halo
    scattered: bool = False
    counted: bool = False  # whether twice each stored value is a small whole number
    constant: float = 0.0
    left: np.ndarray | None = None
    right: np.ndarray | None = None
    diagonal: np.ndarray | None = None
    baked: bool = False  # whether the stored values already include left and right

    @classmethod
    def from_blocks(
        cls,
        rows: RowPartition,
        blocks: Sequence[Block],
        spill: SpillBuffer,
        halo: Halo | None = None,
    ) -> Self:
        """A square matrix from this rank's blocks, whose column indices count all rows."""
        halo = halo or Halo(rows, [block.indices for block in blocks])
        votes = rows.comm.all_reduce(int(_is_scattered(blocks[0], rows.start)))
        scattered = bool(2 * votes >= rows.comm.size)
        on_border = np.zeros(rows.count, np.uint8)
        if rows.comm.size > 1:
            numbers = halo.local_numbers()
            blocks = rows.comm.map(
                lambda block: block._replace(indices=spill.keep(look_up(numbers, block.indices()))),
                blocks,
            )
            rows.each_block(
                lambda i, s: sparse_kernels.find_border(
                    blocks[i].indptr(), blocks[i].indices(), rows.count, on_border[s]
                )
            )
        return cls(rows, blocks, halo, spill, on_border, scattered)

    @classmethod
    def local(cls, rows: RowPartition, matrix: "csr_array") -> Self:
        """A matrix of any shape that maps what this rank holds to its own `rows`."""
        blocks = [Block.of(matrix, s) for s in rows.slices]
        no_halo = Halo(RowPartition(rows.comm.self_only(), [0, 0]), [])
        return cls(rows, blocks, no_halo, SpillBuffer(), np.zeros(rows.count, np.uint8))

    @cached_property
    def entries(self) -> int:
        """How many entries all ranks store together."""
        return int(self.rows.comm.all_reduce(self._own_entries()))

    def _own_entries(self) -> int:
        return sum(int(block.indptr()[-1]) for block in self.blocks)

    def row_lengths(self) -> np.ndarray:
        return np.concatenate([np.diff(block.indptr()) for block in self.blocks], dtype=np.int64)

    def spread_of_row_lengths(self) -> float:
        """The standard deviation of the number of entries in a row, over its mean."""
        squares = self.rows.comm.all_reduce(np.sum(self.row_lengths() ** 2.0))
        return float(np.sqrt(max(0, squares * self.rows.total / self.entries**2 - 1)))

    def row_sums(self) -> np.ndarray:
        """M 1, for a matrix without scales. Unlike a product, it reads nothing out of order."""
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
        """The matrix with these scales in place of its own. Both are given for own rows."""
        return replace(self, left=left, right=self.halo.extend(right))

    def baked_as(self, dtype: DTypeLike) -> Self:
        """The same matrix with the scales multiplied in: more to hold, but quicker to apply."""

        def bake(index: int, s: slice) -> Block:
            block = self.blocks[index]
            indptr, indices, values = block.arrays()
            if self.left is None or self.right is None or self.baked:
                baked = values.astype(dtype, copy=False)
            else:
                baked = np.empty(len(values), dtype)
                self.rows.kernels.scale_values(
                    indptr, indices, values, self.left[s], self.right, baked
                )
            return block._replace(values=self.spill.keep(baked))

        return replace(self, blocks=self.rows.each_block(bake), baked=True)

    def vector_product(self, dtype: DTypeLike) -> Product:
        """`multiply_vector`, prepared to be called many times on vectors of one type."""
        left, right = self._pending_scales()
        if not self.scattered or left is None or right is None:
            return self.baked_as(dtype).multiply_vector
        rows = self.rows
        scales: Any = (None, None)
        if self.counted:  # the tiles hold twice the values, and the vectors take the scales
            scales = (left / 2).astype(dtype), right[: rows.count].astype(dtype)
        runs = strips(rows, self._own_entries(), len(right))
        at_once = self._own_entries() * min(1, rows.comm.threads / len(runs))
        if not self.spill.has_room(at_once * _TILING_BYTES):
            runs = [range(index, index + 1) for index in range(len(self.blocks))]
        if rows.comm.size == 1:
            tiled = rows.comm.map(partial(self._tile, None, right, dtype, self.spill), runs)
            parts = [(tiles.multiply_vector, s) for tiles, s in tiled]
            return partial(self._multiply, parts, *scales)

        grid = Grid(rows)
        numbers = grid.numbers(np.r_[rows.start : rows.stop, self.halo.nodes])
        by_column = np.zeros(grid.columns)
        if not self.counted:
            by_column[numbers] = right
        tile = partial(self._tile, numbers, by_column, dtype, SpillBuffer())
        turns = max(rows.comm.all_gather(-(-len(runs) // rows.comm.threads)))
        for first in range(0, turns * rows.comm.threads, rows.comm.threads):
            grid.deal(rows.comm.map(tile, runs[first : first + rows.comm.threads]), self.spill)
        return partial(self._multiply_on_grid, grid, *scales)

    def _tile(
        self,
        numbers: np.ndarray | None,
        right: np.ndarray,
        dtype: DTypeLike,
        spill: SpillBuffer,
        strip: range,
    ) -> Strip:
        """Sort some blocks into tiles, with other `numbers` for their columns."""
        assert self.left is not None
        s = slice(self.rows.slices[strip[0]].start, self.rows.slices[strip[-1]].stop)
        blocks = [self.blocks[index].arrays() for index in strip]
        if numbers is not None:
            blocks = [(indptr, look_up(numbers, indices), x) for indptr, indices, x in blocks]
        if self.counted:
            return Tiles.of_counts(blocks, len(right), spill), s
        return Tiles.scaled(blocks, self.left[s], right, dtype, spill), s

    def _multiply_on_grid(
        self,
        grid: Grid,
        left: np.ndarray | None,
        right: np.ndarray | None,
        x: np.ndarray,
        out: np.ndarray,
    ) -> np.ndarray:
        grid.multiply(x.copy() if right is None else x * right, out)
        uniform = self._uniform(x)
        self.rows.each(lambda s: self._finish(s, left, uniform, x, out))
        return out

    def __matmul__(self, X: np.ndarray) -> np.ndarray:
        if X.ndim == 1:
            return self.multiply_vector(X, np.empty(self.rows.count, X.dtype))
        width = X.shape[1]
        if width % LANES or not X.flags.c_contiguous:
            X = self.rows.copy(X, padded(width), X.dtype)
        return self.multiply(X, self.rows.zeros(X.shape[1], X.dtype))[:, :width]

    def multiply_vector(self, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        """out = M x. On a small graph, x can also be a block."""

        def multiply_block(block: Block, x: np.ndarray, out: np.ndarray) -> None:
            self.rows.kernels.multiply_vector(*block.arrays(), x, out)

        products = (partial(multiply_block, block) for block in self.blocks)
        parts = [*zip(products, self.rows.slices, strict=True)]
        return self._multiply(parts, *self._pending_scales(), x, out)

    def _multiply(
        self,
        parts: Sequence[Part],
        left: np.ndarray | None,
        right: np.ndarray | None,
        x: np.ndarray,
        out: np.ndarray,
    ) -> np.ndarray:
        """out = M x, given the scales that the parts leave out."""
        # Transposed, the scales broadcast over a vector and over a block alike.
        operand = self.halo.extend(x) if right is None else (self.halo.extend(x).T * right).T
        uniform = self._uniform(x)

        def multiply_rows(part: Part) -> None:
            product, s = part
            product(operand, out[s])
            self._finish(s, left, uniform, x, out)

        self.rows.comm.map(multiply_rows, parts)
        return out

    def _finish(
        self, s: slice, left: np.ndarray | None, uniform: Any, x: np.ndarray, out: np.ndarray
    ) -> None:
        """Scale some rows of the sparse part's product, and add those of the other parts."""
        own = out[s].T
        if left is not None:
            own *= left[s]
        if self.constant:
            own += np.multiply.outer(uniform, np.ones(1) if self.left is None else self.left[s])
        if self.diagonal is not None:
            own += self.diagonal[s] * x[s].T

    def multiply(
        self,
        X: np.ndarray,
        out: np.ndarray,
        alpha: float = 1.0,
        plus: tuple[float | np.ndarray, np.ndarray] | None = None,
        and_plus: tuple[float, np.ndarray] | None = None,
    ) -> np.ndarray:
        """out = alpha M X + beta Y + gamma Z in one pass, for `plus` = (beta, Y) and so on.

        Blocks have a padded width. `beta` may differ by column, and `out` may be Y or Z.
        """
        width = X.shape[1]
        beta, Y = plus or (0.0, X)
        gamma, Z = and_plus or (0.0, X)
        betas = np.full(width, beta, np.float64)
        if self.rows.uncompiled:
            product = alpha * self.multiply_vector(X, np.empty(out.shape, X.dtype))
            out[:] = product + betas.astype(X.dtype) * Y + gamma * Z if plus else product
            return out
        if self._halo_is_too_large(X):
            for k in range(width):
                product = alpha * (self @ np.ascontiguousarray(X[:, k]))
                out[:, k] = product + betas[k] * Y[:, k] + gamma * Z[:, k]
            return out

        left, right = self._pending_scales()
        operand = X
        uniform = np.zeros(width) + self._uniform(X)
        if self.scattered and right is not None and self.spill.has_room(X.nbytes):
            # Otherwise each entry would miss the cache twice: for its scale, and for its row.
            halo = self.halo.fetch(X, right[len(X) :])
            operand = self.rows.scaled(X, right)
            right = None
        else:
            halo = self.halo.fetch(X)
        in_kernel = np.zeros(width) if self.baked else uniform

        def multiply_rows(index: int, s: slice) -> None:
            indptr, indices, values = self.blocks[index].arrays()
            sparse_kernels.multiply_block(
                indptr, indices, values, None if left is None else left[s], right,
                operand, halo if len(halo) else None, self.on_border[s], in_kernel,
                float(alpha), betas, Y[s], float(gamma), Z[s], self.scattered, s.start, out[s],
            )  # fmt: skip
            if self.constant and self.baked and self.left is not None:
                out[s] += np.outer(
                    self.left[s].astype(out.dtype), (alpha * uniform).astype(out.dtype)
                )
            if self.diagonal is not None:
                out[s] += alpha * self.diagonal[s, None] * X[s]

        self.rows.each_block(multiply_rows)
        return out

    def wrapped_steps(self, x: np.ndarray, period: float) -> np.ndarray:
        """Σ_j M_ij (x_j - x_i) over the stored entries, each step the shorter way round."""
        reached = self.halo.extend(x)
        out = np.empty(self.rows.count)
        left, right = np.asarray(self.left), np.asarray(self.right)
        self.rows.each_block(
            lambda i, s: sparse_kernels.sum_wrapped_steps(
                *self.blocks[i].arrays(), right, reached, s.start, period, out[s]
            )
        )
        return left * out

    def scipy_block(self, index: int) -> "csr_array":
        """An own block of the sparse part in float64, scaled, with columns that count all rows."""
        from scipy.sparse import csr_array

        rows = self.rows
        s = self.rows.slices[index]
        indptr, indices, values = self.blocks[index].arrays()
        left, right = self._pending_scales()
        data = values.astype(np.float64)
        if left is not None and right is not None:
            self.rows.kernels.scale_values(indptr, indices, values, left[s], right, data)
        nodes = np.r_[rows.start : rows.stop, self.halo.nodes].astype(np.int32)
        shape = (s.stop - s.start, rows.total)
        return csr_array((data, nodes[indices], indptr.astype(np.int32)), shape=shape)

    def _pending_scales(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        """The left and right scales, unless the stored values already include them."""
        return (None, None) if self.baked else (self.left, self.right)

    def _uniform(self, X: np.ndarray) -> float | np.ndarray:
        """What the constant adds to every row, before the left scale."""
        if not self.constant:
            return 0.0
        right = np.ones(len(X)) if self.right is None else self.right
        total: np.ndarray = self.rows.sum(lambda s: np.einsum("i,i...", right[s], X[s]))
        return self.constant * total

    def _halo_is_too_large(self, X: np.ndarray) -> bool:
        """Whether some rank would need so much of X that it must travel a column at a time."""
        largest = max(self.halo.sizes)
        fair_share = self.rows.total / self.rows.comm.size
        size = largest * X.shape[1] * X.itemsize
        if largest <= fair_share / 2 or size <= _SMALL_HALO_BYTES:
            return False
        # It is held as it leaves, as it arrives, and in one piece.
        return bool(self.rows.comm.all_reduce(int(not self.spill.has_room(3 * size))))

    def pin(self, X: np.ndarray) -> None:
        """Spare later products the exchange of a block that will not change, if there is room."""
        if not self._halo_is_too_large(X):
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

"""The terms of a distributed matrix: sparse, constant and diagonal. `matrix.py` adds operations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from .halo import Halo
from .partition import RowPartition
from .spill import Fetch, SpillBuffer, held

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Block(NamedTuple):
    """Consecutive rows in CSR form, with uint32 indices.

    Products do not need the entries of a row to be sorted. The blocks of a stored graph have the
    order that `graph/block_files.py` describes.
    """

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
class MatrixTerms:
    """The matrix diag(left) (B + constant 11ᵀ) diag(right) + diag(diagonal), for a sparse B.

    `blocks` holds this rank's rows of B, and the sum is never formed. Column indices count this
    rank's own rows first, and then its halo. `left` and `right` are called the scales.
    """

    rows: RowPartition
    blocks: Sequence[Block]
    halo: Halo
    spill: SpillBuffer
    needs_halo: np.ndarray  # whether each row references the halo
    scattered: bool = False  # whether many entries lie too far from the diagonal for the cache
    holds_counts: bool = False  # whether every value of B is a small integer, or half of one
    constant: float = 0.0
    left: np.ndarray | None = None
    right: np.ndarray | None = None
    diagonal: np.ndarray | None = None
    prescaled: bool = False  # whether the stored values already include left and right

    @property
    def own_entries(self) -> int:
        return sum(int(block.indptr()[-1]) for block in self.blocks)

    @property
    def pending_scales(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        """The left and right scales, unless the stored values already include them."""
        return (None, None) if self.prescaled else (self.left, self.right)

    def constant_term(self, X: np.ndarray) -> float | np.ndarray:
        """Return constant · rightᵀ X, which the rank-one term adds to each row before `left`."""
        if not self.constant:
            return 0.0
        right = np.ones(len(X)) if self.right is None else self.right
        total: np.ndarray = self.rows.sum(lambda s: np.einsum("i,i...", right[s], X[s]))
        return self.constant * total

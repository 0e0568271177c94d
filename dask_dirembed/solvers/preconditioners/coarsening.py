"""Coarsen a graph Laplacian by aggregation, into a smaller one with similar smooth eigenvectors.

This is the aggregation of Vaněk, Mandel and Brezina, whom `multigrid` cites. We measure an edge's
strength against its node's heaviest edge, not against the diagonal.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from ...linalg.matrix import Matrix
from ...linalg.partition import RowPartition
from ...linalg.spill import held
from ...linalg.terms import Block
from ...runtime.comm.communicator import cached_property
from ..eigen.problem import RESIDUAL_FLOOR, Problem
from .aggregation_kernels import aggregate, contract

# A graph on a single rank gets one more thread for each multiple of this many rows.
_ROWS_PER_THREAD = 10_000
# Smoothing the interpolation skips the nodes whose degree exceeds `_HUB_DEGREE`, and the edges with
# less than `_WEAK_EDGE_FRACTION` of their row's weight. Both would add fill.
_HUB_DEGREE = 100
_WEAK_EDGE_FRACTION = 0.05


@dataclass(frozen=True)
class GraphLaplacian:
    """The Laplacian diag(W 1 + diagonal_shift) - W.

    The diagonal is always summed from the edges, so the constant vector stays exactly in the null
    space of the unshifted Laplacian, however small the other eigenvalues are. `diagonal_shift`
    stands for the matrix's constant term and the preconditioner's own shift.
    """

    W: Matrix
    diagonal_shift: np.ndarray

    @classmethod
    def of(cls, problem: Problem, shift: float) -> Self:
        """Return T (I - M + shift I) T, for T = diag(trivial).

        M's dense constant term is dropped from W, and only its row sums are kept, on the diagonal.
        """
        M = problem.M
        t = problem.trivial
        scale = t if M.left is None else t * M.left
        diagonal_shift = M.constant * scale * M.rows.sum(lambda s: scale[s].sum())
        # The shift bounds the amplification of a part that is nearly disconnected.
        diagonal_shift += max(shift, RESIDUAL_FLOOR) * t * t
        return cls(M.plus_constant(0).scaled(scale, scale), diagonal_shift)

    @property
    def rows(self) -> RowPartition:
        return self.W.rows

    @cached_property
    def diagonal(self) -> np.ndarray:
        return self.W @ np.ones(self.rows.count) + self.diagonal_shift

    def to_scipy(self) -> sp.csr_array:
        """This rank's rows of W."""
        blocks = [self.W.scipy_block(index) for index in range(len(self.W.blocks))]
        return sp.vstack(blocks, format="csr")

    def on_root(self) -> "GraphLaplacian | None":
        """The whole graph on the root, and None elsewhere."""
        rows = self.rows
        parts = rows.comm.gather(self.to_scipy())
        diagonal_shift = rows.gather(self.diagonal_shift)
        if not rows.comm.is_root:
            return None
        return self.local(sp.vstack(parts, format="csr"), diagonal_shift)

    def aggregated(self) -> tuple["GraphLaplacian", sp.csr_array]:
        """Return the graph of unsmoothed aggregates, found within blocks, and the interpolation."""
        W = self.W
        rows = self.rows
        scale = W.halo.extend(np.ones(rows.count)) if W.right is None else W.right
        aggregates = rows.each_block(lambda i, s: aggregate(*W.blocks[i].arrays(), scale, s.start))
        counts = np.concatenate(rows.comm.all_gather([count for _, count in aggregates]))
        coarse = RowPartition(rows.comm, np.r_[0, np.cumsum(counts)])
        own_labels = np.concatenate(
            [labels + s.start for (labels, _), s in zip(aggregates, coarse.slices, strict=True)]
        )
        labels = W.halo.extend(own_labels + coarse.start)

        def contract_block(index: int, s: slice) -> Block:
            by_label = _indicator(*aggregates[index]).tocsc()
            csr = W.blocks[index].arrays()
            n = by_label.shape[1]
            indptr = np.empty(n + 1, np.uint32)
            indices = np.empty_like(csr[1])
            values = np.empty(len(indices))
            out = (indptr, indices, values)
            size = contract(
                *csr, scale, s.start, labels, (by_label.indptr, by_label.indices), coarse.total, out
            )
            keep = W.spill.keep
            return Block(held(indptr), keep(indices[:size].copy()), keep(values[:size].copy()))

        coarse_W = Matrix.from_blocks(coarse, rows.each_block(contract_block), W.spill)
        P = _indicator(own_labels, coarse.count)
        return GraphLaplacian(coarse_W, P.T @ self.diagonal_shift), P

    def smoothly_aggregated(self) -> tuple["GraphLaplacian", sp.csr_array]:
        """Return the coarse graph of smoothed aggregates, and the interpolation, on a single rank.

        Smoothed aggregates overlap, and so interpolate better than unsmoothed ones.
        """
        W = self.to_scipy()
        labels, count = aggregate(
            *Block.of(W, slice(0, W.shape[0])).arrays(), np.ones(W.shape[0]), 0
        )
        P = _indicator(labels, count)
        coarse = P.T.tocsr() @ W @ P
        # On a graph with no locality, overlap would fill the coarse matrix.
        if coarse.nnz < W.nnz / 2:
            P = _interpolation_smoother(W) @ P
            coarse = P.T.tocsr() @ (W @ P - P * W.sum(axis=1)[:, None])  # -Pᵀ L P
        coarse = sp.triu(coarse, 1, format="csr")
        return self.local((coarse + coarse.T).tocsr(), P.T @ self.diagonal_shift), P

    def local(
        self, W: sp.csr_array, diagonal_shift: np.ndarray, blocks: int = 0
    ) -> "GraphLaplacian":
        """Another graph, on this rank alone. By default it has a block for each thread."""
        comm = self.rows.comm.self_only()
        blocks = blocks or min(comm.threads, 1 + len(diagonal_shift) // _ROWS_PER_THREAD)
        bounds = np.linspace(0, len(diagonal_shift), blocks + 1).astype(np.int64)
        rows = RowPartition(comm, bounds, self.rows.locality, self.rows.uncompiled)
        return GraphLaplacian(Matrix.local(rows, W), diagonal_shift)


def _indicator(labels: np.ndarray, count: int) -> sp.csr_array:
    """The matrix with a 1 in each row, in the column of its label."""
    n = len(labels)
    return sp.csr_array((np.ones(n), labels, np.arange(n + 1, dtype=np.int32)), shape=(n, count))


def _interpolation_smoother(W: sp.csr_array) -> sp.csr_array:
    """Return the interpolation's smoother: a damped Jacobi step that skips weak edges and hubs."""
    lengths = np.diff(W.indptr)
    rows = np.repeat(np.arange(W.shape[0]), lengths)
    totals = np.bincount(rows, np.abs(W.data), W.shape[0])
    weak = (W.data < _WEAK_EDGE_FRACTION * totals[rows]) | (lengths[rows] > _HUB_DEGREE)
    edges = sp.csr_array((np.where(weak, 0, W.data), W.indices.copy(), W.indptr.copy()), W.shape)
    edges.eliminate_zeros()
    kept = edges.sum(axis=1)
    damping = np.where(kept > 0, 0.75, 0)
    edges.data *= np.repeat(damping / np.where(kept > 0, kept, 1), np.diff(edges.indptr))
    return (edges + sp.diags_array(1 - damping)).tocsr()

"""The sparse matrices that the features multiply by, all prescaled in float32."""

from dataclasses import dataclass, replace

import numpy as np

from ...linalg.matrix import Matrix
from ...linalg.terms import Block
from ...runtime.comm.communicator import cached_property

# Measured on 24 graphs: the weight of the self-loop that makes the symmetric walk lazy, as a
# multiple of the node's mean edge weight. Without it, a walk on a tree alternates between levels.
_SYMMETRIC_LOOP = 0.5
# Guess: the same for a directed walk. Its only purpose is to let a walk rest at a sink.
_DIRECTED_LOOP = 0.1
# Derived: below float32's largest number, so that its logarithm is finite.
_LARGEST_RATIO = 1e38


@dataclass(frozen=True)
class WalkMatrices:
    """Builds the matrices from a rank's rows of A, of its transpose, and of S = (A + Aᵀ)/2."""

    A: Matrix
    transposed: Matrix
    S: Matrix

    @cached_property
    def neighbours(self) -> np.ndarray:
        """The number of each node's neighbours, in either direction."""
        return self.S.row_lengths()

    @cached_property
    def linked_nodes(self) -> int:
        """How many nodes have an edge, on all ranks together."""
        return int(self.S.rows.comm.all_reduce(np.count_nonzero(self.neighbours)))

    @cached_property
    def degrees(self) -> np.ndarray:
        """Each node's out-weight and in-weight, as two columns."""
        return np.column_stack([self.A.row_sums(), self.transposed.row_sums()])

    @cached_property
    def mean_weight(self) -> float:
        return float(self.S.rows.comm.all_reduce(self.degrees[:, 0].sum()) / self.A.entries)

    def symmetric(self) -> Matrix:
        """The lazy random walk that ignores direction."""
        return _walk(self.S, self.degrees.mean(axis=1), _SYMMETRIC_LOOP)

    def directed(self, backward: bool, lazy: bool = False) -> Matrix:
        """The random walk along the edges, or against them. Unless `lazy`, a sink's row is 0."""
        M = self.transposed if backward else self.A
        return _walk(M, self.degrees[:, int(backward)], _DIRECTED_LOOP * lazy)

    def mutual_information(self) -> Matrix:
        """log(1 + S_ij Σd / (d_i d_j)) for each edge, where d holds the row sums of S.

        This is the pointwise mutual information of an edge's two ends, kept above 0. It weighs an
        edge by how unexpected it is, so that edges between hubs count less.
        """
        degree = self.degrees.mean(axis=1)
        share = degree / self.S.rows.comm.all_reduce(degree.sum())
        ratios = self.S.scaled(_inverse(share), _inverse(degree)).prescaled_as(np.float32)

        def logarithm(block: Block) -> Block:
            values = np.minimum(block.values(), np.float32(_LARGEST_RATIO))
            return block._replace(values=ratios.spill.keep(np.log1p(values, values)))

        return replace(ratios, blocks=ratios.rows.comm.map(logarithm, ratios.blocks))


def _walk(M: Matrix, row_sums: np.ndarray, loop: float) -> Matrix:
    """Add a self-loop of `loop` times each row's mean weight, and scale the rows to sum to 1."""
    stays = loop / (M.row_lengths() + loop) if loop else np.zeros(len(row_sums))
    ones = np.ones(len(row_sums) + len(M.halo.nodes))
    walk = replace(M, left=(1 - stays) * _inverse(row_sums), right=ones).prescaled_as(np.float32)
    return replace(walk, diagonal=stays.astype(np.float32) if loop else None)


def _inverse(x: np.ndarray) -> np.ndarray:
    return np.divide(1, x, out=np.zeros_like(x), where=x > 0)

"""A randomised approximate Cholesky factorisation of a distributed graph Laplacian.

It preconditions the graphs that are too irregular for multigrid. `cholesky_kernels` describes the
elimination and gives its source, and `subdomains` divides the work.
"""

import numpy as np
from numpy.typing import DTypeLike

from .cholesky_kernels import CholeskyFactor, eliminate, substitute
from .coarsening import GraphLaplacian
from .multigrid import Correction, Inverse
from .subdomains import Interface, SchurComplement, Subdomain, SubdomainRows, priorities

# The most entries in a subdomain's factor, as a multiple of the subdomain's own entries. A part of
# the graph without locality would cause more fill, and is better left to multigrid.
_MAX_FILL = 2


class ApproximateCholesky:
    """The factor of D⁻¹ L D⁻¹, for a graph's Laplacian L and D = diag(scaling).

    `scaling` has the shape (rows.count,), and neither argument is overwritten. Each row block is a
    subdomain, whose elimination stops when only interface nodes remain or its factor is full. On
    the root, `schur` is the Schur complement on the remaining nodes, if there are any.
    """

    def __init__(self, graph: GraphLaplacian, scaling: np.ndarray) -> None:
        rows = graph.rows
        halo = graph.W.halo
        priority = halo.extend(priorities(graph.W.row_lengths(), rows.start))
        scaling = halo.extend(scaling)
        eliminated = rows.each_block(lambda i, s: _eliminate_block(graph, scaling, priority, i, s))
        self._factors = [factor for factor, _ in eliminated]
        self._interface, schur = Interface.of(
            rows.comm, [complement for _, complement in eliminated]
        )
        self.schur: GraphLaplacian | None = None
        self._scales = None
        if schur:
            W = schur.edges.tocsr()
            self.schur = graph.local((W + W.T).tocsr(), schur.excess, blocks=1)
            self._scales = schur.scaling / np.sqrt(self.schur.diagonal)

    def correction(self, inverse: Inverse | None, width: int, dtype: DTypeLike) -> Correction:
        """Return a function of (R, X) that writes the approximate solution for R into X.

        Both have the shape (rows.count, width), and X may be R. The root gives the `inverse` of the
        Schur complement.
        """
        return self._interface.correction(
            lambda index, Y, forward: substitute(self._factors[index], Y, forward),
            inverse,
            width,
            dtype,
            self._scales,
        )


def _eliminate_block(
    graph: GraphLaplacian, scaling: np.ndarray, priority: np.ndarray, index: int, s: slice
) -> tuple[CholeskyFactor, tuple[SubdomainRows, SchurComplement]]:
    W = graph.W
    indptr, indices, stored = W.blocks[index].arrays()
    values = stored.astype(float)
    if W.left is not None and W.right is not None:
        W.rows.kernels.scale_values(indptr, indices, stored, W.left[s], W.right, values)
    subdomain = Subdomain(
        s, (indptr, indices, values), graph.diagonal_shift[s], priority, scaling, _MAX_FILL
    )
    del values
    factor = CholeskyFactor.allocate(len(subdomain.scaling), subdomain.max_entries)
    count = eliminate(
        subdomain.csr,
        subdomain.excess,
        subdomain.scaling,
        subdomain.interior,
        subdomain.lists,
        factor,
    )
    factor = factor.truncated(count)
    return factor, subdomain.schur_complement(factor.order)

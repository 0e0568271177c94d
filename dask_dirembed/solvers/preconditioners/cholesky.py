"""An approximate Cholesky factor of a distributed Laplacian, for graphs too rough to coarsen."""

import numpy as np
from numpy.typing import DTypeLike

from .cholesky_kernels import Factor, eliminate, substitute
from .coarsening import Graph
from .multigrid import Correction, Inverse
from .subdomains import Border, Domain, Junction, Remainder, seniority_of

# As a multiple of the entries. A core without locality would fill more, and is better coarsened.
_MAX_FILL = 2


class Elimination:
    """The factor of a graph whose vectors are multiplied by `unit`. The root has the `rest`.

    Each block is a domain.
    """

    def __init__(self, graph: Graph, unit: np.ndarray) -> None:
        rows = graph.rows
        halo = graph.W.halo
        seniority = halo.extend(seniority_of(graph.W.row_lengths(), rows.start))
        unit = halo.extend(unit)
        done = rows.each_block(lambda i, s: _eliminate_block(graph, unit, seniority, i, s))
        self._factors = [factor for factor, _ in done]
        self._junction, rest = Junction.of(rows.comm, [left for _, left in done])
        self.rest: Graph | None = None
        self._scales = None
        if rest:
            W = rest.links.tocsr()
            self.rest = graph.local((W + W.T).tocsr(), rest.ground, blocks=1)
            self._scales = rest.unit / np.sqrt(self.rest.diagonal)

    def correction(self, inverse: Inverse | None, width: int, dtype: DTypeLike) -> Correction:
        """Return a function that writes L⁻¹ R into X, given the root's `inverse` of the rest."""
        return self._junction.correction(
            lambda index, Y, forward: substitute(self._factors[index], Y, forward),
            inverse,
            width,
            dtype,
            self._scales,
        )


def _eliminate_block(
    graph: Graph, unit: np.ndarray, seniority: np.ndarray, index: int, s: slice
) -> tuple[Factor, tuple[Border, Remainder]]:
    W = graph.W
    indptr, indices, stored = W.blocks[index].arrays()
    values = stored.astype(float)
    if W.left is not None and W.right is not None:
        W.rows.kernels.scale_values(indptr, indices, stored, W.left[s], W.right, values)
    domain = Domain(
        s, (indptr, indices, values), graph.diagonal_shift[s], seniority, unit, _MAX_FILL
    )
    del values
    factor = Factor.room(len(domain.unit), domain.room)
    count = eliminate(domain.csr, domain.ground, domain.unit, domain.waiting, domain.work, factor)
    factor = factor.first(count)
    return factor, domain.without(factor.order)

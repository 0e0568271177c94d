"""An approximate Cholesky factor of a distributed Laplacian, for graphs too rough to coarsen.

Each block eliminates its own nodes, apart from one end of every link to another block. What is left
of all blocks, the Schur complement, goes to the root.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from ...blocks.matrix import Matrix
from ...blocks.partition import zeros
from ...blocks.terms import Block
from .coarsening import Graph
from .elimination import Factor, Work, eliminate, list_links, most_links_left, substitute
from .multigrid import Correction, Inverse

# As a multiple of the entries. A core without locality would fill more, and is better coarsened.
_MAX_FILL = 2
_ANY_FILL = 1_000_000


@dataclass(frozen=True)
class _Part:
    """One block's factor, on its own rows and then the other blocks' nodes that it links to."""

    factor: Factor
    size: int
    standing: np.ndarray  # the places of the nodes that are left


@dataclass(frozen=True)
class _Remainder:
    """What one block adds to the Schur complement."""

    nodes: np.ndarray
    unit: np.ndarray
    ground: np.ndarray
    links: sp.coo_array  # each once, among `nodes`


class Elimination:
    """The factor of a graph whose vectors are multiplied by `unit`. The root has the `rest`."""

    def __init__(self, graph: Graph, unit: np.ndarray) -> None:
        self._rows = rows = graph.rows
        halo = graph.W.halo
        # Of a link between blocks, the end with more neighbours stays. One hub covers many links.
        seniority = halo.extend(graph.W.row_lengths() << 32 | np.arange(rows.start, rows.stop))
        unit = halo.extend(unit)
        done = rows.each_block(lambda i, s: _eliminate_block(graph, unit, seniority, i, s))
        self._parts = [part for part, _ in done]
        by_rank = rows.comm.gather([remainder for _, remainder in done])
        self._cuts = np.cumsum([sum(len(x.nodes) for x in own) for own in by_rank])[:-1]
        self.rest: Graph | None = None
        if sum(len(remainder.nodes) for own in by_rank for remainder in own):
            self.rest, self._collect = _merge(graph, [x for own in by_rank for x in own])

    def correction(self, inverse: Inverse | None, width: int, dtype: DTypeLike) -> Correction:
        """Return a function that writes L⁻¹ R into X, given the root's `inverse` of the rest."""
        rows = self._rows
        parts = self._parts
        cuts = np.cumsum([0, *(len(part.standing) for part in parts)])
        shares = [slice(*cut) for cut in pairwise(cuts)]
        buffers = [zeros((part.size, width), dtype) for part in parts]

        def correct(R: np.ndarray, X: np.ndarray) -> np.ndarray:
            def forward(index: int, s: slice) -> np.ndarray:
                Y = buffers[index]
                Y[: s.stop - s.start] = R[s]
                Y[s.stop - s.start :] = 0
                substitute(parts[index].factor, Y, True)
                return Y.take(parts[index].standing, axis=0)

            left = rows.comm.gather(np.concatenate(rows.each_block(forward)))
            if inverse:
                solved = inverse((self._collect @ np.concatenate(left)).astype(dtype, copy=False))
                left = np.split(self._collect.T @ solved, self._cuts)
            known = rows.comm.scatter(left)

            def backward(index: int, s: slice) -> None:
                Y = buffers[index]
                Y[parts[index].standing] = known[shares[index]]
                substitute(parts[index].factor, Y, False)
                X[s] = Y[: s.stop - s.start]

            rows.each_block(backward)
            return X

        return correct


def _eliminate_block(
    graph: Graph, unit: np.ndarray, seniority: np.ndarray, index: int, s: slice
) -> tuple[_Part, _Remainder]:
    W, places, stays = _own_graph(graph.W, seniority, index, s)
    n = len(places)
    csr = Block.of(W, slice(0, n)).arrays()
    ground = np.zeros(n)
    ground[: len(stays)] = graph.diagonal_shift[s]
    degrees = np.diff(W.indptr)
    degrees[len(stays) :] = np.bincount(W.indices, minlength=n)[len(stays) :]
    room = max(_MAX_FILL * W.nnz, min(_ANY_FILL, n * n))
    work, factor = Work.of(degrees, room), Factor.room(n, room)
    waiting = np.flatnonzero(~stays).astype(np.int32)
    factor = factor.first(eliminate(csr, ground, unit[places], waiting, work, factor))

    gone = np.zeros(n, bool)
    gone[factor.order] = True
    standing = np.flatnonzero(~gone)
    most = most_links_left(work, standing)
    indptr, indices = np.zeros(len(standing) + 1, np.uint32), np.empty(most, np.uint32)
    values = np.empty(most)
    list_links(csr, standing, work, (indptr, indices, values))
    columns = (np.cumsum(~gone, dtype=np.int32) - 1)[indices[: indptr[-1]]]
    arrays = values[: indptr[-1]].copy(), columns, indptr.astype(np.int32)
    links = sp.csr_array(arrays, shape=(len(standing),) * 2).tocoo()
    left = places[standing]
    remainder = _Remainder(seniority[left] & 0xFFFFFFFF, unit[left], ground[standing], links)
    return _Part(factor, n, standing), remainder


def _own_graph(
    W: Matrix, seniority: np.ndarray, index: int, s: slice
) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
    """Return a block's links, its nodes' places in the rank, and which own nodes must stay.

    A link between blocks belongs to the block of its junior end, and appears only in that row.
    """
    indptr, indices, stored = W.blocks[index].arrays()
    values = stored.astype(float)
    if W.left is not None and W.right is not None:
        W.rows.kernels.scale_values(indptr, indices, stored, W.left[s], W.right, values)
    count = s.stop - s.start
    columns = indices.astype(np.int32) - np.int32(s.start)
    crossing = np.flatnonzero(columns.view(np.uint32) >= count)
    row = np.searchsorted(indptr, crossing.astype(np.uint32), "right") - 1
    senior = seniority[s][row] > seniority[indices[crossing]]
    stays = np.zeros(count, bool)
    stays[row[senior]] = True
    foreign, numbers = np.unique(indices[crossing[~senior]], return_inverse=True)
    columns[crossing[~senior]] = count + numbers
    columns[crossing[senior]] = values[crossing[senior]] = 0
    n = count + len(foreign)
    ends = np.pad(indptr.astype(np.int32), (0, len(foreign)), "edge")
    own = sp.csr_array((values, columns, ends), shape=(n, n))
    own.eliminate_zeros()
    return own, np.r_[s.start : s.stop, foreign], stays


def _merge(graph: Graph, remainders: list[_Remainder]) -> tuple[Graph, sp.csr_array]:
    """Return the Schur complement, and the matrix that adds up the blocks' right-hand sides."""
    nodes, places = np.unique(np.concatenate([x.nodes for x in remainders]), return_inverse=True)
    places = places.astype(np.int32)
    links = sp.block_diag([x.links for x in remainders], format="coo")
    W = sp.csr_array((links.data, (places[links.row], places[links.col])), (len(nodes),) * 2)
    ground = np.bincount(places, np.concatenate([x.ground for x in remainders]))
    rest = graph.local((W + W.T).tocsr(), ground, blocks=1)
    scales = np.concatenate([x.unit for x in remainders]) / np.sqrt(rest.diagonal)[places]
    return rest, sp.csr_array((scales, (places, np.arange(len(places), dtype=np.int32))))

"""Domain decomposition, which shares a Gaussian elimination among threads and ranks.

A subdomain is a range of consecutive rows. Of each edge between two subdomains, the end with the
higher priority is an *interface* node. Each subdomain eliminates its other, *interior* nodes
independently. The Schur complement on the remaining nodes is then assembled on the root.

A matrix is given by its off-diagonal weights and its diagonal *excess*: the amount by which each
diagonal entry exceeds the sum of its row's weights.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from ...linalg.partition import narrower, zeros
from ...linalg.terms import Block
from ...linalg.tiles import Csr
from ...runtime.comm.communicator import Communicator
from .adjacency_lists import AdjacencyLists, list_edges, max_remaining_edges
from .multigrid import Correction, Inverse

# The number of entries that a factor may always have, however small its subdomain.
_MIN_FACTOR_ENTRIES = 1_000_000


def priorities(degrees: np.ndarray, first: int) -> np.ndarray:
    """Return distinct priorities for the rows from `first` on: degree · 2³² + row number.

    Ordering by degree keeps the interface small, since one hub then covers many crossing edges.
    """
    return np.asarray(degrees.astype(np.int64) << 32 | np.arange(first, first + len(degrees)))


@dataclass(frozen=True)
class SchurComplement:
    """The matrix on the nodes that were not eliminated, or one subdomain's contribution to it."""

    nodes: np.ndarray
    scaling: np.ndarray
    excess: np.ndarray
    edges: sp.coo_array  # each edge once, indexed by position in `nodes`


@dataclass(frozen=True)
class SubdomainRows:
    """The rows on which a subdomain's factor acts: its own, then the adjacent interface nodes."""

    rows: slice
    size: int
    remaining: np.ndarray  # the positions of the nodes that were not eliminated


class Subdomain:
    """Consecutive rows, prepared for elimination.

    `priority` and `scaling` cover the rank's rows and its halo. An edge between subdomains belongs
    to the subdomain of its end with the lower priority, and appears only in that end's row. The
    values of `edges` are overwritten. The factor may have `fill` times as many entries as the
    subdomain.
    """

    def __init__(
        self,
        rows: slice,
        edges: Csr,
        excess: np.ndarray,
        priority: np.ndarray,
        scaling: np.ndarray,
        fill: int,
    ) -> None:
        W, positions, on_interface = _own_graph(edges, priority, rows)
        n = len(positions)
        self._rows = rows
        self._nodes = priority[positions] & 0xFFFFFFFF  # their global row numbers
        self.csr = Block.of(W, slice(0, n)).arrays()
        self.scaling = scaling[positions]
        self.excess = np.pad(excess, (0, n - len(on_interface)))
        degrees = np.diff(W.indptr)
        degrees[len(on_interface) :] = np.bincount(W.indices, minlength=n)[len(on_interface) :]
        self.max_entries = max(fill * W.nnz, min(_MIN_FACTOR_ENTRIES, n * n))
        self.lists = AdjacencyLists.of(degrees, self.max_entries, W.dtype)
        self.interior = np.flatnonzero(~on_interface).astype(np.int32)

    def schur_complement(self, eliminated: np.ndarray) -> tuple[SubdomainRows, SchurComplement]:
        """Return what remains after the elimination of some nodes."""
        is_eliminated = np.zeros(len(self._nodes), bool)
        is_eliminated[eliminated] = True
        remaining = np.flatnonzero(~is_eliminated)
        max_edges = max_remaining_edges(self.lists, remaining)
        indptr, indices = np.zeros(len(remaining) + 1, np.uint32), np.empty(max_edges, np.uint32)
        values = np.empty(max_edges, self.csr[2].dtype)
        list_edges(self.csr, remaining, self.lists, (indptr, indices, values))
        columns = (np.cumsum(~is_eliminated, dtype=np.int32) - 1)[indices[: indptr[-1]]]
        arrays = values[: indptr[-1]].copy(), columns, indptr.astype(np.int32)
        edges = sp.csr_array(arrays, shape=(len(remaining),) * 2).tocoo()
        complement = SchurComplement(
            self._nodes[remaining], self.scaling[remaining], self.excess[remaining], edges
        )
        return SubdomainRows(self._rows, len(is_eliminated), remaining), complement


def _own_graph(
    edges: Csr, priority: np.ndarray, s: slice
) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
    """Return the edges that belong to the subdomain of rows s, with its nodes numbered from 0.

    Its nodes are those rows, and then the adjacent interface nodes of other subdomains. Also return
    their positions among the rank's rows and halo, and which of the rows s are interface nodes.
    """
    indptr, indices, values = edges
    count = s.stop - s.start
    columns = indices.astype(np.int32) - np.int32(s.start)
    crossing = np.flatnonzero(columns.view(np.uint32) >= count)  # negative columns wrap round
    row = np.searchsorted(indptr, crossing.astype(np.uint32), "right") - 1
    has_priority = priority[s][row] > priority[indices[crossing]]
    on_interface = np.zeros(count, bool)
    on_interface[row[has_priority]] = True
    outside, numbers = np.unique(indices[crossing[~has_priority]], return_inverse=True)
    columns[crossing[~has_priority]] = count + numbers
    columns[crossing[has_priority]] = values[crossing[has_priority]] = 0
    n = count + len(outside)
    ends = np.pad(indptr.astype(np.int32), (0, len(outside)), "edge")
    own = sp.csr_array((values, columns, ends), shape=(n, n))
    own.eliminate_zeros()
    return own, np.r_[s.start : s.stop, outside], on_interface


@dataclass(frozen=True)
class Interface:
    """Connects a rank's subdomains to the Schur complement on the root."""

    comm: Communicator
    subdomains: Sequence[SubdomainRows]
    cuts: np.ndarray  # on the root, where each rank's remaining nodes begin
    positions: np.ndarray  # on the root, the row of each of those in the Schur complement

    @classmethod
    def of(
        cls, comm: Communicator, eliminated: Sequence[tuple[SubdomainRows, SchurComplement]]
    ) -> tuple["Interface", SchurComplement | None]:
        """Return the interface and the Schur complement, which is None if empty or off the root."""
        by_rank = comm.gather([complement for _, complement in eliminated])
        cuts = np.cumsum([sum(len(x.nodes) for x in own) for own in by_rank])[:-1]
        contributions = [x for own in by_rank for x in own]
        schur, positions = (
            _assemble(contributions)
            if any(len(x.nodes) for x in contributions)
            else (None, cuts[:0])
        )
        return cls(comm, [subdomain for subdomain, _ in eliminated], cuts, positions), schur

    def correction(
        self,
        substitute: Callable[[int, np.ndarray, bool], None],
        inverse: Inverse | None,
        width: int,
        dtype: DTypeLike,
        scales: np.ndarray | None = None,
    ) -> Correction:
        """Return a function of (R, X) that writes the solution for the right-hand side R into X.

        It substitutes forward in each subdomain, solves with the Schur complement on the root, and
        substitutes back. `substitute(index, Y, forward)` does so in place for one subdomain. Only
        the root gives `inverse`, which solves with the Schur complement in variables scaled by
        `scales`.
        """
        comm, subdomains, positions = self.comm, self.subdomains, self.positions
        cuts = np.cumsum([0, *(len(subdomain.remaining) for subdomain in subdomains)])
        slices = [slice(*cut) for cut in pairwise(cuts)]
        buffers = [zeros((subdomain.size, width), dtype) for subdomain in subdomains]
        if inverse:
            values = np.ones(len(positions)) if scales is None else scales[positions]
            collect = sp.csr_array(
                (values.astype(dtype), (positions, np.arange(len(positions), dtype=np.int32)))
            )

        def correct(R: np.ndarray, X: np.ndarray) -> np.ndarray:
            blocks = [narrower(x, R.shape[1]) for x in buffers]

            def forward(index: int) -> np.ndarray:
                Y, s = blocks[index], subdomains[index].rows
                Y[: s.stop - s.start] = R[s]
                Y[s.stop - s.start :] = 0
                substitute(index, Y, True)
                return Y.take(subdomains[index].remaining, axis=0)

            reduced = comm.gather(np.concatenate(comm.map(forward, range(len(subdomains)))))
            if inverse:
                solved = inverse((collect @ np.concatenate(reduced)).astype(dtype, copy=False))
                reduced = np.split(collect.T @ solved, self.cuts)
            interface_solution = comm.scatter(reduced)

            def backward(index: int) -> None:
                Y, s = blocks[index], subdomains[index].rows
                Y[subdomains[index].remaining] = interface_solution[slices[index]]
                substitute(index, Y, False)
                X[s] = Y[: s.stop - s.start]

            comm.map(backward, range(len(subdomains)))
            return X

        return correct


def _assemble(complements: list[SchurComplement]) -> tuple[SchurComplement, np.ndarray]:
    """Sum the subdomains' contributions. Also return the row in the sum of each of their nodes."""
    nodes, first, positions = np.unique(np.concatenate([x.nodes for x in complements]), True, True)
    positions = positions.astype(np.int32)
    stacked = sp.block_diag([x.edges for x in complements], format="coo")
    edges = sp.coo_array(
        (stacked.data, (positions[stacked.row], positions[stacked.col])), (len(nodes),) * 2
    )
    excess = np.bincount(positions, np.concatenate([x.excess for x in complements]))
    scaling = np.concatenate([x.scaling for x in complements])[first]
    return SchurComplement(nodes, scaling, excess, edges), positions

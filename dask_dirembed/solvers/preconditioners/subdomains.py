"""Share an elimination among threads and ranks.

Each *domain*, a run of rows, eliminates its own nodes, apart from one end of every link to another
domain. What is left of them all, the Schur complement, goes to the root.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from ...linalg.partition import zeros
from ...linalg.terms import Block
from ...linalg.tiles import Csr
from ...runtime.comm.communicator import Communicator
from .adjacency_lists import Work, list_links, most_links_left
from .multigrid import Correction, Inverse

_ANY_FILL = 1_000_000


def seniority_of(degrees: np.ndarray, first: int) -> np.ndarray:
    """Rank some rows. Of a link between domains the senior end stays, so one hub covers many."""
    return np.asarray(degrees.astype(np.int64) << 32 | np.arange(first, first + len(degrees)))


@dataclass(frozen=True)
class Remainder:
    """The nodes that an elimination has left."""

    nodes: np.ndarray
    unit: np.ndarray
    ground: np.ndarray
    links: sp.coo_array  # each once, among `nodes`


@dataclass(frozen=True)
class Border:
    """Where a domain's factor applies: to its own rows, and then to others that they link to."""

    rows: slice
    size: int
    standing: np.ndarray  # the places of the nodes that are left


class Domain:
    """Some rows, ready to be eliminated. `seniority` and `unit` cover the rank and its halo.

    A link between domains belongs to that of its junior end, and appears only in that row. The
    `links` are used up. The factor has room for `fill` times their entries.
    """

    def __init__(
        self,
        rows: slice,
        links: Csr,
        ground: np.ndarray,
        seniority: np.ndarray,
        unit: np.ndarray,
        fill: int,
    ) -> None:
        W, places, stays = _own_graph(links, seniority, rows)
        n = len(places)
        self._rows = rows
        self._nodes = seniority[places] & 0xFFFFFFFF
        self.csr = Block.of(W, slice(0, n)).arrays()
        self.unit = unit[places]
        self.ground = np.pad(ground, (0, n - len(stays)))
        degrees = np.diff(W.indptr)
        degrees[len(stays) :] = np.bincount(W.indices, minlength=n)[len(stays) :]
        self.room = max(fill * W.nnz, min(_ANY_FILL, n * n))
        self.work = Work.of(degrees, self.room, W.dtype)
        self.waiting = np.flatnonzero(~stays).astype(np.int32)

    def without(self, eliminated: np.ndarray) -> tuple[Border, Remainder]:
        """Return what is left once some nodes are gone."""
        gone = np.zeros(len(self._nodes), bool)
        gone[eliminated] = True
        standing = np.flatnonzero(~gone)
        most = most_links_left(self.work, standing)
        indptr, indices = np.zeros(len(standing) + 1, np.uint32), np.empty(most, np.uint32)
        values = np.empty(most, self.csr[2].dtype)
        list_links(self.csr, standing, self.work, (indptr, indices, values))
        columns = (np.cumsum(~gone, dtype=np.int32) - 1)[indices[: indptr[-1]]]
        arrays = values[: indptr[-1]].copy(), columns, indptr.astype(np.int32)
        links = sp.csr_array(arrays, shape=(len(standing),) * 2).tocoo()
        left = Remainder(self._nodes[standing], self.unit[standing], self.ground[standing], links)
        return Border(self._rows, len(gone), standing), left


def _own_graph(
    links: Csr, seniority: np.ndarray, s: slice
) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
    """Return a domain's links, its nodes' places in the rank, and which own nodes must stay."""
    indptr, indices, values = links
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


@dataclass(frozen=True)
class Junction:
    """Where a rank's domains meet all others."""

    comm: Communicator
    borders: Sequence[Border]
    cuts: np.ndarray  # on the root, where each rank's standing nodes begin
    places: np.ndarray  # and the place of each in the rest

    @classmethod
    def of(
        cls, comm: Communicator, domains: Sequence[tuple[Border, Remainder]]
    ) -> tuple["Junction", Remainder | None]:
        """Also returns the rest on the root, unless no node is left."""
        by_rank = comm.gather([remainder for _, remainder in domains])
        cuts = np.cumsum([sum(len(x.nodes) for x in own) for own in by_rank])[:-1]
        every = [x for own in by_rank for x in own]
        rest, places = _merged(every) if any(len(x.nodes) for x in every) else (None, cuts[:0])
        return cls(comm, [border for border, _ in domains], cuts, places), rest

    def correction(
        self,
        substitute: Callable[[int, np.ndarray, bool], None],
        inverse: Inverse | None,
        width: int,
        dtype: DTypeLike,
        scales: np.ndarray | None = None,
    ) -> Correction:
        """Return a function that solves for R, and writes that into X.

        `substitute` goes forward or back through a domain's factor, in place. The root gives the
        `inverse` of the rest, which may take its vectors times `scales`.
        """
        comm, borders, places = self.comm, self.borders, self.places
        cuts = np.cumsum([0, *(len(border.standing) for border in borders)])
        shares = [slice(*cut) for cut in pairwise(cuts)]
        buffers = [zeros((border.size, width), dtype) for border in borders]
        if inverse:
            values = np.ones(len(places)) if scales is None else scales[places]
            collect = sp.csr_array((values, (places, np.arange(len(places), dtype=np.int32))))

        def correct(R: np.ndarray, X: np.ndarray) -> np.ndarray:
            def forward(index: int) -> np.ndarray:
                Y, s = buffers[index], borders[index].rows
                Y[: s.stop - s.start] = R[s]
                Y[s.stop - s.start :] = 0
                substitute(index, Y, True)
                return Y.take(borders[index].standing, axis=0)

            left = comm.gather(np.concatenate(comm.map(forward, range(len(borders)))))
            if inverse:
                solved = inverse((collect @ np.concatenate(left)).astype(dtype, copy=False))
                left = np.split(collect.T @ solved, self.cuts)
            known = comm.scatter(left)

            def backward(index: int) -> None:
                Y, s = buffers[index], borders[index].rows
                Y[borders[index].standing] = known[shares[index]]
                substitute(index, Y, False)
                X[s] = Y[: s.stop - s.start]

            comm.map(backward, range(len(borders)))
            return X

        return correct


def _merged(remainders: list[Remainder]) -> tuple[Remainder, np.ndarray]:
    """Return the Schur complement, and the place in it of each remainder's nodes in turn."""
    nodes, first, places = np.unique(np.concatenate([x.nodes for x in remainders]), True, True)
    places = places.astype(np.int32)
    apart = sp.block_diag([x.links for x in remainders], format="coo")
    links = sp.coo_array((apart.data, (places[apart.row], places[apart.col])), (len(nodes),) * 2)
    ground = np.bincount(places, np.concatenate([x.ground for x in remainders]))
    unit = np.concatenate([x.unit for x in remainders])[first]
    return Remainder(nodes, unit, ground, links), places

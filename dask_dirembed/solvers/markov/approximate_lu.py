"""An approximate LU factorization of a chain. It serves both M and Mᵀ.

It is good if as much enters each node as leaves it. So the rows are first scaled by a `unit`, which
should be about the walk's visits over the diagonal.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp

from ...linalg.terms import Block
from ...runtime.comm.communicator import Communicator
from ..preconditioners.multigrid import Correction, in_place
from ..preconditioners.subdomains import Border, Domain, Junction, Remainder, seniority_of
from .chain import Chain
from .chain_kernels import pair_links
from .lu_kernels import Factors, eliminate, substitute

# As a multiple of a domain's entries. What does not fit is left to the root.
_MAX_FILL = 5
# So many links are cheap in any graph.
_ANY_LINKS = 200_000


class ApproximateLU:
    """The factors of some domains. On the root, another such follows for the rest.

    `limits` are the least pivot and the allowance of `eliminate`.
    """

    def __init__(
        self,
        comm: Communicator,
        domains: Sequence[Callable[[], Domain]],
        limits: tuple[float, float],
    ) -> None:
        done = comm.map(partial(_eliminate, limits), domains)
        self._factors = [factors for factors, _ in done]
        self._junction, rest = Junction.of(comm, [left for _, left in done])
        del done
        self._rest = rest and ApproximateLU(comm.self_only(), [partial(_whole, rest)], limits)

    @classmethod
    def of(cls, chain: Chain, unit: np.ndarray, least_pivot: float) -> "ApproximateLU":
        """Factor with a domain for each thread, so that few nodes lie on their borders."""
        rows = chain.rows
        degrees = np.diff(chain.leaving[0]) + np.diff(chain.entering[0])
        seniority = chain.halo.extend(seniority_of(degrees, rows.start))
        unit = chain.halo.extend(unit * chain.live)
        runs = np.array_split(np.arange(len(rows.slices)), min(rows.comm.threads, len(rows.slices)))
        spans = [slice(rows.slices[run[0]].start, rows.slices[run[-1]].stop) for run in runs]
        domains = [partial(_domain, chain, unit, seniority, s) for s in spans]
        links = _ANY_LINKS + degrees.sum() / 8 / len(spans)
        return cls(rows.comm, domains, (least_pivot, links / np.sqrt(rows.count / len(spans))))

    def correction(self, width: int, transposed: bool) -> Correction:
        """Return a function that writes about M⁻¹ R, or M⁻ᵀ R, into X. That may be R."""
        factors = [x.transposed() if transposed else x for x in self._factors]
        inverse = in_place(self._rest.correction(width, transposed)) if self._rest else None
        return self._junction.correction(
            lambda index, Y, forward: substitute(factors[index], Y, forward), inverse, width, float
        )


def _domain(chain: Chain, unit: np.ndarray, seniority: np.ndarray, s: slice) -> Domain:
    most = int((seniority[s] >> 32).sum())
    indptr = np.empty(s.stop - s.start + 1, np.uint32)
    indices, values = np.empty(most, np.uint32), np.empty(most, np.complex64)
    ground = chain.ending * chain.sums[s] * unit[s]
    place = np.full(len(unit), -1, np.int32)
    pair_links(
        chain.leaving, chain.entering, unit, s.start, ground, place, (indptr, indices, values)
    )
    links = indptr, indices[: indptr[-1]], values[: indptr[-1]]
    return Domain(s, links, ground, seniority, unit, _MAX_FILL)


def _whole(rest: Remainder) -> Domain:
    once = rest.links.tocsr()
    W = sp.csr_array(once + 1j * once.T.conj())
    s = slice(0, len(rest.nodes))
    links = Block.of(W, s).arrays()
    return Domain(s, links, rest.ground, np.arange(s.stop), rest.unit, _MAX_FILL)


def _eliminate(
    limits: tuple[float, float], prepare: Callable[[], Domain]
) -> tuple[Factors, tuple[Border, Remainder]]:
    domain = prepare()
    factors = Factors.room(len(domain.unit), domain.room)
    count = eliminate(
        domain.csr, domain.ground, domain.unit, domain.waiting, *limits, domain.work, factors
    )
    factors = factors._replace(order=factors.order[:count])
    return factors, domain.without(factors.order)

"""A randomised approximate LU factorisation of a chain's matrix, to precondition M and Mᵀ.

It is accurate if as much weight enters each node as leaves it. So the rows are first multiplied by
a `scaling`, which should approximate the solution y of Mᵀ y = 1. `lu_kernels` describes the
elimination and gives its sources.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp

from ...linalg.terms import Block
from ...runtime.comm.communicator import Communicator
from ..preconditioners.multigrid import Correction, in_place
from ..preconditioners.subdomains import (
    Interface,
    SchurComplement,
    Subdomain,
    SubdomainRows,
    priorities,
)
from .chain import Chain
from .chain_kernels import pair_edges
from .lu_kernels import LUFactors, eliminate, substitute

# The most entries in a subdomain's factors, as a multiple of its own entries. The nodes that do not
# fit are left to the root.
_MAX_FILL = 5
# The number of edges that is cheap to eliminate, however small the graph.
_MIN_EDGE_BUDGET = 200_000


class ApproximateLU:
    """The factors of a rank's subdomains and, on the root, those of their Schur complement.

    The Schur complement is factorised recursively, until no node is left. `limits` are the
    `min_pivot` and the `edge_budget` of `eliminate`.
    """

    def __init__(
        self,
        comm: Communicator,
        subdomains: Sequence[Callable[[], Subdomain]],
        limits: tuple[float, float],
    ) -> None:
        eliminated = comm.map(partial(_eliminate, limits), subdomains)
        self._factors = [factors for factors, _ in eliminated]
        self._interface, schur = Interface.of(comm, [complement for _, complement in eliminated])
        del eliminated
        self._schur_factors = schur and ApproximateLU(
            comm.self_only(), [partial(_single_subdomain, schur)], limits
        )

    @classmethod
    def of(cls, chain: Chain, scaling: np.ndarray, min_pivot: float) -> "ApproximateLU":
        """Factorise a chain, given a `scaling` of shape (rows.count,). Neither is overwritten.

        There is only one subdomain for each thread, so that few nodes lie on the interface.
        """
        rows = chain.rows
        degrees = np.diff(chain.out_edges[0]) + np.diff(chain.in_edges[0])
        priority = chain.halo.extend(priorities(degrees, rows.start))
        scaling = chain.halo.extend(scaling * chain.transient)
        block_groups = np.array_split(
            np.arange(len(rows.slices)), min(rows.comm.threads, len(rows.slices))
        )
        spans = [
            slice(rows.slices[group[0]].start, rows.slices[group[-1]].stop)
            for group in block_groups
        ]
        subdomains = [partial(_subdomain, chain, scaling, priority, s) for s in spans]
        # `eliminate` multiplies its budget by the square root of the number of remaining nodes.
        edges = _MIN_EDGE_BUDGET + degrees.sum() / 8 / len(spans)
        return cls(rows.comm, subdomains, (min_pivot, edges / np.sqrt(rows.count / len(spans))))

    def correction(self, width: int, transposed: bool) -> Correction:
        """Return a function of (R, X) that writes approximately M⁻¹ R, or M⁻ᵀ R, into X.

        Both have the shape (rows.count, width), and X may be R.
        """
        factors = [x.transposed() if transposed else x for x in self._factors]
        inverse = (
            in_place(self._schur_factors.correction(width, transposed))
            if self._schur_factors
            else None
        )
        return self._interface.correction(
            lambda index, Y, forward: substitute(factors[index], Y, forward), inverse, width, float
        )


def _subdomain(chain: Chain, scaling: np.ndarray, priority: np.ndarray, s: slice) -> Subdomain:
    """Return the rows s of diag(scaling) M as a subdomain."""
    max_entries = int((priority[s] >> 32).sum())  # a priority's upper half is the node's degree
    indptr = np.empty(s.stop - s.start + 1, np.uint32)
    indices, values = np.empty(max_entries, np.uint32), np.empty(max_entries, np.complex64)
    excess = chain.losses[s] * scaling[s]
    position = np.full(len(scaling), -1, np.int32)
    pair_edges(
        chain.out_edges,
        chain.in_edges,
        scaling,
        s.start,
        excess,
        position,
        (indptr, indices, values),
    )
    edges = indptr, indices[: indptr[-1]], values[: indptr[-1]]
    return Subdomain(s, edges, excess, priority, scaling, _MAX_FILL)


def _single_subdomain(schur: SchurComplement) -> Subdomain:
    """Return a Schur complement as one subdomain, with no interface."""
    one_way = schur.edges.tocsr()
    # Add each edge as its other end sees it, with the outgoing and incoming weights swapped.
    W = sp.csr_array(one_way + 1j * one_way.T.conj())
    s = slice(0, len(schur.nodes))
    edges = Block.of(W, s).arrays()
    return Subdomain(s, edges, schur.excess, np.arange(s.stop), schur.scaling, _MAX_FILL)


def _eliminate(
    limits: tuple[float, float], prepare: Callable[[], Subdomain]
) -> tuple[LUFactors, tuple[SubdomainRows, SchurComplement]]:
    subdomain = prepare()
    factors = LUFactors.allocate(len(subdomain.scaling), subdomain.max_entries)
    count = eliminate(
        subdomain.csr,
        subdomain.excess,
        subdomain.scaling,
        subdomain.interior,
        *limits,
        subdomain.lists,
        factors,
    )
    factors = factors._replace(order=factors.order[:count])
    return factors, subdomain.schur_complement(factors.order)

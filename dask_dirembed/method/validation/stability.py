"""The stability of the coordinates: how far an independent sample would give them again.

The data are split in two at random, and each half is embedded. A coordinate's stability is its
squared cosine with the span of the other half's coordinates up to the same eigenvalue, with nodes
weighted by degree. So coordinates with nearly equal eigenvalues may turn into one another at no
cost. Each half has only half of the data, which makes the measure cautious.

A graph that is too large to embed again, or so sparse that its halves fall apart, gets an estimate
from random matrix theory instead.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from ...errors import ConvergenceError
from ...linalg.matrix import Matrix
from ...linalg.partition import LANES, SMALL_GRAPH_NODES, RowPartition
from ...options import Solving
from ...runtime.comm.communicator import Communicator, cached_property
from ..coordinates import Eigenvectors, find_coordinates
from ..diffusion import Operators
from .evidence import Evidence
from .pairs import DRAWS, Pairs

# Guess: the coordinates that a picture is likely to show.
_MEASURED = 4
# Guess: up to this many entries, embedding two halves takes about a second.
_MAX_ENTRIES = 1_000_000
# Guess: a graph of n nodes is split this number divided by n times, from 1 to 4, since one split of
# a small graph says little.
_NODES_IN_ALL_SPLITS, _MAX_SPLITS = 4000, 4
# Guess: a half stands for the graph if its largest component has this share of the weight.
_MIN_CONNECTED_SHARE = 0.9
# Guess: two values of 1 - λ within this ratio count as equal.
_EQUAL_RATIO = 1.25
# Guess: a relative residual that is small beside the effect of halving the data.
_TOL = 0.02
# Derived: what is left of a weight after its whole is subtracted in float32.
_ROUNDING = 1e-6


class StabilityTest:
    """Measures the stability of one graph's coordinates, at any α and regularization."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        self._comm = evidence.S.rows.comm
        self._measured: dict[tuple[float, float], list[float] | None] = {}

    def by_halves(self, alpha: float, regularization: float) -> list[float] | None:
        """Return the first coordinates' stability, or None if the graph does not allow halving."""
        S, setting = self._evidence.S, (alpha, regularization)
        if S.rows.total > SMALL_GRAPH_NODES or S.entries > _MAX_ENTRIES:
            return None
        if setting not in self._measured:
            self._measured[setting] = self._comm.broadcast(_compare, self._halves, *setting)
        return self._measured[setting]

    @cached_property
    def _halves(self) -> list[tuple[sp.csr_array, sp.csr_array]]:
        """Several splits of S, on the root. Walks stay whole, and counts are split one by one."""
        evidence = self._evidence
        S = self._on_root(evidence.S)
        splits = min(max(1, _NODES_IN_ALL_SPLITS // evidence.S.rows.total), _MAX_SPLITS)
        are_counts = self._comm.broadcast(lambda: S is not None and _are_counts(S))
        if are_counts and not evidence.steps:
            firsts = [] if S is None else list(_binomial_halves(S, splits, evidence.seed))
        else:
            pairs = evidence.pairs()
            starts = range(0, DRAWS // 2, DRAWS // 2 // _MAX_SPLITS)[:splits]
            halves = (pairs.weights_without(range(x, x + DRAWS // 2)) for x in starts)
            firsts = [self._on_root(half) for half in halves]
        if S is None:
            return []
        return [(_above_rounding(x, S), _above_rounding(S - x, S)) for x in firsts]

    def _on_root(self, M: Matrix) -> sp.csr_array | None:
        """Gather a matrix in the order of the nodes, which does not depend on the workers."""
        own = sp.vstack([M.scipy_block(k) for k in range(len(M.blocks))], format="csr")
        parts = self._comm.gather((self._evidence.nodes, own.data, own.indices, own.indptr))
        if not parts:
            return None
        order = np.argsort(np.concatenate([nodes for nodes, *_ in parts]))
        blocks = [sp.csr_array(tuple(arrays), (len(x), len(order))) for x, *arrays in parts]
        return sp.vstack(blocks, format="csr")[order][:, order].sorted_indices()


def _are_counts(S: sp.csr_array) -> bool:
    return bool(not np.any(2 * S.data % 1) and S.data.max() < 2**52)


def _binomial_halves(S: sp.csr_array, count: int, seed: int) -> Iterator[sp.csr_array]:
    random = np.random.default_rng(seed)
    upper = sp.triu(S, format="csr")
    for _ in range(count):
        half = upper.copy()
        half.data = random.binomial((2 * upper.data).astype(np.int64), 0.5) / 2
        yield sp.csr_array(half + sp.triu(half, 1).T)


def _above_rounding(half: sp.csr_array, S: sp.csr_array) -> sp.csr_array:
    kept = sp.csr_array(half.multiply(half > _ROUNDING * S))
    kept.eliminate_zeros()
    return kept


def _compare(
    splits: list[tuple[sp.csr_array, sp.csr_array]], alpha: float, regularization: float
) -> list[float] | None:
    found = []
    for halves in splits:
        degree = (halves[0] + halves[1]).sum(axis=1)
        members = [_largest_component(half) for half in halves]
        common = members[0] & members[1]
        if min(degree[x].sum() for x in members) < _MIN_CONNECTED_SHARE * degree.sum():
            return None
        if common.sum() <= 2 * LANES:  # any span of so few nodes would match any other
            return None
        with suppress(ConvergenceError):
            one, other = (
                _embedded(half[x][:, x], alpha, regularization)
                for half, x in zip(halves, members, strict=True)
            )
            one = one._replace(Phi=_orthonormal(one.Phi[common[members[0]]], degree[common]))
            other = other._replace(Phi=_orthonormal(other.Phi[common[members[1]]], degree[common]))
            found += [_overlaps(one, other), _overlaps(other, one)]
    return np.mean(found, axis=0).tolist() if found else None


def _largest_component(S: sp.csr_array) -> np.ndarray:
    from scipy.sparse.csgraph import connected_components  # slow to import, and only for --auto

    component = connected_components(S, directed=False)[1]
    return np.asarray(component == np.bincount(component).argmax())


def _embedded(S: sp.csr_array, alpha: float, regularization: float) -> Eigenvectors:
    rows = RowPartition(Communicator(), [0, S.shape[0]], uncompiled=True)
    M = Matrix.local(rows, S)
    return find_coordinates(Operators(M, M, regularization), LANES, alpha, Solving(tol=_TOL))


def _orthonormal(Phi: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis, under the weights, whose first k columns span those of Φ."""
    roots = np.sqrt(weights / weights.sum())[:, None]
    return np.asarray(np.linalg.qr(roots * np.c_[np.ones(len(Phi)), Phi])[0][:, 1:])


def _overlaps(one: Eigenvectors, other: Eigenvectors) -> np.ndarray:
    """Return the stability of one half's coordinates, less what random vectors would have."""
    squares = np.square(one.Phi[:, :_MEASURED].T @ other.Phi).cumsum(axis=1)
    values = other.laplacian_values
    spanned = np.searchsorted(values, _EQUAL_RATIO * np.abs(values[:_MEASURED]), "right")
    spanned = np.maximum(spanned, np.arange(_MEASURED).clip(1) + 1)  # a plot shows two together
    by_chance = spanned / (len(one.Phi) - 1)
    overlaps = (squares[np.arange(_MEASURED), spanned - 1] - by_chance) / (1 - by_chance)
    return np.asarray(overlaps.clip(0, 1))


def estimated_stability(
    operators: Operators, pairs: Pairs, alpha: float, Phi: np.ndarray, eigenvalues: np.ndarray
) -> list[float]:
    """Estimate what halving would give, from one product with half of the pairs.

    Let sampling noise change H φ by σ, relative to φ. A true eigenvalue θ then appears as
    θ + σ²/θ, and its eigenvector keeps a squared cosine of 1 - σ²/θ² with the true one. See
    Benaych-Georges and Nadakuditi, Adv. Math. 227(1), 2011. Half of the data have twice that σ².
    """
    rows, eigenvalues = operators.rows, eigenvalues[:_MEASURED]
    w, Sw = operators.symmetric_weights(alpha)
    # Weights of plus or minus S_ij, for the two halves, give a change of the size of the noise.
    signed = pairs.difference_of_halves().scaled(1 / Sw, w)
    X = rows.copy(Phi, LANES)
    X[:, _MEASURED] = 1
    changed = signed @ X
    count = len(eigenvalues)
    noise = changed[:, :count] - changed[:, [_MEASURED]] * X[:, :count] * eigenvalues
    pi = operators.stationary(alpha)
    variance = rows.dot(pi, np.square(noise)) / rows.dot(pi, np.square(X[:, :count]))
    is_outside_the_bulk = eigenvalues > 2 * np.sqrt(variance)
    true = (eigenvalues + np.sqrt(np.maximum(eigenvalues**2 - 4 * variance, 0))) / 2
    kept = 1 - 2 * variance / np.where(is_outside_the_bulk, true, np.inf) ** 2
    return list(map(float, np.square(kept.clip(0)) * is_outside_the_bulk))

"""Turn the axes onto those of an earlier result, by orthogonal Procrustes with the weights π.

Eigenvectors whose eigenvalues are close mix when a few edges change, but together they span much
the same space. After Schönemann, "A generalized solution of the orthogonal Procrustes problem",
Psychometrika 31, 1966. We add spare eigenvectors, where an axis has left that space.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from ..linalg.block_diagonal import ComponentPartition
from ..linalg.partition import RowPartition, padded
from ..manifest.embedding import EmbeddingRecord, RotationRecord
from ..solvers.eigen.rayleigh_ritz import whiten
from .diffusion import Operators
from .warm_start import STEADY_CORRELATION

# Measured on email-Eu-core with 24 axes, over 30 nights and 8 seeds: a classifier loses up to 0.09
# without spare eigenvectors, 0.033 with a sixth as many, and 0.025 with a third.
_SPARE_SHARE = 1 / 3
# Guess: the other two of a triple eigenvalue, as on a sphere.
_LEAST_SPARE = 2
# Derived: far above rounding, and far below any overlap that matters.
_TIE_BREAK = 1e-9
# Derived: an axis that correlates less shares under half of its variance with the earlier one.
_LOST_CORRELATION = 0.5**0.5
# Guess: noise may take a few late axes, which mark a handful of nodes, but not such a share.
_MANY_LOST = 0.25
# Derived: the coordinates by which --auto judges its options.
_LEADING = 2


class Overlap(NamedTuple):
    """Inner products under π, over the nodes that both results have."""

    new: np.ndarray  # among the eigenvectors
    both: np.ndarray  # of each with each earlier axis
    old: np.ndarray  # among those

    @classmethod
    def of(
        cls, operators: Operators, alpha: float, Phi: np.ndarray, old: np.ndarray, known: np.ndarray
    ) -> Self:
        weights = operators.stationary(alpha) * known

        def gram(s: slice) -> np.ndarray:
            X = np.hstack([Phi[s], old[s]])
            X *= np.sqrt(weights[s, None])
            return np.asarray(np.dot(X.T, X))

        G, count = operators.rows.sum(gram), Phi.shape[1]
        return cls(G[:count, :count], G[:count, count:], G[count:, count:])

    def spans_the_old(self) -> bool:
        """Whether every mix of the earlier axes lies close to some mix of the eigenvectors."""
        cosines = whiten(self.new, 1e-12).T @ self.both @ whiten(self.old, 1e-12)
        return not cosines.size or bool(np.linalg.svd(cosines)[1].min() >= STEADY_CORRELATION)

    def correlations(self, R: np.ndarray) -> np.ndarray:
        """Return the cosine between each turned axis and the earlier one."""
        squares = np.diag(R.T @ self.new @ R) * np.diag(self.old)
        return np.asarray(np.clip(np.diag(R.T @ self.both) / np.sqrt(squares + 1e-300), -1, 1))


def with_spares(d: int) -> int:
    """Return how many eigenvectors to find, if d of them do not span the earlier axes."""
    return d + max(_LEAST_SPARE, math.ceil(_SPARE_SHARE * d))


def procrustes(both: np.ndarray) -> np.ndarray:
    """Return the orthonormal columns R that bring Φ R closest to the earlier axes, or a stack of R.

    What those leave open, as in a new component, stays as the eigenvectors have it.
    """
    U, _, Vt = np.linalg.svd(both + _TIE_BREAK * np.eye(*both.shape[-2:]), full_matrices=False)
    return np.asarray(U @ Vt)


def turned(rows: RowPartition, Phi: np.ndarray, R: np.ndarray) -> np.ndarray:
    """Return Φ R in a block of a padded width. Φ is used up."""
    width = Phi.shape[1]
    rows.combine([Phi], np.pad(R, [(0, width - size) for size in R.shape]), Phi)
    return Phi if padded(R.shape[1]) == width else rows.copy(Phi, padded(R.shape[1]))


def each_turned(operators: Operators, alpha: float, Phi: np.ndarray, old: np.ndarray) -> np.ndarray:
    """Turn each of many components on its own. `old` is 0 at a new node."""
    rows = operators.rows
    assert isinstance(rows, ComponentPartition)
    d = old.shape[1]
    out = rows.zeros(padded(d))
    weighted = operators.stationary(alpha)[:, None] * old
    for size, first, count in zip(*np.unique(rows.sizes, True, return_counts=True), strict=True):
        s = slice(rows.starts[first], rows.starts[first] + size * count)
        X, Y = (x[s].reshape(count, size, -1) for x in (Phi, weighted))
        out[s, :d] = (X @ procrustes(X.mT @ Y)).reshape(-1, d)
    return out


def fit_of(operators: Operators, alpha: float, Phi: np.ndarray, known: np.ndarray) -> Any:
    """Return some axes' mean Rayleigh quotient among the `known` nodes, for each component."""
    H, pi = operators.h_ss(alpha), operators.stationary(alpha)
    Phi = operators.rows.copy(Phi, padded(Phi.shape[1]))
    kept = operators.total(pi * np.einsum("ij,ij->i", Phi, H @ Phi))
    most = operators.total(pi * np.einsum("ij,ij->i", Phi, Phi) * (H @ known.astype(np.float64)))
    return kept / np.maximum(most, 1e-300)


def mean_step(record: RotationRecord) -> np.ndarray:
    """Return Φᵀ Π H_ss Φ for turned axes. Without spare eigenvectors, H_ss Φ is Φ times that."""
    R = np.array(record["matrix"])
    return np.asarray(R.T * record["eigenvalues"] @ R)


def rayleigh_quotients(record: EmbeddingRecord) -> np.ndarray:
    """Return that of each stored axis, which is its eigenvalue unless it was turned."""
    rotation = record.get("rotation")
    return mean_step(rotation).diagonal() if rotation else np.array(record["eigenvalues"])


def lost_axes(record: RotationRecord) -> list[int]:
    """Return the numbers of the axes that could not be kept, if they are more than noise takes."""
    correlations = record["correlations"]
    lost = [k for k, x in enumerate(correlations, 1) if x < _LOST_CORRELATION]
    return lost if len(lost) >= _MANY_LOST * len(correlations) else []


def leaves_out_a_leader(record: RotationRecord) -> bool:
    """Whether the axes lack one of the eigenvectors that a fresh embedding would begin with."""
    R = np.array(record["matrix"])
    leading = R[: min(_LEADING, R.shape[1])]
    return bool(np.linalg.norm(leading, axis=1).min() < _LOST_CORRELATION)


def rests_on_spares(record: RotationRecord) -> bool:
    """Whether the leading eigenvectors alone did not span these axes."""
    R = np.array(record["matrix"])
    return bool(np.linalg.svd(R[: R.shape[1]])[1].min() < STEADY_CORRELATION)

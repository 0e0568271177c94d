"""Rotate eigenvectors onto a previous result's axes, by weighted orthogonal Procrustes.

Eigenvectors whose eigenvalues are close mix when a few edges change, but together they span nearly
the same subspace. If a previous axis has left the span of the d leading eigenvectors, a few more
are computed: the guard vectors. The weights are the stationary distribution π.

Throughout, Φ holds the new eigenvectors and R is the rotation. `previous` holds the previous
coordinates of this graph's nodes, with 0 at a new node, and `known` marks the nodes that both
results have. The rotation is that of Schönemann, "A generalized solution of the orthogonal
Procrustes problem", Psychometrika 31, 1966.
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

# Measured on email-Eu-core with 24 axes, over 30 runs and 8 seeds: a classifier's score drops by up
# to 0.09 without guard vectors, 0.033 with one for every six axes, and 0.025 with one for three.
_GUARD_SHARE = 1 / 3
# Guess: enough guard vectors to complete a triple eigenvalue, such as a sphere has.
_MIN_GUARD_VECTORS = 2
# Derived: a bias toward no rotation, far above rounding error and below any overlap that matters.
_TIE_BREAK = 1e-9
# Derived: an axis is *lost* if its correlation with the previous one is below this, since the two
# then share less than half of their variance.
_LOST_CORRELATION = 0.5**0.5
# Guess: lost axes are reported only if they are at least this share of all axes. Noise alone can
# change a few of the later, localised ones.
_MIN_LOST_SHARE = 0.25
# Derived: the number of leading coordinates by which --auto judges its options.
_LEADING_COORDINATES = 2


class Overlap(NamedTuple):
    """Gram matrices with the weights π, over the nodes that both results have."""

    current: np.ndarray  # of the eigenvectors
    cross: np.ndarray  # of the eigenvectors, by row, with the previous axes, by column
    previous: np.ndarray  # of the previous axes

    @classmethod
    def of(
        cls,
        operators: Operators,
        alpha: float,
        Phi: np.ndarray,
        previous: np.ndarray,
        known: np.ndarray,
    ) -> Self:
        weights = operators.stationary(alpha) * known

        def gram(s: slice) -> np.ndarray:
            X = np.hstack([Phi[s], previous[s]])
            X *= np.sqrt(weights[s, None])
            return np.asarray(np.dot(X.T, X))

        G, count = operators.rows.sum(gram), Phi.shape[1]
        return cls(G[:count, :count], G[:count, count:], G[count:, count:])

    def spans_previous_axes(self) -> bool:
        """Whether all principal angles between the eigenvectors and the previous axes are small."""
        cosines = whiten(self.current, 1e-12).T @ self.cross @ whiten(self.previous, 1e-12)
        return not cosines.size or bool(np.linalg.svd(cosines)[1].min() >= STEADY_CORRELATION)

    def correlations(self, R: np.ndarray) -> np.ndarray:
        """Return the cosine between each rotated axis and the previous one."""
        squares = np.diag(R.T @ self.current @ R) * np.diag(self.previous)
        return np.asarray(np.clip(np.diag(R.T @ self.cross) / np.sqrt(squares + 1e-300), -1, 1))


def with_guard_vectors(d: int) -> int:
    """Return the number of eigenvectors for d axes, including the guard vectors."""
    return d + max(_MIN_GUARD_VECTORS, math.ceil(_GUARD_SHARE * d))


def procrustes(cross: np.ndarray) -> np.ndarray:
    """Return the R with orthonormal columns that brings Φ R closest to the previous axes.

    `cross` is `Overlap.cross`, or a stack of such matrices. Where it leaves R undetermined, as in a
    new component, the eigenvectors are not rotated.
    """
    U, _, Vt = np.linalg.svd(cross + _TIE_BREAK * np.eye(*cross.shape[-2:]), full_matrices=False)
    return np.asarray(U @ Vt)


def rotate(rows: RowPartition, Phi: np.ndarray, R: np.ndarray) -> np.ndarray:
    """Return Φ R, padded with zeros to a multiple of the SIMD width. Overwrites Φ."""
    width = Phi.shape[1]
    rows.combine([Phi], np.pad(R, [(0, width - size) for size in R.shape]), Phi)
    return Phi if padded(R.shape[1]) == width else rows.copy(Phi, padded(R.shape[1]))


def rotate_by_component(
    operators: Operators, alpha: float, Phi: np.ndarray, previous: np.ndarray
) -> np.ndarray:
    """Return Φ R for a block of small components, each with its own rotation R."""
    rows = operators.rows
    assert isinstance(rows, ComponentPartition)
    d = previous.shape[1]
    out = rows.zeros(padded(d))
    weighted = operators.stationary(alpha)[:, None] * previous
    for size, first, count in zip(*np.unique(rows.sizes, True, return_counts=True), strict=True):
        s = slice(rows.starts[first], rows.starts[first] + size * count)
        X, Y = (x[s].reshape(count, size, -1) for x in (Phi, weighted))
        out[s, :d] = (X @ procrustes(X.mT @ Y)).reshape(-1, d)
    return out


def mean_rayleigh_quotient(
    operators: Operators, alpha: float, Phi: np.ndarray, known: np.ndarray
) -> Any:
    """Return the axes' mean Rayleigh quotient for H_ss, by component, over the `known` nodes.

    Φ must be 0 at the other nodes. The quotient is near 1 if the axes vary little along the edges.
    """
    H, pi = operators.h_ss(alpha), operators.stationary(alpha)
    Phi = operators.rows.copy(Phi, padded(Phi.shape[1]))
    numerator = operators.total(pi * np.einsum("ij,ij->i", Phi, H @ Phi))
    denominator = operators.total(
        pi * np.einsum("ij,ij->i", Phi, Phi) * (H @ known.astype(np.float64))
    )
    return numerator / np.maximum(denominator, 1e-300)


def projected_operator(record: RotationRecord) -> np.ndarray:
    """Return B = Φᵀ diag(π) H_ss Φ for rotated axes. Without guard vectors, H_ss Φ = Φ B."""
    R = np.array(record["matrix"])
    return np.asarray(R.T * record["eigenvalues"] @ R)


def rayleigh_quotients(record: EmbeddingRecord) -> np.ndarray:
    """Return each stored axis's Rayleigh quotient: its eigenvalue, unless it was rotated."""
    rotation = record.get("rotation")
    return projected_operator(rotation).diagonal() if rotation else np.array(record["eigenvalues"])


def lost_axes(record: RotationRecord) -> list[int]:
    """Return the numbers of the axes that match no previous one, unless they are only a few."""
    correlations = record["correlations"]
    lost = [k for k, x in enumerate(correlations, 1) if x < _LOST_CORRELATION]
    return lost if len(lost) >= _MIN_LOST_SHARE * len(correlations) else []


def omits_leading_eigenvector(record: RotationRecord) -> bool:
    """Whether one of the first two eigenvectors lies mostly outside the span of the axes."""
    R = np.array(record["matrix"])
    leading = R[: min(_LEADING_COORDINATES, R.shape[1])]
    return bool(np.linalg.norm(leading, axis=1).min() < _LOST_CORRELATION)


def uses_guard_vectors(record: RotationRecord) -> bool:
    """Whether the leading eigenvectors alone did not span the rotated axes."""
    R = np.array(record["matrix"])
    return bool(np.linalg.svd(R[: R.shape[1]])[1].min() < STEADY_CORRELATION)

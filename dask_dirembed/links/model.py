"""What is known of a pair of nodes, and the logistic regression that scores it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .adjacency import Adjacency
from .coordinates import Coordinates
from .walks import KINDS

# Measured on ten real graphs: ten times as much ranks as well.
_FAINT_CHANCE = 1e-4
# Guess: enough to keep the lifted chances from being mere copies of the plain ones.
_FAINT_LIFT = 1e-2
# Guess: light, since the features are of the order of 1.
_RIDGE = 3
# Derived: the kinds of at most two steps.
_SHORT = sum(len(kind) < 3 for kind in KINDS)


def features(
    edges: Adjacency,
    source: np.ndarray,
    target: np.ndarray,
    chances: np.ndarray,
    coordinates: Coordinates | None,
) -> np.ndarray:
    """Return a row for each feature, and a column for each pair. All are of the order of 1."""
    degrees = np.array([*edges.degrees_of(target)[::-1], *edges.degrees_of(source)], np.float32)
    # A chance is the more telling, the more ways the source has and the fewer lead to the target.
    lift = (1 + degrees[2] + degrees[3]) / (1 + degrees[0] + degrees[1])
    rows = [
        np.log(1 + chances.sum(axis=0, keepdims=True) / _FAINT_CHANCE),
        np.log(1 + degrees),
        degrees == 0,
        chances[:_SHORT] > 0,
        np.log(1 + chances / _FAINT_CHANCE),
        np.log(1 + chances * (lift / _FAINT_LIFT)),
    ]
    if coordinates:
        near = _products(coordinates.place[source], coordinates.place[target])[1]
        product, cosine = _products(coordinates.as_source[source], coordinates.as_target[target])
        rows.append(
            np.array([near, np.log(1.001 - near), np.arcsinh(len(edges) * product), cosine])
        )
    return np.concatenate(rows, dtype=np.float32)


def _products(X: np.ndarray, Y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the inner products of two arrays' rows, and their cosines."""
    xy, xx, yy = (np.einsum("ik,ik->i", *pair, dtype=float) for pair in ((X, Y), (X, X), (Y, Y)))
    return xy, xy / np.maximum(np.sqrt(xx * yy), np.finfo(float).tiny)


@dataclass(frozen=True)
class Model:
    """Weights for the first so many `features`. The default is a rule: walks, then popularity."""

    weights: tuple[float, ...] = (1.0, 0.1)
    offset: float = 0

    @classmethod
    def fit(cls, X: np.ndarray, missing: np.ndarray, counts: np.ndarray) -> Self:
        """Learn from pairs that each stand for so many, which of them are `missing` edges."""
        from sklearn.linear_model import LogisticRegression

        regression = LogisticRegression(C=1 / _RIDGE, solver="newton-cholesky", tol=1e-5)
        regression.fit(np.ascontiguousarray(X.T, float), missing, counts)
        return cls(tuple(regression.coef_[0].tolist()), float(regression.intercept_[0]))

    def scores(self, X: np.ndarray) -> np.ndarray:
        """Return log-odds. BLAS would round a pair's differently as its place in X changes."""
        scores = np.full(X.shape[1], self.offset, np.float32)
        for weight, feature in zip(self.weights, X, strict=False):
            scores += weight * feature
        return scores

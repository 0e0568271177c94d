"""A ridge regression that predicts a node's features from those of its neighbours.

It is fitted to the nodes that have features, and then gives them to new nodes. The plain mean of
the neighbours' vectors would not do: where edges join unlike nodes, such as a program and its
libraries, it makes a new node look like its neighbours and not like its peers.
"""

from typing import NamedTuple, Self

import numpy as np

from ...linalg.wide_products import multiply_wide, normalize_rows
from .node_noise import NodeNoise
from .subspace import SAMPLE_PER_COLUMN
from .walk_matrices import WalkMatrices
from .whitening import chunks, moments

# Measured on 11 graphs: the ridge penalty, as a fraction of the variance of one feature. From 0.01
# to 0.1 the scores are the same.
_PENALTY = 0.03


class PlacementModel(NamedTuple):
    """The regression's coefficients, with the intercept in the last row.

    Its inputs are the unit means of a node's successors and of its predecessors, whether it has
    each, and the logarithms of its out-weight and in-weight in units of `mean_weight`.
    """

    coefficients: np.ndarray
    mean_weight: float

    @classmethod
    def fit(cls, walks: WalkMatrices, noise: NodeNoise, X: np.ndarray, dimensions: int) -> Self:
        """Fit it to a sample of the nodes. X is their block of features, padded with zeros."""
        sampled = noise.sample(walks.neighbours > 0, SAMPLE_PER_COLUMN * X.shape[1]) > 0
        rows = walks.S.rows.select(sampled)
        inputs = _inputs(walks, X, dimensions, sampled, walks.mean_weight)
        found = moments(rows, [*inputs, X[sampled, :dimensions]], np.ones(rows.count))

        def solve() -> np.ndarray:
            count = len(found.mean) - dimensions
            penalty = _PENALTY / dimensions * np.eye(count)
            covariance = found.covariance[:count]
            slopes = np.linalg.solve(covariance[:, :count] + penalty, covariance[:, count:])
            return np.vstack([slopes, found.mean[count:] - found.mean[:count] @ slopes])

        return cls(rows.comm.broadcast(solve).astype(np.float32), walks.mean_weight)

    def predict(self, walks: WalkMatrices, X: np.ndarray, new: np.ndarray) -> np.ndarray:
        """Return the features of the `new` rows, or NaN for one with no known neighbour.

        X holds the known features, and zeros in the new rows.
        """
        slopes, intercept = self.coefficients[:-1], self.coefficients[-1]
        inputs = _inputs(walks, X, len(intercept), new, self.mean_weight)
        out = np.empty((np.count_nonzero(new), len(intercept)), np.float32)
        for chunk in chunks(slice(0, len(out)), len(slopes)):
            out[chunk] = normalize_rows(np.hstack([x[chunk] for x in inputs]) @ slopes + intercept)
        has_neighbours = inputs[2]
        out[~has_neighbours.any(axis=1)] = np.nan
        return out


def _inputs(
    walks: WalkMatrices, X: np.ndarray, dimensions: int, selected: np.ndarray, mean_weight: float
) -> list[np.ndarray]:
    """Return the regression's inputs for the `selected` rows, as four blocks."""
    means = []
    for backward in (False, True):
        M = walks.directed(backward).select_rows(selected)
        out = M.rows.zeros(X.shape[1], np.float32)
        multiply_wide(M, X, out, unit=True)
        means.append(out[:, :dimensions])
    has_neighbours = np.column_stack([x.any(axis=1) for x in means]).astype(np.float32)
    degrees = np.log1p(walks.degrees[selected] / mean_weight).astype(np.float32)
    return [*means, has_neighbours, degrees]

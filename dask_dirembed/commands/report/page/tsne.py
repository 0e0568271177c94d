"""Lay out unit vectors in the plane: t-SNE on some landmarks, and the others beside those.

The two steps are those of Kobak and Berens, "The art of using t-SNE for single-cell
transcriptomics", 2019.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ....graph.sorting import slices_of

# scikit-learn's t-SNE takes about 10 s for this many points.
_MAX_LANDMARKS = 4000
_ITERATIONS = 500
_PERPLEXITY = 30
_NEAREST = 8  # the landmarks that attract a point
_PLACING_STEPS = 10
_ROWS_AT_ONCE = 2048


@dataclass(frozen=True)
class Landmarks:
    vectors: np.ndarray
    positions: np.ndarray

    @classmethod
    def among(cls, X: np.ndarray) -> Self:
        """Choose landmarks at random from the rows of X that are not NaN, and lay them out."""
        from sklearn.manifold import TSNE

        X = X[~np.isnan(X[:, 0])]
        X = X[np.random.default_rng(0).permutation(len(X))[:_MAX_LANDMARKS]]
        if len(np.unique(X, axis=0)) <= 3 or X.shape[1] == 1:  # too few for t-SNE
            return cls(X, np.pad(X, ((0, 0), (0, 1)))[:, :2])
        perplexity = min(_PERPLEXITY, (len(X) - 1) / 3)
        tsne = TSNE(perplexity=perplexity, max_iter=_ITERATIONS, angle=0.7, random_state=0)
        return cls(X, tsne.fit_transform(X))

    def share_of_neighbours_kept(self) -> float:
        """Return the share of the landmarks' nearest neighbours that are so in the plane too."""
        from sklearn.neighbors import kneighbors_graph

        if not (count := min(_NEAREST, len(self.vectors) - 1)):
            return 1
        true, drawn = (kneighbors_graph(X, count) for X in (self.vectors, self.positions))
        return float(true.multiply(drawn).sum() / true.sum())

    def place(self, X: np.ndarray) -> np.ndarray:
        """Return rows of x, y, and the mean cosine with the nearest landmarks. NaN stays NaN."""
        placed = np.full((len(X), 3), np.nan, np.float32)
        known = np.flatnonzero(~np.isnan(X[:, 0]))
        for s in slices_of(len(known), _ROWS_AT_ONCE):
            placed[known[s]] = self._place(X[known[s]])
        return placed

    def _place(self, X: np.ndarray) -> np.ndarray:
        """Move each point to where the attractive forces of t-SNE balance.

        It starts at its nearest landmark, so it joins one group and does not fall between two.
        """
        cosines = X @ self.vectors.T
        count = min(_NEAREST, len(self.vectors))
        nearest = np.argpartition(cosines, -count, axis=1)[:, -count:]
        cosines = np.take_along_axis(cosines, nearest, 1)
        affinity = 1 / np.square(np.maximum(1 - cosines, 1e-6))
        around = self.positions[nearest]
        point = around[np.arange(len(X)), cosines.argmax(axis=1)]
        for _ in range(_PLACING_STEPS):
            pull = affinity / (1 + np.square(around - point[:, None]).sum(axis=2))
            point = np.einsum("ik,ikj->ij", pull, around) / pull.sum(axis=1, keepdims=True)
        return np.c_[point, cosines.mean(axis=1)]

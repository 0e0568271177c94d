"""Lay out communities as discs that do not overlap, with strongly linked ones close together."""

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import pdist, squareform

_STEPS = 400
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def spiral(count: int) -> np.ndarray:
    """Return points that fill the unit disc evenly, from its centre outward (Vogel, 1979)."""
    k = np.arange(count)
    radius = np.sqrt(k / count)[:, None]
    return radius * np.c_[np.cos(k * _GOLDEN_ANGLE), np.sin(k * _GOLDEN_ANGLE)]


def centres_of_discs(radii: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Place discs, given the symmetric matrix of the edge weight between them.

    Stress majorisation brings each pair toward its distance in the graph of the discs. Its steps
    shrink to nothing, while overlapping discs go on being pushed apart.
    """
    count, size = len(radii), np.linalg.norm(radii)
    if count == 1:
        return np.zeros((1, 2))
    strength = np.maximum(weights.sum(axis=1), np.finfo(float).tiny) ** 0.5
    closeness = weights / strength / strength[:, None]
    lengths = np.power(closeness, -0.25, out=np.zeros_like(closeness), where=closeness > 0)
    wanted = shortest_path(lengths)
    wanted[np.isinf(wanted)] = wanted[np.isfinite(wanted)].max() or 1
    wanted *= 1.6 * size / wanted.mean()
    # Classical scaling gives the start. The spiral separates any discs that it puts at one point.
    centring = np.eye(count) - 1 / count
    values, vectors = eigh(-centring @ np.square(wanted) @ centring / 2)
    X = vectors[:, :-3:-1] * np.sqrt(np.abs(values[:-3:-1])) + size / 100 * spiral(count)
    apart = radii + radii[:, None] + 0.7 * size / np.sqrt(count)
    for attraction in np.linspace(1, -1, _STEPS).clip(0) ** 2:
        distance = squareform(pdist(X)) + np.eye(count)
        move = attraction * (wanted - distance) / count + np.maximum(apart - distance, 0) / 3
        X += np.einsum("ij,ijk->ik", move / distance, X[:, None] - X)
    return X

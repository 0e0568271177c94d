"""Graphs on points of a manifold, weighted by the paper's model.

The edge x → y weighs exp(-|y - x|²/ε) (1 + ½ r(x, y)·(y - x)), with r(x, y) the mean of the field
at its ends. Blocks are slabs, so a point's neighbours lie in its own block or in the two beside it.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from .recipe import Part, Recipe

Field = Callable[[np.ndarray], np.ndarray]
Points = Callable[[Recipe, int], np.ndarray]

_NEIGHBOURS = 16
_KERNEL_REACH = 3.0  # in √ε; beyond it the weights are below 1.3e-4
_CONTINENTS = np.array([[0.8, 0, 0.6], [-0.36, 0.8, 0.48], [0, -0.6, -0.8], [-0.96, -0.28, 0]])


def sphere(recipe: Recipe, block: int) -> Part:
    """The paper's sphere: continents of high density, and a field along the latitudes."""
    own, part = _within_reach(_sphere_points, _eastward, recipe, block, 40 / recipe.nodes)
    return part._replace(truth=_sphere_truth(own))


def octant(recipe: Recipe, block: int, normal: float) -> Part:
    """An eighth of the sphere, unevenly sampled. `normal` is the strength of the field off it."""

    def field(X: np.ndarray) -> np.ndarray:
        return _eastward(X) + normal * X * X[:, 2:]

    own, part = _within_reach(
        _octant_points, field, recipe, block, 0.02 * (500 / recipe.nodes) ** 0.6
    )
    truth = _truth(own, _eastward(own)) | _named("normal_", field(own) - _eastward(own))
    density = (1 + own[:, 2]) * (1 + np.arctan2(own[:, 1], own[:, 0]) / (np.pi / 2))
    return part._replace(truth=truth | {"density": density})


def dumbbell(recipe: Recipe, block: int) -> Part:
    """A closed curve in the plane, in a smooth field that partly points off it."""

    def field(X: np.ndarray) -> np.ndarray:
        return np.c_[0.3 - 0.6 * X[:, 1], 0.4 * X[:, 0] + 0.2]

    def points(recipe: Recipe, block: int) -> np.ndarray:
        return _dumbbell(_dumbbell_angles(recipe, block))

    own, part = _within_reach(points, field, recipe, block, 0.03 * 400 / recipe.nodes)
    angles = _dumbbell_angles(recipe, block)
    velocity = (_dumbbell(angles + 1e-6) - _dumbbell(angles - 1e-6)) / 2e-6
    pace = np.linalg.norm(velocity, axis=1, keepdims=True)
    tangential = velocity * np.sum(velocity * field(own), axis=1, keepdims=True) / pace**2
    truth = _truth(own, tangential) | _named("normal_", field(own) - tangential)
    return part._replace(truth=truth | {"density": 1 / pace[:, 0]})


def manifold(recipe: Recipe, block: int) -> Part:
    """The same sphere, with each point linked to its 16 nearest."""
    own, part = _nearest(_sphere_points, recipe, block, epsilon=40 / recipe.nodes)
    return part._replace(truth=_sphere_truth(own))


def box(recipe: Recipe, block: int, dimensions: int) -> Part:
    """Uniform points in a box with unequal sides, each linked to its 16 nearest."""
    epsilon = (4 / recipe.nodes) ** (2 / dimensions)
    own, part = _nearest(partial(_box_points, dimensions), recipe, block, epsilon)
    return part._replace(truth={f"x_{k}": x for k, x in enumerate(own.T, 1)})


def _within_reach(
    points: Points, field: Field, recipe: Recipe, block: int, epsilon: float
) -> tuple[np.ndarray, Part]:
    """A block's points, and their edges to all points within the kernel's reach."""
    own, near, first = _slabs(points, recipe, block)
    pairs = KDTree(own).sparse_distance_matrix(
        KDTree(near), _KERNEL_REACH * np.sqrt(epsilon), output_type="ndarray"
    )
    nodes = recipe.span(block)
    pairs = pairs[nodes[pairs["i"]] != first + pairs["j"]]
    weight = _weights(own[pairs["i"]], near[pairs["j"]], epsilon, field)
    return own, Part(nodes[pairs["i"]], first + pairs["j"], weight, {})


def _nearest(points: Points, recipe: Recipe, block: int, epsilon: float) -> tuple[np.ndarray, Part]:
    """A block's points, and their edges to their nearest neighbours."""
    own, near, first = _slabs(points, recipe, block)
    found = KDTree(near).query(own, _NEIGHBOURS + 1)[1][:, 1:].ravel()
    weight = _weights(np.repeat(own, _NEIGHBOURS, axis=0), near[found], epsilon, _eastward)
    return own, Part(np.repeat(recipe.span(block), _NEIGHBOURS), first + found, weight, {})


def _slabs(points: Points, recipe: Recipe, block: int) -> tuple[np.ndarray, np.ndarray, int]:
    """A block's points; those of it and the blocks beside it; and the first of these nodes."""
    blocks = range(max(0, block - 1), min(recipe.blocks, block + 2))
    slabs = {k: points(recipe, k) for k in blocks}
    return slabs[block], np.vstack(list(slabs.values())), int(recipe.span(blocks[0])[0])


def _weights(x: np.ndarray, y: np.ndarray, epsilon: float, field: Field) -> np.ndarray:
    step = y - x
    drift = np.einsum("ij,ij->i", field(x) + field(y), step) / 4
    return np.asarray(
        np.exp(-np.einsum("ij,ij->i", step, step) / epsilon) * np.maximum(1 + drift, 0)
    )


def _eastward(X: np.ndarray) -> np.ndarray:
    """Rotation in the plane of the first two coordinates."""
    field = np.zeros_like(X)
    field[:, 0] = -X[:, 1]
    field[:, 1] = X[:, 0]
    return field


def _on_sphere(z: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    radius = np.sqrt(1 - z * z)
    return np.stack(
        np.broadcast_arrays(radius * np.cos(longitude), radius * np.sin(longitude), z), -1
    )


def _continents(X: np.ndarray) -> np.ndarray:
    """A density of 1 on land, and 0.1 far out at sea."""
    land = np.exp(10 * (X @ _CONTINENTS.T - 1)).sum(axis=-1)
    return 0.1 + 0.9 * np.tanh(3 * land)


def _sphere_points(recipe: Recipe, block: int) -> np.ndarray:
    heights = np.linspace(-1, 1, 513)
    rings = _on_sphere((heights[1:] + heights[:-1])[:, None] / 2, np.arange(64) * np.pi / 32)
    share = np.r_[0, np.cumsum(_continents(rings).mean(axis=1))]
    low, high = np.interp(np.array([block, block + 1]) / recipe.blocks, share / share[-1], heights)
    random = recipe.random(block)
    count = len(recipe.span(block))
    points = np.empty((0, 3))
    while len(points) < count:
        trial = _on_sphere(random.uniform(low, high, count), random.uniform(0, 2 * np.pi, count))
        points = np.vstack([points, trial[random.random(count) < _continents(trial)]])
    return points[:count]


def _named(prefix: str, X: np.ndarray) -> dict[str, np.ndarray]:
    return {prefix + axis: x for axis, x in zip("xyz", X.T, strict=False)}


def _truth(X: np.ndarray, tangential_field: np.ndarray) -> dict[str, np.ndarray]:
    return _named("", X) | _named("field_", tangential_field)


def _sphere_truth(X: np.ndarray) -> dict[str, np.ndarray]:
    return _truth(X, _eastward(X)) | {"density": _continents(X)}


def _octant_points(recipe: Recipe, block: int) -> np.ndarray:
    """Points whose density doubles from the equator to the pole, and again from west to east."""
    shares = recipe.random(block).random((2, len(recipe.span(block))))
    shares[0] = (shares[0] + block) / recipe.blocks
    z, east = np.sqrt(1 + 3 * shares) - 1
    return _on_sphere(z, east * np.pi / 2)


def _dumbbell(angles: np.ndarray) -> np.ndarray:
    return np.c_[2 * np.cos(angles), np.sin(angles) * (0.45 + 1.6 * np.cos(angles) ** 2)]


def _dumbbell_angles(recipe: Recipe, block: int) -> np.ndarray:
    """A regular grid, taken from above and below in turn, so that blocks are slabs."""
    nodes = recipe.span(block)
    return (nodes // 2 + 0.5) * (-1) ** nodes * 2 * np.pi / recipe.nodes


def _box_points(dimensions: int, recipe: Recipe, block: int) -> np.ndarray:
    X = recipe.random(block).random((len(recipe.span(block)), dimensions))
    X[:, 0] = (X[:, 0] + block) / recipe.blocks
    return X * np.linspace(1, 0.7, dimensions)

"""Neighbourhood graphs of points on a manifold, weighted as by Perrault-Joncas and Meilă.

The edge x → y has the weight exp(-|y - x|²/ε) (1 + ½ r(x, y)·(y - x)), where r(x, y) is the mean
of the vector field at x and y. Each block of nodes (see `recipe.py`) fills a slab between two
parallel planes, so a point's neighbours are sought only in its own block and the two adjacent ones.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from .recipe import GeneratedBlock, Recipe

Field = Callable[[np.ndarray], np.ndarray]
Points = Callable[[Recipe, int], np.ndarray]

_NEIGHBOURS = 16  # the out-degree of the nearest-neighbour graphs
_KERNEL_CUTOFF = 3.0  # the longest edge, in units of √ε; the Gaussian is below 1.3e-4 beyond it
# The centres of the sphere's four densely sampled regions.
_DENSE_CENTRES = np.array([[0.8, 0, 0.6], [-0.36, 0.8, 0.48], [0, -0.6, -0.8], [-0.96, -0.28, 0]])


def sphere(recipe: Recipe, block: int) -> GeneratedBlock:
    """The paper's sphere: four densely sampled regions, and a field that points east."""
    own, edges = _radius_graph(_sphere_points, _eastward, recipe, block, 40 / recipe.nodes)
    return edges._replace(truth=_sphere_truth(own))


def octant(recipe: Recipe, block: int, normal: float) -> GeneratedBlock:
    """An eighth of the sphere, unevenly sampled. `normal` scales the field's normal component."""

    def field(X: np.ndarray) -> np.ndarray:
        return _eastward(X) + normal * X * X[:, 2:]

    own, edges = _radius_graph(
        _octant_points, field, recipe, block, 0.02 * (500 / recipe.nodes) ** 0.6
    )
    truth = _truth(own, _eastward(own)) | _axis_columns("normal_", field(own) - _eastward(own))
    density = (1 + own[:, 2]) * (1 + np.arctan2(own[:, 1], own[:, 0]) / (np.pi / 2))
    return edges._replace(truth=truth | {"density": density})


def dumbbell(recipe: Recipe, block: int) -> GeneratedBlock:
    """A closed curve in the plane, in a smooth field with tangential and normal components."""

    def field(X: np.ndarray) -> np.ndarray:
        return np.c_[0.3 - 0.6 * X[:, 1], 0.4 * X[:, 0] + 0.2]

    def points(recipe: Recipe, block: int) -> np.ndarray:
        return _dumbbell(_dumbbell_angles(recipe, block))

    own, edges = _radius_graph(points, field, recipe, block, 0.03 * 400 / recipe.nodes)
    angles = _dumbbell_angles(recipe, block)
    velocity = (_dumbbell(angles + 1e-6) - _dumbbell(angles - 1e-6)) / 2e-6
    speed = np.linalg.norm(velocity, axis=1, keepdims=True)
    tangential = velocity * np.sum(velocity * field(own), axis=1, keepdims=True) / speed**2
    truth = _truth(own, tangential) | _axis_columns("normal_", field(own) - tangential)
    return edges._replace(truth=truth | {"density": 1 / speed[:, 0]})


def manifold(recipe: Recipe, block: int) -> GeneratedBlock:
    """The points and field of `sphere`, with an edge from each point to its 16 nearest."""
    own, edges = _nearest_neighbour_graph(_sphere_points, recipe, block, epsilon=40 / recipe.nodes)
    return edges._replace(truth=_sphere_truth(own))


def box(recipe: Recipe, block: int, dimensions: int) -> GeneratedBlock:
    """Uniform points in a box with unequal sides, with an edge from each to its 16 nearest."""
    epsilon = (4 / recipe.nodes) ** (2 / dimensions)
    own, edges = _nearest_neighbour_graph(partial(_box_points, dimensions), recipe, block, epsilon)
    return edges._replace(truth={f"x_{k}": x for k, x in enumerate(own.T, 1)})


def _radius_graph(
    points: Points, field: Field, recipe: Recipe, block: int, epsilon: float
) -> tuple[np.ndarray, GeneratedBlock]:
    """Return a block's points, and their edges to all points within the Gaussian's cutoff."""
    own, candidates, first = _points_and_candidates(points, recipe, block)
    pairs = KDTree(own).sparse_distance_matrix(
        KDTree(candidates), _KERNEL_CUTOFF * np.sqrt(epsilon), output_type="ndarray"
    )
    nodes = recipe.block_nodes(block)
    pairs = pairs[nodes[pairs["i"]] != first + pairs["j"]]
    weight = _weights(own[pairs["i"]], candidates[pairs["j"]], epsilon, field)
    return own, GeneratedBlock(nodes[pairs["i"]], first + pairs["j"], weight, {})


def _nearest_neighbour_graph(
    points: Points, recipe: Recipe, block: int, epsilon: float
) -> tuple[np.ndarray, GeneratedBlock]:
    """Return a block's points, and their edges to their nearest neighbours."""
    own, candidates, first = _points_and_candidates(points, recipe, block)
    neighbours = KDTree(candidates).query(own, _NEIGHBOURS + 1)[1][:, 1:].ravel()
    weight = _weights(
        np.repeat(own, _NEIGHBOURS, axis=0), candidates[neighbours], epsilon, _eastward
    )
    return own, GeneratedBlock(
        np.repeat(recipe.block_nodes(block), _NEIGHBOURS), first + neighbours, weight, {}
    )


def _points_and_candidates(
    points: Points, recipe: Recipe, block: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """Return a block's points, their candidate neighbours, and the first candidate's node index.

    The candidates are the points of the block itself and of the two adjacent blocks.
    """
    blocks = range(max(0, block - 1), min(recipe.blocks, block + 2))
    slabs = {k: points(recipe, k) for k in blocks}
    return slabs[block], np.vstack(list(slabs.values())), int(recipe.block_nodes(blocks[0])[0])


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


def _sphere_density(X: np.ndarray) -> np.ndarray:
    """The unnormalised sampling density: about 1 near `_DENSE_CENTRES`, and 0.1 far from them."""
    bumps = np.exp(10 * (X @ _DENSE_CENTRES.T - 1)).sum(axis=-1)
    return 0.1 + 0.9 * np.tanh(3 * bumps)


def _sphere_points(recipe: Recipe, block: int) -> np.ndarray:
    """Sample a block's points by rejection, in a band of latitudes. Bands have equal mass."""
    heights = np.linspace(-1, 1, 513)
    rings = _on_sphere((heights[1:] + heights[:-1])[:, None] / 2, np.arange(64) * np.pi / 32)
    cumulative = np.r_[0, np.cumsum(_sphere_density(rings).mean(axis=1))]
    low, high = np.interp(
        np.array([block, block + 1]) / recipe.blocks, cumulative / cumulative[-1], heights
    )
    random = recipe.random(block)
    count = len(recipe.block_nodes(block))
    points = np.empty((0, 3))
    while len(points) < count:
        proposed = _on_sphere(random.uniform(low, high, count), random.uniform(0, 2 * np.pi, count))
        points = np.vstack([points, proposed[random.random(count) < _sphere_density(proposed)]])
    return points[:count]


def _axis_columns(prefix: str, X: np.ndarray) -> dict[str, np.ndarray]:
    return {prefix + axis: x for axis, x in zip("xyz", X.T, strict=False)}


def _truth(X: np.ndarray, tangential_field: np.ndarray) -> dict[str, np.ndarray]:
    return _axis_columns("", X) | _axis_columns("field_", tangential_field)


def _sphere_truth(X: np.ndarray) -> dict[str, np.ndarray]:
    return _truth(X, _eastward(X)) | {"density": _sphere_density(X)}


def _octant_points(recipe: Recipe, block: int) -> np.ndarray:
    """Points whose density doubles from the equator to the pole, and again from west to east."""
    quantiles = recipe.random(block).random((2, len(recipe.block_nodes(block))))
    quantiles[0] = (quantiles[0] + block) / recipe.blocks
    z, east = np.sqrt(1 + 3 * quantiles) - 1
    return _on_sphere(z, east * np.pi / 2)


def _dumbbell(angles: np.ndarray) -> np.ndarray:
    return np.c_[2 * np.cos(angles), np.sin(angles) * (0.45 + 1.6 * np.cos(angles) ** 2)]


def _dumbbell_angles(recipe: Recipe, block: int) -> np.ndarray:
    """Evenly spaced angles, alternately above and below the x axis, so that blocks are slabs."""
    nodes = recipe.block_nodes(block)
    return (nodes // 2 + 0.5) * (-1) ** nodes * 2 * np.pi / recipe.nodes


def _box_points(dimensions: int, recipe: Recipe, block: int) -> np.ndarray:
    X = recipe.random(block).random((len(recipe.block_nodes(block)), dimensions))
    X[:, 0] = (X[:, 0] + block) / recipe.blocks
    return X * np.linspace(1, 0.7, dimensions)

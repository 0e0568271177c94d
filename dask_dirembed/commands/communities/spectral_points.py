"""The points that k-means clusters: the rows of the eigenvector matrix, scaled to unit length."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...linalg.partition import RowPartition
from ...manifest.common import Spectrum
from ...method.coordinates import eigenproblem
from ...method.diagnostics import Moments
from ...method.diffusion import Operators
from ...options import Solving
from ...solvers.eigen.eigensolve import solve
from ...solvers.eigen.problem import Problem
from ...solvers.eigen.spectral_bounds import spectral_range
from ...solvers.snapshots import Snapshots

# Guess: the largest value that --auto commonly picks for a graph with dangling (weakly attached)
# nodes.
REGULARIZATION = 0.1
# Derived: the square root of the eigenvalues' rounding error. If the largest weight in
# `from_embedding` is below this, the eigenvalues are all equal, so equal weights are used.
_MIN_WEIGHT = 1e-6
# Measured on four labelled graphs with 42 to 60 classes: k more eigenvectors, and not this many,
# take up to twice as long, and recover the labels no better on average.
_MAX_EXTRA_VECTORS = 32


class SpectralPoints(NamedTuple):
    X: np.ndarray
    record: Spectrum
    localized: bool = False  # whether a leading eigenvector is concentrated on a few nodes


def embedding_vectors(k: int, n: int) -> int:
    """Return how many eigenvectors to find: more than k, as some localise on dangling nodes."""
    return min(k + min(k + 1, _MAX_EXTRA_VECTORS), n - 1)


def from_embedding(
    operators: Operators, k: int, solving: Solving, snapshots: Snapshots
) -> SpectralPoints:
    """Return points from the coordinates at α = 0, each coordinate weighted by √(λ - λ_last).

    The weights fall to 0 at the last eigenvector, so the points hardly depend on how many
    eigenvectors are computed.
    """
    problem = eigenproblem(operators, embedding_vectors(k, operators.rows.total), 0.0, solving)
    solution = solve(problem, solving, snapshots=snapshots)
    laplacian_values = solution.pairs.laplacian_values
    U = solution.pairs.vectors[:, : problem.count]
    weights = np.sqrt(np.maximum(laplacian_values[-1] - laplacian_values, 0))
    if weights[0] < _MIN_WEIGHT:
        weights[:] = 1
    record: Spectrum = {
        "eigenvalues": (1 - laplacian_values).tolist(),
        "residuals": solution.pairs.residuals.tolist(),
        "solver": solution.record,
    }
    # Each row of U is that of Φ times a positive number, which normalising the rows removes.
    localized = Moments.of(operators.rows, np.ones(len(U)), U).on_few_nodes(
        operators.rows.total, min(k, problem.count)
    )
    return SpectralPoints(_unit_rows(U * weights), record, bool(localized))


def from_wcut(
    operators: Operators, T: np.ndarray, k: int, solving: Solving, snapshots: Snapshots
) -> SpectralPoints:
    """Return the points for the weighted cut (WCut), with node weights T.

    They come from the eigenvectors of the k smallest eigenvalues of W = T^-½ (diag(A 1) - S) T^-½.
    W is indefinite, and has no known eigenvector to deflate. The solvers get the shifted and scaled
    matrix I - (W - low) / radius, whose eigenvalues lie between -1 and 1.
    """
    rows = operators.rows
    mean_ratio = operators.total(T) / operators.total(operators.q)
    T = T / mean_ratio  # so that W is of a moderate size
    scale = 1 / np.sqrt(T)
    minus_W = replace(operators.S.scaled(scale, scale), diagonal=-operators.out_degree / T)
    least, most = spectral_range(minus_W, solving.seed)
    low = -most
    radius = (most - least) / 2
    scale /= np.sqrt(radius)
    diagonal = 1 - (operators.out_degree / T - low) / radius
    M = replace(operators.S.scaled(scale, scale), diagonal=diagonal)
    problem = Problem(M, np.zeros(rows.count), k, solving.tol, solving.seed)
    # LOBPCG's multigrid preconditioner needs a Laplacian, so "auto" must not switch to it.
    solving = replace(solving, solver="lanczos") if solving.solver == "auto" else solving
    solution = solve(problem, solving, snapshots=snapshots)
    record: Spectrum = {
        "eigenvalues": ((low + radius * solution.pairs.laplacian_values) / mean_ratio).tolist(),
        "residuals": (radius * solution.pairs.residuals / mean_ratio).tolist(),
        "solver": solution.record,
    }
    return SpectralPoints(_unit_rows(solution.pairs.vectors[:, :k].copy()), record)


def wcut_weights(operators: Operators, name: str) -> np.ndarray:
    """Return WCut's node weights: the out-degrees, as in the paper, or degrees plus their mean."""
    mean = operators.total(operators.q) / operators.rows.total
    return operators.p if name == "out-degree" else operators.q + mean


def _unit_rows(X: np.ndarray) -> np.ndarray:
    X /= np.maximum(np.linalg.norm(X, axis=1, keepdims=True), 1e-300)
    return X


def centres_of(rows: RowPartition, X: np.ndarray, label: np.ndarray, count: int) -> np.ndarray:
    """Return the centroid of each label below `count` that occurs. A label of NaN is ignored."""
    label = np.nan_to_num(label, nan=count).astype(np.intp)
    sums = [np.bincount(label, x, count + 1) for x in (None, *X.T)]
    sizes, *totals = rows.comm.all_reduce(np.array(sums, float))[:, :count]
    return np.asarray(np.transpose(totals)[sizes > 0] / sizes[sizes > 0, None])

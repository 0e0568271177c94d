"""Rayleigh-Ritz: the best approximate eigenpairs within a subspace."""

from dataclasses import dataclass

import numpy as np

from ...linalg.partition import padded
from .problem import Problem


@dataclass(frozen=True)
class Eigenpairs:
    """Orthonormal vectors by increasing Laplacian eigenvalue, and their residual norms.

    Zero columns pad `vectors` to a multiple of `LANES` columns, as the kernels need.
    """

    laplacian_values: np.ndarray
    vectors: np.ndarray
    residuals: np.ndarray


def whiten(gram: np.ndarray, threshold: float) -> np.ndarray:
    """Return C such that Z C is orthonormal, given the Gram matrix Zᵀ Z of a basis Z.

    Nearly dependent directions are dropped: those whose eigenvalue in the Gram matrix of the
    normalised columns is below `threshold` times the largest.
    """
    squares = gram.diagonal()
    scale = np.divide(1, np.sqrt(np.abs(squares)), np.zeros(len(gram)), where=squares > 1e-280)
    eigenvalues, directions = np.linalg.eigh(gram * scale * scale[:, None])
    kept = eigenvalues > threshold * eigenvalues[-1]
    return np.asarray(scale[:, None] * directions[:, kept] / np.sqrt(eigenvalues[kept]))


def ritz_pairs(
    ZLZ: np.ndarray, gram: np.ndarray, threshold: float = 1e-13
) -> tuple[np.ndarray, np.ndarray]:
    """Increasing Ritz values of L = I - M, and their coefficients in Z, from Zᵀ L Z and Zᵀ Z."""
    basis = whiten(gram, threshold)
    projected = basis.T @ ZLZ @ basis
    values, vectors = np.linalg.eigh((projected + projected.T) / 2)
    return values, basis @ vectors


def with_width(C: np.ndarray, width: int) -> np.ndarray:
    """C with zero columns added, or its last columns cut, to make `width`."""
    return np.pad(C[:, :width], ((0, 0), (0, max(0, width - C.shape[1]))))


def deflate(problem: Problem, X: np.ndarray) -> None:
    """Remove the trivial eigenvector from each column of X."""
    overlap = problem.rows.dot(problem.trivial, X)

    def subtract(s: slice) -> None:
        X[s] -= np.outer(problem.trivial[s], overlap)

    problem.rows.each(subtract)


def rayleigh_ritz(problem: Problem, X: np.ndarray, LX: np.ndarray) -> Eigenpairs:
    """Overwrite the float64 block X with the Ritz vectors of L in its span, and return them.

    LX is workspace of the same shape, and is overwritten with the residuals.
    """
    rows = problem.rows
    width = X.shape[1]
    problem.M.multiply(X, LX, -1.0, plus=(1.0, X))
    deflate(problem, X)  # this does not change L X, since L maps the trivial eigenvector to 0
    laplacian_values, C = rows.comm.broadcast(ritz_pairs, *rows.grams(symmetric=[(X, LX), (X, X)]))
    C = with_width(C, width)
    padded_values = np.pad(laplacian_values, (0, width - len(laplacian_values)))
    rows.combine([X], C, X)
    rows.combine([LX], C, LX, plus=(-padded_values, X))  # R = L X - X Θ
    return Eigenpairs(np.clip(laplacian_values, 0, 2), X, rows.norms(LX)[: len(laplacian_values)])


def verify(problem: Problem, X: np.ndarray) -> Eigenpairs:
    """Return the Ritz pairs of a solver's vectors, with residuals in float64 from the stored M."""
    width = padded(problem.count)
    X = problem.rows.copy(X[:, : problem.count], width)
    return rayleigh_ritz(problem, X, problem.rows.zeros(width))

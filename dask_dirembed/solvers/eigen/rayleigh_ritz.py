"""Rayleigh-Ritz: the best approximate eigenpairs within a subspace."""

from dataclasses import dataclass

import numpy as np

from ...linalg.partition import padded
from .problem import Problem


@dataclass(frozen=True)
class Eigenpairs:
    """Orthonormal vectors, by increasing Laplacian eigenvalue.

    Zero columns fill `vectors` up to a padded width.
    """

    laplacian_values: np.ndarray
    vectors: np.ndarray
    residuals: np.ndarray


def whiten(gram: np.ndarray, threshold: float) -> np.ndarray:
    """Coefficients that make a basis orthonormal, less the directions that it barely spans."""
    squares = gram.diagonal()
    scale = np.divide(1, np.sqrt(np.abs(squares)), np.zeros(len(gram)), where=squares > 1e-280)
    spans, directions = np.linalg.eigh(gram * scale * scale[:, None])
    kept = spans > threshold * spans[-1]
    return np.asarray(scale[:, None] * directions[:, kept] / np.sqrt(spans[kept]))


def ritz_pairs(
    stiffness: np.ndarray, gram: np.ndarray, threshold: float = 1e-13
) -> tuple[np.ndarray, np.ndarray]:
    """Increasing Ritz values and their coefficients, from Zᵀ L Z and Zᵀ Z for a basis Z."""
    basis = whiten(gram, threshold)
    projected = basis.T @ stiffness @ basis
    values, vectors = np.linalg.eigh((projected + projected.T) / 2)
    return values, basis @ vectors


def widened(C: np.ndarray, width: int) -> np.ndarray:
    """C with zero columns added, or its last columns cut, to make `width`."""
    return np.pad(C[:, :width], ((0, 0), (0, max(0, width - C.shape[1]))))


def deflate(problem: Problem, X: np.ndarray) -> None:
    """Remove the trivial eigenvector from each column of X."""
    overlap = problem.rows.dot(problem.trivial, X)

    def subtract(s: slice) -> None:
        X[s] -= np.outer(problem.trivial[s], overlap)

    problem.rows.each(subtract)


def rayleigh_ritz(problem: Problem, X: np.ndarray, LX: np.ndarray) -> Eigenpairs:
    """Turn the float64 block X into Ritz vectors, in place. LX is work space of the same shape."""
    rows = problem.rows
    width = X.shape[1]
    problem.M.multiply(X, LX, -1.0, plus=(1.0, X))
    deflate(problem, X)  # L X stays as it is
    laplacian_values, C = rows.comm.broadcast(ritz_pairs, *rows.grams((X, LX), (X, X)))
    C = widened(C, width)
    padded_values = np.pad(laplacian_values, (0, width - len(laplacian_values)))
    rows.combine([X], C, X)
    rows.combine([LX], C, LX, plus=(-padded_values, X))  # the residuals
    return Eigenpairs(np.clip(laplacian_values, 0, 2), X, rows.norms(LX)[: len(laplacian_values)])


def verify(problem: Problem, X: np.ndarray) -> Eigenpairs:
    """The wanted eigenpairs from a solver's vectors, with residuals from the stored float64 M."""
    width = padded(problem.count)
    X = problem.rows.copy(X[:, : problem.count], width)
    return rayleigh_ritz(problem, X, problem.rows.zeros(width))

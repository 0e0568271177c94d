"""Tell from a sample of a graph of cells whether it holds distances, or is for other cells."""

from collections.abc import Iterable
from typing import Any

import numpy as np

# `are_distances` samples about this many rows, among those with at most _MAX_NEIGHBOURS entries.
_SAMPLED_ROWS = 200
_MAX_NEIGHBOURS = 500
# Weights count as distances if their correlation with the number of neighbours that an edge's ends
# share is below this. For affinities, that correlation is 0 or more.
_MAX_DISTANCE_CORRELATION = -0.15

_SAMPLED_EDGES = 1000
# A graph fits a map of the cells if an edge is shorter than a random pair with this probability.
# That is 0.5 for a graph of shuffled cells, and above 0.9 for one of nearest neighbours.
_MIN_PROBABILITY_SHORTER = 0.7


def are_distances(matrix: Any) -> bool:
    """Whether a sample of the weights behaves like distances.

    Distances are symmetric, and are smaller for edges whose two ends share more neighbours.
    """
    from scipy.sparse import csr_array

    A = csr_array(matrix, dtype=float)
    lengths = np.diff(A.indptr)
    usable = np.flatnonzero((lengths > 2) & (lengths <= _MAX_NEIGHBOURS))
    correlations = []
    for row in usable[:: 1 + len(usable) // _SAMPLED_ROWS]:
        entries = slice(*A.indptr[row : row + 2])
        is_edge = (A.indices[entries] != row) & (A.data[entries] > 0)
        neighbours, weights = A.indices[entries][is_edge], A.data[entries][is_edge]
        submatrix = A[neighbours][:, np.r_[row, neighbours]].toarray()
        reverse = submatrix[:, 0]
        if not np.allclose(reverse[reverse > 0], weights[reverse > 0], rtol=1e-3, atol=0):
            return False
        shared_neighbours = (submatrix[:, 1:] > 0).sum(axis=1)
        if len(neighbours) > 2 and shared_neighbours.std() and weights.std():
            correlations.append(np.corrcoef(weights, shared_neighbours)[0, 1])
    enough = len(correlations) > _SAMPLED_ROWS / 10
    return enough and bool(np.mean(correlations) < _MAX_DISTANCE_CORRELATION)


def joins_distant_cells(
    source: np.ndarray, target: np.ndarray, cells: int, references: Iterable[Any]
) -> bool:
    """Whether the edges are hardly shorter than random pairs, by each of some references.

    A reference is an array of the cells' coordinates, or a sparse graph of their neighbours.
    """
    steps = np.flatnonzero(source != target)
    if not cells < len(steps) < cells**2 / 4:  # too few to judge, or too many to be short
        return False
    random = np.random.default_rng(0)
    edges = random.choice(steps, _SAMPLED_EDGES)
    pairs = (source[edges], target[edges]), random.integers(0, cells, (2, _SAMPLED_EDGES))
    judged = False
    for reference in references:
        along_edges, at_random = (_lengths(reference, *pair) for pair in pairs)
        shorter = (1 + np.mean(np.sign(at_random - along_edges))) / 2  # a tie counts half
        if shorter >= _MIN_PROBABILITY_SHORTER:
            return False
        judged |= not np.isnan(shorter)
    return judged


def _lengths(reference: Any, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """Return the distances of some pairs or, in a graph, minus their shared neighbours."""
    from scipy.sparse import csr_array, eye_array, issparse

    if not issparse(reference):
        return np.asarray(np.linalg.norm(reference[i].astype(float) - reference[j], axis=1))
    near = csr_array(reference + eye_array(reference.shape[0]), dtype=bool)
    return -np.asarray(near[i].multiply(near[j]).sum(axis=1), float)

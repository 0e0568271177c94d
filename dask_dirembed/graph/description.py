"""Summary statistics of a stored graph: its degree distribution and its asymmetry."""

from functools import partial
from typing import Any

import numpy as np

from ..runtime.runner import Runner
from .stored_graph import StoredGraph

_QUANTILES = {"least": 0.0, "median": 0.5, "percentile_99": 0.99, "most": 1.0}


def describe(runner: Runner, graph: StoredGraph) -> dict[str, Any]:
    """Return quantiles of the number of neighbours, and the asymmetry Σ|A - Aᵀ| / Σ(A + Aᵀ)."""
    blocks = runner.map(partial(_describe_block, graph), range(len(graph.layout.bounds) - 1))
    degrees, counts, (skew, total) = (np.concatenate(x, axis=-1) for x in zip(*blocks, strict=True))
    order = np.argsort(degrees)
    cumulative = np.cumsum(counts[order])
    quantiles = {
        name: int(degrees[order][np.searchsorted(cumulative, share * cumulative[-1])])
        for name, share in _QUANTILES.items()
    }
    return {"neighbours": quantiles, "asymmetry": float(skew.sum() / total.sum())}


def _describe_block(graph: StoredGraph, block: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a block's distinct degrees, their frequencies, and its Σ|A - S| and ΣS."""
    A, S = graph.scipy_block("A", block), graph.scipy_block("S", block)
    degrees, counts = np.unique(np.diff(S.indptr), return_counts=True)
    return degrees, counts, np.array([[abs(A - S).sum()], [S.sum()]])

"""Features from the edges' weights and times: what a source prefers, and what is in demand.

The first are a low-rank form of EASE (Steck, "Embarrassingly shallow autoencoders for sparse data",
2019). That is a ridge regression of each target on all others, whose matrix of coefficients is
about V diag(σ² / (σ² + λ)) Vᵀ, for the singular values σ and right singular vectors V of the
adjacency matrix. We apply it to a source's edges, with the heavy and the recent ones counting most.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .adjacency import Adjacency
from .history import History
from .latent_features import low_rank_factors, products

# Guess: after how many later edges of its source an edge counts half. The model combines them.
_HALF_LIVES = (np.inf, 20, 3)
# Guess: likewise for a target's incoming edges, as a share of all rows.
_DEMAND_HALF_LIVES = (0.1, 0.01)
# Guess: a target's mean strength is shrunk toward 1, as if it had this many more edges.
_PRIOR_EDGES = 3


class Preferences(NamedTuple):
    """Arrays for n nodes. Without times, there is one profile, and `span` has no rows."""

    profiles: np.ndarray  # half-lives × n × rank: a source's taste, as a unit vector
    factors: np.ndarray  # V, which is n × rank
    of_target: np.ndarray  # features × n: the mean strength of incoming edges, and recent demand
    span: np.ndarray  # 2 × n: the times of a node's first and last rows, as quantiles

    @classmethod
    def of(cls, history: History, adjacency: Adjacency, seed: int) -> "Preferences":
        n, edges = len(adjacency), history.edges
        source, target = history.source[edges.last_row], history.target[edges.last_row]
        projected, V = low_rank_factors(adjacency, np.random.default_rng(seed), exponent=0)
        squares = np.einsum("ik,ik->k", projected, projected)
        del projected
        penalty = max(squares.min(), 1)  # λ, which halves the last singular vector that is kept
        age = history.count_later_edges(edges.last_row)
        half_lives = _HALF_LIVES if history.has_times else _HALF_LIVES[:1]
        profiles = np.empty((len(half_lives), *V.shape), np.float32)
        for half_life, profile in zip(half_lives, profiles, strict=True):
            weights = (edges.strength * 0.5 ** (age / half_life)).astype(np.float32)
            profile[:] = sp.csr_array((weights, (source, target)), (n, n)) @ V
            profile *= squares / (squares + penalty)
            profile /= np.maximum(np.linalg.norm(profile, axis=1, keepdims=True), 1e-30)
        degree = np.bincount(target, minlength=n)
        of_target = [np.bincount(target, edges.strength - 1, n) / (degree + _PRIOR_EDGES)]
        span = np.empty((0, n), np.float32)
        if history.has_times:
            elapsed = 1 - (1 + edges.first_row) / len(history.time)
            for half_life in _DEMAND_HALF_LIVES:
                of_target.append(np.log1p(np.bincount(target, 0.5 ** (elapsed / half_life), n)))
            span = _spans(history, n)
        return cls(profiles, V, np.array(of_target, np.float32), span)

    def features(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return a row for each feature, and a column for each pair."""
        rows = list(self.of_target[:, target])
        for profile in self.profiles:
            product, cosine = products(profile, source, self.factors, target)
            rows += [np.arcsinh(100 * product), 10 * product, cosine]
        if len(self.span):
            # How long before or after the source's last row the target's first and last rows came.
            now = self.span[1, source]
            for gap in (now - self.span[0, target], now - self.span[1, target]):
                rows += [np.log1p(100 * np.maximum(gap, 0)), np.log1p(100 * np.maximum(-gap, 0))]
        return np.array(rows, np.float32)


def _spans(history: History, n: int) -> np.ndarray:
    quantile = np.linspace(0, 1, len(history.time), dtype=np.float32)
    first, last = span = np.array([np.ones(n), np.zeros(n)], np.float32)
    for nodes in (history.source, history.target):
        np.minimum.at(first, nodes, quantile)
        np.maximum.at(last, nodes, quantile)
    return span

"""Graphs whose missing edges are known, and plain measures of finding them."""

import numpy as np
import pandas as pd

from dask_dirembed.commands.recommend.adjacency import Adjacency


def clubs(seed=0, n=400, size=20, inside=0.5, outside=0.004):
    random = np.random.default_rng(seed)
    club = random.permutation(n) // size
    A = random.random((n, n)) < np.where(club[:, None] == club, inside, outside)
    np.fill_diagonal(A, False)
    return A


def preferential(seed=0, n=400):
    """Every source picks its targets alike, so nothing can beat popularity."""
    random = np.random.default_rng(seed)
    A = random.random((n, n)) < 0.9 / random.permutation(np.arange(1, n + 1)) ** 0.7
    np.fill_diagonal(A, False)
    return A


def split_edges(A, share=0.1, seed=1):
    """Return the edges that the job is shown, and the missing ones."""
    missing = A & (np.random.default_rng(seed).random(A.shape) < share)
    return A & ~missing, missing


def frame(A):
    return pd.DataFrame(np.argwhere(A), columns=["src", "dst"])


def adjacency(A, seed=0):
    """From edges in a random order, and in several batches."""
    edges = np.random.default_rng(seed).permutation(np.argwhere(A)).astype(np.uint32)
    return Adjacency.of(len(A), lambda: (x.T.copy() for x in np.array_split(edges, 3)))


def dense(pairs, n):
    A = np.zeros((n, n), bool)
    for source, target in pairs:
        A[source, target] = True
    return A


def recall(recommended, missing):
    queries = missing.any(axis=1)
    return np.mean((recommended & missing).sum(axis=1)[queries] / missing.sum(axis=1)[queries])


def most_popular(A, k):
    score = np.where(A | np.eye(len(A), dtype=bool), -1, A.sum(axis=0))
    best = np.argsort(-score, axis=1, kind="stable")[:, :k]
    return dense([(np.arange(len(A))[:, None], best)], len(A))


def rows(result):
    return pd.read_parquet(result.path)

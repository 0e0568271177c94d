"""Small test graphs, most as dense weight matrices: hard cases for solvers, and planted models."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.spatial import KDTree


def ring(n=120):
    """Every eigenvalue is double."""
    return np.roll(np.eye(n), 1, axis=1)


def torus(side=12):
    """Eigenvalues come four and eight times."""
    return np.kron(ring(side), np.eye(side)) + np.kron(np.eye(side), ring(side))


def hypercube(dimensions=7):
    """The first eigenvalue comes seven times."""
    nodes = np.arange(2**dimensions)
    return np.triu(np.bitwise_count(nodes[:, None] ^ nodes) == 1).astype(float)


def bipartite(n=60):
    A = np.zeros((2 * n, 2 * n))
    A[:n, n:] = tangle(n, seed=1) + np.eye(n)
    A[n:, :n] = tangle(n, seed=2)
    return A


def star(n=90):
    A = np.zeros((n, n))
    A[0, 1:] = 1
    return A


def complete(n=70):
    """Every eigenvalue is the same, and negative."""
    return 1 - np.eye(n)


def dag(n=130):
    return np.tril(tangle(n) + ring(n).T, -1)


def three_nodes():
    return np.array([[0, 2, 0], [0, 0, 1], [0.5, 3, 0]])


def hub(n=150):
    A = tangle(n, density=0.01)
    A[1:, 0] = 1
    return A


def tangle(n=110, density=0.04, seed=0):
    """A random directed graph with log-normal weights, which a ring keeps strongly connected."""
    random = np.random.default_rng(seed)
    A = (random.random((n, n)) < density) * random.lognormal(size=(n, n)) + ring(n) / 2
    np.fill_diagonal(A, 0)
    return A


def barbell(bridge, n=60):
    """Two copies of a random graph, joined by one edge of weight `bridge`."""
    A = np.kron(np.eye(2), tangle(n, density=0.2))
    A[0, n] = bridge
    return A


def twins(copies, seed, n=500):
    """A random graph with identical two-node paths attached to node 0, so an eigenvalue repeats."""
    A = np.pad(tangle(n, 3 / n, seed), (0, 2 * copies))
    for first in range(n, len(A), 2):
        A[0, first], A[first, first + 1] = 1, 4
    return A


def edge_table(A):
    source, target = np.nonzero(A)
    return pd.DataFrame({"src": source, "dst": target, "weight": A[source, target]})


def model(X, epsilon, field=None, reach=3):
    """The paper's weights on some points, as a sparse matrix."""
    i, j = KDTree(X).query_pairs(reach * np.sqrt(epsilon), output_type="ndarray").T
    i, j = np.r_[i, j], np.r_[j, i]
    step, r = X[j] - X[i], 0 * X if field is None else field
    drift = np.sum((r[i] + r[j]) * step, axis=1) / 4
    return csr_array((np.exp(-np.sum(step**2, axis=1) / epsilon) * (1 + drift), (i, j)))


def planted(sizes, inside=0.2, between=0.01, seed=0):
    """A stochastic block model, and each node's community."""
    label = np.repeat(np.arange(len(sizes)), sizes)
    probability = np.where(label == label[:, None], inside, between) * (1 - np.eye(len(label)))
    return (np.random.default_rng(seed).random(probability.shape) < probability).astype(
        float
    ), label


def ranked(n=300, density=0.1, seed=0):
    """Bradley-Terry comparisons, whose edges tend to point at the stronger node; the strengths."""
    random = np.random.default_rng(seed)
    strength = random.normal(size=n)
    met = np.triu(random.random((n, n)) < density, 1)
    forth = random.random((n, n)) < (1 + np.tanh(strength - strength[:, None])) / 2
    return ((met & forth) + (met & ~forth).T).astype(float), strength


def eddies(n=3000, waves=1, seed=0, strength=0.6):
    """A graph on points in a square, with a divergence-free drift, and those points."""
    X = np.random.default_rng(seed).random((n, 2))
    x, y = (np.pi * waves * X).T
    field = np.c_[np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y)]
    epsilon = 1.5 / n
    return model(X, epsilon, strength * field / np.sqrt(epsilon)), X


def shuffled(A, seed=0):
    """The same node pairs, each with its direction reversed with probability 1/2."""
    A = A.toarray() if hasattr(A, "toarray") else A
    flipped = np.triu(np.random.default_rng(seed).random(A.shape) < 0.5, 1)
    return np.where(flipped | flipped.T, A.T, A)


def sampled(A, mean, seed=0):
    """Poisson counts in proportion to some weights."""
    A = csr_array(A, copy=True)
    A.data = np.random.default_rng(seed).poisson(mean * A.data / A.data.mean()).astype(float)
    A.eliminate_zeros()
    return A


def hops(n=800, each=3, longest=11, seed=0):
    """Edges of random lengths, all in one direction round a ring."""
    random = np.random.default_rng(seed)
    start = np.r_[:n, random.integers(0, n, (each - 1) * n)]
    end = (start + random.integers(1, longest + 1, len(start))) % n
    return (csr_array((np.ones(len(start)), (start, end)), (n, n)) > 0).astype(float)


def thinned(A, seed, share=0.95):
    """A random share of the edges."""
    return A * (np.random.default_rng([seed, len(A)]).random(A.shape) < share)

"""Score `features` against other node embeddings, on graphs with published labels.

    pip install pycleora nodevectors fastnode2vec
    python jobs/feature_peers.py FOLDER [METHOD ...]

FOLDER holds NAME.parquet, with the columns `src` and `dst` and nodes numbered from 0, and
NAME-labels.parquet, with `node` and `label`. docs/real-graphs.md says where the graphs are from.

Half of the labelled nodes are known. The labels of the others are predicted from unit vectors, by
ridge regression and by the vote of the 10 nearest. The score is micro-F1 in per cent, where a node
with k labels gets the k that score highest.
"""

import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp
from sklearn.linear_model import RidgeCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.preprocessing import normalize

import dask_dirembed

DIMENSIONS = 128
SPLITS = 4
MAX_ASKED = 3000


def features(edges: pd.DataFrame, n: int) -> np.ndarray:
    return np.asarray(dask_dirembed.features(edges, DIMENSIONS).vectors.compute())


def embed(edges: pd.DataFrame, n: int) -> np.ndarray:
    """The eigenvectors that --auto chooses, which are at most 24."""
    return np.asarray(dask_dirembed.embed(edges, auto=True).coordinates.compute())


def prone(edges: pd.DataFrame, n: int) -> np.ndarray:
    from nodevectors import ProNE

    A = sp.csr_matrix((np.ones(len(edges)), (edges["src"], edges["dst"])), (n, n))
    S = (A + A.T).sign()
    start = ProNE.pre_factorization(S, DIMENSIONS, 0.75)
    return np.asarray(ProNE.chebyshev_gaussian(S, start, DIMENSIONS, step=10, mu=0.2, theta=0.5))


def cleora(edges: pd.DataFrame, n: int, passes: int = 40) -> np.ndarray:
    import pycleora

    lines = (f"{i} {j}" for i, j in zip(edges["src"].tolist(), edges["dst"].tolist(), strict=True))
    graph = pycleora.SparseMatrix.from_iterator(lines, "complex::reflexive::node")
    X = pycleora.embed(graph, feature_dim=DIMENSIONS, num_iterations=passes)
    return np.asarray(X[np.argsort(list(map(int, graph.entity_ids)))])


def node2vec(edges: pd.DataFrame, n: int) -> np.ndarray:
    """Ten walks of 40 steps from each node, which ignore direction."""
    from fastnode2vec import Graph, Node2Vec

    pairs = edges[["src", "dst"]].astype(str).to_numpy().tolist()
    graph = Graph(pairs, directed=False, weighted=False, verbose=False)
    model = Node2Vec(graph, dim=DIMENSIONS, walk_length=40, window=5, workers=1, seed=0)
    model.train(epochs=10, verbose=False)
    return np.asarray(model.wv[list(map(str, range(n)))])


METHODS: dict[str, Callable[[pd.DataFrame, int], np.ndarray]] = {
    method.__name__: method for method in (features, prone, cleora, node2vec, embed)
}


def micro_f1(scores: np.ndarray, labels: np.ndarray) -> float:
    rank = (-scores).argsort(axis=1).argsort(axis=1)
    return float(100 * labels[rank < labels.sum(axis=1, keepdims=True)].sum() / labels.sum())


def score(X: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return the scores of the regression and of the vote, as means over several splits."""
    random, found = np.random.default_rng(0), []
    X = normalize(X.astype(float))
    for _ in range(SPLITS):
        known, asked = np.array_split(random.permutation(np.flatnonzero(labels.any(axis=1))), 2)
        asked, Y = asked[:MAX_ASKED], labels[known].astype(float)
        ridge = RidgeCV(np.logspace(-3, 3, 7)).fit(X[known], Y).predict(X[asked])
        vote = KNeighborsRegressor(10, algorithm="brute").fit(X[known], Y).predict(X[asked])
        vote += Y.mean(axis=0) / 10  # the commoner label wins a tie
        found.append([micro_f1(ridge, labels[asked]), micro_f1(vote, labels[asked])])
    return np.asarray(np.mean(found, axis=0))


def main(folder: Path, methods: list[str]) -> None:
    warnings.simplefilter("ignore")
    print("| Graph | Nodes |", " | ".join(methods), "|")
    print("|---" * (2 + len(methods)) + "|")
    scores, seconds = [], np.zeros(len(methods))
    for path in sorted(folder.glob("*-labels.parquet")):
        name = path.name.removesuffix("-labels.parquet")
        edges, listed = pd.read_parquet(folder / f"{name}.parquet"), pd.read_parquet(path)
        n = int(edges[["src", "dst"]].to_numpy().max()) + 1
        labels = np.zeros((n, listed["label"].max() + 1), bool)
        labels[listed["node"], listed["label"]] = True
        row = []
        for k, method in enumerate(methods):
            started = time.process_time()
            X = METHODS[method](edges, n)
            seconds[k] += time.process_time() - started
            row.append(score(X, labels))
        scores.append(row)
        print(f"| {name} | {n:,} | {_cells(np.array(row))} |", flush=True)
    print(f"| Mean | | {_cells(np.mean(scores, axis=0))} |")
    print("| Processor time in all | |", " | ".join(f"{x:,.0f} s" for x in seconds), "|")


def _cells(row: np.ndarray) -> str:
    return " | ".join(f"{ridge:.1f} / {vote:.1f}" for ridge, vote in row)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] or list(METHODS))

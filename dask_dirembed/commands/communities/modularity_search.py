"""`communities` without -k: maximise modularity, and compare it with that of random graphs."""

from collections.abc import Callable
from functools import partial
from operator import call
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...graph.sorting import inverse_permutation
from ...graph.stored_graph import StoredGraph
from ...runtime.runner import Runner
from ...storage.arrays import Arrays, save_arrays
from .leiden import adjusted, leiden, modularity
from .manifest import RandomModularity
from .renumbering import PreviousCommunities

# Measured on `social` with a million nodes: the memory of the two tasks together.
EDGE_BYTES, NODE_BYTES = 120, 200
# Guess: as many random graphs are drawn as have this many entries, within limits. The modularity of
# a larger one hardly varies.
_RANDOM_ENTRIES, _MAX_RANDOM_GRAPHS = 100_000, 20
# Guess: searches from different seeds differ by less than this, so it is a real gain.
_CLEAR_GAIN = 0.01


def find_by_modularity(
    runner: Runner, graph: StoredGraph, seed: int, previous: PreviousCommunities | None, folder: str
) -> tuple[np.ndarray, RandomModularity]:
    """Return each row's community, numbered by decreasing size, and the score of random graphs."""
    tasks: list[Callable[[], Any]] = [
        partial(_save_communities, graph, seed, previous, f"{folder}/leiden"),
        partial(_score_random_graphs, graph, seed),
    ]
    _, at_random = runner.map(call, tasks)
    return np.array(Arrays(f"{folder}/leiden")["label"]), at_random


def _symmetric_part(graph: StoredGraph) -> sp.csr_array:
    """Load S in the order of the ids, so that no result depends on the row blocks."""
    node = Arrays(graph.layout.path)["node"].astype(np.int32)
    largest = max(graph.block("S", k).values().max(initial=0) for k in graph.whole.blocks)

    def load(block: int) -> sp.csr_array:
        S = graph.scipy_block("S", block)
        weights = np.maximum(S.data / largest, np.finfo(np.float32).tiny).astype(np.float32)
        return sp.csr_array((weights, node[S.indices], S.indptr), S.shape)

    S = sp.vstack(list(map(load, graph.whole.blocks)), "csr")[np.argsort(node)]
    S.sort_indices()
    return S


def _save_communities(
    graph: StoredGraph, seed: int, previous: PreviousCommunities | None, path: str
) -> None:
    S, random = _symmetric_part(graph), np.random.default_rng(seed)
    community = leiden(S, random)
    if previous:
        row = Arrays(graph.layout.row_path)["row"]
        kept = adjusted(S, previous.of_rows(len(row))[row], random)
        if modularity(S, kept) > modularity(S, community) - _CLEAR_GAIN:
            community = kept
    _, first, sizes = np.unique(community, return_index=True, return_counts=True)
    number = inverse_permutation(np.lexsort((first, -sizes))).astype(np.int32)
    save_arrays(path, label=number[community][Arrays(graph.layout.path)["node"]])


def _score_random_graphs(graph: StoredGraph, seed: int) -> RandomModularity:
    return random_modularity(_symmetric_part(graph), np.random.default_rng([seed, 1]))


def random_modularity(S: sp.csr_array, random: np.random.Generator) -> RandomModularity:
    count = int(np.clip(_RANDOM_ENTRIES / S.nnz, 1, _MAX_RANDOM_GRAPHS))
    scores = []
    for _ in range(count):
        R = _rewired(S, random)
        scores.append(modularity(R, leiden(R, random)))
    return RandomModularity(mean=float(np.mean(scores)), deviation=float(np.std(scores)))


def _rewired(S: sp.csr_array, random: np.random.Generator) -> sp.csr_array:
    """Draw from the configuration model: keep each edge's first end, and permute the others.

    Only edges of about equal weight exchange their ends, so the weighted degrees hardly change.
    Self-loops stay as they are, and no new ones are made.
    """
    upper = sp.triu(S, 1, "coo")
    magnitude = np.frexp(upper.data)[1].astype(np.int16)
    order = np.argsort(magnitude, kind="stable")
    ends = upper.col[order]
    for similar in np.split(ends, np.flatnonzero(np.diff(magnitude[order])) + 1):
        random.shuffle(similar)
    upper.col[order] = np.where(ends == upper.row[order], upper.col[order], ends)
    half = upper.tocsr()
    return sp.csr_array(half + half.T + sp.diags_array(S.diagonal()))

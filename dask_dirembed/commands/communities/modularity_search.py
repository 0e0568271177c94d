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
from .leiden import leiden, modularity, update_communities
from .manifest import RandomModularity, warn_if_like_random
from .random_graphs import random_modularity
from .renumbering import PreviousCommunities

# Measured on `social` with a million nodes: the memory of the two tasks together.
EDGE_BYTES, NODE_BYTES = 120, 200
# Guess: searches from different seeds differ by less than this, so it is a real gain.
_CLEAR_GAIN = 0.01


def find_by_modularity(
    runner: Runner, graph: StoredGraph, seed: int, previous: PreviousCommunities | None, folder: str
) -> tuple[np.ndarray, RandomModularity]:
    """Return each row's community, numbered by decreasing size, and the score of random graphs."""
    tasks: list[Callable[[], Any]] = [
        partial(_save_communities, graph, seed, previous, f"{folder}/leiden"),
        partial(_score_random_graphs, graph, seed, by_weight=True),
    ]
    score, at_random = runner.map(call, tasks)
    if warn_if_like_random(score, at_random):
        # If each community has weights of its own size, rewiring by weight has left them intact.
        (freely,) = runner.map(partial(_score_random_graphs, graph, by_weight=False), [seed])
        at_random = min(at_random, freely, key=lambda x: x["mean"])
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
) -> float:
    """Save each row's community, and return the modularity."""
    S, random = _symmetric_part(graph), np.random.default_rng(seed)
    community = leiden(S, random)
    score = modularity(S, community)
    if previous:
        row = Arrays(graph.layout.row_path)["row"]
        kept = update_communities(S, previous.of_rows(len(row))[row], random)
        if (kept_score := modularity(S, kept)) > score - _CLEAR_GAIN:
            community, score = kept, kept_score
    _, first, sizes = np.unique(community, return_index=True, return_counts=True)
    number = inverse_permutation(np.lexsort((first, -sizes))).astype(np.int32)
    save_arrays(path, label=number[community][Arrays(graph.layout.path)["node"]])
    return score


def _score_random_graphs(graph: StoredGraph, seed: int, by_weight: bool) -> RandomModularity:
    return random_modularity(_symmetric_part(graph), by_weight, np.random.default_rng([seed, 1]))

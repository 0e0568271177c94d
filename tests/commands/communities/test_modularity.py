"""`communities` without -k."""

import random

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.linalg import block_diag
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import normalized_mutual_info_score as nmi

from dask_dirembed import InputError, communities
from dask_dirembed.commands.communities import random_graphs
from dask_dirembed.commands.communities.leiden import leiden, modularity
from dask_dirembed.commands.communities.manifest import warn_if_like_random
from dask_dirembed.commands.communities.renumbering import matching_numbers
from tests import graphs
from tests.dense import table
from tests.helpers import SHARED, needs_real_graphs


def symmetric(graph):
    return sp.csr_array(nx.to_scipy_sparse_array(graph, dtype=np.float32))


def test_the_number_is_chosen_and_every_component_is_covered(on_processes):
    A, label = graphs.planted([90, 70, 50], 0.3)
    A = block_diag(A, np.ones((6, 6)), np.eye(2, k=1), 0)
    np.fill_diagonal(A, 0)
    result = communities(A, partitions=3)
    label = np.r_[label, [3] * 6, 4, 4, 5]
    assert table(result)["community"].tolist() == label.tolist()
    manifest = result.manifest
    members = [set(np.flatnonzero(label == k)) for k in range(6)]
    expected = nx.community.modularity(nx.from_numpy_array(A + A.T), members)
    assert manifest["modularity"] == pytest.approx(expected)
    assert (manifest["warnings"], manifest["counts"]["nodes_left_out"]) == ([], 0)


def test_weights_count_at_any_scale():
    A = 1 + 20 * np.kron(np.eye(3), np.ones((10, 10)))
    for scale in (1e-100, 1e100):
        assert table(communities(scale * A))["community"].tolist() == [k // 10 for k in range(30)]


@pytest.mark.parametrize(
    "graph",
    [
        nx.les_miserables_graph(),
        nx.grid_2d_graph(25, 25),
        nx.powerlaw_cluster_graph(800, 3, 0.5, seed=0),
        nx.random_labeled_tree(500, seed=0),
    ],
)
def test_communities_are_connected_and_as_good_as_igraph_s(graph):
    S = symmetric(graph)
    peer = igraph.Graph.Weighted_Adjacency(S.toarray(), "undirected")
    random.seed(0)
    theirs = [peer.community_leiden("modularity", "weight").membership for _ in range(5)]
    ours = [leiden(S, np.random.default_rng(seed)) for seed in range(5)]
    scores = [np.mean([peer.modularity(x, "weight") for x in found]) for found in (ours, theirs)]
    assert scores[0] > scores[1] - 0.002
    assert modularity(S, ours[0]) == pytest.approx(peer.modularity(ours[0], "weight"))
    assert all(
        x.is_connected() for x in igraph.VertexClustering(peer, ours[0].tolist()).subgraphs()
    )


def _with_weights(graph, seed):
    weights = np.random.default_rng(seed).lognormal(size=len(graph.edges))
    nx.set_edge_attributes(graph, dict(zip(graph.edges, weights, strict=True)), "weight")
    return graph


@pytest.mark.parametrize(
    ("draw", "is_random"),
    [
        (lambda seed: nx.gnm_random_graph(300, 1500, seed), True),
        (lambda seed: nx.gnm_random_graph(300, 400, seed), True),
        (lambda seed: nx.gnm_random_graph(60, 900, seed), True),
        (lambda _: nx.Graph(nx.karate_club_graph().edges), False),
        (lambda seed: nx.barabasi_albert_graph(300, 4, seed), True),
        (lambda seed: _with_weights(nx.gnm_random_graph(300, 1500, seed), seed), True),
        (lambda seed: nx.bipartite.gnmk_random_graph(100, 200, 1500, seed), True),
        (lambda seed: nx.planted_partition_graph(4, 75, 0.09, 0.015, seed), False),
        (
            lambda seed: _with_weights(nx.planted_partition_graph(4, 75, 0.11, 0.008, seed), seed),
            False,
        ),
    ],
)
def test_only_a_graph_without_structure_is_called_random(draw, is_random, monkeypatch):
    monkeypatch.setattr(random_graphs, "_MAX_RANDOM_GRAPHS", 8)
    for seed in range(4):
        S, generator = symmetric(draw(seed)), np.random.default_rng(seed)
        at_random = random_graphs.random_modularity(S, True, generator)
        assert (
            bool(warn_if_like_random(modularity(S, leiden(S, generator)), at_random)) == is_random
        )


@pytest.mark.parametrize("background", [0, 0.1])
def test_communities_with_weights_of_their_own_are_not_called_random(background):
    A = np.kron(np.diag(2.0 ** np.arange(6)), np.ones((10, 10))) + np.roll(np.eye(60), 10, axis=1)
    if background:  # every pair has an edge, so only the weights show the communities
        A = background + np.kron(np.eye(6), np.ones((10, 10)))
    assert communities(A).manifest["warnings"] == []


def test_numbers_are_matched_as_well_as_is_possible():
    for seed in range(50):
        random = np.random.default_rng(seed)
        overlap = random.integers(1, 9, (7, 6)) ** 2 * (random.random((7, 6)) < 0.25)
        numbers = matching_numbers(sp.csr_array(overlap.astype(float)))
        assert len(set(numbers)) == 7
        kept = overlap[numbers[:, None] == np.arange(6)].sum()
        assert kept == overlap[linear_sum_assignment(overlap, maximize=True)].sum()


def test_a_random_graph_gets_a_warning():
    edges = pd.DataFrame(
        np.random.default_rng(0).integers(2000, size=(12_000, 2)), columns=["src", "dst"]
    )
    assert "no more community structure" in communities(edges).manifest["warnings"][0]


def test_numbers_hold_under_follow_while_communities_come_and_go():
    A, label = graphs.planted([62, 60, 58, 56, 40], 0.4)
    edges = graphs.edge_table(A)
    first = communities(edges[(edges[["src", "dst"]] < 236).all(axis=1)])
    later = edges[(edges[["src", "dst"]] >= 8).all(axis=1)]
    assert table(communities(later))["community"][8] == 3
    result = communities(later, follow=first)
    assert table(result)["community"].tolist() == label[8:].tolist()
    assert result.manifest["change"]["kept"] == 1
    assert table(communities(later, 5, follow=result))["community"].tolist() == label[8:].tolist()


def test_follow_keeps_one_of_many_equal_splits_but_not_one_that_no_longer_suits():
    grid = nx.to_numpy_array(nx.grid_2d_graph(20, 20))
    first = communities(grid)
    assert nmi(table(first)["community"], table(communities(grid, seed=1))["community"]) < 0.9
    assert communities(grid, seed=1, follow=first).manifest["change"]["kept"] > 0.97
    A, label = graphs.planted([100] * 4, 0.3)
    halves = communities(np.kron(np.eye(2), np.ones((200, 200))))
    assert nmi(label, table(communities(A, follow=halves))["community"]) == 1


@pytest.mark.parametrize("option", [{"method": "wcut"}, {"regularization": 0}, {"solver": "dense"}])
def test_options_of_spectral_clustering_need_k(option):
    with pytest.raises(InputError, match="only to spectral clustering"):
        communities(graphs.ring(), **option)


@needs_real_graphs
@pytest.mark.parametrize("name", ["cora", "wiki"])
def test_published_labels_are_found_as_well_as_by_igraph(name):
    edges = pd.read_parquet(SHARED / f"data/labelled/{name}.parquet")
    labels = pd.read_parquet(SHARED / f"data/labelled/{name}-labels.parquet")
    random.seed(0)
    peer = igraph.Graph(edges[["src", "dst"]].to_numpy()).community_leiden("modularity")
    ours, theirs = table(communities(edges))["community"].to_numpy(), np.array(peer.membership)
    assert (
        nmi(labels["label"], ours[labels["node"]])
        > nmi(labels["label"], theirs[labels["node"]]) - 0.03
    )

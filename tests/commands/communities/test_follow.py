"""`communities --follow`."""

import numpy as np
import pytest

from dask_dirembed import ChangeError, InputError, communities, embed
from tests import graphs
from tests.dense import table


def test_communities_keep_their_numbers_when_their_sizes_change_places(on_processes):
    A, label = graphs.planted([62, 60, 58, 56], 0.4)
    first = communities(A, 4)
    A = A[:, 8:][8:]
    edges = graphs.edge_table(A) + np.array([8, 8, 0])
    assert table(communities(edges, 4))["community"][8] == 3
    result = communities(edges, 4, follow=first, partitions=3)
    assert list(table(result)["community"]) == list(label[8:])
    assert result.manifest["sizes"] == [54, 60, 58, 56]
    for flow in result.manifest["flows"]:
        assert flow["forward"] == A[label[8:] == flow["from"]][:, label[8:] == flow["to"]].sum()
    change = result.manifest["change"]
    assert (change["verdict"], change["kept"], change["nodes_went"]) == ("none", 1, 8)
    assert change["before"]["weight"] == pytest.approx(first.manifest["counts"]["edges"])


def test_a_community_may_go_and_another_come():
    A, label = graphs.planted([70, 60, 50, 40], 0.4)
    edges = graphs.edge_table(A)
    without = edges[(label[edges.src] != 1) & (label[edges.dst] != 1)]
    fewer = communities(without, 3, follow=communities(edges, 4))
    assert fewer.manifest["sizes"] == [70, 0, 50, 40]
    assert repr(fewer) == "<3 communities of 160 nodes>"
    assert list(table(communities(edges, 4, follow=fewer))["community"]) == list(label)


def test_one_of_many_equally_good_splits_is_kept():
    ring = graphs.ring(200) + np.roll(np.eye(200), 2, axis=1)
    first = communities(ring, 3)
    kept = [communities(ring, 3, seed=seed, follow=first).manifest["change"] for seed in (1, 2)]
    assert min(change["kept"] for change in kept) > 0.97


def test_a_split_that_no_longer_suits_is_given_up_and_called_a_change():
    A, label = graphs.planted([50] * 4, 0.4)
    first = communities(A, 4, regularization=0.05)
    order = np.random.default_rng(0).permutation(200)
    result = communities(A[order][:, order], 4, follow=first)
    assert len(set(zip(table(result)["community"], label[order], strict=True))) == 4
    assert result.manifest["change"]["verdict"] == "broad"
    assert result.manifest["regularization"] == 0.05
    with pytest.raises(ChangeError):
        communities(A[order][:, order], 4, follow=first, max_change="local")
    with pytest.raises(InputError, match="kind 'embedding'"):
        communities(A, 4, follow=embed(A))


def test_the_weight_is_known_however_weak_the_links_between_communities():
    A = graphs.barbell(1e-14)
    result = communities(A, 2, follow=communities(A, 2, regularization=0))
    assert result.manifest["change"]["before"]["weight"] == pytest.approx(A.sum())


def test_an_unchanged_graph_with_fractional_weights_passes_a_limit_of_0():
    A = graphs.tangle(300, 0.1)
    assert (
        communities(A, 2, follow=communities(A, 2), max_change=0).manifest["change"]["share"] == 0
    )

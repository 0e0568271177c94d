import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from dask_dirembed.commands.recommend import adjacency as lists
from dask_dirembed.commands.recommend import walk_features
from dask_dirembed.commands.recommend.adjacency import IN, OUT
from dask_dirembed.commands.recommend.latent_features import Coordinates
from dask_dirembed.commands.recommend.training import HIDDEN_SHARE, Hider
from tests import graphs
from tests.commands.recommend.cases import adjacency, clubs, dense, fame

N = 400
NODES = np.arange(N, dtype=np.uint32)
EVERY_PAIR = np.repeat(NODES, N), np.tile(NODES, N)


def chances(A, kind):
    """By dense products, without the walks that pass their source again."""
    steps = {way: M / M.sum(axis=1, keepdims=True).clip(1) for way, M in (("F", A), ("B", A.T))}
    W = np.eye(len(A))
    for way in kind:
        W = W @ steps[way]
        np.fill_diagonal(W, 0)
    return W


def test_the_lists_hold_the_edges_in_order(monkeypatch):
    monkeypatch.setattr(lists, "_ENDS_AT_ONCE", 500)
    A = fame()
    A[:3] = A[:, :3] = A[-3:] = False
    edges = adjacency(A)
    assert np.array_equal(np.hstack(list(edges.edges())).T, np.argwhere(A))
    assert np.array_equal(edges.has(*EVERY_PAIR).reshape(N, N), A)
    assert np.array_equal(edges.has(*EVERY_PAIR, IN).reshape(N, N), A.T)
    assert np.array_equal([edges.degrees(OUT), edges.degrees(IN)], [A.sum(1), A.sum(0)])


@pytest.mark.parametrize("A", [clubs(), fame() & fame(1).T])
def test_every_kind_of_walk_has_its_true_chance(A):
    found = walk_features.chances_of(adjacency(A), *EVERY_PAIR).reshape(-1, N, N)
    for kind, chance in zip(walk_features.KINDS, found, strict=True):
        np.fill_diagonal(chance, 0)
        np.testing.assert_allclose(chance, chances(A, kind), rtol=1e-5, err_msg=kind)


def test_a_short_budget_passes_over_the_hub_first(monkeypatch):
    A = np.zeros((N, N), bool)
    A[0, [1, 2, 3]] = A[1, 10:105] = A[2, 200:210] = A[3, 300:320] = True
    monkeypatch.setattr(walk_features, "_AMPLE_BUDGET", 100)
    found = walk_features.chances_of(adjacency(A), NODES * 0, NODES)[
        walk_features.KINDS.index("FF")
    ]
    np.testing.assert_allclose(found, chances(A, "FF")[0] * (NODES >= 200), rtol=1e-6)


def test_candidates_are_new_and_are_the_best_reached_and_the_most_popular():
    A = clubs(outside=0.02)
    popular = np.argsort(-A.sum(axis=0)).astype(np.uint32)
    target, found = walk_features.candidates(
        adjacency(A), NODES, 64, walk_features.Pool.of(popular)
    )
    pairs = np.repeat(NODES, 64), target
    chosen, new = dense([pairs], N), ~A & ~np.eye(N, dtype=bool)
    assert chosen.sum() == len(target)
    assert new[pairs].all()
    np.testing.assert_allclose(found[0], chances(A, "B")[pairs], rtol=1e-5)
    reach = sum(chances(A, kind) for kind in walk_features.KINDS) * new
    # Chances are ranked to within a quarter.
    assert chosen[reach > 1.26 * np.sort(reach)[:, [-48]]].all()
    assert chosen[:, popular[:16]][new[:, popular[:16]]].all()


def test_hidden_edges_are_a_new_share_at_each_turn_and_cut_nothing():
    A = clubs(inside=0.15, outside=0.0005)
    hider, seen = Hider(adjacency(A), seed=0), np.zeros((N, N), int)
    count = connected_components(A)[0]
    expected = losers = 0
    for turn in range(round(1 / HIDDEN_SHARE)):
        shown, hidden = hider.split(turn)
        rest, lost = dense(shown.edges(), N), dense([hidden], N)
        assert np.array_equal(rest.astype(int) + lost, A)
        assert connected_components(rest)[0] == count
        seen += lost
        expected += hider.chance_of_losing(NODES).sum()
        losers += lost.any(axis=1).sum()
    assert seen.max() == 1
    assert N - count <= (A & (seen == 0)).sum() <= 2 * (N - count)
    assert losers == pytest.approx(expected, rel=0.05)


def test_an_edge_takes_its_reverse_with_it_only_where_one_way_edges_are_rare():
    def returned(A):
        shown, (source, target) = Hider(adjacency(A), seed=0).split(0)
        return shown.has(target, source).mean()

    A = clubs()
    assert returned(A | A.T) == 0
    assert returned(A) > 0.35


def test_the_factors_are_nearly_the_best_of_their_rank():
    A = clubs(inside=0.8)
    scaled = A / np.sqrt(np.outer(A.sum(axis=1) + 1, A.sum(axis=0) + 1))
    found = Coordinates.of(adjacency(A), seed=0)
    least = np.linalg.norm(np.linalg.svd(scaled, compute_uv=False)[64:])
    assert np.linalg.norm(scaled - found.as_source @ found.as_target.T) < 1.03 * least


def test_places_fall_apart_with_the_distance_along_a_ring():
    X = Coordinates.of(adjacency(graphs.ring(3000) > 0), seed=0).place
    X = X / np.linalg.norm(X, axis=1, keepdims=True)
    cosines = [np.mean(X * np.roll(X, steps, axis=0)) * X.shape[1] for steps in (4, 8, 100)]
    # 32 lazy steps have a variance of 64 / 3, and two such clouds overlap by this much.
    assert cosines == pytest.approx(np.exp(-np.square([4, 8, 100]) * 3 / 256), abs=0.06)

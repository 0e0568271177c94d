import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from dask_dirembed.commands.recommend import adjacency as lists
from dask_dirembed.commands.recommend import walk_features
from dask_dirembed.commands.recommend.adjacency import IN, OUT
from dask_dirembed.commands.recommend.hold_out import HELD_OUT_FRACTION, RandomHoldOut
from dask_dirembed.commands.recommend.latent_features import LatentFeatures
from tests import graphs
from tests.commands.recommend.cases import adjacency, clubs, dense, preferential

N = 400
NODES = np.arange(N, dtype=np.uint32)
EVERY_PAIR = np.repeat(NODES, N), np.tile(NODES, N)


def probabilities(A, walk_type):
    """By dense products, without the walks that pass their source again."""
    steps = {
        direction: M / M.sum(axis=1, keepdims=True).clip(1)
        for direction, M in (("F", A), ("B", A.T))
    }
    W = np.eye(len(A))
    for direction in walk_type:
        W = W @ steps[direction]
        np.fill_diagonal(W, 0)
    return W


def test_the_lists_hold_the_edges_in_order(monkeypatch):
    monkeypatch.setattr(lists, "_ENDS_AT_ONCE", 500)
    A = preferential()
    A[:3] = A[:, :3] = A[-3:] = False
    edges = adjacency(A)
    assert np.array_equal(np.hstack(list(edges.edges())).T, np.argwhere(A))
    assert np.array_equal(edges.has(*EVERY_PAIR).reshape(N, N), A)
    assert np.array_equal(edges.has(*EVERY_PAIR, IN).reshape(N, N), A.T)
    assert np.array_equal([edges.degrees(OUT), edges.degrees(IN)], [A.sum(1), A.sum(0)])


@pytest.mark.parametrize("A", [clubs(), preferential() & preferential(1).T])
def test_every_type_of_walk_has_its_true_probability(A):
    found = walk_features.walk_probabilities(adjacency(A), *EVERY_PAIR).reshape(-1, N, N)
    for walk_type, probability in zip(walk_features.WALK_TYPES, found, strict=True):
        np.fill_diagonal(probability, 0)
        np.testing.assert_allclose(
            probability, probabilities(A, walk_type), rtol=1e-5, err_msg=walk_type
        )


def test_a_short_budget_passes_over_the_hub_first(monkeypatch):
    A = np.zeros((N, N), bool)
    A[0, [1, 2, 3]] = A[1, 10:105] = A[2, 200:210] = A[3, 300:320] = True
    monkeypatch.setattr(walk_features, "_MAX_BASE_BUDGET", 100)
    found = walk_features.walk_probabilities(adjacency(A), NODES * 0, NODES)[
        walk_features.WALK_TYPES.index("FF")
    ]
    np.testing.assert_allclose(found, probabilities(A, "FF")[0] * (NODES >= 200), rtol=1e-6)


def test_candidates_are_new_and_are_the_best_reached_and_the_most_popular():
    A = clubs(outside=0.02)
    popular = np.argsort(-A.sum(axis=0)).astype(np.uint32)
    target, found = walk_features.candidates(
        adjacency(A), NODES, 64, walk_features.CandidatePool.of(walk_features.Targets(popular))
    )
    pairs = np.repeat(NODES, 64), target
    chosen, new = dense([pairs], N), ~A & ~np.eye(N, dtype=bool)
    assert chosen.sum() == len(target)
    assert new[pairs].all()
    np.testing.assert_allclose(found[0], probabilities(A, "B")[pairs], rtol=1e-5)
    reach = sum(probabilities(A, walk_type) for walk_type in walk_features.WALK_TYPES) * new
    # Probabilities are ranked to within a quarter.
    assert chosen[reach > 1.26 * np.sort(reach)[:, [-48]]].all()
    assert chosen[:, popular[:16]][new[:, popular[:16]]].all()


def test_rounds_hold_out_disjoint_edges_and_keep_the_components():
    A = clubs(inside=0.15, outside=0.0005)
    hold_out, seen = RandomHoldOut(adjacency(A), seed=0), np.zeros((N, N), int)
    count = connected_components(A)[0]
    expected = queries = 0
    for round_number in range(round(1 / HELD_OUT_FRACTION)):
        remaining, held_out, _ = hold_out.split(round_number)
        rest, missing = dense(remaining.edges(), N), dense([held_out], N)
        assert np.array_equal(rest.astype(int) + missing, A)
        assert connected_components(rest)[0] == count
        seen += missing
        expected += hold_out.probability_of_query(NODES).sum()
        queries += missing.any(axis=1).sum()
    assert seen.max() == 1
    assert N - count <= (A & (seen == 0)).sum() <= 2 * (N - count)
    assert queries == pytest.approx(expected, rel=0.05)


def test_an_edge_takes_its_reverse_with_it_only_where_one_way_edges_are_rare():
    def reciprocated(A):
        remaining, (source, target), _ = RandomHoldOut(adjacency(A), seed=0).split(0)
        return remaining.has(target, source).mean()

    A = clubs()
    assert reciprocated(A | A.T) == 0
    assert reciprocated(A) > 0.35


def test_the_factors_are_nearly_the_best_of_their_rank():
    A = clubs(inside=0.8)
    scaled = A / np.sqrt(np.outer(A.sum(axis=1) + 1, A.sum(axis=0) + 1))
    found = LatentFeatures.of(adjacency(A), seed=0)
    least = np.linalg.norm(np.linalg.svd(scaled, compute_uv=False)[64:])
    assert np.linalg.norm(scaled - found.source_factors @ found.target_factors.T) < 1.03 * least


def test_diffused_noise_decorrelates_with_the_distance_along_a_ring():
    X = LatentFeatures.of(adjacency(graphs.ring(3000) > 0), seed=0).diffused
    X = X / np.linalg.norm(X, axis=1, keepdims=True)
    cosines = [np.mean(X * np.roll(X, steps, axis=0)) * X.shape[1] for steps in (4, 8, 100)]
    # 32 lazy steps have a variance of 64 / 3, and two such clouds overlap by this much.
    assert cosines == pytest.approx(np.exp(-np.square([4, 8, 100]) * 3 / 256), abs=0.06)

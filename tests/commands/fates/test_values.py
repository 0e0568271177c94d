"""The chances, steps and visits, against a direct solve and against closed forms."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from dask_dirembed import ConvergenceError, EmbeddingWarning, Fates, fates
from dask_dirembed.solvers.markov import approximate_lu, chain_solver
from dask_dirembed.solvers.preconditioners import subdomains
from tests import graphs
from tests.commands.fates.oracle import assert_right, direct, table, wells
from tests.helpers import SHARED, needs_real_graphs

TARGETS = table(a=[3, 50], b=[20], c=[41, 42])


def untidy(seed=0):
    """Self-loops, sinks, a closed group, a lone node, and components with and without a target."""
    rng = np.random.default_rng(seed)
    sizes = 40, 25, 12, 1
    A = sp.block_diag([rng.lognormal(0, 2, (n, n)) * (rng.random((n, n)) < 4 / n) for n in sizes])
    A = A.toarray()
    A[[7, 8, 55]] = 0
    A[30:36] = 0
    A[30:36, 30:36] = np.roll(np.eye(6), 1, axis=1)
    A[9], A[9, 9] = 0, 2
    return A


@pytest.mark.parametrize("lifetime", [None, 1.5, 50])
@pytest.mark.parametrize("partitions", [1, 4])
def test_an_untidy_graph(lifetime, partitions):
    result = fates(untidy(), TARGETS, lifetime=lifetime, partitions=partitions)
    assert_right(result, untidy(), TARGETS, lifetime)


@pytest.mark.parametrize("lifetime", [None, 50])
def test_worker_processes(on_processes, lifetime):
    A = sp.block_diag([wells(1500, 1), untidy()])
    targets = table(a=[3, 1550], b=[700], c=[1541])
    result = fates(A, targets, lifetime=lifetime, partitions=5)
    assert result.manifest["compute"]["workers"] == 3
    assert_right(result, A, targets, lifetime)


def test_what_the_manifest_and_the_likeliest_fate_say():
    result = fates(untidy(), TARGETS)
    right, nodes, manifest = direct(untidy(), TARGETS), result.nodes.compute(), result.manifest
    chances = right.filter(like="fate_")
    labelled = chances.drop(columns="fate_none")
    likeliest = labelled.idxmax(axis=1).where(labelled.max(axis=1) > 1e-6, "fate_none")
    assert list("fate_" + nodes.likeliest) == list(likeliest) != list(chances.idxmax(axis=1))
    np.testing.assert_allclose(nodes.certainty, labelled.max(axis=1), atol=1e-6)
    assert [(x["label"], x["targets"]) for x in manifest["fates"]] == [
        *zip(["a", "b", "c", "none"], [2, 1, 2, 0], strict=True)
    ]
    np.testing.assert_allclose([x["share"] for x in manifest["fates"]], chances.mean(), atol=1e-6)
    assert manifest["mean_steps"] == pytest.approx(right.steps.mean())
    assert manifest["longest"]["node"] == str(right.steps.idxmax())
    assert manifest["most_visited"]["node"] == str(right.visits.idxmax())
    assert manifest["stranded"] == np.sum(right.fate_none > 1 - 1e-12)
    assert Fates(result.path).labels == ["a", "b", "c"]


def test_self_loops_can_be_dropped():
    A = untidy()
    assert_right(fates(A, TARGETS, self_loops="drop"), A - np.diag(A.diagonal()), TARGETS)


def test_many_labels_share_one_solve():
    A = wells(800, 1)
    targets = pd.DataFrame({"node": range(42), "label": np.arange(42) // 2})
    result = fates(A, targets)
    assert result.labels == list(map(str, range(21)))
    assert result.manifest["solver"]["iterations"] < 60
    assert_right(result, A, targets)


def test_the_scale_of_a_row_changes_nothing():
    A = wells(600, 1)
    scales = 10.0 ** np.random.default_rng(0).integers(-300, 300, 600)
    assert_right(fates(sp.diags_array(scales) @ A, TARGETS), A, TARGETS)


def test_a_walk_that_has_nowhere_to_go():
    A, targets = np.eye(3), table(a=[0])
    with pytest.warns(EmbeddingWarning, match="From 2 of 3 nodes, no path leads to a target"):
        assert_right(fates(A, targets), A, targets)
    assert_right(fates(A, targets, lifetime=4), A, targets, 4)


def valley(depth):
    """A line whose steps lead to its middle at odds of 2 to 1, and 4 to 1 next to the right end."""
    n = 2 * depth + 1
    right = np.r_[np.full(depth, 2.0), np.ones(depth)]
    left = np.r_[np.ones(depth), np.full(depth, 2.0)]
    left[-2] = 4
    A = 0.1 * sp.diags_array([right, left], offsets=[1, -1]).tocsr()  # so that its sums are rounded
    return A, table(left=[0], right=[n - 1])


def test_a_walk_of_a_trillion_steps_is_still_right():
    """Too long for a direct solve in float64, so the truth is found in fractions."""
    A, targets = valley(40)
    with pytest.warns(EmbeddingWarning, match=r"e\+12 steps, since they are trapped near 40"):
        nodes = fates(A, targets, partitions=2).nodes.compute()
    resistances = [Fraction(1)]
    for i in range(1, 80):
        resistances.append(resistances[-1] * Fraction(A[i, i - 1]) / Fraction(A[i, i + 1]))
    before = np.cumsum([0, *resistances])
    np.testing.assert_allclose(nodes.fate_right, (before / before[-1]).astype(float), atol=1e-6)
    # A reversible walk's Green's function is known.
    green = np.minimum.outer(before, before) * (1 - np.maximum.outer(before, before) / before[-1])
    degrees = np.r_[0, [1 / a + 1 / b for a, b in pairwise(resistances)], 0]
    times = (green * degrees).astype(float)
    np.testing.assert_allclose(nodes.steps, times.sum(axis=1), rtol=1e-6)
    np.testing.assert_allclose(nodes.visits[1:-1], times.mean(axis=0)[1:-1], rtol=1e-6)


def test_what_cannot_be_proved_is_refused_and_the_trap_is_named(tmp_path):
    A, targets = valley(200)
    with pytest.raises(ConvergenceError, match=r"escape from near 200\. .*shorter `lifetime`"):
        fates(A, targets, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
    assert_right(fates(A, targets, lifetime=1e5), A, targets, 1e5)


def test_a_strong_drift_takes_few_products():
    A = wells(30_000, 0)
    uneven = sp.diags_array(np.random.default_rng(0).lognormal(0, 1, 30_000))
    result = fates(uneven @ A, TARGETS, partitions=4)
    assert result.manifest["solver"]["iterations"] < 80
    assert_right(result, A, TARGETS)


@pytest.mark.parametrize("cluster", ["on_threads", "on_processes"])
@pytest.mark.system
def test_deep_traps_are_approached_by_ever_longer_lifetimes(request, cluster):
    request.getfixturevalue(cluster)
    A = wells(30_000, 12)
    result = fates(A, TARGETS, partitions=3)
    assert result.manifest["solver"]["reason"].endswith("balanced")
    assert result.manifest["solver"]["iterations"] < 400
    assert_right(result, A, TARGETS)


def test_chances_that_a_guessed_factor_cannot_find_get_a_balanced_one(monkeypatch):
    visits = chain_solver.ChainSolver.visits

    def and_then_lose_patience(solver, tolerance):
        solved = visits(solver, tolerance)
        monkeypatch.setitem(chain_solver._MAX_PRODUCTS, "guessed", 2)
        return solved

    monkeypatch.setattr(chain_solver.ChainSolver, "visits", and_then_lose_patience)
    result = fates(wells(1500, 1), TARGETS)
    assert result.manifest["solver"]["reason"] == "2 factorizations, the last balanced"
    assert_right(result, wells(1500, 1), TARGETS)


def test_a_dense_core_is_thinned_without_bias(monkeypatch):
    monkeypatch.setattr(approximate_lu, "_MIN_EDGE_BUDGET", 0)
    A = graphs.tangle(1500, 0.04)
    result = fates(A, TARGETS)
    assert result.manifest["solver"]["iterations"] < 35
    assert_right(result, A, TARGETS)


def test_a_factor_that_outgrows_its_room_goes_on_in_another(monkeypatch):
    monkeypatch.setattr(subdomains, "_MIN_FACTOR_ENTRIES", 0)
    monkeypatch.setattr(approximate_lu, "_MAX_FILL", 1)
    A = graphs.tangle(900, 0.01)
    assert_right(fates(A, TARGETS), A, TARGETS)


@pytest.mark.parametrize(("tail", "preconditioner"), [(3, "diagonal"), (3000, "elimination")])
def test_a_graph_without_locality_is_factored_only_if_it_must_be(tail, preconditioner):
    """Two layers, so that the direct solve has no fill, and a line that is slow to cross."""
    rng = np.random.default_rng(0)
    n = 40_000
    line = np.arange(n, n + tail - 1)
    src = np.r_[np.repeat(np.arange(n // 2), 24), line, line + 1, n + tail - 1]
    dst = np.r_[rng.integers(n // 2, n, 12 * n), line + 1, line, 0]
    A = sp.csr_array((rng.random(len(src)) * (src < n) + 1, (src, dst)), (n + tail,) * 2)
    targets = table(a=range(n // 2, n, 3), b=range(n // 2 + 1, n, 3))
    result = fates(A, targets)
    assert result.manifest["solver"]["preconditioner"] == preconditioner
    assert_right(result, A, targets, order="NATURAL")


@needs_real_graphs
@pytest.mark.filterwarnings("ignore::dask_dirembed.EmbeddingWarning")
@pytest.mark.parametrize("name", ["pancreas", "drifters", "direction/storms"])
def test_real_graphs(name):
    edges = pd.read_parquet(SHARED / f"data/{name}.parquet")
    ends = np.unique(edges[["src", "dst"]], return_inverse=True)[1].reshape(-1, 2).T
    A = sp.csr_array((edges.weight, ends), (ends.max() + 1,) * 2)
    assert_right(fates(A, TARGETS), A, TARGETS)


def test_a_walk_too_long_for_the_proof_is_refused():
    def steps(loop):
        edges = pd.DataFrame({"src": 0, "dst": [0, 1, 2], "weight": [loop, 1, 3]})
        return pd.read_parquet(fates(edges, pd.Series({1: "a", 2: "b"})).path).steps[0]

    assert steps(1e20) == pytest.approx(2.5e19, rel=1e-6)
    with pytest.raises(ConvergenceError, match="could not be proved"):
        steps(1e30)

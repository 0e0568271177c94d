import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dask_dirembed import InputError, embed
from tests import graphs
from tests.dense import assert_follows_the_method, table, vectors

seeds = st.integers(0, 2**32 - 1)


@pytest.mark.parametrize("alpha", [0, 0.5, 1])
@pytest.mark.parametrize("regularization", [0, 0.25])
def test_alpha_and_regularization_with_sinks(alpha, regularization):
    options = {"alpha": alpha, "regularization": regularization}
    assert_follows_the_method(embed(graphs.dag(), partitions=3, **options), graphs.dag(), **options)


@pytest.mark.parametrize("self_loops", ["drop", "keep"])
def test_self_loops(self_loops):
    A = graphs.dag() + np.diag(np.arange(130) % 3 + 0.0)[::-1, ::-1]
    A[0, 0] = 2
    result = embed(A, self_loops=self_loops, solver="lobpcg", partitions=2)
    assert_follows_the_method(result, A, self_loops=self_loops)
    nodes = table(result)
    assert_allclose(nodes["self_weight"], A.diagonal())
    assert_allclose(nodes["out_weight"], A.sum(axis=1) - A.diagonal(), atol=1e-12)
    assert_allclose(nodes["in_weight"], A.sum(axis=0) - A.diagonal(), atol=1e-12)


def test_smoothing():
    assert_follows_the_method(embed(graphs.dag(), 9, smooth=2), graphs.dag(), smooth=2)


def test_divergence_marks_pure_sources_and_sinks():
    assert_allclose(table(embed(graphs.star(5), 1))["divergence"], [1, -1, -1, -1, -1])


def test_degrees_beyond_float64_are_refused():
    A = np.pad(graphs.ring(5), (0, 1))
    A[5, 0] = 1e-310
    with pytest.raises(InputError, match="orders of magnitude"):
        embed(A)


def assert_same(first, second):
    assert list(first.index) == list(second.index)
    columns = first.columns.drop(["out_weight", "in_weight", "self_weight"])
    assert_allclose(first[columns], second[columns], atol=1e-6)


def precise(edges, **options):
    return table(embed(edges, solver="lanczos", tol=1e-10, **options))


@given(seeds, st.integers(-150, 150))
@pytest.mark.system
def test_the_result_depends_only_on_the_graph(seed, exponent):
    A = graphs.tangle(seed=seed)
    edges = graphs.edge_table(A)
    expected = precise(edges)

    names = np.array([f"n{k}" for k in np.random.default_rng(seed).permutation(110)])
    renamed = precise(edges.assign(src=names[edges.src], dst=names[edges.dst]), partitions=3)
    assert_same(expected, renamed.loc[names].reset_index(drop=True))

    split_rows = edges.assign(weight=edges.weight / 2).iloc[np.arange(2 * len(edges)) // 2]
    assert_same(expected, precise(split_rows.sample(frac=1, random_state=seed)))

    scaled = A * 10.0**exponent
    assert_same(expected, precise(scaled))


@given(seeds)
def test_a_symmetric_graph_has_no_field_whatever_the_tolerance(seed):
    A = graphs.tangle(seed=seed)
    nodes = table(embed(A + A.T, solver="lanczos", tol=0.1))
    assert np.abs(vectors(nodes, "field")).max() < 1e-13
    assert np.abs(nodes["divergence"]).max() < 1e-13

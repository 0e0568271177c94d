import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import connected_components

from dask_dirembed import InputError, embed, read_graph
from dask_dirembed.graph.order.aggregates import _repeats_too_seldom
from tests import graphs
from tests.dense import assert_follows_the_method, table


def write_files(edges, folder, count):
    for k in range(count):
        edges.iloc[k::count].to_parquet(folder / f"{k}.parquet")
    return folder


@given(st.integers(0, 10**6), st.integers(1, 7))
def test_components_sums_and_counts(tmp_path_factory, seed, partitions):
    random, n = np.random.default_rng(seed), 80
    source, target, weight = (*random.integers(0, n, (2, 70)), random.integers(0, 4, 70))
    edges = pd.DataFrame({"src": source, "dst": target, "weight": weight})
    result = embed(
        write_files(edges, tmp_path_factory.mktemp("edges"), 3), 1, partitions=partitions
    )

    named = np.unique(np.r_[source, target])
    A = sp.coo_array((weight, (source, target)), shape=(n, n)).toarray()[named][:, named]
    _, labels = connected_components(sp.csr_array(A), directed=False)
    rank = np.argsort(np.argsort(-np.bincount(labels), kind="stable"))
    nodes, links = table(result), A - np.diag(A.diagonal())
    assert nodes.index.tolist() == named.tolist()
    assert nodes["component"].tolist() == rank[labels].tolist()
    assert nodes["out_weight"].tolist() == links.sum(axis=1).tolist()
    assert nodes["in_weight"].tolist() == links.sum(axis=0).tolist()
    assert nodes["self_weight"].tolist() == A.diagonal().tolist()
    main = rank[labels] == 0
    assert nodes["phi_1"].notna().tolist() == main.tolist()
    assert result.manifest["counts"] == {
        "rows_filtered": 0,
        "rows_dropped": 0,
        "rows_read": 70,
        "edges": np.count_nonzero(links),
        "self_loops": np.count_nonzero(A.diagonal()),
        "nodes": len(named),
        "sinks": np.sum(links.sum(axis=1) == 0),
        "components": labels.max() + 1,
        "nodes_embedded": main.sum(),
        "nodes_left_out": (~main).sum(),
    }
    assert_follows_the_method(result, A[main][:, main])


@pytest.mark.parametrize("odd_one", [255, 256, 0.5, 0.1, 2**24 + 1])
def test_one_odd_weight_among_small_counts_is_kept_exactly(tmp_path, odd_one):
    A = graphs.ring(400)
    A[398, 399] = odd_one
    nodes = table(embed(write_files(graphs.edge_table(A), tmp_path, 2), 1, partitions=3))
    assert nodes["out_weight"].tolist() == A.sum(axis=1).tolist()
    assert nodes["in_weight"].tolist() == A.sum(axis=0).tolist()


def test_each_block_of_a_complete_graph_needs_all_other_rows():
    A = graphs.complete()
    assert embed(A, 1, partitions=3).manifest["compute"]["rows_exchanged"] == 2 * len(A)


def test_several_components_can_be_an_error():
    with pytest.raises(InputError, match=r"2 weak components.*components='largest'"):
        embed(graphs.barbell(0), components="error")


def test_the_order_keeps_a_shuffled_grid_together():
    side = 200
    line = sp.eye_array(side, k=1)
    order = np.random.default_rng(0).permutation(side**2)
    compute = embed(sp.kronsum(line, line).tocsr()[order][:, order], partitions=4).manifest[
        "compute"
    ]
    assert compute["rows_exchanged"] < 0.05 * side**2


def test_ids_that_follow_the_graph_keep_their_order():
    """A long band with a few shortcuts, along which a breadth-first order would jump."""
    node = np.arange(30_000)
    far = np.random.default_rng(0).integers(0, 30_000, (2, 100))
    src, dst = np.c_[[node[:-1], node[1:]], [node[:-20], node[20:]], far]
    edges = pd.DataFrame({"src": src, "dst": dst})
    assert embed(edges, 1, partitions=4).manifest["compute"]["rows_exchanged"] < 320


def test_the_affinity_is_a_dask_array_of_csr_row_blocks():
    A = graphs.tangle()
    edges = graphs.edge_table(A)
    graph = read_graph(edges.assign(src=edges.src * 10**9, dst=edges.dst * 10**9), partitions=4)
    assert graph.affinity.numblocks == (4, 1)
    assert graph.affinity.blocks[2].compute().format == "csr"
    order = graph.nodes.compute() // 10**9
    A = A[order][:, order]
    assert_allclose(graph.affinity.compute().toarray(), A)


@pytest.mark.parametrize("partitions", [1, 3])
def test_dot_on_the_affinity_is_never_elementwise(partitions):
    affinity = read_graph(graphs.tangle(), partitions=partitions).affinity
    A, X = affinity.compute().toarray(), np.random.default_rng(0).normal(size=(110, 110))
    for product, expected in [
        (affinity.dot(X), A @ X),
        (affinity.dot(X[0]), A @ X[0]),
        (da.dot(X, affinity), X @ A),
        ((2 * affinity).T.dot(X), 2 * A.T @ X),
    ]:
        assert_allclose(product.compute(), expected, atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("pairs", "is_shown"), [(20_000, False), (50_000, False), (400_000, True)])
def test_a_sample_shows_only_when_the_pairs_are_far_too_many(seed, pairs, is_shown):
    """The limit is 50,000, and a tenth of 400,000 rows is seen."""
    sample = np.random.default_rng(seed).permutation(np.arange(400_000) % pairs)[:40_000]
    assert _repeats_too_seldom(40_000, len(set(sample)), 0.1, 50_000) == is_shown


def test_rows_that_never_repeat_show_nothing_if_they_are_few():
    assert not _repeats_too_seldom(4000, 4000, 0.1, 50_000)

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from dask_dirembed import InputError, embed
from tests import graphs
from tests.dense import assert_follows_the_method
from tests.io.reading import Read, saved

A = graphs.tangle(12, density=0.3)
BANNER = "%%MatrixMarket matrix coordinate "


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("real general\n% note\n\n4 4 2\n1 2 1.5\n2 1 2e0\n", {(1, 2): 1.5, (2, 1): 2}),
        ("integer symmetric\r\n4 4 2\r\n2 1 3\r\n1 1 5", {(1, 2): 3, (2, 1): 3, (1, 1): 5}),
        ("real general\n" + "% padded with blanks    \n" * 40 + "4 4 1\n1 2 3\n", {(1, 2): 3}),
        ("Pattern General\n4 4 1\n 3  1\n", {(3, 1): 1}),
    ],
)
def test_matrix_market(tmp_path, text, edges):
    read = Read(saved(tmp_path, BANNER + text, "graph.mtx"))
    assert (read.edges, read.nodes, read.warnings) == (edges, [1, 2, 3, 4], "")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("complex general\n2 2 1\n1 2 1 1\n", "of the kind"),
        ("real general\n2 3 1\n1 2 1\n", "2 by 3"),
        ("real general\n2 2 2\n1 2 1\n", "promises 2 entries, but it has 1"),
        ("real general\n2 2 1\n0 1 1\n", r"line 3: an index outside the matrix \(0\)"),
        ("real general\n1 2 1.5\n", "size line"),
        (f"real general\n{10**12} {10**12} 1\n1 2 1\n", "declares 1,000,000,000,000 nodes"),
    ],
)
def test_bad_matrix_market(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        Read(saved(tmp_path, BANNER + text, "graph.mtx"))


@pytest.mark.parametrize(("above", "name"), [("", "A.mtx"), (f"% \n{BANNER}real general\n", "A")])
def test_a_size_line_is_never_an_edge(tmp_path, above, name):
    with pytest.raises(InputError, match="banner"):
        Read(saved(tmp_path, above + "2 2 1\n1 2 1\n", name))


@pytest.mark.parametrize(("name", "save"), [("A.npz", sp.save_npz), ("A.mtx", scipy.io.mmwrite)])
def test_what_scipy_saves(tmp_path, name, save):
    save(tmp_path / name, sp.csr_array(np.pad(A, (0, 2))))
    result = embed(tmp_path / name)
    assert result.manifest["counts"]["nodes"] == 14
    assert_follows_the_method(result, A)


def test_other_npz_files_are_refused(tmp_path):
    np.savez(tmp_path / "A.npz", A)
    with pytest.raises(InputError, match="save_npz"):
        Read(tmp_path / "A.npz")


@pytest.mark.parametrize("graph", [A, A.tolist(), nx.DiGraph(A)], ids=["array", "list", "networkx"])
def test_dense_arrays_and_graphs(graph):
    assert_follows_the_method(embed(graph), A)


def test_kinds_of_networkx_graph():
    multi = nx.MultiDiGraph([("a", "b", {"trips": 2}), ("a", "b", {"trips": 3}), ("b", "a")])
    multi.add_node("alone")
    assert Read(multi, weight="trips").edges == {("a", "b"): 5, ("b", "a"): 1}
    assert Read(multi, unweighted=True).nodes == ["a", "alone", "b"]
    assert Read(nx.grid_2d_graph(1, 2)).edges == {("(0, 0)", "(0, 1)"): 1, ("(0, 1)", "(0, 0)"): 1}
    with pytest.raises(InputError, match="read alike"):
        Read(nx.DiGraph([(1, "1")]))

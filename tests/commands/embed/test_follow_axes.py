"""What `--follow` keeps, and how it rotates the axes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, orthogonal_procrustes

from dask_dirembed import EmbeddingWarning, InputError, embed, load, transform
from dask_dirembed.graph import layout
from tests import graphs
from tests.dense import Dense, table, vectors
from tests.helpers import ROOT


def jittered(A, seed=0, by=0.05):
    return A * np.random.default_rng(seed).lognormal(0, by, A.shape)


def strip(width, height):
    """A grid of 12 by 12 nodes, whose first axis runs along its longer side."""
    path = np.eye(12, k=1) + 0.5 * np.eye(12, k=-1)
    return np.kron(path, np.eye(12)) / width**2 + np.kron(np.eye(12), path) / height**2


def assert_is_the_procrustes_rotation(nodes, A, previous, count, alpha=1.0):
    dense = Dense(A)
    V = dense.V(alpha)
    root = np.sqrt(V.sum(axis=1))
    U = np.linalg.eigh(V / np.outer(root, root))[1][:, -2::-1][:, :count]
    root = root[:, None] / np.linalg.norm(root)
    old = vectors(previous, "phi")
    R = orthogonal_procrustes(U, np.pad(root * old, ((0, 0), (0, count - old.shape[1]))))[0]
    Phi = (U @ R / root)[:, : old.shape[1]]
    assert_allclose(vectors(nodes, "phi"), Phi, atol=1e-4)
    assert_allclose(vectors(nodes, "field"), dense.drift(alpha, "paper") @ Phi, atol=1e-4)
    flow = (dense.h_aa(0) - dense.h_ss(1)) @ Phi / 2
    assert_allclose(vectors(nodes, "flow"), flow, atol=1e-4)
    return dense.h_ss(alpha), Phi


def test_a_repeated_eigenvalue_keeps_its_axes_with_all_that_depends_on_them(processes):
    first = embed(jittered(graphs.torus()), 4, metric=True)
    A = jittered(graphs.torus(), 1)
    with processes.as_current():
        result = embed(A, follow=first, partitions=3, solver="lanczos", tol=1e-7)
    nodes, previous = table(result), table(first)
    H, Phi = assert_is_the_procrustes_rotation(nodes, A, previous, 4)
    G = (H @ (Phi[:, 0] * Phi[:, 2]) - (H @ Phi[:, 0]) * (H @ Phi[:, 2])) / 2
    assert_allclose(nodes["metric_1_3"], G, atol=1e-4)
    assert_allclose(result.eigenvalues, Dense(A).eigenvalues(1)[:4])
    assert min(result.manifest["rotation"]["correlations"]) > 0.99
    assert abs(table(embed(A, 4))["phi_1"].corr(previous["phi_1"])) < 0.9
    assert list(nodes) == list(previous)


@pytest.mark.parametrize("solver", ["auto", "lanczos", "lobpcg", "dask"])
def test_an_axis_that_falls_behind_another_is_kept_by_guard_vectors(solver):
    first, A = embed(strip(1.1, 1), 1), strip(1, 1.1)
    result = embed(A, follow=first, solver=solver, tol=1e-6)
    assert_is_the_procrustes_rotation(table(result), A, table(first), 3)
    assert table(result)["phi_1"].corr(table(first)["phi_1"]) > 0.99
    rotation = result.manifest["rotation"]
    assert_allclose(rotation["eigenvalues"], Dense(A).eigenvalues(1)[:3], atol=1e-7)
    assert np.all(rotation["residuals"] <= 1e-6 * (1 - np.array(rotation["eigenvalues"])))
    assert result.manifest["solver"]["requested"] == solver
    again = embed(A, follow=result, solver=solver.replace("dask", "auto"), tol=1e-6)
    assert_is_the_procrustes_rotation(table(again), A, table(first), 3)


def test_a_warm_start_from_axes_that_use_guard_vectors_still_finds_the_leading_one():
    ring = graphs.ring(12)
    before, A = (np.kron(ring, np.eye(12)) * x + np.kron(np.eye(12), ring) for x in (0.8, 1.2))
    followed = embed(A, follow=embed(before, 2))
    assert_allclose(embed(A, 2, warm_start=followed).eigenvalues, Dense(A).eigenvalues(1)[:2])


@pytest.mark.parametrize("guard_vectors", [False, True])
def test_a_copy_of_a_node_is_placed_on_it(guard_vectors):
    before, A = (jittered(graphs.tangle(), seed, 0.3 if guard_vectors else 0.05) for seed in (0, 1))
    first = embed(before, 5)
    result = embed(A, follow=first)
    assert_is_the_procrustes_rotation(table(result), A, table(first), 7 if guard_vectors else 5)
    edges = graphs.edge_table(A)
    copies = pd.concat([edges.assign(src=edges.src + 1000), edges.assign(dst=edges.dst + 1000)])
    placed = table(transform(result, copies))
    for name in ("phi", "field"):
        error = vectors(placed, name) - vectors(table(result), name)
        assert np.sqrt(np.mean(error**2)) < (0.03 if guard_vectors else 1e-9)


@pytest.mark.parametrize("large", [False, True])
def test_each_component_is_rotated_on_its_own(monkeypatch, large):
    if large:
        monkeypatch.setattr(layout, "_BLOCK_LOAD", 800)
        monkeypatch.setattr(layout, "_MIN_BLOCK_LOAD", 100)

    def parts(seed, width):
        rings = [graphs.ring(n) for n in (150, 20, 20, 3)]
        return [jittered(x, seed) for x in (*rings, strip(width, 1)[:120, :120])]

    first = embed(block_diag(*parts(0, 3)), 2, components="each")
    now = [*parts(1, 1.4), jittered(graphs.ring(30))]
    nodes, previous = table(embed(block_diag(*now), follow=first, tol=1e-7)), table(first)
    ends = np.cumsum([len(x) for x in now])
    own = [slice(end - len(x), end) for x, end in zip(now, ends, strict=True)]
    for s in own[:4]:
        assert_allclose(vectors(nodes[s], "phi"), vectors(previous[s], "phi"), atol=0.25)
    assert_is_the_procrustes_rotation(nodes[own[4]], now[4], previous[own[4]], 4)
    assert_allclose(vectors(nodes[own[5]], "phi"), embed(now[5], 2).coordinates, atol=1e-6)


def test_the_options_are_inherited_and_cannot_be_contradicted():
    A = graphs.tangle()
    chosen = {"dimensions": 5, "alpha": 0.5, "regularization": 0.2, "smooth": 1}
    chosen |= {"estimator": "skew", "self_loops": "keep", "components": "each", "metric": True}
    first = embed(A, **chosen)
    for more in ({"auto": True}, {"dimensions": "auto", "alpha": 0.5}):
        assert embed(A, follow=first, **more).manifest["parameters"].items() >= chosen.items()
    with pytest.raises(InputError, match=r"`alpha` is 1.0 here, but 0.5 in .* start afresh"):
        embed(A, follow=first, alpha=1)
    with pytest.raises(InputError, match="implies a warm start"):
        embed(A, follow=first, warm_start=first)
    with pytest.raises(InputError, match=r"No node .* leave out `follow`"):
        embed(graphs.edge_table(A) + 1000, follow=first)
    with pytest.raises(InputError, match=r"too large.*start afresh"):
        embed(A[:4, :4], follow=first)


def test_tracks_keep_their_cells():
    def fixes(step):
        X = np.random.default_rng(0).normal(0, step, (40, 30, 2)).cumsum(axis=1).reshape(-1, 2)
        track, time = np.divmod(np.arange(len(X)), 30)
        return pd.DataFrame({"id": track, "t": time, "x": X[:, 0], "y": X[:, 1]})

    first, now = embed(fixes(1), tracks="id,t,x,y"), fixes(1.5)
    cell = first.manifest["parameters"]["cell"]
    assert embed(now, tracks="id,t,x,y").manifest["parameters"]["cell"] != cell
    assert embed(now, tracks="id,t,x,y", follow=first).manifest["parameters"]["cell"] == cell
    with pytest.raises(InputError, match=r"`cell` is 3,3 here"):
        embed(now, tracks="id,t,x,y", cell=3, follow=first)


def test_axes_that_no_longer_suit_draw_a_warning_and_steady_ones_none():
    A = graphs.planted([60] * 5)[0]
    first = embed(A, 4)
    assert not embed(jittered(A), follow=first).manifest["warnings"]
    order = np.random.default_rng(0).permutation(len(A))
    with pytest.warns(EmbeddingWarning, match=r"no longer suit .* phi_1.* without `follow`"):
        embed(A[order][:, order], follow=first)


def test_a_new_leading_eigenvector_leaves_the_axes_alone_but_draws_a_warning():
    A = np.pad(graphs.planted([60] * 5)[0], (0, 2))
    first = embed(A, 4)
    A[300, 301] = A[301, 300] = 1
    A[0, 300] = 0.01
    with pytest.warns(EmbeddingWarning, match="leave out a new leading eigenvector.*afresh"):
        result = embed(A, follow=first)
    assert min(table(result).filter(like="phi").corrwith(table(first)).dropna()) > 0.99


def test_the_oldest_release_can_be_followed():
    first = load(ROOT / "tests/results/format-1")
    previous = table(first).dropna()
    ids = previous.index
    result = embed(pd.DataFrame({"src": ids[[0, 1, 0]], "dst": ids[[1, 2, 2]]}), follow=first)
    assert_is_the_procrustes_rotation(table(result), np.triu(np.ones((3, 3)), 1), previous, 2)


def test_a_job_that_follows_its_output_is_current_until_its_input_changes(tmp_path):
    edges, out = tmp_path / "edges.parquet", tmp_path / "out"

    def run():
        return embed(edges, "auto", out=out, follow=out, overwrite=True).manifest

    graphs.edge_table(graphs.torus()).to_parquet(edges)
    first = run()
    assert "rotation" not in first
    assert run() == first
    graphs.edge_table(jittered(graphs.torus())).to_parquet(edges)
    second = run()
    assert "rotation" in second
    assert run() == second
    elsewhere = {"out": tmp_path / "other", "follow": out}
    assert embed(edges, **elsewhere).manifest == embed(edges, **elsewhere).manifest
    with pytest.raises(InputError, match="is not a result"):
        embed(edges, follow=tmp_path / "misspelt")


def test_a_default_that_is_given_overrules_the_inherited_option(tmp_path):
    edges, out = tmp_path / "edges.parquet", tmp_path / "out"
    graphs.edge_table(graphs.tangle()).to_parquet(edges)
    embed(edges, self_loops="keep", out=out)
    for given, expected in (({}, "keep"), ({"self_loops": "drop"}, "drop")):
        result = embed(edges, out=out, follow=out, overwrite=True, **given)
        assert result.manifest["parameters"]["self_loops"] == expected

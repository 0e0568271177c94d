"""`--warm-start`."""

import numpy as np
import pandas as pd
import pytest

from dask_dirembed import ConvergenceError, EmbeddingWarning, InputError, embed
from dask_dirembed.commands.generate.generate import KINDS
from dask_dirembed.commands.generate.recipe import Recipe
from tests import graphs
from tests.dense import Dense, table, vectors


def perturbed(edges, n):
    """1% of the edges change, some nodes leave, and as many arrive beside others."""
    random = np.random.default_rng(1)
    edges = edges.sample(frac=0.995, random_state=1)
    edges["weight"] = edges["weight"] * np.where(random.random(len(edges)) < 0.005, 2, 1)
    leaving, copied = random.choice(n, (2, n // 1000), replace=False)
    arriving = edges[edges.src.isin(copied)].assign(src=lambda rows: rows.src + n)
    return pd.concat([edges[~(edges.src.isin(leaving) | edges.dst.isin(leaving))], arriving])


@pytest.mark.parametrize("kind", ["manifold", "social"])
def test_a_warm_start_flips_no_axis_and_saves_products(tmp_path, kind):
    part = KINDS[kind](Recipe(30_000, 0), 0)
    edges = pd.DataFrame({"src": part.source, "dst": part.target, "weight": part.weight})
    previous, current = table(embed(edges, out=tmp_path)), perturbed(edges, 30_000)
    warm, cold = embed(current, warm_start=tmp_path, partitions=3), embed(current)
    assert warm.manifest["solver"]["products"] <= cold.manifest["solver"]["products"]
    np.testing.assert_allclose(1 - warm.eigenvalues, 1 - cold.eigenvalues, rtol=1e-3)
    measured = [table(warm)[f"phi_{k}"].corr(previous[f"phi_{k}"]) for k in (1, 2, 3)]
    assert min(measured) > 0.9
    np.testing.assert_allclose(warm.manifest["warm_start"]["correlations"], measured)


@pytest.mark.parametrize("solver", ["lanczos", "lobpcg", "randomized"])
def test_an_unchanged_graph_converges_at_once(tmp_path, processes, solver):
    first = embed(graphs.tangle(), out=tmp_path, solver=solver)
    with processes.as_current():
        again = embed(graphs.tangle(), warm_start=tmp_path, solver=solver, partitions=3)
    assert again.manifest["solver"]["iterations"] == 0
    np.testing.assert_allclose(table(again), table(first), atol=1e-9)


def test_the_previous_signs_override_the_sign_rule(tmp_path):
    A = np.eye(60, k=1)
    A[0, 1] = 1.1
    previous = table(embed(A, 1, alpha=0, out=tmp_path))
    mirrored = A[::-1, ::-1]
    assert table(embed(mirrored, 1, alpha=0))["phi_1"].corr(previous["phi_1"]) < -0.99
    current = table(embed(mirrored, 1, alpha=0, warm_start=tmp_path))
    assert current["phi_1"].corr(previous["phi_1"]) > 0.99
    assert vectors(current, "field")[1:-1].mean() * vectors(previous, "field")[1:-1].mean() < 0


@pytest.mark.parametrize("solver", ["lanczos", "lobpcg", "randomized"])
@pytest.mark.parametrize(("dimensions", "bridge"), [(2, 0.01), (5, 0.01), (3, 1e-12)])
def test_an_eigenvector_that_the_previous_result_lacked_is_found(
    tmp_path, solver, dimensions, bridge
):
    A = np.pad(graphs.tangle(200), (0, 2))
    embed(A, 3, out=tmp_path)
    A[200, 201] = A[201, 200] = 1
    A[0, 200] = bridge
    with pytest.warns(EmbeddingWarning, match="changed their meaning"):
        result = embed(A, dimensions, warm_start=tmp_path, solver=solver)
    np.testing.assert_allclose(result.eigenvalues, Dense(A).eigenvalues(1)[:dimensions], rtol=1e-5)


def test_a_search_that_was_cut_short_is_not_accepted(tmp_path):
    A = graphs.tangle(200)
    embed(A, 3, out=tmp_path, tol=1e-7)
    A[0, 1] *= 1.0001
    with pytest.raises(ConvergenceError, match="missed eigenvector"):
        embed(A, 3, warm_start=tmp_path, solver="lobpcg", max_iterations=3)


def test_ids_match_across_types_or_not_at_all(tmp_path):
    edges = graphs.edge_table(graphs.tangle())
    embed(edges.astype({"src": "int16", "dst": "int16"}), out=tmp_path)
    for kind in (int, str):
        result = embed(edges.astype({"src": kind, "dst": kind}), warm_start=tmp_path)
        assert result.manifest["warm_start"]["nodes_matched"] == 110
    with pytest.raises(InputError, match="No node"):
        embed(edges + 1000, warm_start=tmp_path)


def test_the_same_degrees_do_not_pass_for_the_same_graph():
    """The previous axes are still eigenvectors, but no longer the leading ones."""
    ring, same = graphs.ring(12), np.eye(12)
    before, A = (x * np.kron(ring, same) + np.kron(same, ring) for x in (0.8, 1.2))
    result = embed(A, 2, warm_start=embed(before, 2))
    np.testing.assert_allclose(result.eigenvalues, Dense(A).eigenvalues(1)[:2])

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dask_dirembed import EmbeddingWarning, embed
from dask_dirembed.method.coordinates import find_coordinates
from dask_dirembed.method.diffusion import Operators
from dask_dirembed.method.outputs import Outputs
from dask_dirembed.options import Method, Solving
from tests import graphs
from tests.dense import Dense, table, vectors
from tests.method.matrices import matrices

RANDOM = np.random.default_rng(0)


def circles(count, n):
    angles = RANDOM.uniform(0, 2 * np.pi, (n, count))
    return np.c_[np.cos(angles), np.sin(angles)]


@pytest.mark.parametrize(("d", "regularization"), [(3, 0), (9, 0.1)])
def test_metric_and_speed_match_their_definitions(on_processes, d, regularization):
    A = graphs.tangle()
    result = embed(A, d, metric=True, regularization=regularization, partitions=3)
    nodes, H = table(result), Dense(A, regularization).h_ss(1)
    Phi, field = vectors(nodes, "phi"), vectors(nodes, "field")
    G = (np.einsum("ij,jk,jl->ikl", H, Phi, Phi) - np.einsum("ik,il->ikl", H @ Phi, H @ Phi)) / 2
    for k, m in zip(*np.triu_indices(d), strict=True):
        assert_allclose(nodes[f"metric_{k + 1}_{m + 1}"], G[:, k, m], atol=1e-12)
    values, axes = np.linalg.eigh(G)
    top = slice(-result.manifest["intrinsic_dimension"], None)
    squares = np.einsum("ik,ikl->il", field, axes) ** 2 / np.where(values > 1e-11, values, np.inf)
    assert_allclose(nodes["speed"], np.sqrt(squares[:, top].sum(axis=1)), rtol=1e-5)


def test_the_model_fits_the_sphere(sphere):
    edges, truth = sphere
    result = embed(edges, metric=True)
    limit = np.sqrt(0.01) / 4 * np.hypot(truth["field_x"], truth["field_y"]).set_axis(truth["node"])
    assert (table(result)["speed"] / limit).median() == pytest.approx(1, abs=0.1)
    assert result.manifest["intrinsic_dimension"] == 2
    assert result.manifest["fit"]["r2"] >= 0.9
    assert result.manifest["fit"]["r2_divergence"] < 0.2
    assert not result.manifest["warnings"]


@pytest.mark.parametrize("options", [{}, {"estimator": "skew", "smooth": 1}])
def test_random_directions_are_not_explained(sphere, options):
    edges, _ = sphere
    src, dst = edges["src"], edges["dst"]
    flipped = (
        np.random.default_rng(0).random((4000, 4000))[np.minimum(src, dst), np.maximum(src, dst)]
        < 0.5
    )
    edges = edges.assign(src=np.where(flipped, dst, src), dst=np.where(flipped, src, dst))
    with pytest.warns(EmbeddingWarning, match="The arrows are noise"):
        assert embed(edges, metric=True, **options).manifest["fit"]["r2"] <= 0.05


def test_a_sparse_graph_is_not_scored_on_the_edges_that_were_fitted():
    """With so few neighbours, a field fitted on an edge would largely reproduce it."""
    A = graphs.model(circles(2, 1500), 0.012).toarray() > 0
    one_way = np.triu(RANDOM.random(A.shape) < 0.5)
    fit = embed(A & (one_way | np.tril(~one_way.T)), 4, metric=True).manifest["fit"]
    assert max(fit["r2"], fit["r2_divergence"]) < 0.01


def test_divergence_explains_a_ranking_that_the_field_does_not(processes):
    rank = RANDOM.normal(size=300)
    A = (RANDOM.random((300, 300)) < 0.1) * (rank[:, None] > rank) + np.eye(300)
    options = {"metric": True, "self_loops": "keep", "solver": "dense"}
    with pytest.warns(EmbeddingWarning, match="read `divergence` instead"):
        fit = embed(A, **options).manifest["fit"]
    assert fit["r2_divergence"] > 0.5 > 0.1 > fit["r2"]
    with processes.as_current():
        assert embed(A, partitions=3, **options).manifest["fit"] == pytest.approx(fit)


SHAPES = {
    "curve": (circles(1, 600), 0.01, 1),
    "flat torus": (circles(2, 3000), 0.05, 2),
    "coarse curve": (circles(1, 300), 0.03, 1),
    "solid": (RANDOM.random((3000, 3)), 0.008, 3),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_intrinsic_dimension(shape):
    X, epsilon, dimension = SHAPES[shape]
    operators = Operators(*matrices(graphs.model(X, epsilon)), regularization=0)
    Phi, laplacian_values, *_ = find_coordinates(operators, 8, 1.0, Solving())
    for d in (3, 8):
        metric = Outputs(operators, Phi, d, Method()).metric
        assert metric.dimension(laplacian_values[:d]) == dimension


@pytest.mark.parametrize("d", [3, 8])
def test_a_symmetric_graph_has_a_dimension_but_no_fit(d):
    X, epsilon, dimension = SHAPES["coarse curve"]
    manifest = embed(graphs.model(X, epsilon), d, metric=True).manifest
    assert manifest["intrinsic_dimension"] == dimension
    assert manifest["fit"]["r2"] is None


@pytest.mark.parametrize(
    ("A", "d", "reason"),
    [
        (graphs.ring(), 2, "from coordinate 2 to 3"),
        (graphs.torus(), 4, "from coordinate 4 to 5"),
        (graphs.planted([40] * 6, 0.5)[0], 5, "from coordinate 5 to 6"),
        (graphs.barbell(1), 1, "from coordinate 1 to 2"),
        (graphs.complete(), 3, "no clear jump"),
        (graphs.three_nodes(), 2, "no clear jump"),
    ],
)
def test_the_spectrum_chooses_the_coordinates(A, d, reason):
    result = embed(A, "auto")
    assert result.coordinates.shape == (len(A), d)
    assert reason in result.manifest["dimensions"]["reason"]
    assert_allclose(result.eigenvalues, Dense(A).eigenvalues(1)[:d], atol=1e-6)

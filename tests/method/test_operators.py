import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

from dask_dirembed import InputError, read_graph
from tests import graphs
from tests.dense import Dense

NAMES = ["h_ss", "h_aa", "h_as", "h_sa"]


@pytest.mark.parametrize(
    ("cluster", "alpha", "regularization"),
    [("on_threads", 1, 0), ("on_threads", 0, 0.3), ("on_processes", 0.4, 0)],
)
def test_each_operator_matches_its_definition(request, cluster, alpha, regularization):
    request.getfixturevalue(cluster)
    graph = read_graph(graphs.dag(), partitions=4)
    order = graph.nodes.compute()
    dense = Dense(graphs.dag()[np.ix_(order, order)], regularization)
    X = da.random.default_rng(0).random((130, 3), chunks=(17, 2))
    values = X.compute(scheduler="sync")
    for name in NAMES:
        H, expected = getattr(graph, name)(alpha, regularization), getattr(dense, name)(alpha)
        once, twice = da.compute(H @ X, H.dot(H @ order))
        assert_allclose(once, expected @ values, rtol=1e-11)
        assert_allclose(twice, expected @ expected @ order, rtol=1e-11)
    with pytest.raises(InputError, match="130 nodes"):
        H @ X[1:]


@pytest.mark.parametrize("alpha", [0, 0.5, 1])
def test_their_limits_on_a_circle(alpha):
    """The density is exp(-U), and the field r runs along the circle."""
    epsilon, even = 0.002, np.arange(1500) * 2 * np.pi / 1500
    angles = even + 0.3 * np.sin(even)
    X, speeds = np.c_[np.cos(angles), np.sin(angles)], 1 + 0.5 * np.sin(angles)
    A = graphs.model(X, epsilon, speeds[:, None] * X @ [[0, 1], [-1, 0]], reach=5)
    # With each node's own term, the sums are quadratures of the paper's integrals.
    graph = read_graph(A + np.eye(len(X)), self_loops="keep")
    order = graph.nodes.compute()
    t, r, dU = (
        angles[order],
        speeds[order],
        (-0.3 * np.sin(even) / (1 + 0.3 * np.cos(even)) ** 2)[order],
    )
    f, df, dr = np.sin(2 * t), 2 * np.cos(2 * t), 0.5 * np.cos(t)
    diffusion, source = -4 * f - 2 * (1 - alpha) * dU * df, (dr / 2 - (1 - alpha) * r * dU) * f
    limits = {
        "h_ss": diffusion,
        "h_aa": diffusion + r * df,
        "h_as": diffusion - source,
        "h_sa": diffusion + r * df + source,
    }
    for name, limit in limits.items():
        generator = ((getattr(graph, name)(alpha) @ f).compute() - f) * 4 / epsilon
        assert_allclose(generator, limit, atol=0.03, err_msg=name)

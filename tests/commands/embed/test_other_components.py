import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from dask_dirembed import EmbeddingWarning, embed
from dask_dirembed.graph import layout
from tests import graphs
from tests.dense import table

SIZES = [450, 420, 230, 30, 30, 7, 3]


@pytest.mark.parametrize(
    ("block_load", "options"),
    [(3e6, {}), (8000, {"regularization": 0.3, "alpha": 0.5, "smooth": 1, "partitions": 2})],
    ids=["packed", "in SPMD runs"],
)
def test_each_component_is_embedded_as_if_alone(monkeypatch, block_load, options):
    monkeypatch.setattr(layout, "_BLOCK_LOAD", block_load)
    monkeypatch.setattr(layout, "_MIN_BLOCK_LOAD", min(block_load / 8, 4e5))
    parts = [graphs.tangle(n, max(0.02, 2 / n), seed) for seed, n in enumerate(SIZES)]
    A = sp.block_diag([[[0, 1], [0, 0]], *parts[::-1], [[0]]]).tocsr()
    x, options = np.sin(np.arange(A.shape[0])), options | {"tol": 1e-8}
    with pytest.warns(EmbeddingWarning, match="3 of 1,173 nodes were left out.*at least 3"):
        result = embed(A, 2, components="each", positions=x, metric=True, **options)
    assert result.manifest["counts"]["components_embedded"] == len(SIZES)
    for _, nodes in table(result).groupby("component"):
        if len(nodes) <= 2:
            assert nodes.filter(regex="phi|density|speed").isna().all(axis=None)
            continue
        own = nodes.index.to_numpy()
        alone = table(embed(A[own][:, own], 2, positions=x[own], metric=True, **options))
        columns = alone.columns.drop("component")
        assert_allclose(nodes[columns], alone[columns], atol=1e-4)


def test_each_component_keeps_its_signs(tmp_path):
    def with_first_edge(weight):
        path = np.eye(10, k=1)
        path[0, 1] = weight
        return sp.block_diag([np.eye(30, k=1), path])

    before = table(embed(with_first_edge(1.01), 1, components="each", out=tmp_path))
    cold, warm = (
        table(embed(with_first_edge(0.99), 1, components="each", warm_start=x))
        for x in (None, tmp_path)
    )
    assert cold["phi_1"][30:].corr(before["phi_1"]) < -0.99
    assert warm["phi_1"][30:].corr(before["phi_1"]) > 0.99


def test_very_many_components_take_few_tasks():
    result = embed(sp.kron(sp.eye(30_000), graphs.ring(4)), 2, components="each")
    assert result.manifest["compute"]["dask_tasks"] < 50
    assert_allclose(table(result)["density"], 0.25)

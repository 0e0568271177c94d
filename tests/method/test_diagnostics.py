import numpy as np
import pytest

from dask_dirembed import EmbeddingWarning, embed
from tests import graphs


def test_a_dangling_pair_is_reported_and_the_remedy_works():
    A = np.pad(np.sign(graphs.tangle(300, density=0.1)), (0, 2))
    A[300, 301] = A[301, 300] = A[0, 300] = 1
    with pytest.warns(EmbeddingWarning, match=r"phi_1 on about [23]\b.*regularization"):
        embed(A, 1)
    assert embed(A, 1, regularization=1).manifest["warnings"] == []


@pytest.mark.parametrize("dimensions", [1, 3])
@pytest.mark.parametrize("bridge", [1, 1e-9])
def test_a_near_cut_is_reported(bridge, dimensions):
    with pytest.warns(EmbeddingWarning, match=r"nearly cut in two.*regularization"):
        embed(graphs.barbell(bridge), dimensions)


@pytest.mark.parametrize("A", [graphs.ring(1000), graphs.torus(30), np.eye(900, k=1)])
def test_a_manifold_with_eigenvalues_near_1_is_not_reported(A):
    assert embed(A).manifest["warnings"] == []

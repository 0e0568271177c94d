"""The Procrustes rotation, on arrays."""

import numpy as np
from numpy.testing import assert_allclose

from dask_dirembed.method.diffusion import Operators
from dask_dirembed.method.procrustes import Overlap, procrustes
from tests import graphs
from tests.dense import Dense
from tests.method.matrices import matrices


def test_new_nodes_do_not_count_in_the_overlap():
    """On the common nodes the previous axes are an exact rotation, whatever the new nodes hold."""
    A = graphs.tangle()
    random = np.random.default_rng(0)
    Phi = random.normal(size=(len(A), 3))
    rotation = np.linalg.qr(random.normal(size=(3, 3)))[0]
    known = np.arange(len(A)) % 2 == 0
    previous = Phi @ rotation * known[:, None]

    overlap = Overlap.of(Operators(*matrices(A), regularization=0), 1.0, Phi, previous, known)
    R = procrustes(overlap.cross)
    assert_allclose(R, rotation, atol=1e-7)
    assert_allclose(overlap.correlations(R), 1)
    assert overlap.spans_previous_axes()
    pi = Dense(A).V(1).sum(axis=1) / Dense(A).V(1).sum()
    assert_allclose(overlap.current, Phi[known].T * pi[known] @ Phi[known])

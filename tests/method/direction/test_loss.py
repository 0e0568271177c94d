"""The loss, its gradient and the Hodge split, against dense transcriptions of their formulas."""

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

from dask_dirembed import embed
from dask_dirembed.linalg.spill import SpillBuffer
from dask_dirembed.method.direction.cross_validation import make_folds
from dask_dirembed.method.direction.loss import Loss, Penalties
from dask_dirembed.method.validation.pairs import Pairs
from dask_dirembed.options import Options
from dask_dirembed.pipeline.graph_only import read_graph
from dask_dirembed.runtime.comm.communicator import Communicator
from dask_dirembed.runtime.progress import Progress
from tests import graphs
from tests.dense import table, vectors
from tests.method.direction.in_memory import coordinates

PENALTIES = Penalties(potential=0.7, rotation=0.05, field=2.0, roughness=0.3)


def pairs_of(A):
    """The product's pairs, in one block whose rows are those of A."""
    region = read_graph(A, Options(), Progress()).largest
    rows = region.rows(Communicator())
    assert region.nodes(rows).tolist() == list(range(A.shape[0]))
    A, S = (region.matrix(name, rows, SpillBuffer()) for name in "AS")
    return Pairs.of(A, S, region.nodes(rows), seed=0)


def projected(Phi):
    return Phi / np.sqrt(np.sum(Phi**2, axis=1, keepdims=True) + Phi.shape[1] / 4)


def circulation(v, Psi):
    return np.einsum("ijk,ijk->ij", v[:, None] + v, Psi - Psi[:, None]) / 2


class DenseLoss:
    def __init__(self, A, Phi, held_out):
        S = (A + A.T) / 2
        self.lean = np.divide(A - S, S, np.zeros_like(S), where=S > 0)
        self.t = S / S[S > 0].mean()
        self.training = self.t * ~(held_out | held_out.T)
        self.Psi = Psi = projected(Phi)
        steps = (Psi - Psi[:, None]) ** 2
        self.lengths = steps.sum(axis=2)
        energy = np.einsum("ij,ijk->ik", self.t, steps)
        degree = self.t.sum(axis=1)
        self.step = energy.sum(axis=1) / degree + 0.3 * energy.sum() / degree.sum()
        roughness = energy.sum(axis=0) / (degree @ Psi**2)
        R = roughness + roughness[:, None]
        self.R = R / R.sum() * np.sum((Psi**2).T @ energy) / 2

    def __call__(self, B, u, w):
        B = (B - B.T) / 2
        v = self.Psi @ B + w
        z = u - u[:, None] + circulation(v, self.Psi)
        roughness = self.t * self.lengths * np.sum((v - v[:, None]) ** 2, axis=2)
        squares = (
            PENALTIES.potential * u @ u
            + PENALTIES.rotation * np.sum(self.R * B**2)
            + PENALTIES.field * self.step @ np.sum(w**2, axis=1)
            + PENALTIES.roughness * roughness.sum() / 2
        )
        # Each pair is in these matrices twice.
        return np.sum(self.training * (np.log(np.cosh(z)) - self.lean * z)) / 2 + squares / 2


@pytest.fixture(scope="module")
def losses():
    """Both losses with a fifth of the pairs held_out, the dense one as a function of one vector."""
    A = graphs.tangle(14, 0.4)
    Phi = np.random.default_rng(0).normal(size=(14, 8))
    loss = Loss(pairs_of(A), Phi)
    fold = make_folds(loss, loss.pairs, Phi)[0]
    held_out = np.zeros(A.shape, bool)
    held_out[fold.held_out.i, fold.held_out.j] = True
    assert held_out.any()
    dense = DenseLoss(A, Phi, held_out)
    return loss, fold.training, lambda x: dense(*loss.split(x))


def test_the_gradient_is_that_of_the_dense_loss(losses):
    loss, training, dense = losses
    x = loss.start(PENALTIES)
    x[:] = np.random.default_rng(1).normal(0, 0.3, len(x))
    B = loss.split(x)[0]
    B -= B.T.copy()
    loss.gradient(x, PENALTIES, training, gradient := np.empty_like(x))
    assert_allclose(gradient, scipy.optimize.approx_fprime(x.astype(float), dense), atol=1e-3)


def test_the_minimum_is_that_of_the_dense_loss(losses):
    loss, training, dense = losses
    x = loss.start(PENALTIES)
    best = scipy.optimize.minimize(
        dense, x.astype(float), method="L-BFGS-B", options={"maxfun": 1e5}
    )
    loss.minimize(x, PENALTIES, training, 1e-8)
    assert dense(x.astype(float)) == pytest.approx(best.fun, rel=1e-5)
    assert_allclose(x, best.x, atol=5e-3)


def test_the_potential_takes_the_whole_gradient_of_the_circulation():
    """Weights that converge on a point, and turn round it."""
    X = np.random.default_rng(0).random((600, 2)) - 0.5
    X = X[np.hypot(*X.T) < 0.5]
    A = graphs.model(X, 0.004, X @ [[-10, 10], [-10, -10]]).toarray().clip(0)
    result = embed(A, 8, direction=True)
    nodes = table(result)
    lean = (A - A.T) / np.maximum(A + A.T, 1e-300)
    S = np.minimum(A + A.T, result.manifest["direction"]["weight_cap"] or np.inf) / 2
    c = circulation(vectors(nodes, "circulation"), projected(vectors(nodes, "phi")))
    L = np.diag(S.sum(axis=1)) - S
    g, of_the_leans = (np.linalg.lstsq(L, flow.sum(axis=0))[0] for flow in (S * c, S * lean))
    assert g.std() > 0.2 * nodes["potential"].std()
    assert (nodes["circulation_offset"] - g).std() < 1e-3 * g.std()
    assert nodes["potential"].corr(pd.Series(of_the_leans)) > 0.95


def test_a_fold_is_predicted_from_coordinates_that_its_pairs_did_not_shape():
    """A link draws its ends together. The truth is from the graph without the fold's links."""
    A = graphs.hops(600, 4).toarray()
    Phi = coordinates(A, 32, alpha=0)
    loss = Loss(pairs_of(A), Phi)
    fold = make_folds(loss, loss.pairs, Phi)[0]
    i, j = fold.held_out.i, fold.held_out.j
    A[i, j] = A[j, i] = 0
    model = loss.model(loss.start(PENALTIES))
    uncorrected, corrected, truth = (
        np.mean(np.sum((Psi[i] - Psi[j]) ** 2, axis=1))
        for Psi in (
            model.Psi,
            fold.with_own_coordinates(model).Psi,
            projected(coordinates(A, 32, alpha=0)),
        )
    )
    assert uncorrected < 0.9 * truth
    assert abs(corrected - truth) < abs(uncorrected - truth) / 2

from collections import deque

import numpy as np
import pytest

from dask_dirembed.runtime.comm.communicator import Communicator
from dask_dirembed.solvers import lbfgs
from dask_dirembed.solvers.lbfgs import minimize


def test_lbfgs_finds_the_minimum_from_far_away():
    random = np.random.default_rng(0)
    D = random.normal(size=(200, 30))
    best = random.normal(size=30) / 5
    observed = np.tanh(D @ best)

    def gradient(x, out):
        out[:] = D.T @ (np.tanh(D @ x) - observed)

    x, first = np.full((2, 30), 3, np.float32)
    gradient(x, first)
    scale = np.full(30, 1 / 200, np.float32)
    steps = minimize(Communicator(), gradient, x, first, scale, slice(None), 1e-9)
    assert x == pytest.approx(best, abs=1e-3)
    assert steps < 200


@pytest.mark.parametrize("count", range(5))
def test_the_step_is_that_of_dense_bfgs_updates(count):
    random, n = np.random.default_rng(count), 21
    root = random.normal(size=(n, n))
    g, scale = random.uniform(0.5, 2, (2, n)).astype(np.float32)
    H, history = np.diag(0.3 * scale), deque()
    for step in random.normal(size=(count, n)).astype(np.float32):
        change = (step + root @ root.T @ step / n).astype(np.float32)
        inner_products = np.array([*(pair.step @ change for pair in history), step @ change])
        history.append(lbfgs._CorrectionPair(step, change, inner_products))
        V = np.eye(n) - np.outer(change, step) / inner_products[-1]
        H = V.T @ H @ V + np.outer(step, step) / inner_products[-1]
    direction = np.empty(n, np.float32)
    lbfgs._quasi_newton_step(
        lbfgs._Vectors(Communicator(), n, slice(None)), g, scale, 0.3, history, direction
    )
    assert direction == pytest.approx(-H @ g, abs=1e-5)

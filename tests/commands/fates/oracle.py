"""The definitions of docs/fates.md, by a direct solve."""

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree


def table(**nodes):
    rows = [(node, label) for label, some in nodes.items() for node in some]
    return pd.DataFrame(rows, columns=["node", "label"])


def direct(A, targets, lifetime=None, order="MMD_AT_PLUS_A"):
    A = sp.csr_array(A, dtype=float)
    A.eliminate_zeros()
    n = A.shape[0]
    marks = pd.get_dummies(targets.set_index("node").label).reindex(range(n), fill_value=False)
    out = A.sum(axis=1)
    live = (out > 0) & ~marks.any(axis=1).to_numpy()
    if lifetime is None:
        live &= np.isfinite(dijkstra(A.T, indices=targets.node, min_only=True, unweighted=True))
    going = live * (1 - 1 / (lifetime or np.inf))
    Q = sp.diags_array(going / np.where(live, out, 1)) @ A
    factor = splu(sp.csc_array(sp.eye_array(n) - Q), order, 0, options={"SymmetricMode": True})
    chances = pd.DataFrame(factor.solve(marks.to_numpy(float)), columns=marks.columns)
    return chances.add_prefix("fate_").assign(
        fate_none=1 - chances.sum(axis=1),
        steps=factor.solve(going * 1.0),
        visits=factor.solve(np.full(n, 1 / n), "T"),
    )


def assert_agrees(found, right, bound=1e-6):
    chances = found.filter(like="fate_")
    assert set(chances) == set(right.filter(like="fate_"))
    assert (chances >= 0).all(axis=None)
    np.testing.assert_allclose(chances.sum(axis=1), 1, rtol=0, atol=1e-14)
    np.testing.assert_allclose(chances, right[chances.columns], rtol=0, atol=bound + 1e-9)
    for name in ("steps", "visits"):
        np.testing.assert_allclose(found[name], right[name], rtol=bound + 1e-9, atol=1e-12)


def assert_right(result, A, targets, lifetime=None, **solving):
    """It must be within the bound that it claims."""
    bound = result.manifest["error_bound"]
    assert bound <= 1e-6
    assert_agrees(pd.read_parquet(result.path), direct(A, targets, lifetime, **solving), bound)


def wells(n, depth, seed=0):
    """A square of eddies, in every other of which a walker is held for about e^(2 depth) steps."""
    X = np.random.default_rng(seed).random((n, 2))
    near = KDTree(X).query(X, 9)[1][:, 1:]
    W = sp.csr_array((np.ones(near.size), (np.repeat(np.arange(n), 8), near.ravel())), (n, n))
    i, j = (W + W.T).nonzero()
    sin, cos = np.sin(6 * np.pi * X), np.cos(6 * np.pi * X)
    height = depth * sin.prod(axis=1)
    current = np.c_[sin[:, 0] * cos[:, 1], -cos[:, 0] * sin[:, 1]]
    step = X[j] - X[i]
    along = (step * current[i]).sum(axis=1) / np.linalg.norm(step, axis=1)
    return sp.csr_array((np.exp((height[i] - height[j]) / 2 + 1.5 * along), (i, j)), (n, n))

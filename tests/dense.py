"""docs/method.md transcribed with dense matrices, sharing no code with the package."""

import numpy as np
from numpy.testing import assert_allclose


def row_normalized(matrix):
    return matrix / matrix.sum(axis=1, keepdims=True)


class Dense:
    def __init__(self, A, regularization=0.0, keep_loops=False):
        A = np.array(A, float)
        if not keep_loops:
            np.fill_diagonal(A, 0)
        A /= A.max()
        self.A = A + regularization * A.sum() / len(A) ** 2
        self.S = (self.A + self.A.T) / 2
        self.q = self.S.sum(axis=1)
        self.sink = self.A.sum(axis=1) == 0
        self.p = np.where(self.sink, self.q, self.A.sum(axis=1))

    def V(self, alpha):
        return self.S / np.outer(self.q, self.q) ** alpha

    def T(self, alpha):
        return self.A / np.outer(self.p, self.p) ** alpha

    def h_ss(self, alpha):
        return row_normalized(self.V(alpha))

    def h_aa(self, alpha):
        return row_normalized(self.T(alpha) + np.diag(self.sink))

    def h_as(self, alpha):
        total = (self.T(alpha) + np.diag(self.sink)).sum(axis=1, keepdims=True)
        H = self.S / np.outer(self.p, self.p) ** alpha / total
        return np.where(self.sink[:, None], np.eye(len(H)), H)

    def h_sa(self, alpha):
        return self.A / np.outer(self.q, self.q) ** alpha / self.V(alpha).sum(axis=1, keepdims=True)

    def drift(self, alpha, estimator):
        """The matrix that takes coordinates to the field."""
        if estimator == "paper":
            return (self.h_aa(alpha) - self.h_ss(alpha)) / 2
        K = self.h_sa(alpha) - self.h_ss(alpha)
        return (K - np.diag(K.sum(axis=1))) / 2

    def eigenvalues(self, alpha):
        root = np.sqrt(self.V(alpha).sum(axis=1))
        return np.linalg.eigvalsh(self.V(alpha) / np.outer(root, root))[-2::-1]


def table(result):
    return result.nodes.compute(scheduler="sync").set_index("node")


def vectors(nodes, prefix):
    return nodes.filter(regex=f"^{prefix}_[0-9]+$").to_numpy()


def assert_follows_the_method(
    result,
    A,
    alpha=1.0,
    regularization=0.0,
    smooth=0,
    tol=1e-3,
    self_loops="drop",
    estimator="paper",
):
    """`A` is the largest component, in the order of its ids."""
    dense = Dense(A, regularization, self_loops == "keep")
    nodes = table(result).dropna()
    Phi, values, H = vectors(nodes, "phi"), result.eigenvalues, dense.h_ss(alpha)
    pi = dense.V(alpha).sum(axis=1) / dense.V(alpha).sum()
    allowed = np.maximum(tol * (1 - values), 1e-11)

    assert np.all(np.abs(values - dense.eigenvalues(alpha)[: len(values)]) <= allowed)
    residuals = np.sqrt(pi @ (H @ Phi - Phi * values) ** 2)
    assert np.all(residuals <= allowed)
    assert_allclose(result.manifest["residuals"], residuals, rtol=1e-3, atol=1e-12)
    basis = np.c_[np.ones(len(pi)), Phi]
    assert_allclose(basis.T * pi @ basis, np.eye(len(values) + 1), atol=1e-9)
    assert np.all(Phi.max(axis=0) >= -Phi.min(axis=0))

    smoothing = np.linalg.matrix_power(H, smooth)
    expected = {
        "field": smoothing @ dense.drift(alpha, estimator) @ Phi,
        "flow": smoothing @ (dense.h_aa(0) - dense.h_ss(1)) @ Phi / 2,
    }
    for name, wanted in expected.items():
        assert_allclose(vectors(nodes, name), wanted, atol=1e-11 * np.abs(Phi).max())
    divergence = (dense.A - dense.S) @ (1 / dense.q) / (dense.S @ (1 / dense.q))
    assert_allclose(nodes["divergence"], smoothing @ divergence, atol=1e-12)
    assert_allclose(nodes["density"], dense.q / dense.q.sum(), rtol=1e-11)
    assert_allclose(nodes["stationary"], pi, rtol=1e-11)

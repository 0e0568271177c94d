"""The Nyström extension: a new node's edges to known nodes give one more row of each operator.

The notation is that of `docs/method.md`: A holds the weights, S is its symmetric part, q = S 1 the
degrees, and p = A 1 the out-degrees.
"""

from dataclasses import dataclass

import numpy as np

from ...linalg.matrix import Matrix
from ...linalg.partition import RowPartition, padded
from ...method import fields
from ...method.diffusion import OperatorName
from ...options import Method
from ...runtime.comm.communicator import cached_property

# Derived: dividing by less would leave under half of float64's digits.
_MIN_EIGENVALUE = 1e-8
# Guess: dividing by a smaller eigenvalue amplifies the noise in a new node's edges too much.
_WEAK_EIGENVALUE = 0.1
# Derived: a rotated axis that takes this share of its variance from such an eigenvector gets a
# tenth of that eigenvector's noise.
_WEAK_SHARE = 0.01

Scale = tuple[str, float]
"""A degree, "q" or "p", and the power α by which an operator divides by it."""


@dataclass(frozen=True)
class KnownNodes:
    """The stored values of some nodes. A `density` of 0 marks a node that the embedding lacks."""

    density: np.ndarray
    out_share: np.ndarray  # A 1 / Σq, without regularization
    values: dict[str, np.ndarray]  # "phi", and any others that new nodes take from neighbours

    def weights(self, n: int, method: Method) -> dict[Scale, np.ndarray]:
        """Return the operators' column scales, which are 0 for a node that is not known."""
        tau = method.regularization
        known = self.density > 0
        q = np.where(known, self.density * n, 1)
        p = self.out_share * n + tau / (1 + tau)
        degrees = {"q": q, "p": np.where(p > 0, p, q)}
        scales = ("q", method.alpha), ("p", method.alpha), ("q", 1.0), ("p", 0.0)
        return {
            (name, alpha): np.where(known, degrees[name] ** -alpha, 0) for name, alpha in scales
        }

    def sums(self, n: int, method: Method) -> dict[tuple[Scale, str], np.ndarray]:
        """Return the scaled sums of these nodes' values, for the rank-one regularization."""
        values = self.values | {"1": np.ones(len(self.density))}
        weights = self.weights(n, method)
        return {(scale, x): weights[scale] @ values[x] for scale in weights for x in values}


@dataclass(frozen=True)
class EmbeddingTotals:
    """The totals and options of the stored embedding that the extension needs."""

    method: Method
    eigenvalues: np.ndarray
    rotation_back: np.ndarray | None  # maps axes that --follow rotated back to eigenvectors
    n: int
    total_degree: float  # Σq
    sums: dict[tuple[Scale, str], np.ndarray] | None  # `Known.sums` over all nodes, if regularised

    @property
    def constant(self) -> float:
        """The constant that regularization adds to every entry of A."""
        tau = self.method.regularization
        return tau / (1 + tau) * self.total_degree / self.n**2

    def weak_axes(self) -> np.ndarray:
        """Return the axes that include an eigenvector whose eigenvalue is near 0."""
        weak = np.abs(self.eigenvalues) < _WEAK_EIGENVALUE
        return np.flatnonzero(
            weak if self.rotation_back is None else self.rotation_back**2 @ weak > _WEAK_SHARE
        )


@dataclass(frozen=True)
class _NewTransitions:
    """The transitions from each row, taken as a new node, to the known nodes."""

    A: Matrix
    S: Matrix
    known: KnownNodes
    embedding: EmbeddingTotals

    @property
    def rows(self) -> RowPartition:
        return self.S.rows

    @cached_property
    def weights(self) -> dict[Scale, np.ndarray]:
        return self.known.weights(self.embedding.n, self.embedding.method)

    @cached_property
    def diffused(self) -> np.ndarray:
        """H_ss Φ: the weighted mean of the known neighbours' coordinates."""
        return self.mean("h_ss", self.embedding.method.alpha)

    @cached_property
    def Phi(self) -> np.ndarray:
        """The new coordinates, H_ss Φ Λ⁻¹. They are NaN where an eigenvalue is too near 0."""
        eigenvalues = self.embedding.eigenvalues
        divisors = np.where(np.abs(eigenvalues) > _MIN_EIGENVALUE, eigenvalues, np.nan)
        mean, Q = self.diffused[:, : len(divisors)], self.embedding.rotation_back
        return self._padded(mean / divisors if Q is None else mean @ (Q / divisors @ Q.T))

    def mean(self, operator: OperatorName, alpha: float) -> np.ndarray:
        return self._padded(self.mean_of("phi", operator, alpha))

    def mean_of(self, name: str, operator: OperatorName, alpha: float) -> np.ndarray:
        """Apply an operator to the known values `name`. A row with nowhere to step gives 0.

        The last two letters of the operator's name are the matrix that normalises it and the matrix
        that takes the step: "a" for A, and "s" for S.
        """
        normalized_by, stepping = ({"a": self.A, "s": self.S}[x] for x in operator[-2:])
        scale = "p" if normalized_by is self.A else "q", alpha
        total = self._gather(normalized_by, scale, "1")
        mean = (self._gather(stepping, scale, name).T / np.where(total > 0, total, np.inf)).T
        if normalized_by is self.A:  # a sink's row is the identity's, so it gives its own Φ
            mean[total == 0] = self.Phi[total == 0, : mean.shape[1]]
        return np.asarray(mean)

    def excess(self, alpha: float) -> np.ndarray:
        leaving, total = (self._gather(B, ("q", alpha), "1") for B in (self.A, self.S))
        return np.asarray((leaving - total) / np.where(total > 0, total, np.inf))

    def _gather(self, B: Matrix, scale: Scale, name: str) -> np.ndarray:
        """Return each row's weighted sum of its known neighbours' values. "1" names all ones."""
        weights = self.weights[scale]
        product = B @ (weights if name == "1" else (weights * self.known.values[name].T).T)
        if self.embedding.sums is not None:
            product += self.embedding.constant * self.embedding.sums[scale, name]
        return product

    def _padded(self, X: np.ndarray) -> np.ndarray:
        return self.rows.copy(X, padded(X.shape[1]))


def extend(
    A: Matrix, S: Matrix, known: KnownNodes, embedding: EmbeddingTotals
) -> dict[str, np.ndarray]:
    """Return every row's values as a new node. They are NaN without an edge to a known node."""
    method = embedding.method
    d = len(embedding.eigenvalues)
    transitions = _NewTransitions(A, S, known, embedding)
    linked = S @ (known.density > 0).astype(np.float64)
    values = {
        "phi": transitions.Phi[:, :d],
        "density": (linked + embedding.constant * embedding.n) / embedding.total_degree,
    }
    if method.smooth:
        for name in ("field", "flow", "divergence"):
            values[name] = transitions.mean_of(name, "h_ss", method.alpha)
    else:
        values["field"] = fields.field(transitions, method)[:, :d]
        values["flow"] = fields.flow(transitions, method)[:, :d]
        values["divergence"] = fields.divergence(transitions)
    for array in values.values():
        array[linked == 0] = np.nan
    return values

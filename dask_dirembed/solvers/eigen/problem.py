"""The symmetric eigenproblem, and the other arguments and results that all eigensolvers share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from ...linalg.matrix import Matrix
from ...linalg.partition import RowPartition, padded

# The smallest residual norm that is ever required, since rounding in float64 limits it.
RESIDUAL_FLOOR = 1e-11

# The vectors in a step of block Lanczos. In float32, a row of them is one cache line.
LANCZOS_BLOCK = 16

PreconditionerKind = Literal["direct", "elimination", "multigrid"]


def targets(tol: float, laplacian_values: np.ndarray) -> np.ndarray:
    """Return the residual norm ‖M u - λ u‖ that each unit vector must reach: tol · (1 - λ)."""
    return np.maximum(tol * laplacian_values, RESIDUAL_FLOOR)


def block_width(count: int) -> int:
    """How many vectors a block solver iterates. The extra guard vectors speed up convergence."""
    return padded(count + max(4, count // 4))


def basis_size(count: int, low_memory: bool = False) -> int:
    """How many vectors Lanczos builds before it restarts. A smaller basis takes more steps."""
    return count + 16 if low_memory else max(2 * count + 8, 32)


def block_basis_size(count: int) -> int:
    """How many vectors block Lanczos builds before it restarts."""
    return (-(-2 * count // LANCZOS_BLOCK) + 4) * LANCZOS_BLOCK


@dataclass(frozen=True)
class Problem:
    """The `count` largest eigenpairs of M, apart from the known pair (1, `trivial`).

    M is symmetric with no negative entry, and `trivial` has unit norm. Solvers work with
    `laplacian_values`: the eigenvalues 1 - λ of the Laplacian L = I - M, which lie in [0, 2]. Every
    solver but LOBPCG also takes any symmetric M whose Laplacian eigenvalues lie in that interval,
    with zeros for `trivial`.

    Where eigenvalues are clustered, it is slow to make sure that none was missed. `leading` limits
    that check to the first few: given the Laplacian eigenvalues in increasing order, it returns how
    many of them matter.
    """

    M: Matrix
    trivial: np.ndarray
    count: int
    tol: float
    seed: int
    leading: Callable[[np.ndarray], int] | None = None

    @property
    def rows(self) -> RowPartition:
        return self.M.rows

    @property
    def block_width(self) -> int:
        return block_width(self.count)

    @property
    def basis_size(self) -> int:
        return basis_size(self.count, low_memory=self.M.spill.tight)

    def targets(self, laplacian_values: np.ndarray) -> np.ndarray:
        return targets(self.tol, laplacian_values)


@dataclass(frozen=True)
class Attempt:
    """The settings and the starting point of one run of an eigensolver."""

    solver: str = ""
    reason: str = ""
    # The precision of the work that only finds search directions.
    dtype: Literal["float32", "float64"] = "float32"
    preconditioner: PreconditionerKind | None = None  # LOBPCG's
    in_blocks: bool = False  # whether Lanczos is block Lanczos
    margin: float = 0.9  # the fraction of the residual targets to aim for
    # Lanczos hands over to LOBPCG if it finds a smaller Laplacian eigenvalue.
    min_laplacian_value: float = 0.0
    number: int = 0  # counts the attempts, and seeds the random vectors
    start: np.ndarray | None = None  # approximate eigenvectors, if any are known
    max_laplacian_value: float = 0.0  # the largest Laplacian eigenvalue among the `start` vectors
    # Whether `start` comes from another matrix, and so may miss an eigenvector altogether.
    warm: bool = False
    state: dict[str, Any] | None = None  # what the solver saved with `start`


class Guess(NamedTuple):
    """A warm start: approximate eigenvectors, and the products that it took to prepare them."""

    vectors: np.ndarray
    products: int
    # The previous result's leading Laplacian eigenvalues, or None if the degrees have changed.
    laplacian_values: np.ndarray | None


class Outcome(NamedTuple):
    """A solver's vectors, the requested ones first, and whether it met its stopping rule."""

    vectors: np.ndarray
    converged: bool

"""The eigenproblem that every solver is given."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from ...linalg.matrix import Matrix
from ...linalg.partition import RowPartition, padded

RESIDUAL_FLOOR = 1e-11

PreconditionerKind = Literal["direct", "elimination", "multigrid"]


def targets(tol: float, laplacian_values: np.ndarray) -> np.ndarray:
    """The residual that each unit vector must reach."""
    return np.maximum(tol * laplacian_values, RESIDUAL_FLOOR)


def block_width(count: int) -> int:
    """How many vectors a block solver iterates. Spare ones speed up the wanted."""
    return padded(count + max(4, count // 4))


def basis_size(count: int, frugal: bool = False) -> int:
    """How many vectors Lanczos builds up before it restarts. Fewer take more steps."""
    return count + 16 if frugal else max(2 * count + 8, 32)


@dataclass(frozen=True)
class Problem:
    """The `count` largest eigenpairs of M, apart from the known pair (1, `trivial`).

    M is symmetric with no negative entry. Solvers work with the eigenvalues of the Laplacian L = I
    - M, which are 1 - those of M and lie in [0, 2]. Every solver but LOBPCG also takes any
    symmetric M whose Laplacian eigenvalues lie there, with zeros for `trivial`.

    Where eigenvalues crowd, it is slow to make sure that none was missed. If only some matter,
    `leading` counts those among the increasing ones that were found.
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
        return basis_size(self.count, frugal=self.M.spill.tight)

    def targets(self, laplacian_values: np.ndarray) -> np.ndarray:
        return targets(self.tol, laplacian_values)


@dataclass(frozen=True)
class Attempt:
    """How a solver is to go about one try."""

    solver: str = ""
    reason: str = ""
    dtype: Literal["float32", "float64"] = "float32"  # of the products that only steer
    preconditioner: PreconditionerKind | None = None  # LOBPCG's
    margin: float = 0.9  # the share of the targets to aim for
    min_laplacian_value: float = 0.0  # Lanczos leaves smaller ones to a solver that does better
    number: int = 0  # varies the random vectors
    start: np.ndarray | None = None  # approximate eigenvectors, if any are known
    max_laplacian_value: float = 0.0  # among those
    warm: bool = False  # whether they stem from another graph, and may lack one altogether
    state: dict[str, Any] | None = None  # what the solver saved with them


class Guess(NamedTuple):
    """An earlier run's eigenvectors, and the number of products that went into adapting them."""

    vectors: np.ndarray
    products: int
    laplacian_values: np.ndarray | None  # that run's leading ones, if the degrees are as they were


class Outcome(NamedTuple):
    """A solver's vectors, the wanted ones first, and whether it believes that it is done."""

    vectors: np.ndarray
    settled: bool

"""The cold, the warm and the followed start, as the workers see them. See also `starts.py`.

Each `WorkerStart` says how to solve for a component's eigenvectors, and how to align those with the
previous result's axes: not at all, by flipping signs, or by a Procrustes rotation. It is sent to
every rank (in MPI's sense) and task, and so holds only the paths of the previous values.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from ...graph.ids.matched_values import Matched
from ...graph.stored_graph import Region
from ...linalg.partition import RowPartition, padded
from ...manifest.common import dimensions_of
from ...manifest.embedding import EmbeddingRecord, RotationRecord
from ...method import procrustes, warm_start
from ...method.change_detection import nodes_rewired
from ...method.coordinates import Eigenvectors, find_coordinates
from ...method.diffusion import Operators
from ...options import Solving
from ...pipeline.context import LocalPart
from ...results.columns import by_quantity
from ...solvers.eigen.problem import Guess
from ...solvers.snapshots import Snapshots, saved_iteration


@dataclass(frozen=True)
class PreviousAxes:
    """A previous result's coordinates and density, joined to the rows of this graph."""

    QUANTITIES: ClassVar[tuple[str, str]] = ("density", "phi")

    matched: Matched
    eigenvalues: list[float]  # of its largest component

    def load(self, region: Region, rows: RowPartition, d: int) -> tuple[np.ndarray, np.ndarray]:
        """Return at most d coordinates, and the density. Both are 0 at a new node."""
        X = np.nan_to_num(self.matched.load(region, rows), copy=False)
        values = by_quantity(X, self.QUANTITIES, X.shape[1] - 1)
        return values["phi"][:, :d], values["density"]

    def guess(self, part: LocalPart, operators: Operators, alpha: float, d: int) -> Guess | None:
        """Return the solver's starting vectors, if `part` is of the largest component."""
        # Another component may be wholly new, and the previous eigenvalues are not its own.
        if part.region.first_row:
            return None
        previous, density = self.load(part.region, part.rows, d)
        return warm_start.initial_guess(operators, alpha, previous, density, self.eigenvalues)


class Aligned(NamedTuple):
    """The axes of components other than the largest."""

    Phi: np.ndarray
    rewired: int = 0  # the number of nodes in those components that the previous axes no longer fit


@dataclass(frozen=True)
class WorkerStart(ABC):
    """How to find a component's d axes. The `align` methods may overwrite the eigenvectors."""

    changes_axes: ClassVar[bool]  # whether the axes can differ from the leading eigenvectors

    alpha: float

    def eigenvector_count(self, d: int) -> int:
        """Return how many eigenvectors a solver must find if it cannot add more afterwards."""
        return d

    @abstractmethod
    def solve(
        self, part: LocalPart, operators: Operators, d: int, solving: Solving
    ) -> Eigenvectors:
        """Find at least d eigenvectors of one component."""

    @abstractmethod
    def align_largest(
        self, part: LocalPart, operators: Operators, solution: Eigenvectors, record: EmbeddingRecord
    ) -> np.ndarray:
        """Return an axis for each eigenvalue in `record`, and record how they were aligned."""

    @abstractmethod
    def align_large(
        self, part: LocalPart, operators: Operators, solution: Eigenvectors, d: int
    ) -> Aligned:
        """Return the axes of another component that has an SPMD run of its own."""

    @abstractmethod
    def align_small(
        self, region: Region, rows: RowPartition, operators: Operators, Phi: np.ndarray, d: int
    ) -> Aligned:
        """Return the axes of the small components that take up the first rows of a block."""


@dataclass(frozen=True)
class ColdWorkerStart(WorkerStart):
    """Solves from random vectors, and takes the eigenvectors as they are."""

    changes_axes = False

    def solve(
        self, part: LocalPart, operators: Operators, d: int, solving: Solving
    ) -> Eigenvectors:
        return _solve(part, operators, d, self.alpha, solving, guess=None)

    def align_largest(
        self, part: LocalPart, operators: Operators, solution: Eigenvectors, record: EmbeddingRecord
    ) -> np.ndarray:
        return _leading(part.rows, solution, dimensions_of(record))

    def align_large(
        self, part: LocalPart, operators: Operators, solution: Eigenvectors, d: int
    ) -> Aligned:
        return Aligned(solution.Phi)

    def align_small(
        self, region: Region, rows: RowPartition, operators: Operators, Phi: np.ndarray, d: int
    ) -> Aligned:
        return Aligned(Phi)


@dataclass(frozen=True)
class WarmWorkerStart(WorkerStart):
    """Solves from the previous axes, and flips the eigenvectors' signs to agree with them."""

    changes_axes = True

    previous: PreviousAxes

    def solve(
        self, part: LocalPart, operators: Operators, d: int, solving: Solving
    ) -> Eigenvectors:
        guess = self.previous.guess(part, operators, self.alpha, d)
        return _solve(part, operators, d, self.alpha, solving, guess)

    def align_largest(
        self, part: LocalPart, operators: Operators, solution: Eigenvectors, record: EmbeddingRecord
    ) -> np.ndarray:
        d = dimensions_of(record)
        Phi = _leading(part.rows, solution, d)
        previous, density = self.previous.load(part.region, part.rows, d)
        record["warm_start"] = warm_start.align_signs(operators, Phi, previous, density)
        return Phi

    def align_large(
        self, part: LocalPart, operators: Operators, solution: Eigenvectors, d: int
    ) -> Aligned:
        return self.align_small(part.region, part.rows, operators, solution.Phi, d)

    def align_small(
        self, region: Region, rows: RowPartition, operators: Operators, Phi: np.ndarray, d: int
    ) -> Aligned:
        previous, _ = self.previous.load(region, rows, d)
        warm_start.align_signs_by_component(operators, Phi, previous[: len(Phi)])
        return Aligned(Phi)


@dataclass(frozen=True)
class FollowedWorkerStart(WorkerStart):
    """Solves from the previous axes, and rotates the eigenvectors onto them."""

    changes_axes = True

    previous: PreviousAxes
    used_guard_vectors: bool  # whether the previous result needed them; if so, this one uses them

    def eigenvector_count(self, d: int) -> int:
        return procrustes.with_guard_vectors(d)

    def solve(
        self, part: LocalPart, operators: Operators, d: int, solving: Solving
    ) -> Eigenvectors:
        """Find d eigenvectors, and add guard vectors if those do not span the previous axes."""
        comm, alpha = part.rows.comm, self.alpha
        count = min(self.eigenvector_count(d), part.rows.total - 1)
        # The solve with guard vectors has checkpoints of its own.
        guarded = replace(part, checkpoints=part.checkpoints.also_keyed_on(count, "guard"))
        was_interrupted = comm.broadcast(saved_iteration, guarded.checkpoints) is not None
        if was_interrupted or self.used_guard_vectors:
            guess = self.previous.guess(part, operators, alpha, count)
            return _solve(guarded, operators, count, alpha, solving, guess)

        guess = self.previous.guess(part, operators, alpha, d)
        solution = _solve(part, operators, d, alpha, solving, guess)
        del guess
        previous, density = self.previous.load(part.region, part.rows, d)
        overlap = procrustes.Overlap.of(
            operators, alpha, solution.Phi[:, :d], previous, density > 0
        )
        if count == d or comm.broadcast(overlap.spans_previous_axes):
            return solution
        sqrt_pi = np.sqrt(operators.stationary(alpha))
        guess = Guess(solution.Phi[:, :d] * sqrt_pi[:, None], solution.record["products"], None)
        del solution, previous, density  # to make room for the second solve
        return _solve(guarded, operators, count, alpha, solving, guess)

    def align_largest(
        self, part: LocalPart, operators: Operators, solution: Eigenvectors, record: EmbeddingRecord
    ) -> np.ndarray:
        previous, density = self.previous.load(part.region, part.rows, dimensions_of(record))
        known = density > 0
        overlap, R = self._rotation(operators, solution, previous, known)
        fit = procrustes.mean_rayleigh_quotient(operators, self.alpha, previous, known)
        record["rotation"] = RotationRecord(
            matrix=R.tolist(),
            eigenvalues=(1 - solution.laplacian_values).tolist(),
            residuals=solution.residuals.tolist(),
            correlations=overlap.correlations(R).tolist(),
            earlier_fit=float(fit),
        )
        return procrustes.rotate(part.rows, solution.Phi, R)

    def align_large(
        self, part: LocalPart, operators: Operators, solution: Eigenvectors, d: int
    ) -> Aligned:
        previous, density = self.previous.load(part.region, part.rows, d)
        _, R = self._rotation(operators, solution, previous, density > 0)
        Phi = procrustes.rotate(part.rows, solution.Phi, R)
        return Aligned(Phi, nodes_rewired(operators, self.alpha, Phi, previous, density > 0))

    def align_small(
        self, region: Region, rows: RowPartition, operators: Operators, Phi: np.ndarray, d: int
    ) -> Aligned:
        previous, density = (x[: len(Phi)] for x in self.previous.load(region, rows, d))
        Phi = procrustes.rotate_by_component(operators, self.alpha, Phi, previous)
        return Aligned(Phi, nodes_rewired(operators, self.alpha, Phi, previous, density > 0))

    def _rotation(
        self, operators: Operators, solution: Eigenvectors, previous: np.ndarray, known: np.ndarray
    ) -> tuple[procrustes.Overlap, np.ndarray]:
        Phi = solution.Phi[:, : len(solution.laplacian_values)]
        overlap = procrustes.Overlap.of(operators, self.alpha, Phi, previous, known)
        return overlap, operators.rows.comm.broadcast(procrustes.procrustes, overlap.cross)


def _solve(
    part: LocalPart,
    operators: Operators,
    count: int,
    alpha: float,
    solving: Solving,
    guess: Guess | None,
) -> Eigenvectors:
    """Run the eigensolver with checkpoints. It may borrow the memory reserved for later work."""
    snapshots = Snapshots(part.rows, part.checkpoints)
    with part.S.spill.with_more_room(part.extra_solver_bytes):
        return find_coordinates(operators, count, alpha, solving, guess, snapshots)


def _leading(rows: RowPartition, solution: Eigenvectors, d: int) -> np.ndarray:
    """Return the first d eigenvectors. `-d auto` computes more than it keeps."""
    if d < len(solution.laplacian_values):
        return rows.copy(solution.Phi[:, :d], padded(d))
    return solution.Phi

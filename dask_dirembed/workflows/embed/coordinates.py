"""One component's coordinates: cold, from a warm start, or turned onto a followed result's."""

from dataclasses import replace

import numpy as np

from ...manifest.embedding import RotationRecord
from ...method import continuity, rotation
from ...method.embedding import Coordinates
from ...method.operators import Operators
from ...pipeline.context import LocalPart
from ...solvers.problem import Guess
from ...solvers.snapshots import saved_iteration
from .output_writer import OutputWriter


def solve_warm(writer: OutputWriter, part: LocalPart, operators: Operators, d: int) -> Coordinates:
    """Find d eigenvectors, those of the largest component from any earlier axes."""
    guess = None
    # Another component may be wholly new, and the earlier eigenvalues are not its own.
    if writer.previous and not part.region.first_row:
        earlier = writer.earlier(part.region, part.rows, d)
        alpha = writer.options.method.alpha
        guess = continuity.guess(operators, alpha, *earlier, writer.previous.eigenvalues)
    return part.solve(operators, d, writer.options, guess)


def solve_to_follow(
    writer: OutputWriter, part: LocalPart, operators: Operators, d: int
) -> Coordinates:
    """Find d eigenvectors, and then spare ones if those do not span the earlier axes."""
    comm = part.rows.comm
    alpha = writer.options.method.alpha
    count = min(rotation.with_spares(d), part.rows.total - 1)
    wider = replace(part, checkpoints=part.checkpoints.also_tied_to(count, "spare"))
    resumed = comm.broadcast(saved_iteration, wider.checkpoints) is not None
    if resumed or (writer.previous and writer.previous.rest_on_spares):
        return solve_warm(writer, wider, operators, count)
    found = solve_warm(writer, part, operators, d)
    old, density = writer.earlier(part.region, part.rows, d)
    overlap = rotation.Overlap.of(operators, alpha, found.Phi[:, :d], old, density > 0)
    if count == d or comm.broadcast(overlap.spans_the_old):
        return found
    root = np.sqrt(operators.stationary(alpha))
    guess = Guess(found.Phi[:, :d] * root[:, None], found.record["products"], None)
    del found, old, density
    return wider.solve(operators, count, writer.options, guess)


def turn(
    writer: OutputWriter, part: LocalPart, operators: Operators, found: Coordinates, d: int
) -> tuple[np.ndarray, RotationRecord]:
    """Return the d mixes of the eigenvectors that lie closest to the earlier axes."""
    count = len(found.laplacian_values)
    alpha = writer.options.method.alpha
    old, density = writer.earlier(part.region, part.rows, d)
    overlap = rotation.Overlap.of(operators, alpha, found.Phi[:, :count], old, density > 0)
    R = part.rows.comm.broadcast(rotation.procrustes, overlap.both)
    record = RotationRecord(
        matrix=R.tolist(),
        eigenvalues=(1 - found.laplacian_values).tolist(),
        residuals=found.residuals.tolist(),
        correlations=overlap.correlations(R).tolist(),
        earlier_fit=float(rotation.fit_of(operators, alpha, old, density > 0)),
    )
    return rotation.turned(part.rows, found.Phi, R), record

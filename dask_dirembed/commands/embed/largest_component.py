"""Embed the largest component. Every rank runs this on its own rows."""

from dataclasses import dataclass, replace

import numpy as np

from ...linalg.partition import padded
from ...manifest.common import SolverRecord, Usage
from ...manifest.direction_keys import ArrowsRecord
from ...manifest.embedding import EmbeddingRecord
from ...method import warm_start
from ...method.auto import Choices, choose_dimensions
from ...method.coordinates import Coordinates
from ...method.diagnostics import diagnose
from ...method.diffusion import Operators
from ...method.outputs import Outputs
from ...method.procrustes import rayleigh_quotients
from ...method.validation.arrows import Agreement
from ...method.validation.field_score import score_field
from ...options import Method
from ...pipeline.context import LocalPart
from ...pipeline.follow import START_AFRESH
from ...runtime.progress import Status
from .output_writer import OutputWriter
from .starts import solve_to_follow, solve_warm, turn


@dataclass(frozen=True)
class Solved:
    """The largest component: the folder of its values, and what the manifest says about them."""

    values: str
    record: EmbeddingRecord
    warnings: list[str]
    usage: Usage
    choices: Choices


def embed_largest(writer: OutputWriter, part: LocalPart) -> Solved:
    method = writer.options.method
    operators = Operators(part.A, part.S, method.regularization)
    d = min(method.eigenvectors, part.rows.total - 1)
    solve = solve_to_follow if writer.follows else solve_warm
    Phi, record = _axes(writer, part, operators, solve(writer, part, operators, d))
    return _with_outputs(writer, part, operators, Phi, record)


def go_on_from(solved: Solved, writer: OutputWriter, part: LocalPart) -> Solved:
    """Take the coordinates that were saved without ranks, and compute every output from them."""
    (Phi,) = part.region.load_values(part.rows, solved.values, "phi")
    operators = Operators(part.A, part.S, writer.options.method.regularization)
    Phi = part.rows.copy(Phi, padded(Phi.shape[1]))
    record = solved.record.copy()
    if writer.follows:
        spectrum = 1 - np.array(record["eigenvalues"]), np.array(record["residuals"])
        Phi, record = _axes(writer, part, operators, Coordinates(Phi, *spectrum, record["solver"]))
    return _with_outputs(writer, part, operators, Phi, record)


def _axes(
    writer: OutputWriter, part: LocalPart, operators: Operators, found: Coordinates
) -> tuple[np.ndarray, EmbeddingRecord]:
    """Return the coordinates to store: the leading eigenvectors, or mixes of them all."""
    method = writer.options.method
    kept = slice(method.eigenvectors)
    record = spectrum_record(
        method, found.laplacian_values[kept], found.residuals[kept], found.record
    )
    d = len(record["eigenvalues"])
    Phi = found.Phi
    if writer.follows:
        Phi, record["rotation"] = turn(writer, part, operators, found, d)
    elif d < len(found.laplacian_values):
        Phi = part.rows.copy(Phi[:, :d], padded(d))
    return Phi, record


def _with_outputs(
    writer: OutputWriter,
    part: LocalPart,
    operators: Operators,
    Phi: np.ndarray,
    record: EmbeddingRecord,
) -> Solved:
    method = writer.options.method
    rows = part.rows
    laplacian_values = 1 - rayleigh_quotients(record)
    d = len(laplacian_values)
    record["localized"], record["nearly_cut"], warnings = diagnose(
        operators, method, Phi, laplacian_values
    )
    if writer.follows and warnings and not method.auto:  # they then advise other options
        warnings[-1] += f" The options are those of the earlier result. {START_AFRESH}"
    if writer.previous and not writer.follows:
        earlier = writer.earlier(part.region, rows, d)
        record["warm_start"] = warm_start.align(operators, Phi, *earlier)
        warnings += warm_start.warn_of_movement(record["warm_start"])

    choices = Choices({}, {})
    if method.metric or method.direction:
        rows.comm.report(Status("testing the arrows"))
        record["arrows"], choices = _judge_arrows(writer, part, operators, Phi)
        method = replace(method, **choices.values)

    outputs = Outputs(operators, Phi, d, method)
    inverse = None
    if method.metric:
        rows.comm.report(Status("finding the metric, and scoring the field"))
        record["intrinsic_dimension"] = outputs.metric.dimension(laplacian_values)
        inverse = outputs.metric.inverse(record["intrinsic_dimension"])
        record["fit"] = score_field(outputs, inverse, part.evidence(writer.options.solving.seed))
    writer.save(part.region, rows, outputs, inverse)
    return Solved(writer.values, record, warnings, part.usage(), choices)


def spectrum_record(
    method: Method, laplacian_values: np.ndarray, residuals: np.ndarray, solver: SolverRecord
) -> EmbeddingRecord:
    """Record the eigenvalues that are kept, which under -d auto are not all that were found."""
    chosen = choose_dimensions(laplacian_values) if method.dimensions == "auto" else None
    kept = slice(chosen["chosen"] if chosen else None)
    record = EmbeddingRecord(
        eigenvalues=(1 - laplacian_values[kept]).tolist(),
        residuals=residuals[kept].tolist(),
        solver=solver,
    )
    if chosen:
        record["dimensions"] = chosen
    return record


def _judge_arrows(
    writer: OutputWriter, part: LocalPart, operators: Operators, Phi: np.ndarray
) -> tuple[ArrowsRecord, Choices]:
    """Return the verdict on the arrows, and the options for them that are left to --auto."""
    method = writer.options.method
    pairs = part.evidence(writer.options.solving.seed).pairs()
    positions = writer.known_positions(part.region, part.rows, part.rows.count)
    agreement = Agreement(operators, pairs, Phi, positions, method)
    return agreement.record(), agreement.choose(method, set(writer.options.left_to_auto))

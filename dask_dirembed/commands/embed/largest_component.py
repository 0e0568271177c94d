"""Embed the largest component, and run its diagnostics. Every rank runs this on its own rows."""

from dataclasses import dataclass, replace

import numpy as np

from ...linalg.partition import padded
from ...manifest.common import SolverRecord, Usage
from ...manifest.direction_keys import ArrowsRecord
from ...manifest.embedding import DimensionsRecord, EmbeddingRecord
from ...method.auto import Choices, largest_gap
from ...method.coordinates import Eigenvectors
from ...method.diagnostics import Diagnosis, diagnose
from ...method.diffusion import Operators
from ...method.outputs import Outputs
from ...method.procrustes import rayleigh_quotients
from ...method.validation.arrows import SplitHalfAgreement
from ...method.validation.field_score import score_field
from ...method.validation.pairs import Pairs
from ...method.validation.stability import StabilityTest, estimated_stability
from ...options import Method
from ...pipeline.context import LocalPart
from ...runtime.progress import Status
from .graph_evidence import evidence_of_part
from .messages import gap_in_words, warn_of_diagnosis
from .output_writer import OutputWriter
from .worker_starts import WorkerStart


@dataclass(frozen=True)
class Solved:
    """The embedded largest component. This is the checkpoint of the stage `solve`."""

    values: str  # the folder of its nodes' values
    record: EmbeddingRecord
    warnings: list[str]  # of localised coordinates, or of a bottleneck
    usage: Usage
    choices: Choices  # the options for the field that --auto has chosen


def embed_largest(start: WorkerStart, writer: OutputWriter, part: LocalPart) -> Solved:
    """Solve for the eigenvectors, align them, and save every output."""
    method = writer.options.method
    operators = Operators(part.A, part.S, method.regularization)
    d = min(method.eigenvectors, part.rows.total - 1)
    solution = start.solve(part, operators, d, writer.options.solving)
    record = spectrum_record(method, solution.laplacian_values, solution.residuals, solution.record)
    Phi = _align(start, method, part, operators, solution, record)
    del solution  # frees its vectors, if Φ is a copy of them
    return _save_outputs(writer, part, operators, Phi, record)


def finish_dask_solve(
    solved: Solved, start: WorkerStart, writer: OutputWriter, part: LocalPart
) -> Solved:
    """Like `embed_largest`, but load the eigenvectors that `--solver dask` has saved."""
    method = writer.options.method
    operators = Operators(part.A, part.S, method.regularization)
    (Phi,) = part.region.load_values(part.rows, solved.values, "phi")
    Phi = part.rows.copy(Phi, padded(Phi.shape[1]))
    record = solved.record.copy()
    eigenvalues, residuals = record["eigenvalues"], record["residuals"]
    solution = Eigenvectors(Phi, 1 - np.array(eigenvalues), np.array(residuals), record["solver"])
    Phi = _align(start, method, part, operators, solution, record)
    del solution
    return _save_outputs(writer, part, operators, Phi, record)


def spectrum_record(
    method: Method, laplacian_values: np.ndarray, residuals: np.ndarray, solver: SolverRecord
) -> EmbeddingRecord:
    """Begin the record with the eigenvalues. With `-d auto`, only those before the gap are kept."""
    gap = largest_gap(laplacian_values) if method.dimensions == "auto" else None
    d = gap.dimensions if gap else len(laplacian_values)
    record = EmbeddingRecord(
        eigenvalues=(1 - laplacian_values[:d]).tolist(),
        residuals=residuals[:d].tolist(),
        solver=solver,
    )
    if gap:
        record["dimensions"] = DimensionsRecord(
            chosen=d,
            reason=gap_in_words(gap, len(laplacian_values)),
            eigenvalues=(1 - laplacian_values).tolist(),
        )
    return record


def record_diagnosis(record: EmbeddingRecord, diagnosis: Diagnosis) -> None:
    record["localized"] = [k + 1 for k in diagnosis.localized]
    record["nearly_cut"] = diagnosis.nearly_cut


def _align(
    start: WorkerStart,
    method: Method,
    part: LocalPart,
    operators: Operators,
    solution: Eigenvectors,
    record: EmbeddingRecord,
) -> np.ndarray:
    """Return the aligned axes, and drop the guard vectors' eigenvalues from `record`."""
    record["eigenvalues"] = record["eigenvalues"][: method.eigenvectors]
    record["residuals"] = record["residuals"][: method.eigenvectors]
    return start.align_largest(part, operators, solution, record)


def _save_outputs(
    writer: OutputWriter,
    part: LocalPart,
    operators: Operators,
    Phi: np.ndarray,
    record: EmbeddingRecord,
) -> Solved:
    """Compute and save each node's values from the axes Φ, and add diagnostics to `record`."""
    method = writer.options.method
    rows = part.rows
    laplacian_values = 1 - rayleigh_quotients(record)
    diagnosis = diagnose(operators, method.alpha, Phi, laplacian_values)
    record_diagnosis(record, diagnosis)
    warnings = warn_of_diagnosis(diagnosis, rows.total, laplacian_values[0], method)

    choices = Choices({}, {})
    if method.metric or method.direction:
        rows.comm.report(Status("testing the arrows"))
        evidence = evidence_of_part(part, writer.options.solving.seed)
        pairs = evidence.pairs()
        if method.auto:
            stability = StabilityTest(evidence).by_halves(method.alpha, method.regularization)
            record["stability"] = (
                stability
                or estimated_stability(operators, pairs, method.alpha, Phi, 1 - laplacian_values)
            )[: len(laplacian_values)]
        record["arrows"], choices = _test_arrows(writer, part, operators, pairs, Phi)
        del pairs
        method = replace(method, **choices.values)

    outputs = Outputs(operators, Phi, len(laplacian_values), method)
    inverse = None
    if method.metric:
        rows.comm.report(Status("finding the metric, and scoring the field"))
        record["intrinsic_dimension"] = outputs.metric.dimension(laplacian_values)
        inverse = outputs.metric.inverse(record["intrinsic_dimension"])
        record["fit"] = score_field(outputs, inverse, evidence)
    writer.save(part.region, rows, outputs, inverse)
    return Solved(writer.folder, record, warnings, part.usage(), choices)


def _test_arrows(
    writer: OutputWriter, part: LocalPart, operators: Operators, pairs: Pairs, Phi: np.ndarray
) -> tuple[ArrowsRecord, Choices]:
    """Test whether the field is reproducible, and choose its options that are left to --auto."""
    method = writer.options.method
    positions = writer.known_positions(part.region, part.rows, part.rows.count)
    agreement = SplitHalfAgreement(operators, pairs, Phi, positions, method)
    return agreement.record(), agreement.choose(method, set(writer.options.left_to_auto))

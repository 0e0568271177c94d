"""The penalties and gains of a followed result's fits of direction, and whose is whose.

What an embedding keeps of the result that it follows, and whether that still suits it.

One component's coordinates: cold, from a warm start, or turned onto a followed result's.
"""

from bisect import bisect_right
from dataclasses import dataclass, replace

import numpy as np

from ...graph.ids.join import Matched
from ...graph.stored_graph import Region
from ...linalg.partition import RowPartition
from ...manifest.direction_keys import DirectionRecord, DirectionScores, OtherTuning
from ...manifest.embedding import EmbeddingManifest, EmbeddingRecord, RotationRecord
from ...method import procrustes, warm_start
from ...method.coordinates import Coordinates
from ...method.diffusion import Operators
from ...method.direction.model import Kept
from ...method.procrustes import leaves_out_a_leader, lost_axes
from ...options import Method, Options
from ...options.method_options import CHOSEN_BY_AUTO
from ...pipeline.context import LocalPart
from ...pipeline.follow import START_AFRESH, contradiction, with_its_reading
from ...results.stored_result import StoredResult
from ...runtime.comm.communicator import Communicator
from ...solvers.eigen.problem import Guess
from ...solvers.snapshots import saved_iteration
from ...wording import first_few
from .output_writer import OutputWriter

# These add columns, so a later night may turn them on, but never off.
_SWITCHES = ("auto", "direction", "metric")

FITTED = ["component", "potential", "circulation_offset"]
# The manifest must stay small. Later components are the smallest, and all take the last tuning.
_RECORDED = 100


def solve_warm(writer: OutputWriter, part: LocalPart, operators: Operators, d: int) -> Coordinates:
    """Find d eigenvectors, those of the largest component from any earlier axes."""
    guess = None
    # Another component may be wholly new, and the earlier eigenvalues are not its own.
    if writer.previous and not part.region.first_row:
        earlier = writer.earlier(part.region, part.rows, d)
        alpha = writer.options.method.alpha
        guess = warm_start.guess(operators, alpha, *earlier, writer.previous.eigenvalues)
    return part.solve(operators, d, writer.options, guess)


def solve_to_follow(
    writer: OutputWriter, part: LocalPart, operators: Operators, d: int
) -> Coordinates:
    """Find d eigenvectors, and then spare ones if those do not span the earlier axes."""
    comm = part.rows.comm
    alpha = writer.options.method.alpha
    count = min(procrustes.with_spares(d), part.rows.total - 1)
    wider = replace(part, checkpoints=part.checkpoints.also_tied_to(count, "spare"))
    resumed = comm.broadcast(saved_iteration, wider.checkpoints) is not None
    if resumed or (writer.previous and writer.previous.rest_on_spares):
        return solve_warm(writer, wider, operators, count)
    found = solve_warm(writer, part, operators, d)
    old, density = writer.earlier(part.region, part.rows, d)
    overlap = procrustes.Overlap.of(operators, alpha, found.Phi[:, :d], old, density > 0)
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
    overlap = procrustes.Overlap.of(operators, alpha, found.Phi[:, :count], old, density > 0)
    R = part.rows.comm.broadcast(procrustes.procrustes, overlap.both)
    record = RotationRecord(
        matrix=R.tolist(),
        eigenvalues=(1 - found.laplacian_values).tolist(),
        residuals=found.residuals.tolist(),
        correlations=overlap.correlations(R).tolist(),
        earlier_fit=float(procrustes.fit_of(operators, alpha, old, density > 0)),
    )
    return procrustes.turned(part.rows, found.Phi, R), record


def with_its_choices(options: Options, earlier: StoredResult[EmbeddingManifest]) -> Options:
    """Return the options with those of the earlier result in place of any that are left open."""
    manifest = earlier.manifest
    kept = Method.pick(manifest["parameters"] | {"dimensions": len(manifest["eigenvalues"])})
    for name in CHOSEN_BY_AUTO:
        given, before = getattr(options.method, name), getattr(kept, name)
        if name in options.settled and given not in (before, "auto"):
            raise contradiction(name, given, before, earlier)
    switches = {name: True for name in _SWITCHES if getattr(options.method, name)}
    return replace(
        with_its_reading(options, earlier),
        method=replace(kept, **switches),  # type: ignore[arg-type]
        settled=options.settled.union(CHOSEN_BY_AUTO),
    )


def warn_of_what_was_kept(record: EmbeddingRecord, earlier: EmbeddingManifest) -> list[str]:
    warnings = []
    if lost := lost_axes(record["rotation"]):
        warnings.append(
            "The earlier axes no longer suit this graph: nothing among its leading eigenvectors "
            f"matches {first_few([f'phi_{k}' for k in lost])}. Refit whatever relies on them. "
            f"{START_AFRESH}"
        )
    elif leaves_out_a_leader(record["rotation"]):
        warnings.append(
            "The earlier axes may no longer suit this graph: they leave out a new leading "
            "eigenvector, which may mark a new group or some loosely attached nodes. "
            f"{START_AFRESH}"
        )
    if (now := record.get("direction")) and (before := earlier.get("direction")):
        from ...method.direction.fit import has_lost_its_fit  # which imports much of SciPy

        if has_lost_its_fit(now, before):
            warnings.append(
                "The earlier model of direction no longer suits this graph: with its penalties it "
                f"explains {now['r2']:.0%} of the asymmetry, where it explained "
                f"{before['r2']:.0%}. {START_AFRESH}"
            )
    if earlier.get("positions") and not record.get("positions"):
        warnings.append(
            "The earlier result has columns for known positions, and this one has none. To keep "
            "them, give --positions again."
        )
    return warnings


@dataclass(frozen=True)
class Tunings:
    """Components are numbered by size, so a fit finds its predecessor by its nodes."""

    record: DirectionRecord
    matched: Matched  # the columns `FITTED`

    def load(self, region: Region, rows: RowPartition) -> np.ndarray:
        """Return each row's earlier component and u, which is NaN where it had no fit."""
        component, potential, offset = self.matched.load(region, rows).T
        return np.c_[component, potential - offset]

    def of_most(self, comm: Communicator, loaded: np.ndarray) -> Kept | None:
        """Return the fit that most of some rows had, if its tuning was recorded."""
        components, u = loaded.T
        numbers, counts = np.unique(components[~np.isnan(u)], return_counts=True)
        own = max(zip(counts.tolist(), numbers.tolist(), strict=True), default=(0, 0))
        count, component = max(comm.all_gather(own))
        others = self.record.get("others", [])
        place = bisect_right(others, component, key=lambda entry: entry["component"])
        if not count or (component and not place):
            return None
        return Kept(others[place - 1] if place else self.record, u)


def tuning_of(component: int, fit: DirectionScores) -> OtherTuning:
    """Describe the fit of one component, or of all from it to the next that is described."""
    return OtherTuning(component=component, penalties=fit["penalties"], gain=fit["gain"])


def recorded(tunings: list[OtherTuning]) -> list[OtherTuning]:
    return tunings[:_RECORDED]

"""The stage `direction`: fit a ranking and a circulation to the directions of the edges.

The model, which is in `method/direction/`, is fitted to each embedded component's saved
coordinates.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise
from typing import cast

import numpy as np

from ...errors import ConvergenceError
from ...graph.stored_graph import Region
from ...linalg.matrix import Matrix
from ...linalg.partition import RowPartition
from ...manifest.direction_keys import DirectionRecord, DirectionScores, OtherTuning, RankedNode
from ...method.direction.fit import fit_direction
from ...options import Options
from ...pipeline.context import JobContext, LocalPart
from ...pipeline.protocol import add_places, named
from ...runtime.comm.communicator import Communicator
from ...solvers.snapshots import Snapshots
from .footprint import footprint
from .graph_evidence import evidence_of, evidence_of_part
from .other_components import map_other_components
from .previous_fits import PreviousFits

# The number of nodes that the manifest lists at each end of the ranking.
_LISTED_NODES = 8
# Those nodes are picked by a confidence bound: the potential ± this many standard errors.
_BOUND_STANDARD_ERRORS = 2
# Components with fewer nodes share one fit, since tuning the penalties of each would take too long.
_MIN_NODES_FOR_OWN_FIT = 200
# To keep the manifest small, it records the hyperparameters of at most this many fits besides the
# largest component's. A later run with --follow uses the last entry for all smaller components.
_RECORDED_FITS = 100


@dataclass(frozen=True)
class Fitted:
    """The fitted model. This is the checkpoint of the largest component's fit."""

    values: str  # the folder of the nodes' values
    record: DirectionRecord


@dataclass(frozen=True)
class _FitSettings:
    """What the fits of all components have in common."""

    seed: int
    previous: PreviousFits | None
    coordinates: str  # the folder to read
    folder: str  # the folder to write


@contextmanager
def _with_a_remedy() -> Iterator[None]:
    """Complete a solver's error, which names only the solver."""
    try:
        yield
    except ConvergenceError as error:
        raise ConvergenceError(
            f"The model of direction could not be fitted. {error} Lower -d, or drop the edges "
            "whose weights are negligible."
        ) from None


@_with_a_remedy()
def fit_directions(
    context: JobContext, options: Options, coordinates: str, d: int, previous: PreviousFits | None
) -> Fitted:
    """Fit the model to the d coordinates that are saved in the folder `coordinates`."""
    needs = footprint(options.method, options.solving, context.graph.size)
    context = context.also_keyed_on(coordinates)
    fitted = context.checkpoints.resume("direction", Fitted, context.runner)
    folder = fitted.values if fitted else context.work.new_folder("direction")
    settings = _FitSettings(options.solving.seed, previous, coordinates, folder)
    if fitted is None:
        context.runner.progress.stage("direction")
        record = context.run_spmd(partial(_fit_component, settings), context.graph.largest, needs)
        fitted = Fitted(folder, record)
        context.checkpoints.save("direction", fitted, folder)
        context.forget_solver()
    if options.reading.bipartite:
        fitted.record["artefact"] = "bipartite"
    add_places(context.coordinates, fitted.record["highest"] + fitted.record["lowest"])
    if options.reading.components == "each":
        on_large, on_small = partial(_fit_large, settings), partial(_fit_small, settings)
        entries = map_other_components(context, d, on_large, on_small, lambda _: needs)
        fitted.record["others"] = list(chain.from_iterable(entries))[:_RECORDED_FITS]
    return fitted


def _fit_component(settings: _FitSettings, part: LocalPart) -> DirectionRecord:
    """Fit the model to the component of an SPMD run, and save its values."""
    region, rows, previous = part.region, part.rows, settings.previous
    (Phi,) = region.load_values(rows, settings.coordinates, "phi")
    leaving, entering, loops = region.load_values(
        rows, region.graph.sums, "out_weight", "in_weight", "self_weight"
    )
    sums = np.add(leaving, loops, dtype=float), np.add(entering, loops, dtype=float)
    previous_fit = (
        previous.of_majority(rows.comm, previous.load(region, rows)) if previous else None
    )
    evidence = evidence_of_part(part, settings.seed)
    snapshots = Snapshots(rows, part.checkpoints)
    values, record = fit_direction(evidence, Phi, sums, snapshots, previous=previous_fit)
    region.save_values(rows, values, settings.folder)
    highest, lowest = (
        _end_of_ranking(part, values, sign) if record["r2_potential"] else [] for sign in (1, -1)
    )
    return {**record, "highest": highest, "lowest": lowest}


def _end_of_ranking(part: LocalPart, values: dict[str, np.ndarray], sign: int) -> list[RankedNode]:
    """List the nodes that most surely rank highest (sign 1) or lowest (-1), the extreme first."""
    potential, error = values["potential"], values["potential_error"]
    bound = sign * potential - _BOUND_STANDARD_ERRORS * error
    count = min(_LISTED_NODES, part.rows.total // 2)
    nodes, potential, error = part.top(count, bound, potential, error)
    names = named(part.region.graph.ids, nodes)
    return [
        cast(RankedNode, {**names[k], "potential": float(potential[k]), "error": float(error[k])})
        for k in np.argsort(-sign * potential, kind="stable").tolist()
    ]


def _fit_large(settings: _FitSettings, part: LocalPart) -> list[OtherTuning]:
    record = _fit_component(settings, part)
    return [_hyperparameters(part.region.first_component(), record)]


def _fit_small(settings: _FitSettings, region: Region, sizes: np.ndarray) -> list[OtherTuning]:
    """Fit the model to one block's components: larger ones separately, and the rest together."""
    previous = settings.previous
    all_rows = RowPartition(Communicator(), region.bounds)
    (Phi,) = region.load_values(all_rows, settings.coordinates, "phi")
    A, S = (region.graph.scipy_block(name, region.blocks[0]) for name in ("A", "S"))
    separate_fits = int(np.count_nonzero(sizes >= _MIN_NODES_FOR_OWN_FIT))
    ends = np.unique([0, *np.cumsum(sizes[:separate_fits]), sizes.sum()])
    previous_values = previous.load(region, all_rows) if previous else np.empty(0)
    first_component = region.first_component()
    values: dict[str, np.ndarray] = {}
    entries = []
    for k, (first, end) in enumerate(pairwise(ends)):
        rows = RowPartition(Communicator(), [0, end - first])
        s = slice(first, end)
        square = s, slice(region.first_row + first, region.first_row + end)
        matrices = Matrix.local(rows, A[square]), Matrix.local(rows, S[square])
        evidence = evidence_of(region.graph, region.first_row + first, *matrices, settings.seed)
        is_connected = k < separate_fits or len(sizes) == separate_fits + 1
        previous_fit = previous.of_majority(rows.comm, previous_values[s]) if previous else None
        fit = fit_direction(evidence, Phi[s], one_component=is_connected, previous=previous_fit)
        entries.append(_hyperparameters(first_component + k, fit.record))
        for name, x in fit.values.items():
            values.setdefault(name, np.full((all_rows.count, *x.shape[1:]), np.nan))[s] = x
    region.save_values(all_rows, values, settings.folder)
    return entries[:_RECORDED_FITS]


def _hyperparameters(component: int, fit: DirectionScores) -> OtherTuning:
    """Return the manifest's entry for a fit, under the number of the first component in it."""
    return OtherTuning(component=component, penalties=fit["penalties"], gain=fit["gain"])

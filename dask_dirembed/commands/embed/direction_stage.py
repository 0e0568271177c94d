"""The stage of `--direction`: fit the model to each embedded component's saved coordinates."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import cast

import numpy as np

from ...graph.stored_graph import Region
from ...linalg.matrix import Matrix
from ...linalg.partition import RowPartition
from ...manifest.direction_keys import DirectionRecord, OtherTuning, RankedNode
from ...method.direction.fit import fit_direction
from ...options import Options
from ...pipeline.context import JobContext, LocalPart, evidence_of
from ...pipeline.protocol import add_places, named
from ...runtime.comm.communicator import Communicator
from ...solvers.snapshots import Snapshots
from .footprint import footprint
from .other_components import other_regions
from .starts import Tunings, recorded, tuning_of

_LISTED = 8
# Nodes are picked for the lists by their potential, less so many errors.
_CAUTION = 2
# Smaller components are fitted together, since a search for each would take too long.
_NODES_FOR_A_FIT_OF_ITS_OWN = 200


@dataclass(frozen=True)
class Fitted:
    """The folder of the model's values, and what the manifest says about the largest component."""

    values: str
    record: DirectionRecord


def fit_directions(
    context: JobContext, options: Options, coordinates: str, d: int, kept: Tunings | None
) -> Fitted:
    """Fit the model, or take it from its checkpoint. `coordinates` is the solve's folder."""
    needs = footprint(options.method, options.solving, context.graph.size)
    seed = options.solving.seed
    context = context.also_tied_to(coordinates)
    fitted = context.checkpoints.resume("direction", Fitted, context.runner)
    if fitted is None:
        context.runner.progress.stage("direction")
        folder = context.work.fresh("direction")
        fit = partial(_fit_large, seed, kept, coordinates, folder)
        fitted = Fitted(folder, context.run_spmd(fit, context.graph.largest, needs))
        context.checkpoints.save("direction", fitted, folder)
        context.forget_solver()
    if options.reading.bipartite:
        fitted.record["artefact"] = "bipartite"
    add_places(context.coordinates, fitted.record["highest"] + fitted.record["lowest"])
    if options.reading.components == "each":
        large, packed = other_regions(context.graph, d)
        shared = seed, kept, coordinates, fitted.values
        others = []
        for component, region in enumerate(large, 1):
            record = context.run_spmd(partial(_fit_large, *shared), region, needs)
            others.append(tuning_of(component, record))
            context.forget_solver()
        for tunings in context.runner.map(partial(_fit_small, *shared, d), packed):
            others += tunings
        fitted.record["others"] = recorded(others)
    return fitted


def _fit_large(
    seed: int, kept: Tunings | None, coordinates: str, folder: str, part: LocalPart
) -> DirectionRecord:
    region = part.region
    rows = part.rows
    (Phi,) = region.load_values(rows, coordinates, "phi")
    leaving, entering, loops = region.load_values(
        rows, region.graph.sums, "out_weight", "in_weight", "self_weight"
    )
    sums = np.add(leaving, loops, dtype=float), np.add(entering, loops, dtype=float)
    tuning = kept.of_most(rows.comm, kept.load(region, rows)) if kept else None
    values, record = fit_direction(
        part.evidence(seed), Phi, sums, Snapshots(rows, part.checkpoints), kept=tuning
    )
    region.save_values(rows, values, folder)
    highest, lowest = (
        _end(region, rows, values, sign) if record["r2_potential"] else [] for sign in (1, -1)
    )
    return {**record, "highest": highest, "lowest": lowest}


def _end(
    region: Region, rows: RowPartition, values: dict[str, np.ndarray], sign: int
) -> list[RankedNode]:
    """List the nodes that most surely lie at one end of the ranking, from the outermost in."""

    def surest(nodes: np.ndarray, potential: np.ndarray, error: np.ndarray) -> list[np.ndarray]:
        order = np.argsort(_CAUTION * error - sign * potential)[: min(_LISTED, rows.total // 2)]
        order = order[np.argsort(-sign * potential[order], kind="stable")]
        return [nodes[order], potential[order], error[order]]

    own = surest(region.nodes(rows), values["potential"], values["potential_error"])
    nodes, *numbers = surest(*map(np.concatenate, zip(*rows.comm.all_gather(own), strict=True)))
    return [
        cast(RankedNode, {**name, "potential": float(potential), "error": float(error)})
        for name, potential, error in zip(named(region.graph.ids, nodes), *numbers, strict=True)
    ]


def _fit_small(
    seed: int, kept: Tunings | None, coordinates: str, folder: str, d: int, region: Region
) -> list[OtherTuning]:
    """Fit the model to one block's components."""
    all_rows = RowPartition(Communicator(), region.bounds)
    sizes = region.component_sizes()
    sizes = sizes[sizes > d]
    if not len(sizes):
        return []
    (Phi,) = region.load_values(all_rows, coordinates, "phi")
    A, S = (region.graph.scipy_block(name, region.blocks[0]) for name in ("A", "S"))
    alone = int(np.count_nonzero(sizes >= _NODES_FOR_A_FIT_OF_ITS_OWN))
    ends = np.unique([0, *np.cumsum(sizes[:alone]), sizes.sum()])
    values: dict[str, np.ndarray] = {}
    earlier = kept.load(region, all_rows) if kept else np.empty(0)
    tunings = []
    first_component = region.first_component()
    for k, (first, end) in enumerate(pairwise(ends)):
        rows = RowPartition(Communicator(), [0, end - first])
        own = slice(first, end)
        block = own, slice(region.first_row + first, region.first_row + end)
        matrices = Matrix.local(rows, A[block]), Matrix.local(rows, S[block])
        evidence = evidence_of(region.graph, region.first_row + first, *matrices, seed)
        single = k < alone or len(sizes) == alone + 1
        tuning = kept.of_most(rows.comm, earlier[own]) if kept else None
        fit = fit_direction(evidence, Phi[own], one_component=single, kept=tuning)
        tunings.append(tuning_of(first_component + k, fit.record))
        for name, x in fit.values.items():
            values.setdefault(name, np.full((all_rows.count, *x.shape[1:]), np.nan))[own] = x
    region.save_values(all_rows, values, folder)
    return recorded(tunings)

"""The stage of `--direction`: fit the model to each embedded component's saved coordinates."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from ...blocks.matrix import Matrix
from ...blocks.partition import RowPartition
from ...graph.stored import Region
from ...io.arrow import labels
from ...manifest.direction import DirectionRecord, RankedNode
from ...method.direction.fit import fit_direction
from ...method.validation.pairs import Pairs
from ...options import Options
from ...pipeline.context import JobContext, LocalPart
from ...runtime.comm.communicator import Communicator
from ...solvers.snapshots import Snapshots
from .footprint import footprint
from .other_components import other_regions

_LISTED = 8
# Smaller components are fitted together, since a search for each would take too long.
_NODES_FOR_A_FIT_OF_ITS_OWN = 200


@dataclass(frozen=True)
class Fitted:
    """The folder of the model's values, and what the manifest says about the largest component."""

    values: str
    record: DirectionRecord


def fit_directions(context: JobContext, options: Options, coordinates: str, d: int) -> Fitted:
    """Fit the model, or take it from its checkpoint. `coordinates` is the solve's folder."""
    needs = footprint(options.method, options.solving, context.graph.size)
    context = context.also_tied_to(coordinates)
    fitted = context.checkpoints.resume("direction", Fitted, context.runner)
    if fitted is None:
        context.runner.progress.stage("direction")
        folder = context.work.fresh("direction")
        fit = partial(_fit_large, coordinates, folder)
        fitted = Fitted(folder, context.run_spmd(fit, context.graph.largest, needs))
        context.checkpoints.save("direction", fitted, folder)
        context.forget_solver()
    if options.reading.components == "each":
        large, packed = other_regions(context.graph, d)
        for region in large:
            context.run_spmd(partial(_fit_large, coordinates, fitted.values), region, needs)
            context.forget_solver()
        context.runner.map(partial(_fit_small, coordinates, fitted.values, d), packed)
    return fitted


def _fit_large(coordinates: str, folder: str, part: LocalPart) -> DirectionRecord:
    region = part.region
    rows = part.rows
    Phi = region.load_values(rows, coordinates, "phi")
    nodes = region.nodes(rows)
    pairs = Pairs.of(part.A, part.S, nodes)
    snapshots = Snapshots(rows, part.checkpoints)
    values, record = fit_direction(pairs, Phi, snapshots)
    region.save_values(rows, values, folder)
    potential = values["potential"]
    highest, lowest = (
        _ends(region, rows, nodes, potential, sign) if record["r2_potential"] else []
        for sign in (-1, 1)
    )
    return {**record, "highest": highest, "lowest": lowest}


def _ends(
    region: Region, rows: RowPartition, nodes: np.ndarray, potential: np.ndarray, sign: int
) -> list[RankedNode]:
    """List the nodes at one end of the ranking, from the outermost in."""
    own = np.argsort(sign * potential)[:_LISTED]
    nodes, potential = (np.concatenate(rows.comm.all_gather(x[own])) for x in (nodes, potential))
    order = np.argsort(sign * potential)[: min(_LISTED, rows.total // 2)]
    ids = labels(region.graph.ids.take(nodes[order]))
    return [
        {"node": node, "potential": value}
        for node, value in zip(ids, potential[order].tolist(), strict=True)
    ]


def _fit_small(coordinates: str, folder: str, d: int, region: Region) -> None:
    """Fit the model to one block's components."""
    all_rows = RowPartition(Communicator(), region.bounds)
    sizes = region.component_sizes()
    sizes = sizes[sizes > d]
    if not len(sizes):
        return
    Phi = region.load_values(all_rows, coordinates, "phi")
    nodes = region.nodes(all_rows)
    A, S = (region.graph.scipy_block(name, region.blocks[0]) for name in ("A", "S"))
    alone = int(np.count_nonzero(sizes >= _NODES_FOR_A_FIT_OF_ITS_OWN))
    ends = np.unique([0, *np.cumsum(sizes[:alone]), sizes.sum()])
    values: dict[str, np.ndarray] = {}
    for k, (first, end) in enumerate(pairwise(ends)):
        rows = RowPartition(Communicator(), [0, end - first])
        own = slice(first, end)
        block = own, slice(region.first_row + first, region.first_row + end)
        pairs = Pairs.of(Matrix.local(rows, A[block]), Matrix.local(rows, S[block]), nodes[own])
        single = k < alone or len(sizes) == alone + 1
        for name, x in fit_direction(pairs, Phi[own], None, single).values.items():
            values.setdefault(name, np.full((all_rows.count, *x.shape[1:]), np.nan))[own] = x
    region.save_values(all_rows, values, folder)

"""The workflow of `fates`: from the graph and its targets to the absorption probabilities."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import ConvergenceError
from ...io.arrow import from_numpy, text_array
from ...linalg.partition import Locality
from ...manifest.common import Counts, Usage, node_in_words
from ...options.method_options import MARKOV_CHAIN_DEFAULTS
from ...pipeline.budget import Footprint
from ...pipeline.context import JobContext, LocalPart
from ...pipeline.protocol import Computed, Job, Workflow, add_places, named, node_table_parts
from ...pipeline.running_job import RunningJob
from ...results.columns import side_names, table_of
from ...solvers.markov.chain_solver import ChainSolver, StalledError
from ...solvers.snapshots import Snapshots
from .absorption import TOLERANCE, absorbing_chain, find_fates, right_hand_side_width
from .manifest import FATES, NO_FATE, Extreme, FatesRecord, warn_of_fates
from .options import Absorbing
from .targets import Targets, TargetTable

# The number of blocks of vectors that a solve holds at once.
_VECTOR_BLOCKS = 13
# Bytes for each edge: of A and its transpose, and of the LU factors with their workspace.
_CHAIN_BYTES = 30
_FACTOR_BYTES = 130


class FindFates(Workflow):
    """The workflow of `fates`."""

    kind = FATES

    def __init__(self, absorbing: Absorbing, job: Job) -> None:
        options = job.options
        defaults = {
            name: x for name, x in MARKOV_CHAIN_DEFAULTS.items() if name not in options.explicit
        }
        self.options = replace(options, reading=replace(options.reading, **defaults))
        self._absorbing = absorbing
        self._table = TargetTable(absorbing.targets, job.edges, list(options.reading.coordinates))

    def depends_on(self) -> list[Any]:
        return [self.kind.name, self._absorbing.hashed(), self._table.table.contents()]

    def footprint(self, nodes: int) -> Footprint:
        return _footprint(labels=1)

    def compute(self, run: RunningJob) -> Computed:
        context = run.build_graph()
        graph = context.graph
        context.runner.progress.stage("solve")
        targets = self._table.match(context, run.source.record)
        values = context.work.new_folder("values")
        record, usage = _solve(context, targets, self._absorbing.lifetime, values)
        context.forget_solver()
        nodes, table = len(graph.ids), self._table.table
        return Computed(
            node_table_parts(
                context, [values], graph.whole.blocks, partial(_table, targets.labels)
            ),
            record,
            {"targets": table.origin or table.schema.label, "lifetime": self._absorbing.lifetime},
            targets.warnings + warn_of_fates(record, nodes),
            usage,
            Counts(nodes_embedded=nodes, nodes_left_out=0),
        )


def _footprint(labels: int, row_bytes: float = 0, node_bytes: float = 0) -> Footprint:
    block = 8 * right_hand_side_width(labels)
    return Footprint(
        "Following the walks of",
        row_bytes=_VECTOR_BLOCKS * block + row_bytes,
        halo_bytes=3 * block,
        node_bytes=node_bytes,
        saved_bytes=8 * (labels + 3),
        result_bytes=8 * (labels + 4),
        shrink_advice="use fewer labels" * (labels > 3),
    )


def _solve(
    context: JobContext, targets: Targets, lifetime: float | None, folder: str
) -> tuple[FatesRecord, Usage]:
    """Solve for the fates, with an LU preconditioner unless the graph has no locality."""
    graph = context.graph
    degree = graph.counts["edges"] / len(graph.ids)
    chain, factors = _CHAIN_BYTES * degree, _FACTOR_BYTES * degree

    def run(factored: bool, row_bytes: float, node_bytes: float = 0) -> tuple[FatesRecord, Usage]:
        work = partial(_solve_on_rank, targets, lifetime, factored, context.coordinates, folder)
        needs = _footprint(len(targets.labels), row_bytes, node_bytes)
        return context.also_keyed_on(factored).run_spmd(work, graph.whole, needs)

    if graph.layout.locality is not Locality.SCATTERED:
        return run(True, chain + factors)
    # Walks on a graph without locality usually mix fast, so first try BiCGStab without LU factors.
    # If they are needed after all, nearly all of them lie on the root rank.
    with suppress(ConvergenceError):
        return run(False, chain)
    context.runner.progress.note("some walks are slow to mix, so the graph is factored")
    return run(True, chain, factors)


def _solve_on_rank(
    targets: Targets,
    lifetime: float | None,
    factored: bool,
    coordinates: list[str],
    folder: str,
    part: LocalPart,
) -> tuple[FatesRecord, Usage]:
    """Solve on one rank's rows, and save their values. Returns the summary for the manifest."""
    rows, region = part.rows, part.region
    label = np.nan_to_num(targets.matched.load(region, rows)[:, 0], nan=-1).astype(int)
    chain = absorbing_chain(part.A, label >= 0, lifetime)
    solver = ChainSolver(chain, Snapshots(rows, part.checkpoints), factored)

    def highest(x: np.ndarray) -> Extreme:
        nodes, (value,) = part.top(1, np.nan_to_num(x), x)
        listed = named(region.graph.ids, nodes)
        add_places(coordinates, listed)
        return Extreme(**listed[0], value=float(value))

    try:
        fates = find_fates(chain, solver, label, len(targets.labels))
    except StalledError:
        raise ConvergenceError(
            f"The fates could not be proved to within {TOLERANCE:g}, as walks hardly ever escape "
            f"from near {node_in_words(highest(solver.current_visits))}. Make that a target, or "
            "give a shorter --lifetime."
        ) from None
    values = {"probabilities": fates.probabilities, "steps": fates.steps, "visits": fates.visits}
    region.save_values(rows, values, folder)
    shares = rows.comm.all_reduce(fates.probabilities.sum(axis=0)) / rows.total
    named_fates = zip([*targets.labels, NO_FATE], [*targets.sizes, 0], shares.tolist(), strict=True)
    record = FatesRecord(
        fates=[{"label": x, "targets": size, "share": share} for x, size, share in named_fates],
        mean_steps=rows.component_sum(fates.steps) / rows.total,
        longest=highest(fates.steps),
        most_visited=highest(fates.visits),
        error_bound=fates.error,
        solver=solver.record(),
    )
    if lifetime is None:
        record["stranded"] = int(rows.component_sum(~chain.transient & (label < 0)))
    return record, part.usage()


def _table(labels: list[str], ids: pa.Array, values: dict[str, np.ndarray]) -> pa.Table:
    names, probabilities = [*labels, NO_FATE], values["probabilities"]
    side = {"side": side_names(values["side"])} if "side" in values else {}
    # Leave out the last column, for reaching no target. With --lifetime it is usually the largest,
    # and would hide where the other walks end.
    certainty = probabilities[:, :-1].max(axis=1)
    likeliest = np.where(certainty > TOLERANCE, probabilities[:, :-1].argmax(axis=1), len(labels))
    return table_of(
        node=ids,
        **side,
        likeliest=text_array(names).take(from_numpy(likeliest)),
        certainty=certainty,
        steps=values["steps"],
        visits=values["visits"],
        **{f"fate_{name}": x for name, x in zip(names, probabilities.T, strict=True)},
    )

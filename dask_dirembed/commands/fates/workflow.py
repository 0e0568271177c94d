"""The workflow of `fates`: from the graph and its targets to the absorption probabilities."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...errors import ConvergenceError
from ...graph.build import ReadEdges
from ...graph.ids.node_ids import NodeIds
from ...graph.ids.spellings import warn_of_ids
from ...io import arrow
from ...io.arrow import from_numpy, text_array
from ...io.nodes.node_table import Sides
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
from ...storage.arrays import Arrays
from .absorption import TOLERANCE, absorbing_chain, find_fates, right_hand_side_width
from .manifest import FATES, NO_FATE, Extreme, FatesRecord, StartKind, warn_of_fates
from .matrix_sums import MatrixSums
from .options import Absorbing
from .start_table import StartTable
from .targets import NodeSet, Targets, TargetTable
from .walk_ends import with_walk_ends

# The number of blocks of vectors that a solve holds at once.
_VECTOR_BLOCKS = 13
# Bytes for each edge: of A and its transpose, and of the LU factors with their workspace.
_CHAIN_BYTES = 30
_FACTOR_BYTES = 130

# The summary names this many of the nodes that lose the most walkers.
_LOSSES_SHOWN = 5


@dataclass(frozen=True)
class _Problem:
    """What defines the chain and its walks, besides the graph."""

    targets: Targets
    lifetime: float | None
    exits: bool  # whether --ends is exit
    starts: str | None  # the file of the starts that a table gave


class _Solved(NamedTuple):
    record: FatesRecord
    warnings: list[str]
    usage: Usage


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
        self._starts = None if absorbing.starts is None else StartTable(absorbing.starts)
        self.other_inputs = [absorbing.targets, absorbing.starts]
        is_a_log = options.reading.walks or options.reading.wide_walks
        self._ends = absorbing.ends or ("exit" if is_a_log else "censored")

    def depends_on(self) -> list[Any]:
        more: list[Any] = [self._ends] if self.options.reading.counts_steps else []
        more += [self._starts.table.contents()] if self._starts else []
        return [self.kind.name, self._absorbing.hashed(), self._table.table.contents(), *more]

    def footprint(self, nodes: int) -> Footprint:
        return _footprint(labels=1)

    def compute(self, run: RunningJob) -> Computed:
        context = run.build_graph(edit=partial(self._edit_edges, run))
        graph, runner = context.graph, context.runner
        runner.progress.stage("solve")
        nodes = _node_set(run, graph.ids, graph.counts, graph.cell)
        targets = self._table.match(runner, nodes, context.work.new_folder("targets"))
        starts = None
        if self._starts:
            starts = self._starts.match(runner, nodes, context.work.new_folder("starts"))
        problem = _Problem(targets, self._absorbing.lifetime, self._ends == "exit", starts)
        values = context.work.new_folder("values")
        solved = _solve(context, problem, values)
        context.forget_solver()
        count, table = len(graph.ids), self._table.table
        parameters = {
            "targets": table.origin or table.schema.label,
            "lifetime": self._absorbing.lifetime,
            "ends": self._ends,
            "starts": self._starts and self._starts.table.schema.label,
        }
        return Computed(
            node_table_parts(
                context, [values], graph.whole.blocks, partial(_table, targets.labels)
            ),
            solved.record,
            parameters,
            targets.warnings + solved.warnings + warn_of_fates(solved.record, count),
            solved.usage,
            Counts(nodes_embedded=count, nodes_left_out=0),
        )

    def _edit_edges(self, run: RunningJob, read: ReadEdges) -> ReadEdges:
        """Apply what the targets mean for the edges, before the graph is built."""
        nodes = _node_set(run, read.ids, read.rows, read.cell)
        targets = self._table.match(run.runner, nodes, run.work.new_folder("targets"))
        if self.options.reading.counts_steps:
            cut_at = targets.path if self._ends == "exit" else None
            return with_walk_ends(run.runner, run.work, read, cut_at)
        return _without_warning_of_targets(read, targets)


def _node_set(run: RunningJob, ids: NodeIds, counts: Counts, cell: str | None) -> NodeSet:
    return NodeSet(ids, Sides.of(run.source.record, counts), run.source.coordinates, cell)


def _without_warning_of_targets(read: ReadEdges, targets: Targets) -> ReadEdges:
    """Take back the warning about an id such as (null) if it is a target, and so is meant."""
    if not read.placeholders:
        return read
    meant = arrow.labels(read.ids.take(Arrays(targets.path)["node"]))
    others = [name for name in read.placeholders if name not in meant]
    warnings = [x for x in read.warnings if [x] != warn_of_ids("placeholder", read.placeholders)]
    return replace(read, warnings=warnings + warn_of_ids("placeholder", others))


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


def _solve(context: JobContext, problem: _Problem, folder: str) -> _Solved:
    """Solve for the fates, with an LU preconditioner unless the graph has no locality."""
    graph = context.graph
    degree = graph.counts["edges"] / len(graph.ids)
    chain, factors = _CHAIN_BYTES * degree, _FACTOR_BYTES * degree

    def run(factored: bool, row_bytes: float, node_bytes: float = 0) -> _Solved:
        work = partial(_solve_on_rank, problem, factored, context.coordinates, folder)
        needs = _footprint(len(problem.targets.labels), row_bytes, node_bytes)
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
    problem: _Problem, factored: bool, coordinates: list[str], folder: str, part: LocalPart
) -> _Solved:
    """Solve on one rank's rows, and save their values. Returns the summary for the manifest."""
    rows, region, targets = part.rows, part.region, problem.targets
    nodes = region.nodes(rows)
    label = _values_at(targets.path, nodes, missing=-1)
    values: dict[str, np.ndarray] = {}
    start_kind: StartKind = "uniform"
    starts, warnings = None, []
    if walk_ends := region.graph.editor_file:
        values["starts"], values["exits"] = Arrays(walk_ends)["table"][:, nodes]
        exits = values["exits"]
        if problem.exits and (total := rows.component_sum(values["starts"])):
            starts, start_kind = values["starts"] / total, "walks"
    else:
        row_sums = part.A.row_sums()
        sums = MatrixSums.of(part, row_sums, label >= 0)
        if problem.exits:
            sums.require_probabilities()
        exits, warnings = np.maximum(1 - row_sums, 0), sums.warnings(problem.exits)
    if problem.starts:
        starts, start_kind = _values_at(problem.starts, nodes, missing=0), "table"
    chain, stranded = absorbing_chain(
        part.A, label >= 0, exits if problem.exits else None, problem.lifetime
    )
    solver = ChainSolver(chain, Snapshots(rows, part.checkpoints), factored)

    def largest(x: np.ndarray, count: int) -> list[Extreme]:
        found, scores = part.top(count, np.nan_to_num(x), x)
        listed = named(region.graph.ids, found)
        add_places(coordinates, listed)
        return [Extreme(**node, value=float(x)) for node, x in zip(listed, scores, strict=True)]

    def highest(x: np.ndarray) -> Extreme:
        return largest(x, 1)[0]

    try:
        fates = find_fates(chain, solver, label, len(targets.labels), starts)
    except StalledError:
        raise ConvergenceError(
            f"The fates could not be proved to within {TOLERANCE:g}, as walks hardly ever escape "
            f"from near {node_in_words(highest(solver.current_visits))}. Make that a target, or "
            "give a shorter --lifetime."
        ) from None
    values |= {"probabilities": fates.probabilities, "steps": fates.steps, "visits": fates.visits}
    region.save_values(rows, values, folder)
    shares = rows.comm.all_reduce(fates.starts @ fates.probabilities)
    named_fates = zip([*targets.labels, NO_FATE], [*targets.sizes, 0], shares.tolist(), strict=True)
    record = FatesRecord(
        fates=[{"label": x, "targets": size, "share": share} for x, size, share in named_fates],
        starts=start_kind,
        losses=[x for x in largest(fates.lost, _LOSSES_SHOWN) if x["value"] > TOLERANCE],
        mean_steps=rows.component_sum(fates.starts * fates.steps),
        longest=highest(fates.steps),
        most_visited=highest(fates.visits),
        error_bound=fates.error,
        solver=solver.record(),
    )
    if stranded is not None:
        record["stranded"] = int(rows.component_sum(stranded))
    return _Solved(record, warnings, part.usage())


def _values_at(path: str, nodes: np.ndarray, missing: int) -> np.ndarray:
    """Look some nodes up in a file that has the sorted array `node`, and a `value` for each."""
    stored = Arrays(path)
    at = np.searchsorted(stored["node"], nodes).clip(max=len(stored["node"]) - 1)
    return np.where(stored["node"][at] == nodes, stored["value"][at], missing)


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
        **{name: values[name] for name in ("starts", "exits") if name in values},
    )

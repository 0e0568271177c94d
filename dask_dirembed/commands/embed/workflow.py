"""The workflow of `embed`: the stages that lead from the built graph to every node's values."""

from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import ConvergenceError, InputError, redact
from ...graph.misreadings import EdgeUse
from ...graph.stored_graph import StoredGraph
from ...io.geography import periods
from ...io.nodes.position_table import PositionTable
from ...manifest.common import dimensions_of
from ...manifest.direction_keys import warn_of_direction
from ...manifest.embedding import EMBEDDING, warn_of_arrows, warn_of_axes
from ...method.auto import MANIFOLD_DIMENSIONS, Choices, choose
from ...method.validation.stability import StabilityTest
from ...options import Method, Options, Solving
from ...pipeline.budget import Footprint
from ...pipeline.context import JobContext, LocalPart
from ...pipeline.protocol import Computed, Job, Workflow, node_table_parts
from ...pipeline.running_job import RunningJob
from ...results.columns import as_table
from .comparison import SavedValues
from .footprint import footprint
from .graph_evidence import evidence_of_part
from .largest_component import Solved, embed_largest, finish_dask_solve
from .messages import TRY_AUTO, reason_in_words
from .other_components import embed_other_components
from .output_writer import OutputWriter
from .positions import match_positions
from .starts import Start, open_start
from .worker_starts import WorkerStart


class Embed(Workflow):
    """The workflow of `embed`. Whatever depends on a previous result is left to its `Start`."""

    kind = EMBEDDING

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._start = open_start(job)
        self.previous_result = self._start.previous
        self.options = self._start.options
        self._left_to_auto = job.options.left_to_auto
        self._positions = PositionTable.open(job.options.positioning, job.edges)
        self.other_inputs = [job.options.positioning.positions]

    def depends_on(self) -> list[Any]:
        known = self._positions
        table = [known.table.contents(), known.key, [*known.columns.items()]] if known else []
        return [*table, *self._left_to_auto]

    def footprint(self, nodes: int) -> Footprint:
        return self._start.footprint(self.options, nodes)

    def compute(self, run: RunningJob) -> Computed:
        """Run the stages in order. One that an interrupted run has finished is not run again."""
        context, start = run.build_graph(EdgeUse.DIRECTION), self._start
        graph = context.graph
        start.check_input(context)
        _check_dimensions(graph, start)

        # Choose the options of the solve that are left to --auto.
        choices = _choose_options(context, self.options)
        options = _with_choices(self.options, choices)

        # Embed the largest component. That may choose more options, for the field.
        needs = start.footprint(options, graph.size)
        solved = context.checkpoints.resume("solve", Solved, context.runner)
        if solved is None:
            context.require(graph.largest, needs)
            context.runner.progress.stage("solve")
        positions, warnings = match_positions(context, self._positions, run.source.record)
        position_names = list(self._positions.columns) if self._positions else context.coordinates
        folder = solved.values if solved else context.work.new_folder("values")
        writer = OutputWriter(options, positions, periods(position_names), folder)
        worker_start = start.for_ranks(context, options.method)
        if solved is None:
            solved = _solve_largest(context, worker_start, writer, needs)
            context.checkpoints.save("solve", solved, folder)
            context.forget_solver()
        options = _with_choices(options, solved.choices)
        record = solved.record.copy()
        d = dimensions_of(record)
        if position_names:
            record["positions"] = position_names
        if options.method.auto:
            record["auto"] = choices.reasons | solved.choices.reasons

        # Embed the other components, if they are asked for.
        writer = replace(writer, options=options)
        others = embed_other_components(context, worker_start, writer, d, start.footprint)
        warnings += others.warnings
        saved = SavedValues(others.blocks, others.rewired, embedding=folder)

        # Fit the model of direction.
        if options.method.direction:
            from .direction_stage import fit_directions  # imported late: it loads much of SciPy

            fitted = fit_directions(context, options, folder, d, start.previous_fits(context))
            saved = saved._replace(direction=fitted.values)
            record["direction"] = fitted.record
            warnings += warn_of_direction(fitted.record, run.source.record["columns"])
        warnings += _with_advice_to_try_auto(solved.warnings, start)
        warnings += warn_of_axes(record) + warn_of_arrows(record)

        # Compare with the previous result.
        additions = start.finish(context, saved, record)
        warnings += additions.warnings

        folders = saved.folders + additions.folders
        tables = node_table_parts(
            context, folders, saved.blocks, partial(_table, d, position_names)
        )
        return Computed(
            tables, record, self._parameters(options), warnings, solved.usage, others.counts
        )

    def _parameters(self, options: Options) -> dict[str, Any]:
        """Return the options as the manifest records them."""
        started_from = self.previous_result and redact(self.previous_result.path)
        positions = self._positions and self._positions.table.schema.label
        chosen = asdict(options.method) | asdict(options.solving)
        start = "follow" if options.following.follow else "warm_start"
        return chosen | {start: started_from, "positions": positions}


def _check_dimensions(graph: StoredGraph, start: Start) -> None:
    graph.require_edges()
    d = start.options.method.dimensions
    if "dimensions" not in start.options.left_to_auto and d != "auto" and d >= graph.size:
        raise InputError(
            f"-d {d} is too large: the largest component has {graph.size:,} nodes, and so "
            f"at most {graph.size - 1:,} dimensions. {start.advice('Lower -d.')}"
        )


def _choose_options(context: JobContext, options: Options) -> Choices:
    """Run the stage `choose`, if --auto is to choose an option that affects the eigenvectors."""
    free = set(options.left_to_auto) - {"smooth", "estimator"}
    if not free:
        return Choices({}, {})
    choices = context.checkpoints.resume("choose", Choices, context.runner)
    if choices is None:
        context.runner.progress.stage("choose")
        graph = context.graph
        needs = footprint(Method(dimensions=MANIFOLD_DIMENSIONS), Solving(), graph.size)
        trials = partial(_run_trials, options, free)
        choices = context.run_spmd(trials, graph.largest, needs)
        context.checkpoints.save("choose", choices)
    return choices


def _run_trials(options: Options, free: set[str], part: LocalPart) -> Choices:
    stability = StabilityTest(evidence_of_part(part, options.solving.seed))
    outcome = choose(part.A, part.S, options.method, free, stability.by_halves)
    if outcome is None:
        raise ConvergenceError(
            "None of the trial solves of --auto converged. Leave it out, and try another --solver."
        )
    return Choices(outcome.values, {k: reason_in_words(x) for k, x in outcome.reasons.items()})


def _with_choices(options: Options, choices: Choices) -> Options:
    return replace(options, method=replace(options.method, **choices.values))


def _solve_largest(
    context: JobContext, start: WorkerStart, writer: OutputWriter, needs: Footprint
) -> Solved:
    """Embed the largest component: in an SPMD run, or as far as possible on Dask arrays."""
    largest, options = context.graph.largest, writer.options
    if options.solving.solver != "dask":
        return context.run_spmd(partial(embed_largest, start, writer), largest, needs)
    from .on_dask import embed_on_dask  # imported late: the other solvers need no dask.array

    count = start.eigenvector_count(options.method.eigenvectors)
    if writer.is_only_algorithm_1 and not start.changes_axes:
        return embed_on_dask(context, options, count, writer.folder)
    solved = embed_on_dask(context, options, count, context.work.new_folder("coordinates"))
    return context.run_spmd(partial(finish_dask_solve, solved, start, writer), largest, needs)


def _with_advice_to_try_auto(warnings: list[str], start: Start) -> list[str]:
    """End the warnings about the coordinates with the advice to try --auto, unless it is on."""
    if not warnings or start.options.method.auto:
        return warnings
    return [*warnings[:-1], f"{warnings[-1]} {start.advice(TRY_AUTO)}"]


def _table(
    d: int, position_names: list[str], ids: pa.Array, values: dict[str, np.ndarray]
) -> pa.Table:
    if "potential" in values:  # so that the columns are the same with and without --follow
        values.setdefault("potential_change", np.abs(0 * values["potential"]))
    return as_table(ids, values, d, position_names)

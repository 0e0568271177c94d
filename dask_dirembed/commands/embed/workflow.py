"""The embedding: from the stored graph to every node's values."""

from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError, redact
from ...graph.stored_graph import StoredGraph
from ...io.geography import periods
from ...io.nodes.position_table import PositionTable
from ...manifest.change import warn_of_change
from ...manifest.common import Counts
from ...manifest.direction_keys import warn_of_direction
from ...manifest.embedding import EMBEDDING, EmbeddingManifest, warn_of_arrows
from ...method.auto import MANIFOLD_DIMENSIONS, Choices, choose
from ...method.procrustes import rests_on_spares, with_spares
from ...options import Method, Options, Solving
from ...pipeline.budget import Footprint
from ...pipeline.context import JobContext, LocalPart
from ...pipeline.follow import (
    START_AFRESH,
    match_earlier,
    open_earlier,
    require_common_nodes,
    require_its_cells,
    require_within_limit,
)
from ...pipeline.inherited_options import require_the_same_sides
from ...pipeline.job_edges import Edges
from ...pipeline.protocol import Computed, Job, Workflow, by_nodes, left_out
from ...results.columns import as_table, column_names
from ...results.stored_result import StoredResult
from ...runtime.checkpoints import fingerprint
from .comparison import Comparison
from .footprint import footprint
from .largest_component import Solved, embed_largest, go_on_from
from .other_components import Others, embed_the_others
from .output_writer import WARM_START, EarlierAxes, OutputWriter
from .positions import match_positions
from .starts import FITTED, Tunings, warn_of_what_was_kept, with_its_choices


class Embed(Workflow):
    """The workflow of `embed`."""

    kind = EMBEDDING
    started_from: StoredResult[EmbeddingManifest] | None

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        follow = job.options.following.follow
        self.started_from = open_earlier(job, follow or job.options.solving.warm_start, EMBEDDING)
        self._followed = self.started_from if follow else None
        self._left_to_auto = job.options.left_to_auto
        if self._followed:
            self.options = with_its_choices(job.options, self._followed)
        elif self.started_from:
            require_the_same_sides(job.options.reading, self.started_from)
        self._positions = PositionTable.open(job.options.positioning, job.edges)

    def depends_on(self) -> list[Any]:
        known = self._positions
        table = [known.table.contents(), known.key, [*known.columns.items()]] if known else []
        return [*table, *self._left_to_auto]

    def footprint(self, nodes: int) -> Footprint:
        return footprint(self.options.method, self.options.solving, nodes, bool(self._followed))

    def compute(self, edges: Edges) -> Computed:
        """Check that the job can be done, then do it or take it up where it was left."""
        context = edges.build_graph()
        graph = context.graph
        followed = self._followed
        if followed:
            require_its_cells(graph, followed)
            comparison = Comparison.begin(context, self.options, followed)
            require_within_limit(comparison.change, self.options)
        _check_dimensions(graph, self.options, bool(followed))
        choices = _choose(context, self.options)
        options = _with(choices, self.options)
        needs = footprint(options.method, options.solving, graph.size, bool(followed))
        solved = context.checkpoints.resume("solve", Solved, context.runner)
        if solved is None:
            context.require(graph.largest, needs)
            context.runner.progress.stage("solve")
        positions, warnings = match_positions(context, self._positions, edges.source.record)
        values = solved.values if solved else context.work.fresh("values")
        names = list(self._positions.columns) if self._positions else context.coordinates
        previous = self._match_axes(context, options.method)
        writer = OutputWriter(options, positions, periods(names), previous, values)
        if solved is None:
            solved = _solve(context, writer, needs)
            context.checkpoints.save("solve", solved, values)
            context.forget_solver()

        options = _with(solved.choices, options)
        record = solved.record.copy()
        d = len(record["eigenvalues"])
        if options.reading.components == "each":
            others = embed_the_others(context, replace(writer, options=options), d)
        else:
            others = Others(graph.largest.blocks, Counts(), left_out(graph, "null coordinates"))
        warnings += others.warnings
        folders = [values]
        if names:
            record["positions"] = names
        if self.started_from and not followed:
            record["warm_start"]["fingerprint"] = fingerprint(self.started_from.manifest)
        if options.method.auto:
            kept = followed.manifest.get("auto", {}) if followed else {}
            record["auto"] = kept | choices.reasons | solved.choices.reasons
        if options.method.direction:
            from .direction_stage import fit_directions  # which imports much of SciPy

            fitted = fit_directions(context, options, values, d, self._tunings(context))
            folders.append(fitted.values)
            record["direction"] = fitted.record
            warnings += warn_of_direction(fitted.record, edges.source.record["columns"])
        warnings += solved.warnings + warn_of_arrows(record)
        if followed:
            folders += comparison.finish(context, others, folders, record)
            require_within_limit(comparison.change, self.options)
            record["change"] = comparison.change
            warnings += warn_of_change(comparison.change)
            warnings += warn_of_what_was_kept(record, followed.manifest)
        tables = by_nodes(context, folders, others.blocks, partial(_table, d, names))
        return Computed(
            tables, record, self._parameters(options), warnings, solved.usage, others.counts
        )

    def _parameters(self, options: Options) -> dict[str, Any]:
        started_from = self.started_from and redact(self.started_from.path)
        positions = self._positions and self._positions.table.schema.label
        chosen = asdict(options.method) | asdict(options.solving)
        start = "follow" if options.following.follow else "warm_start"
        return chosen | {start: started_from, "positions": positions}

    def _tunings(self, context: JobContext) -> Tunings | None:
        if not (self._followed and (record := self._followed.manifest.get("direction"))):
            return None
        return Tunings(record, match_earlier(context, self.options, self._followed, FITTED, "fits"))

    def _match_axes(self, context: JobContext, method: Method) -> EarlierAxes | None:
        if (earlier := self.started_from) is None:
            return None
        eigenvalues = earlier.manifest["eigenvalues"]
        columns = column_names(WARM_START, min(method.eigenvectors, len(eigenvalues)))
        matched = match_earlier(context, self.options, earlier, columns, "previous")
        require_common_nodes(matched, self.options, earlier)
        rotation = earlier.manifest.get("rotation")
        return EarlierAxes(matched, eigenvalues, bool(rotation and rests_on_spares(rotation)))


def _table(d: int, names: list[str], ids: pa.Array, values: dict[str, np.ndarray]) -> pa.Table:
    if "potential" in values:  # so that a first night has the columns of the later ones
        values.setdefault("potential_change", np.abs(0 * values["potential"]))
    return as_table(ids, values, d, names)


def _check_dimensions(graph: StoredGraph, options: Options, follows: bool) -> None:
    graph.require_edges()
    wanted = options.method.dimensions
    if "dimensions" not in options.left_to_auto and wanted != "auto" and wanted >= graph.size:
        raise InputError(
            f"-d {wanted} is too large: the largest component has {graph.size:,} nodes, and so "
            f"at most {graph.size - 1:,} dimensions. {START_AFRESH if follows else 'Lower -d.'}"
        )


def _choose(context: JobContext, options: Options) -> Choices:
    """Choose the options of the solve that are left to --auto."""
    free = set(options.left_to_auto) - {"smooth", "estimator"}
    if not free:
        return Choices({}, {})
    choices = context.checkpoints.resume("choose", Choices, context.runner)
    if choices is None:
        context.runner.progress.stage("choose")
        graph = context.graph
        needs = footprint(Method(dimensions=MANIFOLD_DIMENSIONS), Solving(), graph.size)
        trials = partial(_try_options, options.method, free)
        choices = context.run_spmd(trials, graph.largest, needs)
        context.checkpoints.save("choose", choices)
    return choices


def _solve(context: JobContext, writer: OutputWriter, needs: Footprint) -> Solved:
    largest = context.graph.largest
    if writer.options.solving.solver != "dask":
        return context.run_spmd(partial(embed_largest, writer), largest, needs)
    from .on_dask import embed_on_dask  # imports dask.array, which the other solvers do without

    if writer.is_only_algorithm_1:
        return embed_on_dask(context, writer.options, writer.values)
    options = writer.options
    if writer.follows:
        count = with_spares(options.method.eigenvectors)
        options = replace(options, method=replace(options.method, dimensions=count))
    solved = embed_on_dask(context, options, context.work.fresh("coordinates"))
    return context.run_spmd(partial(go_on_from, solved, writer), largest, needs)


def _with(choices: Choices, options: Options) -> Options:
    return replace(options, method=replace(options.method, **choices.values))


def _try_options(method: Method, free: set[str], part: LocalPart) -> Choices:
    return choose(part.A, part.S, method, free)

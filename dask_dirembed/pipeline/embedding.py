"""The embedding: from the stored graph to every node's values."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ..blocks.partition import padded
from ..errors import InputError, redact
from ..graph.ids.matching import Matched, from_ids, match
from ..graph.stored import StoredGraph
from ..io.edges.cells import centres
from ..io.geography import periods
from ..io.nodes.positions import PositionTable
from ..method import continuity
from ..method.arrows import Agreement
from ..method.auto import MANIFOLD_DIMENSIONS, Choices, choose
from ..method.diagnostics import diagnose
from ..method.fit import model_fit
from ..method.operators import Operators
from ..method.outputs import Outputs
from ..method.pairs import Pairs
from ..method.spectrum import choose_dimensions
from ..options import Method, Options
from ..runtime.progress import Progress
from ..storage import fs
from ..store.columns import as_table, column_names
from ..store.result import StoredResult
from ..wording import warn_of_arrows
from .context import JobContext, LocalPart
from .direction import fit_directions
from .other_components import embed_the_others
from .output_writer import WARM_START, OutputWriter
from .workflow import Computed, by_nodes, left_out


@dataclass(frozen=True)
class _Solved:
    """The largest component: the folder of its values, and what the manifest says about them."""

    values: str
    record: dict[str, Any]
    warnings: list[str]
    usage: dict[str, int]
    choices: Choices


class Embed:
    """The workflow of `embed`."""

    kind = "embedding"

    def __init__(self, options: Options, out: str, progress: Progress) -> None:
        self.options = options
        self.warm_start = _open_warm_start(options.solving.warm_start, out, progress)
        self._positions = PositionTable.open(options.positioning)

    @property
    def parameters(self) -> dict[str, Any]:
        started_from = self.warm_start and redact(self.warm_start.path)
        positions = self._positions and self._positions.table.schema.label
        chosen = asdict(self.options.method) | asdict(self.options.solving)
        return chosen | {"warm_start": started_from, "positions": positions}

    def depends_on(self) -> list[Any]:
        known = self._positions
        table = [known.table.contents(), known.key, [*known.columns.items()]] if known else []
        return [*table, *self.options.left_to_auto]

    def compute(self, context: JobContext) -> Computed:
        """Check that the job can be done, then do it or take it up where it was left."""
        graph = context.graph
        wanted = self.options.method.dimensions
        graph.require_edges()
        if (
            "dimensions" not in self.options.left_to_auto
            and wanted != "auto"
            and wanted >= graph.size
        ):
            raise InputError(
                f"-d {wanted} is too large: the largest component has {graph.size:,} nodes, and so "
                f"at most {graph.size - 1:,} dimensions. Lower -d."
            )
        choices = self._choose(context)
        self._adopt(choices)
        solved = context.checkpoints.resume("solve", _Solved, context.runner)
        if solved is None:
            context.require(graph.largest, self.options)
            context.runner.progress.stage("solve")
        positions, warnings = self._match_positions(context)
        values = solved.values if solved else context.work.fresh("values")
        names = list(self._positions.columns) if self._positions else context.coordinates
        writer = OutputWriter(
            self.options, positions, periods(names), self._match_warm_start(context), values
        )
        if solved is None:
            solved = context.run_spmd(partial(_embed, writer), graph.largest, self.options)
            context.checkpoints.save("solve", solved, values)
            context.forget_solver()

        self._adopt(solved.choices)
        writer = replace(writer, options=self.options)
        d = len(solved.record["eigenvalues"])
        blocks = graph.largest.blocks
        counts = dict[str, int]()
        if self.options.reading.components == "each":
            blocks, counts, more = embed_the_others(context, writer, d)
            warnings += more
        else:
            warnings += left_out(graph, "null coordinates")
        folders = [values]
        record = solved.record | ({"positions": names} if names else {})
        if self.options.method.auto:
            record["auto"] = choices.reasons | solved.choices.reasons
        if self.options.method.direction:
            fitted = fit_directions(context, self.options, values, d)
            folders.append(fitted.values)
            record["direction"] = fitted.record
        warnings += solved.warnings + warn_of_arrows(record)
        table = partial(_table, graph, folders, blocks, d, names)
        return Computed(by_nodes(graph, table), record, warnings, solved.usage, counts)

    def _choose(self, context: JobContext) -> Choices:
        """Choose the options of the solve that are left to --auto."""
        options = self.options
        free = set(options.left_to_auto) - {"smooth", "estimator"}
        if not free:
            return Choices({}, {})
        choices = context.checkpoints.resume("choose", Choices, context.runner)
        if choices is None:
            context.runner.progress.stage("choose")
            sized = replace(options, method=replace(options.method, dimensions=MANIFOLD_DIMENSIONS))
            trials = partial(_try_options, options.method, free)
            choices = context.run_spmd(trials, context.graph.largest, sized)
            context.checkpoints.save("choose", choices)
        return choices

    def _adopt(self, choices: Choices) -> None:
        self.options = replace(self.options, method=replace(self.options.method, **choices.values))

    def _match_positions(self, context: JobContext) -> tuple[Matched | None, list[str]]:
        folder = context.work.fresh("positions")
        if names := context.coordinates:
            return from_ids(
                context.runner, context.graph, len(names), partial(centres, names), folder
            ), []
        if (known := self._positions) is None:
            return None, []
        columns = list(known.columns.values())
        splits = known.table.split(context.runner, known.key, columns, folder)
        context.runner.progress.note(f"positions: ids {known.key!r}, coordinates {columns}")
        matched = match(context.runner, context.graph, splits, folder)
        n = context.graph.size
        if not matched.in_largest:
            raise InputError(
                f"No node of the largest component has a position in {known.table.schema.label}, "
                f"whose ids were taken from column {known.key!r}. Choose with --position-columns."
            )
        if matched.in_largest == n:
            return matched, []
        warning = (
            f"{n - matched.in_largest:,} of {n:,} nodes lack a position. They have no field there, "
            "and steps to them count as going nowhere."
        )
        return matched, [warning]

    def _match_warm_start(self, context: JobContext) -> Matched | None:
        if (previous := self.warm_start) is None:
            return None
        d = min(self.options.method.eigenvectors, len(previous.manifest["eigenvalues"]))
        splits = previous.node_splits(column_names(WARM_START, d))
        matched = match(context.runner, context.graph, splits, context.work.fresh("previous"))
        if not matched.in_largest:
            raise InputError(
                f"No node of the largest component was embedded in {previous.path}. "
                "Check that it is a result for this graph, or leave out --warm-start."
            )
        return matched


def _open_warm_start(location: str | None, out: str, progress: Progress) -> StoredResult | None:
    """Open the earlier result. A job that starts from its own output has none the first time."""
    if location is None:
        return None
    if fs.normalized(location) == out and not fs.listing(out):
        progress.note("there is no earlier result yet, so this run starts cold")
        return None
    return StoredResult.open(location, "embedding")


def _try_options(method: Method, free: set[str], part: LocalPart) -> Choices:
    return choose(part.A, part.S, method, free)


def _embed(writer: OutputWriter, part: LocalPart) -> _Solved:
    """Embed the largest component. Every rank runs this on its own rows."""
    method = writer.options.method
    rows = part.rows
    operators = Operators(part.A, part.S, method.regularization)
    earlier = partial(writer.earlier, part.region, rows)

    d = min(method.eigenvectors, rows.total - 1)
    guess = continuity.guess(operators, method.alpha, *earlier(d)) if writer.previous else None
    Phi, laplacian_values, residuals, solver = part.solve(operators, d, writer.options, guess)
    del guess
    record: dict[str, Any] = {}
    if method.dimensions == "auto":
        record["dimensions"] = choose_dimensions(laplacian_values)
        d = record["dimensions"]["chosen"]
        Phi = rows.copy(Phi[:, :d], padded(d))
        laplacian_values = laplacian_values[:d]
    record |= {"eigenvalues": (1 - laplacian_values).tolist(), "residuals": residuals[:d].tolist()}
    diagnosis, warnings = diagnose(operators, method, Phi, laplacian_values)
    record |= diagnosis
    if writer.previous:
        record["warm_start"] = continuity.align(operators, Phi, *earlier(d))
        warnings += continuity.warn_of_movement(record["warm_start"])

    choices = Choices({}, {})
    if method.metric or method.direction:
        record["arrows"], choices = _judge_arrows(writer, part, operators, Phi)
        method = replace(method, **choices.values)

    outputs = Outputs(operators, Phi, d, method)
    inverse = None
    if method.metric:
        record["intrinsic_dimension"] = outputs.metric.dimension(laplacian_values)
        inverse = outputs.metric.inverse(record["intrinsic_dimension"])
        record["fit"] = model_fit(outputs, inverse, part.region.nodes(rows))
    writer.save(part.region, rows, outputs, inverse)
    return _Solved(writer.values, record | {"solver": solver}, warnings, part.usage(), choices)


def _judge_arrows(
    writer: OutputWriter, part: LocalPart, operators: Operators, Phi: np.ndarray
) -> tuple[dict[str, Any], Choices]:
    """Return the verdict on the arrows, and the options for them that are left to --auto."""
    method = writer.options.method
    pairs = Pairs.of(part.A, part.S, part.region.nodes(part.rows))
    positions = writer.known_positions(part.region, part.rows, part.rows.count)
    agreement = Agreement(operators, pairs, Phi, positions, method)
    return agreement.record(), agreement.choose(method, set(writer.options.left_to_auto))


def _table(
    graph: StoredGraph,
    folders: list[str],
    blocks: range,
    d: int,
    positions: list[str],
    first: int,
    end: int,
) -> pa.Table:
    return as_table(*graph.node_values(folders, blocks, first, end), d, positions)

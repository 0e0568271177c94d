"""Embed the connected components other than the largest, for `--components each`.

Each large one gets an SPMD run of its own. Small ones share row blocks, and each such block is one
task, which treats them as a block diagonal matrix.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from ...graph.stored_graph import Region
from ...linalg.block_diagonal import ComponentMatrix, ComponentPartition
from ...linalg.partition import RowPartition
from ...manifest.common import Counts
from ...method.coordinates import coordinates_by_component
from ...method.diffusion import Operators
from ...method.outputs import Outputs
from ...options import Options
from ...pipeline.budget import Footprint
from ...pipeline.context import JobContext, LocalPart
from ...pipeline.protocol import left_out
from ...runtime.comm.communicator import Communicator
from .output_writer import OutputWriter
from .worker_starts import WorkerStart

Value = TypeVar("Value")


class Coverage(NamedTuple):
    """How much of the graph is embedded, including the largest component."""

    blocks: range  # the row blocks that hold embedded nodes
    counts: Counts
    warnings: list[str]
    rewired: int = 0  # the number of nodes in other components that the previous axes no longer fit


class _Tally(NamedTuple):
    """What one SPMD run or one task has embedded."""

    components: int
    nodes: int
    rewired: int
    end_block: int  # one past its last row block


def map_other_components(
    context: JobContext,
    d: int,
    on_large: Callable[[LocalPart], Value],
    on_small: Callable[[Region, np.ndarray], Value],
    footprint: Callable[[int], Footprint],
) -> list[Value]:
    """Apply a function to the components, except the largest, that have more than d nodes.

    `on_large` runs on the ranks of one large component, and `footprint(nodes)` estimates the memory
    and the disk that it needs. `on_small` gets a row block of small components, and the sizes of
    those with more than d nodes, which come first in it. Returns what the two return, in order of
    decreasing component size.
    """
    graph = context.graph
    ends = graph.layout.large_ends
    values = []
    for region in (Region(graph, range(*pair)) for pair in pairwise(ends)):
        if region.size > d:
            values.append(context.run_spmd(on_large, region, footprint(region.size)))
            context.forget_solver()
    blocks = [Region(graph, range(k, k + 1)) for k in graph.whole.blocks[ends[-1] :]]
    of_blocks = context.runner.map(partial(_apply_to_block, on_small, d), blocks)
    return values + [value for value in of_blocks if value is not None]


def _apply_to_block(
    on_small: Callable[[Region, np.ndarray], Value], d: int, region: Region
) -> Value | None:
    sizes = region.component_sizes()
    return on_small(region, sizes[sizes > d]) if sizes.max() > d else None


def embed_other_components(
    context: JobContext,
    start: WorkerStart,
    writer: OutputWriter,
    d: int,
    footprint: Callable[[Options, int], Footprint],
) -> Coverage:
    """With `--components each`, embed every other component that has more than d nodes."""
    graph, options = context.graph, writer.options
    if options.reading.components != "each":
        return Coverage(graph.largest.blocks, Counts(), left_out(graph, "null coordinates"))
    if options.solving.solver == "dask":  # which embeds only the largest component
        options = replace(options, solving=replace(options.solving, solver="auto"))
        writer = replace(writer, options=options)
    context.runner.progress.stage("others")
    tallies = map_other_components(
        context,
        d,
        partial(_embed_large, start, writer, d),
        partial(_embed_small, start, writer, d),
        partial(footprint, options),
    )
    tallies.append(_Tally(1, graph.size, 0, graph.largest.blocks.stop))
    embedded = sum(tally.nodes for tally in tallies)
    counts: Counts = {
        "nodes_embedded": embedded,
        "nodes_left_out": len(graph.ids) - embedded,
        "components_embedded": sum(tally.components for tally in tallies),
    }
    warnings = []
    if counts["nodes_left_out"]:
        warnings.append(
            f"{counts['nodes_left_out']:,} of {len(graph.ids):,} nodes were left out, and have "
            f"null coordinates: {d} dimensions need a component of at least {d + 1} nodes."
        )
    blocks = range(max(tally.end_block for tally in tallies))
    return Coverage(blocks, counts, warnings, sum(tally.rewired for tally in tallies))


def _embed_large(start: WorkerStart, writer: OutputWriter, d: int, part: LocalPart) -> _Tally:
    method, solving = writer.options.method, writer.options.solving
    operators = Operators(part.A, part.S, method.regularization)
    Phi, rewired = start.align_large(part, operators, start.solve(part, operators, d, solving), d)
    _save(writer, part.region, part.rows, Outputs(operators, Phi, d, method))
    return _Tally(1, part.region.size, rewired, part.region.blocks.stop)


def _embed_small(
    start: WorkerStart, writer: OutputWriter, d: int, region: Region, sizes: np.ndarray
) -> _Tally:
    method, solving = writer.options.method, writer.options.solving
    all_rows = RowPartition(Communicator(), region.bounds)
    rows = ComponentPartition(sizes)
    square = slice(rows.total), slice(region.first_row, region.first_row + rows.total)
    A, S = (region.graph.scipy_block(name, region.blocks[0])[square] for name in ("A", "S"))
    matrices = ComponentMatrix.local(rows, A), ComponentMatrix.local(rows, S)
    operators = Operators(*matrices, method.regularization)
    Phi = coordinates_by_component(operators, rows, start.eigenvector_count(d), method, solving)
    Phi, rewired = start.align_small(region, all_rows, operators, Phi, d)
    _save(writer, region, all_rows, Outputs(operators, Phi, d, method))
    return _Tally(len(sizes), int(sizes.sum()), rewired, region.blocks.stop)


def _save(writer: OutputWriter, region: Region, rows: RowPartition, outputs: Outputs) -> None:
    inverse = outputs.inverse_metric_by_component() if outputs.method.metric else None
    writer.save(region, rows, outputs, inverse)

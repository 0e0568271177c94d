"""`--components each`: an SPMD run for each large one, and a task for each block of small ones."""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...graph.stored_graph import Region, StoredGraph
from ...linalg.block_diagonal import ComponentMatrix, ComponentPartition
from ...linalg.partition import RowPartition
from ...manifest.common import Counts
from ...method.change_detection import nodes_rewired
from ...method.coordinates import coordinates_of_each
from ...method.diffusion import Operators
from ...method.outputs import Outputs
from ...method.procrustes import each_turned, with_spares
from ...method.warm_start import keep_signs
from ...pipeline.context import JobContext, LocalPart
from ...runtime.comm.communicator import Communicator
from .footprint import footprint
from .output_writer import OutputWriter
from .starts import solve_to_follow, turn


class Others(NamedTuple):
    """The blocks of all embedded components, and what is to be said of them."""

    blocks: range
    counts: Counts
    warnings: list[str]
    rewired: int = 0  # how many nodes lie in those that a followed result's axes no longer fit


def embed_the_others(context: JobContext, writer: OutputWriter, d: int) -> Others:
    """Embed every component with more than d nodes."""
    graph = context.graph
    options = writer.options
    if options.solving.solver == "dask":  # which knows only the largest component
        options = replace(options, solving=replace(options.solving, solver="auto"))
        writer = replace(writer, options=options)
    context.runner.progress.stage("others")
    large, packed = other_regions(graph, d)
    rewired = 0
    for region in large:
        rewired += context.run_spmd(
            partial(_embed_large, writer, d),
            region,
            footprint(options.method, options.solving, region.size, writer.follows),
        )
        context.forget_solver()
    found = context.runner.map(partial(_embed_small, writer, d), packed)
    small = [sizes for sizes, _ in found if len(sizes)]
    rewired += sum(count for _, count in found)

    embedded = graph.size + sum(x.size for x in large) + sum(int(x.sum()) for x in small)
    counts: Counts = {
        "nodes_embedded": embedded,
        "nodes_left_out": len(graph.ids) - embedded,
        "components_embedded": 1 + len(large) + sum(map(len, small)),
    }
    blocks = range(graph.layout.large_ends[len(large)] + len(small))
    if embedded == len(graph.ids):
        return Others(blocks, counts, [], rewired)
    warning = (
        f"{counts['nodes_left_out']:,} of {len(graph.ids):,} nodes were left out, and have null "
        f"coordinates: {d} dimensions need a component of at least {d + 1} nodes."
    )
    return Others(blocks, counts, [warning], rewired)


def other_regions(graph: StoredGraph, d: int) -> tuple[list[Region], list[Region]]:
    """Return the other large components with more than d nodes, and the blocks of small ones."""
    ends = graph.layout.large_ends
    large = [Region(graph, range(*pair)) for pair in pairwise(ends)]
    packed = [Region(graph, range(k, k + 1)) for k in graph.whole.blocks[ends[-1] :]]
    return [region for region in large if region.size > d], packed


def _embed_large(writer: OutputWriter, d: int, part: LocalPart) -> int:
    method = writer.options.method
    operators = Operators(part.A, part.S, method.regularization)
    if writer.follows:
        found = solve_to_follow(writer, part, operators, d)
        Phi, _ = turn(writer, part, operators, found, d)
    else:
        Phi = part.solve(operators, d, writer.options).Phi
    return _finish(writer, part.region, part.rows, Outputs(operators, Phi, d, method))


def _embed_small(writer: OutputWriter, d: int, region: Region) -> tuple[np.ndarray, int]:
    """Embed one block's components. Returns the sizes of those large enough, and `rewired`."""
    graph = region.graph
    method = writer.options.method
    all_rows = RowPartition(Communicator(), region.bounds)
    sizes = region.component_sizes()
    if len(sizes := sizes[sizes > d]):
        rows = ComponentPartition(sizes)
        own = slice(rows.total), slice(region.first_row, region.first_row + rows.total)
        A, S = (graph.scipy_block(name, region.blocks[0])[own] for name in ("A", "S"))
        matrices = ComponentMatrix.local(rows, A), ComponentMatrix.local(rows, S)
        operators = Operators(*matrices, method.regularization)
        count = with_spares(d) if writer.follows else d
        Phi = coordinates_of_each(operators, rows, count, method, writer.options.solving)
        if writer.follows:
            earlier, _ = writer.earlier(region, all_rows, d)
            Phi = each_turned(operators, method.alpha, Phi, earlier[: rows.total])
        return sizes, _finish(writer, region, all_rows, Outputs(operators, Phi, d, method))
    return sizes, 0


def _finish(writer: OutputWriter, region: Region, rows: RowPartition, outputs: Outputs) -> int:
    """Save the values, and count the nodes that are `rewired`."""
    operators, Phi = outputs.operators, outputs.Phi
    rewired = 0
    if writer.previous:
        old, density = (x[: len(Phi)] for x in writer.earlier(region, rows, outputs.d))
        if writer.follows:
            rewired = nodes_rewired(operators, outputs.method.alpha, Phi, old, density > 0)
        else:
            keep_signs(operators, Phi, old)
    writer.save(region, rows, outputs, outputs.own_inverse() if outputs.method.metric else None)
    return rewired

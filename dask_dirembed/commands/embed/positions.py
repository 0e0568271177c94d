"""The nodes' known positions: the centres of the tracks' cells, or a table's."""

from functools import partial

import numpy as np

from ...errors import InputError
from ...graph.ids.join import Matched, from_ids, match
from ...graph.stored_graph import StoredGraph
from ...io.edges.grid_cells import centres
from ...io.geography import on_the_globe, spelled
from ...io.nodes.node_table import Sides
from ...io.nodes.position_table import PositionTable, stray_positions
from ...manifest.common import InputRecord
from ...pipeline.context import JobContext
from ...storage.arrays import Arrays
from ...wording import counted


def match_positions(
    context: JobContext, known: PositionTable | None, source: InputRecord
) -> tuple[Matched | None, list[str]]:
    """Store any positions by the graph's rows. Also returns warnings."""
    runner, graph = context.runner, context.graph
    folder = context.work.fresh("positions")
    if names := context.coordinates:
        return from_ids(runner, graph, len(names), partial(centres, names), folder), []
    if known is None:
        return None, []
    columns = list(known.columns.values())
    splits = known.table.split(runner, known.key, columns, Sides.of(source, graph.counts), folder)
    runner.progress.note(f"positions: ids {known.key!r}, coordinates {columns}")
    matched = match(runner, graph, splits, folder)
    n = graph.size
    if not matched.in_largest:
        raise InputError(
            f"No node of the largest component has a position in {known.table.schema.label}, "
            f"whose ids were taken from column {known.key!r}. Choose with --position-columns."
        )
    warnings = []
    if matched.in_largest < n:
        warnings.append(
            f"{n - matched.in_largest:,} of {n:,} nodes lack a position. They have no field there, "
            "and steps to them count as going nowhere."
        )
    ((matched, more),) = runner.map(partial(_review, graph, list(known.columns)), [matched])
    return matched, warnings + more


def _review(graph: StoredGraph, names: list[str], matched: Matched) -> tuple[Matched, list[str]]:
    """Take away the stray positions, and warn of them and of impossible latitudes."""
    row, X = matched.whole()
    stray = stray_positions(names, X, row < graph.size)
    warnings = []
    if stray.any():
        first = np.argmax(stray)
        (node,) = graph.ids.take(Arrays(graph.layout.path).part("node", row[first], row[first] + 1))
        warnings.append(
            f"Left out {counted(int(stray.sum()), 'stray position')}, such as {spelled(X[first])} "
            f"of the node {node.as_py()!r}: a fill value, or far from all the others. Such a node "
            "counts as having no position. Mend the table to give it one."
        )
        matched = matched.without(graph, row[stray])
    if globe := on_the_globe(names):
        latitudes = X[~stray, globe[1]]
        if len(beyond := latitudes[np.abs(latitudes) > 90]):
            warnings.append(
                f"{names[globe[1]]!r} has {counted(len(beyond), 'latitude')} beyond ±90, such as "
                f"{beyond[0]:g}. If it is swapped with {names[globe[0]]!r}, or not in degrees, "
                "rename the two with --position-columns."
            )
    return matched, warnings

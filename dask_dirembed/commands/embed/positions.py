"""Load the nodes' known positions, so that the field and the flow can also be expressed in them.

They come from the table of `--positions`, or are the centres of the grid cells of `--tracks`.
"""

from functools import partial

import numpy as np

from ...errors import InputError
from ...graph.ids.matched_values import Matched, from_ids, match
from ...graph.stored_graph import StoredGraph
from ...io.edges.grid_cells import centres
from ...io.geography import lon_lat_indices, point_label
from ...io.nodes.node_table import Sides
from ...io.nodes.position_table import PositionTable, stray_positions
from ...manifest.common import InputRecord
from ...pipeline.context import JobContext
from ...storage.arrays import Arrays
from ...wording import counted


def match_positions(
    context: JobContext, given: PositionTable | None, source: InputRecord
) -> tuple[Matched | None, list[str]]:
    """Join the positions, if there are any, to the graph's rows. Also returns warnings."""
    runner, graph = context.runner, context.graph
    folder = context.work.new_folder("positions")
    if names := context.coordinates:
        return from_ids(runner, graph, len(names), partial(centres, names), folder), []
    if given is None:
        return None, []
    columns = list(given.columns.values())
    splits = given.table.split(runner, given.key, columns, Sides.of(source, graph.counts), folder)
    runner.progress.note(f"positions: ids {given.key!r}, coordinates {columns}")
    matched = match(runner, graph, splits, folder)
    n = graph.size
    if not matched.in_largest:
        raise InputError(
            f"No node of the largest component has a position in {given.table.schema.label}, "
            f"whose ids were taken from column {given.key!r}. Name the right column "
            "with --position-columns."
        )
    warnings = []
    if matched.in_largest < n:
        warnings.append(
            f"{n - matched.in_largest:,} of {n:,} nodes lack a position. They have no field in the "
            "positions' coordinates, and a step to one of them counts as a step of length 0."
        )
    ((matched, more_warnings),) = runner.map(
        partial(_drop_outliers, graph, list(given.columns)), [matched]
    )
    return matched, warnings + more_warnings


def _drop_outliers(
    graph: StoredGraph, names: list[str], matched: Matched
) -> tuple[Matched, list[str]]:
    """Drop the positions that are outliers or fill values, and warn of impossible latitudes."""
    row, X = matched.whole()
    stray = stray_positions(names, X, row < graph.size)
    warnings = []
    if stray.any():
        first = np.argmax(stray)
        (node,) = graph.ids.take(Arrays(graph.layout.path).part("node", row[first], row[first] + 1))
        warnings.append(
            f"Left out {counted(int(stray.sum()), 'stray position')}, such as "
            f"{point_label(X[first])} "
            f"of the node {node.as_py()!r}: a fill value, or far from all the others. Such a node "
            "counts as having no position. Correct the table to give it one."
        )
        matched = matched.without(graph, row[stray])
    if lon_lat := lon_lat_indices(names):
        latitudes = X[~stray, lon_lat[1]]
        if len(beyond := latitudes[np.abs(latitudes) > 90]):
            warnings.append(
                f"{names[lon_lat[1]]!r} has {counted(len(beyond), 'latitude')} beyond ±90, such as "
                f"{beyond[0]:g}. If it is swapped with {names[lon_lat[0]]!r}, or not in degrees, "
                "rename the two with --position-columns."
            )
    return matched, warnings

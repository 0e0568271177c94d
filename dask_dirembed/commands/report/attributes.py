"""The columns of `--nodes` for the nodes in a picture, and the name to show for each node."""

from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...graph.ids.join import ResultRows
from ...io.column_lookup import is_index
from ...io.edges.grid_cells import cell_labels
from ...io.geography import decimals_for_spacing, lon_lat_indices, place_label
from ...io.ids import is_whole
from ...io.missing import MISSING
from ...io.nodes.node_table import SIDE, NodeSplit, NodeTable
from ...results.stored_result import StoredResult
from ...runtime.runner import Runner
from ...storage.workdir import temporary_folder
from ...wording import counted
from .axes import floats

Attributes = dict[str, list[Any]]
"""For each column's name, the value for each node, or None where the table has none."""

_MAX_COLUMNS = 24
_MAX_IDS_IN_A_TASK = 50_000
_USUAL_NAME_COLUMNS = ("name", "label", "title")
# A text column with this share of distinct values holds names. Any other holds categories.
_DISTINCT_SHARE = 0.9


def look_up(
    runner: Runner,
    table: NodeTable,
    result: StoredResult[Any],
    keys: pa.Table,
    first: str | None,
) -> tuple[Attributes, list[str]]:
    """Return the table's columns for some nodes, with `first` first, and any warning.

    `keys` has the nodes' ids and any sides, in their stored order.
    """
    ids, sides = keys["node"], result.sides
    names = [x for x in table.schema.names if x != table.key and not is_index(table.schema, x)]
    names = [x for x in names if not sides or x.lower() != SIDE or x == first]
    names = sorted(names, key=lambda name: name != first)[:_MAX_COLUMNS]
    splits = table.split(runner, table.key, names, sides, temporary_folder(None))
    look_up_split = partial(_look_up, ResultRows(keys, any_spelling=True))
    # Many ids would be too large to send to tasks.
    apply = runner.map if len(keys) <= _MAX_IDS_IN_A_TASK else map
    matches = list(chain.from_iterable(apply(look_up_split, splits)))
    listed_exactly = {node for node, is_exact, _ in matches if is_exact}
    unmatched = set() if result.has_merged_ids else {node for node, *_ in matches} - listed_exactly
    rows: dict[int, tuple[Any, ...]] = {}
    for node, is_exact, row in matches:
        if node in unmatched or (not is_exact and node in listed_exactly):  # its own spelling wins
            continue
        if (earlier := rows.setdefault(node, row)) is not row and str(earlier) != str(row):
            raise InputError(
                f"{table.schema.label} lists {ids[node].as_py()!r} twice, with different "
                "values. Keep one row."
            )
    if not rows or not names:
        raise InputError(
            f"{table.schema.label} has no values for the result's nodes, whose ids were looked "
            f"for in column {table.key!r}. Name their column with --node-id."
        )
    prefix = "" if table.schema.named else "column "
    attributes = {
        prefix + name: [rows[node][k] if node in rows else None for node in range(len(ids))]
        for k, name in enumerate(names)
    }
    if not unmatched:
        return attributes, []
    return attributes, [
        f"{table.schema.label} has no values for {counted(len(unmatched), 'node')} that it spells "
        f"in another way, such as {ids[min(unmatched)].as_py()!a}. Spell them as the edges do, or "
        "embed with --merge-ids."
    ]


def _look_up(index: ResultRows, split: NodeSplit) -> list[tuple[int, bool, tuple[Any, ...]]]:
    """List the rows that match a node: the node, whether it is spelled exactly, and the cells."""
    matches: list[tuple[int, bool, tuple[Any, ...]]] = []
    for cells in split.cells():
        exact = index.find_rows(split, cells, exact=True)
        nodes = np.where(exact >= 0, exact, index.find_rows(split, cells))
        cells.keep(nodes >= 0)
        is_exact = exact[nodes >= 0] >= 0
        rows = zip(*(cells.arrays[name].to_pylist() for name in split.columns), strict=True)
        matches += zip(nodes[nodes >= 0].tolist(), is_exact.tolist(), rows, strict=False)
    return matches


def naming_column(attributes: Attributes) -> str | None:
    """Return the column that names the nodes, if one does."""

    def tells_apart(cells: list[Any]) -> bool:
        known = [x for x in cells if x is not None and str(x) not in MISSING]
        texts = {x for x in known if isinstance(x, str) and any(map(str.isalpha, x))}
        return len(texts) > _DISTINCT_SHARE * len(known)

    usual_first = sorted(attributes, key=lambda name: name.lower() not in _USUAL_NAME_COLUMNS)
    return next((name for name in usual_first if tells_apart(attributes[name])), None)


def track_coordinates(manifest: Any) -> list[str]:
    """Return the names of the coordinates, if the nodes are the grid cells of tracks."""
    if not manifest["parameters"].get("tracks"):
        return []
    # Older results record them only if they are embeddings.
    return list(manifest["input"].get("coordinates") or manifest.get("positions", []))


def names_of(table: pa.Table, ids: list[str], given: list[Any] | None, manifest: Any) -> list[str]:
    """Return the name to show for each node: the `given` one, or else its location or its id."""
    names = list(ids)
    positions = [f"position_{name}" for name in manifest.get("positions", [])]
    lon_lat = [positions[k] for k in lon_lat_indices(manifest.get("positions", []))]
    if coordinates := track_coordinates(manifest):
        names = cell_labels(coordinates, names)
    elif lon_lat and set(lon_lat) <= set(table.column_names) and is_whole(table["node"].type):
        lon, lat = (floats(table, name) for name in lon_lat)
        digits = decimals_for_spacing(
            np.nan_to_num(np.fmax.reduce(lat) - np.fmin.reduce(lat)) / 10 or 1
        )
        for row in np.flatnonzero((np.abs(lat) <= 90) & (np.abs(lon) <= 360)):
            names[row] = place_label(lon[row], lat[row], digits)
    return [str(name or other) for name, other in zip(given or names, names, strict=True)]

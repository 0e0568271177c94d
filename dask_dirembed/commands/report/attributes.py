"""The columns of `--nodes` for the nodes in a picture, and the name to show for each node."""

from functools import partial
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
from ...manifest.embedding import EmbeddingManifest
from ...results.stored_result import StoredResult
from ...runtime.runner import Runner
from ...storage.workdir import temporary_folder
from ...wording import counted
from .axes import floats
from .statistics import node_labels

Attributes = dict[str, list[Any]]
"""For each column's name, the value for each sampled node, or None where the table has none."""

_MAX_COLUMNS = 24
_USUAL_NAME_COLUMNS = ("name", "label", "title")
# A text column with this share of distinct values holds names. Any other holds categories.
_DISTINCT_SHARE = 0.9


def look_up(
    runner: Runner,
    table: NodeTable,
    result: StoredResult[EmbeddingManifest],
    sample: pa.Table,
    first: str | None,
) -> tuple[Attributes, list[str]]:
    """Return the table's columns for the sampled nodes, with `first` first, and any warning."""
    ids, sides = sample["node"], result.sides
    names = [x for x in table.schema.names if x != table.key and not is_index(table.schema, x)]
    names = [x for x in names if not sides or x.lower() != SIDE or x == first]
    names = sorted(names, key=lambda name: name != first)[:_MAX_COLUMNS]
    splits = table.split(runner, table.key, names, sides, temporary_folder(None))
    keys = sample.select(["node", SIDE] if sides else ["node"])
    index = ResultRows(keys, any_spelling=True)
    matches = [x for found in runner.map(partial(_look_up, index), splits) for x in found]
    listed_exactly = {node for node, is_exact, _ in matches if is_exact}
    unmatched = set() if result.has_merged_ids else {node for node, *_ in matches} - listed_exactly
    rows: dict[int, tuple[Any, ...]] = {}
    for node, is_exact, row in matches:
        if node in unmatched or (not is_exact and node in listed_exactly):  # its own spelling wins
            continue
        if str(rows.setdefault(node, row)) != str(row):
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
    """List the rows for sampled nodes: the node, whether it is spelled exactly, and the cells."""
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


def names_of(sample: pa.Table, attributes: Attributes, manifest: EmbeddingManifest) -> list[str]:
    """Return the name to show for each node: from the table, or else its location or its id."""
    names = node_labels(sample)
    position_names = manifest.get("positions", [])
    if manifest["parameters"].get("tracks"):
        names = cell_labels(position_names, names)
    elif (lon_lat := lon_lat_indices(position_names)) and is_whole(sample["node"].type):
        lon, lat = (floats(sample, f"position_{position_names[k]}") for k in lon_lat)
        digits = decimals_for_spacing(
            np.nan_to_num(np.fmax.reduce(lat) - np.fmin.reduce(lat)) / 10 or 1
        )
        for row in np.flatnonzero((np.abs(lat) <= 90) & (np.abs(lon) <= 360)):
            names[row] = place_label(lon[row], lat[row], digits)
    given = attributes[column] if (column := naming_column(attributes)) else [None] * len(names)
    return [str(name or other) for name, other in zip(given, names, strict=True)]

"""The table of `--targets`: the absorbing states of the chain, each with its label."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ...graph.ids.node_ids import NodeIds
from ...io.arrow import from_mask, from_numpy, labels, text_array, text_scalar, to_mask, to_numpy
from ...io.column_lookup import is_index
from ...io.edges.grid_cells import CellGrid
from ...io.formats.in_memory import pandas_head
from ...io.geography import (
    coordinate_limits,
    is_latitude,
    is_longitude,
    lon_lat_indices,
    point_label,
)
from ...io.missing import MISSING
from ...io.nodes.anndata_tables import labels_table
from ...io.nodes.node_table import SIDE, NodeSplit, NodeTable, Sides
from ...io.suspects import normalise_ids
from ...io.table import Cells
from ...manifest.common import node_in_words
from ...pipeline.protocol import add_places, named
from ...runtime.runner import Runner
from ...storage.arrays import Arrays, save_arrays
from ...wording import counted, first_few, natural_order
from .manifest import NO_FATE

MAX_LABELS = 500
_FLAG = "--targets"


@dataclass(frozen=True)
class Targets:
    """The file at `path` has each target's `node`, and the index of its label as its `value`.

    `sizes` counts the targets by label.
    """

    path: str
    labels: list[str]
    sizes: list[int]
    warnings: list[str]


class NodeSet(NamedTuple):
    """What it takes to find a table's rows among a graph's nodes."""

    ids: NodeIds
    sides: Sides | None
    coordinates: list[str]  # of tracks
    cell: str | None


class _Columns(NamedTuple):
    """The columns of the table that hold the labels, and the ids or the coordinates."""

    label: str
    key: str  # a column that no target leaves empty: the ids, or with `places` the labels
    places: list[str]  # the columns of coordinates, if targets are given by location

    @classmethod
    def of(cls, table: NodeTable, coordinates: list[str]) -> Self:
        schema, resolver = table.schema, table.resolver
        label = resolver.usual(["label"], _FLAG)
        taken = label, resolver.usual([SIDE], _FLAG)
        remaining = [x for x in schema.names if x not in taken and not is_index(schema, x)]
        places = [] if resolver.usual(["node"], _FLAG) else _place_columns(table, coordinates)
        locating = places or ([table.key] if table.key != label else remaining[:1])
        candidates = [label] if label else [x for x in remaining if x not in locating]
        if not locating or len(candidates) != 1:
            ids = f"`node`, or the places in {', '.join(coordinates)}" if coordinates else "`node`"
            raise resolver.error(
                f"{_FLAG} needs an id and a label for each target",
                remedy=f"Give the labels in a column `label`, and the ids in {ids}.",
            )
        return cls(candidates[0], candidates[0] if places else locating[0], places)


class TargetTable:
    """The table as it was given. Each row has a label, and a node's id or (for tracks) a point."""

    def __init__(self, source: object, edges: object, coordinates: list[str]) -> None:
        self.table = labels_table(edges, source, _FLAG, ["label", *coordinates])
        head = pandas_head(source)
        is_series = head is not None and head.ndim == 1
        self._has_default_index = is_series and type(head.index).__name__ == "RangeIndex"

    def match(self, runner: Runner, nodes: NodeSet, folder: str) -> Targets:
        table = self.table
        label, key, places = _Columns.of(table, nodes.coordinates)
        grid = CellGrid.given(nodes.coordinates, str(nodes.cell)) if places else None
        splits = table.split(runner, key, [label, *places], nodes.sides, folder)
        read = partial(
            _match, nodes.ids, nodes.coordinates, grid, table.schema.label, f"{folder}/labels"
        )
        (targets,) = runner.map(read, [splits])
        if self._has_default_index and runner.map(partial(_lists_ids, nodes.ids), [targets])[0]:
            targets.warnings.append(
                f"The index of the series in {_FLAG} was taken as the ids, and its values as the "
                "labels. But those labels are the ids of other nodes. If they are the targets, "
                "give pandas.Series(ids, index=ids)."
            )
        return targets


def _lists_ids(ids: NodeIds, targets: Targets) -> bool:
    """Whether each target has a label of its own, and those are the ids of some other nodes."""
    labelled = np.sort(ids.find(text_array(targets.labels)))
    is_own = np.array_equal(labelled, Arrays(targets.path)["node"])
    return max(targets.sizes) == 1 and labelled[0] >= 0 and not is_own


def _place_columns(table: NodeTable, coordinates: list[str]) -> list[str]:
    """Return the table's column for each coordinate, or none unless it has them all."""
    names = table.schema.names
    found = [[x for x in names if x.lower() == wanted.lower()] for wanted in coordinates]
    for k, is_one in zip(lon_lat_indices(coordinates), (is_longitude, is_latitude), strict=False):
        found[k] += filter(is_one, names)
    return [columns[0] for columns in found] if all(found) else []


def _labelled(split: NodeSplit) -> Iterator[tuple[Cells, pa.Array]]:
    """Yield the rows that have a label, in batches, with their labels as text."""
    for cells in split.cells():
        name = split.columns[0]
        try:
            texts = cells.arrays[name].cast(pa.large_string())
        except pa.ArrowException:
            raise InputError(
                f"The labels in column {name!r} are of the type {cells.arrays[name].type}. "
                "Give them as text or as whole numbers."
            ) from None
        texts = pc.utf8_trim_whitespace(texts)
        labelled = to_mask(pc.not_equal(texts, text_scalar("")))
        labelled &= ~to_mask(cells.arrays[name].is_null(nan_is_null=True))
        if pa.types.is_boolean(cells.arrays[name].type):
            labelled &= to_mask(cells.arrays[name])
        cells.keep(labelled)
        if len(cells):
            yield cells, texts.filter(from_mask(labelled))


def _match(
    ids: NodeIds,
    coordinates: list[str],
    grid: CellGrid | None,
    table_name: str,
    path: str,
    splits: list[NodeSplit],
) -> Targets:
    """Find each target's node, check the targets, and store their labels' numbers at `path`."""
    found, texts, unknown = [], [], list[str]()
    for split in splits:
        for cells, text in _labelled(split):
            nodes, examples = (
                _by_place(ids, grid, split, cells) if grid else _by_id(ids, split, cells)
            )
            found.append(nodes)
            texts.append(text)
            unknown = unknown or examples
    if not found:
        raise InputError(f"{table_name} has no row with a label. Give {_FLAG} at least one target.")
    nodes = np.concatenate(found)
    names, numbers = _numbered(pa.concat_arrays(texts), table_name)
    warnings = _warn_of_labels(names)
    if count := int(np.sum(nodes < 0)):
        if not grid:
            raise InputError(
                f"{table_name} has {counted(count, 'target')} that the graph lacks: "
                f"{first_few(unknown)}. Spell them as the edges do, or leave them out."
            )
        # A coast or a region is given as many points, and tracks may pass only some of them.
        lost = f"No track passes the cell of {counted(count, 'place')}, such as {unknown[0]}."
        if unplaced := sorted({*range(len(names))} - {*numbers[nodes >= 0].tolist()}):
            raise InputError(
                f"{lost} That leaves the label {names[unplaced[0]]!r} without a target. Move its "
                "places onto the tracks, or raise --cell."
            )
        warnings.append(f"{lost} These places are not targets.")
    nodes, numbers = np.unique(np.c_[nodes, numbers][nodes >= 0], axis=0).T
    if len(twice := np.flatnonzero(nodes[1:] == nodes[:-1])):
        listed = named(ids, nodes[twice[:1]])
        add_places(coordinates, listed)
        one, other = (names[k] for k in numbers[twice[0] : twice[0] + 2])
        raise InputError(
            f"{table_name} gives {node_in_words(listed[0])} two labels, {one!r} and {other!r}, "
            f"but a walk ends only once. Keep one{', or lower --cell' * bool(grid)}."
        )
    if len(nodes) == len(ids):
        warnings.append(
            f"Every node is a target, so no walk takes a step. In {_FLAG}, leave the label empty "
            "for the nodes where walks go on."
        )
    save_arrays(path, node=nodes, value=numbers)
    return Targets(path, names, np.bincount(numbers).tolist(), warnings)


def _by_id(ids: NodeIds, split: NodeSplit, cells: Cells) -> tuple[np.ndarray, list[str]]:
    """Return each row's node or -1, and some of the unknown ids."""
    nodes = ids.find_rows(split, cells)
    unknown_ids = cells.arrays[split.key].take(from_numpy(np.flatnonzero(nodes < 0)[:10]))
    return nodes, [repr(x[:60]) for x in labels(unknown_ids)]


def _by_place(
    ids: NodeIds, grid: CellGrid, split: NodeSplit, cells: Cells
) -> tuple[np.ndarray, list[str]]:
    """Return the node whose cell holds each row's point (or -1), and one unmatched point."""
    X = replace(split, columns=split.columns[1:]).numbers(cells)
    for name, x, limit in zip(split.columns[1:], X.T, coordinate_limits(grid.names), strict=True):
        cells.reject(~(np.abs(x) <= limit), "no possible coordinate", name)
    distinct, cell = grid.cells_of(X)
    nodes = ids.find(grid.ids(distinct), exact=True)[cell]
    return nodes, list(map(point_label, X[nodes < 0][:1]))


def _numbered(texts: pa.Array, table_name: str) -> tuple[list[str], np.ndarray]:
    """Return the distinct labels in their natural order, and each row's index into them."""
    distinct = texts.unique()
    if len(distinct) > MAX_LABELS:
        raise InputError(
            f"{table_name} has {len(distinct):,} labels, and the most is {MAX_LABELS}: "
            "each is a column of the result. Give the targets that belong together one label."
        )
    names = sorted(distinct.to_pylist(), key=natural_order)
    if NO_FATE in names:
        raise InputError(
            f"{table_name} has the label {NO_FATE!r}, which stands for walks that reach no target. "
            "Rename it, or leave it empty for nodes that are not targets."
        )
    return names, to_numpy(pc.index_in(texts, text_array(names)))


def _warn_of_labels(names: list[str]) -> list[str]:
    """Warn of labels that may mean a missing value, or be two spellings of one label."""
    warnings = [
        f"{name!r} was taken for a label. If it marks other nodes than targets, leave it empty."
        for name in names
        if name in MISSING
    ]
    warnings += [
        f"The label {name!r} differs only in case from {NO_FATE!r}, which stands for walks that "
        "reach no target, so SQL engines cannot tell their columns apart. Rename it."
        for name in names
        if name.lower() == NO_FATE
    ]
    first: dict[str, str] = {}
    for name, plain in zip(names, normalise_ids(text_array(names)).to_pylist(), strict=True):
        if (other := first.setdefault(plain, name)) != name:
            warnings.append(
                f"{other!a} and {name!a} are two labels. If they are one, spell them alike."
            )
    return warnings

"""A random sample of a result's nodes, with any others that a picture must show."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...graph.ids.join import ResultRows
from ...io.arrow import from_mask, labels, text_array, to_mask
from ...io.nodes.node_table import SIDE
from ...io.values import plain
from ...manifest.common import SIDES, NamedNode, node_label, with_side
from ...results.parts import StoredPart
from ...results.stored_result import StoredResult
from ...runtime.runner import Runner
from ..similar.nearest_points import Points
from ..similar.stored_points import search_parts

MAX_SAMPLED_NODES = 10_000
NEIGHBOURS_LISTED = 8  # for the node that is chosen on a page


@dataclass(frozen=True)
class Sample:
    table: pa.Table
    rows: np.ndarray  # in the result
    complete: bool  # whether it has every node that has values


@dataclass(frozen=True)
class Sampler:
    """Which nodes to sample."""

    required: str  # a column that is null for the nodes that were left out of the result
    marks: Sequence[str]  # the nodes of --mark
    listed: Sequence[NamedNode] = ()  # those that the manifest names
    notable: Callable[[pa.Table], np.ndarray] | None = None  # finds further rows of a part

    def draw(self, runner: Runner, result: StoredResult[Any], with_neighbours: bool) -> Sample:
        """Draw the sample. `with_neighbours` adds the nearest neighbours of the marked nodes."""
        sample = self._draw(runner, result, [])
        found = _named_rows(sample.table, self.marks, result.has_merged_ids)
        for name, on_each_side in zip(self.marks, found, strict=True):
            if on_each_side.max() < 0:
                raise InputError(f"The result has no node {name!r}. Check --mark.")
        if sample.complete or not (with_neighbours and self.marks):
            return sample
        is_marked = is_named(sample.table, self.marks, result.has_merged_ids)
        marked = sample.table.filter(from_mask(is_marked))
        # Negative row numbers keep a query from being left out as its own neighbour.
        queries = Points.of(marked, result.dimensions, first_row=-len(marked) - 1)
        near = search_parts(runner, result, queries, NEIGHBOURS_LISTED + 1)
        return self._draw(runner, result, near.row[np.isfinite(near.distance)].tolist())

    def _draw(self, runner: Runner, result: StoredResult[Any], rows: list[int]) -> Sample:
        counts = result.manifest["counts"]
        share = min(1, MAX_SAMPLED_NODES / max(1, counts["nodes_embedded"]))
        with_left_out = counts["nodes"] <= 2 * MAX_SAMPLED_NODES
        draw = partial(self._draw_part, share, with_left_out, result.has_merged_ids, rows)
        tables, kept = zip(*runner.starmap(draw, enumerate(result.parts)), strict=True)
        return Sample(pa.concat_tables(tables), np.concatenate(kept), share == 1)

    def _draw_part(
        self,
        share: float,
        with_left_out: bool,
        any_spelling: bool,
        rows: list[int],
        number: int,
        part: StoredPart,
    ) -> tuple[pa.Table, np.ndarray]:
        table = part.read()
        kept = np.random.default_rng(number).random(len(table)) < share
        if not with_left_out:
            kept &= to_mask(table[self.required].combine_chunks().is_valid())
        if self.notable:
            kept[self.notable(table)] = True
        kept |= np.isin(part.first_row + np.arange(len(table)), rows)
        if named := [*self.marks, *map(node_label, self.listed)]:
            kept |= is_named(table, named, any_spelling)
        return table.filter(from_mask(kept)), part.first_row + np.flatnonzero(kept)


def node_labels(table: pa.Table) -> list[str]:
    """Return each row's id, with its side if it has one."""
    ids = labels(table["node"])
    return list(map(with_side, ids, labels(table["side"]))) if "side" in table.column_names else ids


def is_named(table: pa.Table, named: Sequence[str], any_spelling: bool) -> np.ndarray:
    """Mark the rows that `named` lists, by side and id (as in target:7) or by id alone."""
    return np.isin(np.arange(len(table)), _named_rows(table, named, any_spelling))


def _named_rows(table: pa.Table, named: Sequence[str], any_spelling: bool) -> np.ndarray:
    """Return for each name its row among the sources and among the targets, or -1."""
    index = ResultRows(table, any_spelling)
    has_sides = SIDE in table.column_names
    is_binary = plain(table["node"].combine_chunks()).type == pa.large_binary()
    rows = []
    for side, side_name in enumerate(SIDES):
        ids = [name.removeprefix(f"{side_name}:" * has_sides) for name in named]
        keys = pa.array(map(_as_bytes, ids), pa.large_binary()) if is_binary else text_array(ids)
        rows.append(index.find(keys, side))
    return np.transpose(rows)


def _as_bytes(label: str) -> bytes:
    """Parse a binary id as it is displayed: in hexadecimal, with hyphens if it is a UUID."""
    try:
        return bytes.fromhex(label.replace("-", ""))
    except ValueError:
        return label.encode()

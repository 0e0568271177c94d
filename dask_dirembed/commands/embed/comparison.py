"""The stages of `--follow` that compare: the input before the solve, and every node after it."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self, cast

import numpy as np

from ...graph.ids.join import Matched
from ...graph.stored_graph import Region, StoredGraph
from ...io.nodes.node_table import NodeSplit
from ...manifest.change import ChangeRecord, Mover
from ...manifest.common import NamedNode, node_in_words
from ...manifest.embedding import EmbeddingManifest, EmbeddingRecord
from ...method import change_detection as method
from ...method.procrustes import rayleigh_quotients
from ...options import Options
from ...pipeline.budget import Footprint
from ...pipeline.context import JobContext, LocalPart
from ...pipeline.follow import add_findings, change_of_input, match_earlier
from ...pipeline.protocol import add_places, named
from ...results.columns import by_quantity, column_names
from ...results.stored_result import StoredResult
from ...runtime.exchange import collect
from ...runtime.shared_files import shared_arrays
from .footprint import comparing_bytes
from .other_components import Others

_WEIGHTS = ["out_weight", "in_weight"]
_POTENTIAL = ["potential", "potential_error"]
_LISTED = 10
# The field's first few coordinates show which way it runs.
_FIELD_AXES = 3


class _Found(NamedTuple):
    changed: int
    changed_weight: float
    common_weight: float
    reversed: int
    same_largest: bool  # whether the largest component is the one that was
    foremost: list[NamedNode]
    movers: list[Mover]


@dataclass(frozen=True)
class _Earlier:
    """The followed result's values, by this graph's rows."""

    matched: Matched
    quantities: list[str]
    d: int

    def load(self, part: LocalPart) -> dict[str, np.ndarray]:
        return by_quantity(self.matched.load(part.region, part.rows), self.quantities, self.d)


@dataclass(frozen=True)
class Comparison:
    """A comparison that has begun. Its `change` is whole once `finish` has run."""

    change: ChangeRecord
    manifest: EmbeddingManifest
    earlier: _Earlier
    weight_that_stayed: float  # what the nodes that are still there had, as a share

    @classmethod
    def begin(
        cls, context: JobContext, options: Options, result: StoredResult[EmbeddingManifest]
    ) -> Self:
        runner, graph = context.runner, context.graph
        runner.progress.stage("match")
        fitted = [name for name in result.column_names() if name in _POTENTIAL]
        quantities = [*_WEIGHTS, "component", "field", *fitted]
        d = min(_FIELD_AXES, len(result.manifest["eigenvalues"]))
        matched = match_earlier(context, options, result, column_names(quantities, d), "compared")
        common, (leaving, entering, *_) = matched.sums(runner)
        tallies = runner.map(_tally, result.node_splits(["component", "out_weight"]))
        largest, weight_before = np.sum(tallies, axis=0).tolist()
        weight = sum(runner.map(partial(_weight_of_block, graph), graph.whole.blocks))
        before = int(largest), weight_before
        change = change_of_input(result.manifest, before, graph, weight, common)
        stayed = (leaving / weight_before + entering / weight_before) / 2
        return cls(change, result.manifest, _Earlier(matched, quantities, d), stayed)

    def finish(
        self, context: JobContext, others: Others, folders: list[str], record: EmbeddingRecord
    ) -> list[str]:
        """Compare the values in `folders`. Returns that of `potential_change`, if there is one."""
        context.runner.progress.stage("compare")
        change = self.change
        out = context.work.fresh("changes")
        needs = Footprint("Comparing", comparing_bytes(len(record["eigenvalues"])))
        compare = partial(_compare, self.earlier, folders, out)
        region = Region(context.graph, others.blocks)
        found = context.run_spmd(compare, region, needs)
        add_places(context.coordinates, [*found.foremost, *found.movers])
        change["nodes_changed"], change["movers"] = found.changed, found.movers

        # Only the largest component's eigenvalues were recorded.
        expected = rayleigh_quotients(self.manifest if found.same_largest else record).mean()
        lost = method.has_lost_fit(expected, record["rotation"]["earlier_fit"])
        rewired = others.rewired + (context.graph.size if lost else 0)
        nodes = method.NodeChanges(
            found.changed,
            "".join(map(node_in_words, found.foremost)),
            found.changed_weight,
            1 - min(found.common_weight, self.weight_that_stayed),
            found.reversed / region.size,
            rewired / region.size,
        )
        add_findings(change, method.of_the_nodes(nodes))
        if found.same_largest and "direction" in record and "direction" in self.manifest:
            fits = self.manifest["direction"], record["direction"]
            add_findings(change, method.of_the_direction(*fits))
        return [out] * ("direction" in record)


def _tally(split: NodeSplit) -> np.ndarray:
    """Count the largest component's nodes in a part of a result, and sum all weights."""
    parts = (split.numbers(cells).T for cells in split.cells())
    return sum((np.array([np.sum(x == 0), weight.sum()]) for x, weight in parts), np.zeros(2))


def _weight_of_block(graph: StoredGraph, block: int) -> float:
    parcels = collect([f"{graph.sums}/{block}"])
    return sum(float(parcel["out_weight"].sum(dtype=float)) for parcel in parcels)


def _compare(earlier: _Earlier, folders: list[str], out: str, part: LocalPart) -> _Found:
    region, rows = part.region, part.rows
    old = earlier.load(part)
    before = np.column_stack([old[name] for name in _WEIGHTS])
    now = np.column_stack(region.load_values(rows, region.graph.sums, *_WEIGHTS)).astype(float)
    deviations = method.weight_deviations(part.A, part.S, now, before)
    shift = None
    if len(folders) > 1:
        potential, error = region.load_values(rows, folders[1], *_POTENTIAL)
        errors = [error, old.get("potential_error", error)]  # which some releases did not store
        shift = method.potential_change(part.S, potential - old.get("potential", np.nan), errors)
        region.save_values(rows, {"potential_change": shift}, out)
        deviations = method.joint_deviations(deviations, shift)
        shift = shift if rows.comm.all_reduce(np.nansum(np.abs(shift))) else None

    (field,) = region.load_values(rows, folders[0], "field")
    component = shared_arrays(region.graph.layout.path)["component"][region.nodes(rows)]
    reversed_ = method.nodes_reversed(part.S, component, field[:, : earlier.d], old["field"])
    was = old["component"][component == 0]
    same_largest = bool(rows.comm.all_reduce(np.sum(was == 0) - np.sum(was > 0)) > 0)
    changed = deviations > method.threshold(rows.total)
    weight = now.mean(axis=1)
    sums = [changed.sum(), weight[changed].sum(), weight[~np.isnan(before[:, 0])].sum()]
    count, *shares, total = rows.comm.all_reduce(np.array([*sums, weight.sum()])).tolist()

    foremost, _ = _largest(part, deviations, now, 1)
    moved = deviations if shift is None else shift
    names, values = _largest(part, np.abs(moved), np.c_[before, now, moved], _LISTED)
    movers = []
    for name, (*weights, by) in zip(names, values.tolist(), strict=True):
        movers.append(cast(Mover, {**name, "out_weight": weights[::2], "in_weight": weights[1::2]}))
        if shift is not None:
            movers[-1]["potential_change"] = by
    return _Found(
        int(count), shares[0] / total, shares[1] / total, reversed_, same_largest, foremost, movers
    )


def _largest(
    part: LocalPart, size: np.ndarray, values: np.ndarray, count: int
) -> tuple[list[NamedNode], np.ndarray]:
    """Return the nodes of all ranks whose size is largest and above 0, and their values."""

    def top(size: np.ndarray, nodes: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
        size = np.nan_to_num(size)
        least = np.partition(size, -count)[-count] if len(size) > count else 0
        among = np.flatnonzero((size >= least) & (size > 0))
        order = among[np.lexsort((nodes[among], -size[among]))[:count]]
        return [size[order], nodes[order], values[order]]

    own = top(size, part.region.nodes(part.rows), values)
    _, nodes, values = top(*map(np.concatenate, zip(*part.rows.comm.all_gather(own), strict=True)))
    return named(part.region.graph.ids, nodes) if len(nodes) else [], values

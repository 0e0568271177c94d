"""The stages of `--follow` that compare this graph with the previous result.

`match`, before the solve, compares the sizes of the two inputs. `compare`, after it, tests every
node for a change. The statistical tests are in `method/change_detection.py`.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self, cast

import numpy as np

from ...graph.ids.matched_values import Matched
from ...graph.stored_graph import Region, StoredGraph
from ...io.nodes.node_table import NodeSplit
from ...manifest.change import ChangeRecord, Mover
from ...manifest.common import NamedNode, dimensions_of
from ...manifest.embedding import EmbeddingManifest, EmbeddingRecord
from ...method import change_detection
from ...method.procrustes import rayleigh_quotients
from ...options import Options
from ...pipeline.budget import Footprint
from ...pipeline.context import JobContext, LocalPart
from ...pipeline.follow import add_findings, change_of_input, match_previous
from ...pipeline.protocol import add_places, named
from ...results.columns import by_quantity, column_names
from ...results.stored_result import StoredResult
from ...runtime.file_shuffle import collect
from ...runtime.shared_files import shared_arrays
from ...wording import counted
from .footprint import comparing_bytes

_WEIGHTS = ["out_weight", "in_weight"]
_POTENTIAL = ["potential", "potential_error"]
# The number of the most changed nodes that the manifest lists.
_LISTED_NODES = 10
# The number of the field's coordinates that are compared. A few show which way it points.
_FIELD_AXES = 3


class SavedValues(NamedTuple):
    """Where the stages of this run have saved the nodes' values."""

    blocks: range  # the row blocks that hold embedded nodes
    rewired: int  # the number of nodes in smaller components that the previous axes no longer fit
    embedding: str  # the folder of the coordinates and the field
    direction: str | None = None  # that of the model of direction, if it was fitted

    @property
    def folders(self) -> list[str]:
        return [self.embedding, self.direction] if self.direction else [self.embedding]


class _NodeTests(NamedTuple):
    """The outcome of the tests on all nodes."""

    changed: int  # the number of nodes that changed beyond noise
    changed_weight: float  # the share of the weight at those nodes
    common_weight: float  # the share of the weight at nodes that both results have
    reversed: int  # the number of nodes in components whose field has reversed
    same_largest: bool  # whether the largest component was the largest before too
    renumbered: int  # the number of nodes whose component has another number than before
    most_changed: list[NamedNode]  # one node, or none if nothing has changed
    movers: list[Mover]  # the nodes that changed most, for the manifest


@dataclass(frozen=True)
class _PreviousValues:
    """Some of the previous result's quantities, joined to the rows of this graph."""

    matched: Matched
    quantities: list[str]
    d: int  # the number of the field's coordinates

    def load(self, part: LocalPart) -> dict[str, np.ndarray]:
        return by_quantity(self.matched.load(part.region, part.rows), self.quantities, self.d)


@dataclass(frozen=True)
class Comparison:
    """A comparison with the previous result. `begin` starts `change`, and `finish` completes it."""

    change: ChangeRecord
    manifest: EmbeddingManifest  # of the previous result
    previous: _PreviousValues
    remaining_weight: float  # the share of the previous weight at nodes that are still present

    @classmethod
    def begin(
        cls, context: JobContext, options: Options, result: StoredResult[EmbeddingManifest]
    ) -> Self:
        """Match the previous result's nodes, and compare the sizes of the two inputs."""
        runner, graph = context.runner, context.graph
        runner.progress.stage("match")
        fitted = [name for name in result.column_names() if name in _POTENTIAL]
        loops = ["self_weight"] * (options.reading.self_loops == "keep")
        quantities = [*_WEIGHTS, *loops, "component", "field", *fitted]
        d = min(_FIELD_AXES, result.dimensions)
        matched = match_previous(context, result, column_names(quantities, d), "compared")
        common, (leaving, entering, *others) = matched.sums(runner)
        looping = others[0] if loops else 0
        splits = result.node_splits(["component", "out_weight", *loops])
        tallies = runner.map(_count_largest_and_sum_weights, splits)
        largest, weight_before = np.sum(tallies, axis=0).tolist()
        weight_of_block = partial(_weight_of_block, graph, ["out_weight", *loops])
        weight = sum(runner.map(weight_of_block, graph.whole.blocks))
        before = int(largest), weight_before
        change = change_of_input(result.manifest, before, graph, weight, common)
        remaining = (leaving / 2 + entering / 2 + looping) / weight_before
        return cls(change, result.manifest, _PreviousValues(matched, quantities, d), remaining)

    def finish(
        self, context: JobContext, saved: SavedValues, record: EmbeddingRecord
    ) -> tuple[list[str], list[str]]:
        """Test every node. Returns the folder of any `potential_change`, and warnings."""
        context.runner.progress.stage("compare")
        change = self.change
        folder = context.work.new_folder("changes")
        needs = Footprint("Comparing", comparing_bytes(dimensions_of(record)))
        region = Region(context.graph, saved.blocks)
        tests = context.run_spmd(partial(_test_nodes, self.previous, saved, folder), region, needs)
        add_places(context.coordinates, [*tests.most_changed, *tests.movers])
        change["nodes_changed"], change["movers"] = tests.changed, tests.movers

        # The previous manifest has the eigenvalues of its own largest component only. If another
        # component is now the largest, this run's eigenvalues stand in for them.
        expected = rayleigh_quotients(self.manifest if tests.same_largest else record).mean()
        lost = change_detection.has_lost_fit(expected, record["rotation"]["earlier_fit"])
        rewired = saved.rewired + (context.graph.size if lost else 0)
        nodes = change_detection.NodeChanges(
            changed=tests.changed,
            most_changed=next(iter(tests.most_changed), None),
            changed_weight=tests.changed_weight,
            churn=1 - min(tests.common_weight, self.remaining_weight),
            reversed=tests.reversed / region.size,
            rewired=rewired / region.size,
        )
        add_findings(change, change_detection.node_findings(nodes))
        if tests.same_largest and saved.direction and "direction" in self.manifest:
            fits = self.manifest["direction"], record["direction"]
            add_findings(change, change_detection.direction_findings(*fits))
        warning = (
            "Components are numbered by size, and some have changed places. So `component` has "
            f"another number than in the previous result at {counted(tests.renumbered, 'node')}."
        )
        return [folder] * bool(saved.direction), [warning] * bool(tests.renumbered)


def _count_largest_and_sum_weights(split: NodeSplit) -> np.ndarray:
    """Count the largest component's nodes in a part of a result, and sum all weights."""
    parts = (split.numbers(cells) for cells in split.cells())
    return sum((np.array([np.sum(X[:, 0] == 0), X[:, 1:].sum()]) for X in parts), np.zeros(2))


def _weight_of_block(graph: StoredGraph, names: list[str], block: int) -> float:
    pieces = collect([f"{graph.sums}/{block}"])
    return sum(float(piece[name].sum(dtype=float)) for piece in pieces for name in names)


def _test_nodes(
    previous: _PreviousValues, saved: SavedValues, folder: str, part: LocalPart
) -> _NodeTests:
    """Test the weights, the potentials and the field. Saves `potential_change` in `folder`."""
    region, rows = part.region, part.rows
    old = previous.load(part)
    before = np.column_stack([old[name] for name in _WEIGHTS])
    now = np.column_stack(region.load_values(rows, region.graph.sums, *_WEIGHTS)).astype(float)
    if "self_weight" in old:  # a loop that is kept both leaves and enters its node
        before += old["self_weight"][:, None]
        now += region.load_values(rows, region.graph.sums, "self_weight")[0][:, None]
    deviations = change_detection.weight_deviations(part.A, part.S, now, before)
    shift = None  # `potential_change`, unless it is 0 everywhere
    if saved.direction:
        potential, error = region.load_values(rows, saved.direction, *_POTENTIAL)
        errors = [error, old.get("potential_error", error)]  # older results lack this column
        difference = potential - old.get("potential", np.nan)
        shift = change_detection.potential_change(part.S, difference, errors)
        region.save_values(rows, {"potential_change": shift}, folder)
        deviations = change_detection.joint_deviations(deviations, shift)
        shift = shift if rows.comm.all_reduce(np.nansum(np.abs(shift))) else None

    (field,) = region.load_values(rows, saved.embedding, "field")
    component = shared_arrays(region.graph.layout.path)["component"][region.nodes(rows)]
    fields = field[:, : previous.d], old["field"]
    reversed_nodes = change_detection.nodes_reversed(part.S, component, *fields)
    old_component = old["component"][component == 0]
    majority = rows.comm.all_reduce(np.sum(old_component == 0) - np.sum(old_component > 0))

    changed = deviations > change_detection.threshold(rows.total)
    weight = now.mean(axis=1)
    sums = [changed.sum(), weight[changed].sum(), weight[~np.isnan(before[:, 0])].sum()]
    totals = rows.comm.all_reduce(np.array([*sums, weight.sum()]))
    count, changed_weight, common_weight, total = totals.tolist()
    most_changed, _ = _top_nodes(part, 1, deviations, now)
    return _NodeTests(
        changed=int(count),
        changed_weight=changed_weight / total,
        common_weight=common_weight / total,
        reversed=reversed_nodes,
        same_largest=bool(majority > 0),
        renumbered=int(rows.comm.all_reduce(np.sum(np.abs(old["component"] - component) > 0))),
        most_changed=most_changed,
        movers=_movers(part, before, now, deviations, shift),
    )


def _movers(
    part: LocalPart,
    before: np.ndarray,
    now: np.ndarray,
    deviations: np.ndarray,
    shift: np.ndarray | None,
) -> list[Mover]:
    """List the nodes that changed most: in potential if there is a `shift`, or else in weight."""
    scores = deviations if shift is None else shift
    names, values = _top_nodes(part, _LISTED_NODES, np.abs(scores), np.c_[before, now, scores])
    movers = []
    for name, (*weights, score) in zip(names, values.tolist(), strict=True):
        movers.append(cast(Mover, {**name, "out_weight": weights[::2], "in_weight": weights[1::2]}))
        if shift is not None:
            movers[-1]["potential_change"] = score
    return movers


def _top_nodes(
    part: LocalPart, count: int, scores: np.ndarray, values: np.ndarray
) -> tuple[list[NamedNode], np.ndarray]:
    """Name the nodes with the highest scores above 0, and return their rows of `values` too."""
    nodes, values = part.top(count, np.where(scores > 0, scores, np.nan), values)
    return named(part.region.graph.ids, nodes) if len(nodes) else [], values

"""The workflow of `transform`: place new nodes by their edges to the nodes of an embedding."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import redact
from ...graph.ids.matched_values import Matched, match
from ...graph.ids.spellings import warn_of_other_spellings
from ...io.arrow import from_mask
from ...io.nodes.node_table import NodeSplit
from ...linalg.partition import padded
from ...manifest.common import Counts, Usage
from ...manifest.embedding import EMBEDDING, EmbeddingManifest
from ...manifest.kinds import kind_name
from ...method.procrustes import projected_operator
from ...options import Method
from ...pipeline.budget import Footprint
from ...pipeline.context import LocalPart
from ...pipeline.inherited_options import BY_TRANSFORM, inherit_reading, warn_of_the_filter
from ...pipeline.protocol import Computed, Job, Workflow, node_table_parts
from ...pipeline.running_job import RunningJob
from ...results.columns import as_table, by_quantity, column_names
from ...results.stored_result import StoredResult
from ...storage.fs import Location
from ..features.manifest import FEATURES
from .in_features import PlaceInFeatures
from .manifest import PLACEMENT, PlacementRecord
from .nystrom import EmbeddingTotals, KnownNodes, extend

_DEGREES = ["component", "density", "out_weight", "in_weight", "self_weight"]


def placing(result: Location, job: Job) -> Workflow:
    """Return the workflow of `transform` for this kind of result."""
    stored = StoredResult.open(result, EMBEDDING, FEATURES)
    stored.refuse_as_output(job.out)
    if kind_name(stored.manifest) == FEATURES.name:
        return PlaceInFeatures(stored, job)
    return Place(stored, job)


class Place(Workflow):
    """The workflow of `transform` for an embedding."""

    kind = PLACEMENT

    def __init__(self, result: StoredResult[EmbeddingManifest], job: Job) -> None:
        self._result = result
        manifest = self._result.manifest
        extras = dict.fromkeys(("auto", "direction", "metric"), False)
        dimensions = {"dimensions": self._result.dimensions}
        method = Method.pick(manifest["parameters"] | extras | dimensions)
        options = inherit_reading(job.options, self._result, BY_TRANSFORM, job.edges)
        self.options = replace(options, method=method)
        self._warnings = warn_of_the_filter(options.reading, manifest, job.edges)

    def depends_on(self) -> list[Any]:
        return [self.kind.name, self._result.manifest]

    def footprint(self, nodes: int) -> Footprint:
        d = self._result.dimensions
        columns = len(column_names(_stored_quantities(self.options.method), d))
        # Two copies of the stored values, and the products from which the new ones come.
        held = 8 * (2 * columns + 8 * padded(d))
        return Footprint("Placing", held, width=padded(d), saved_bytes=8 * (3 + 3 * d))

    def compute(self, run: RunningJob) -> Computed:
        context = run.build_graph()
        context.runner.progress.stage("place")
        graph = context.graph
        method = self.options.method
        d = self._result.dimensions
        splits = self._result.node_splits(column_names(_stored_quantities(method), d))
        keep_loops = self._result.manifest["parameters"]["self_loops"] == "keep"

        n, total_degree = np.sum(context.runner.map(partial(_count, keep_loops), splits), axis=0)
        eigenvalues, rotation_back = np.array(self._result.manifest["eigenvalues"]), None
        if rotation := self._result.manifest.get("rotation"):
            eigenvalues, rotation_back = np.linalg.eigh(projected_operator(rotation))
        total_degree *= 1 + method.regularization
        embedding = EmbeddingTotals(method, eigenvalues, rotation_back, int(n), total_degree, None)
        if method.regularization:
            sums = context.runner.map(partial(_regularization_sums, embedding, keep_loops), splits)
            embedding = replace(embedding, sums=_add_by_key(sums))
        scratch = context.work.new_folder("spellings")
        warnings = warn_of_other_spellings(context.runner, graph.ids, splits, scratch)
        warnings += self._warnings
        matched = match(context.runner, graph, splits, context.work.new_folder("known"))
        values = context.work.new_folder("values")
        place = partial(_place, embedding, keep_loops, matched, values)
        (new, placed), usage = context.run_spmd(place, graph.whole, self.footprint(graph.size))

        if not new:
            warnings.append(
                "Every node of these edges is in the embedding, so the result is empty."
            )
        if len(weak := embedding.weak_axes()):
            warnings.append(
                f"Neighbours say little about {', '.join(f'phi_{k + 1}' for k in weak)}, whose "
                "eigenvalue is near 0. New nodes' values there are noise, or null. Use a lower -d."
            )
        if placed < new:
            warnings.append(
                f"{new - placed:,} of {new:,} new nodes have null values: they have no edge to "
                "a node of the embedding's largest component."
            )
        counts = Counts(nodes=new, nodes_embedded=placed, nodes_left_out=new - placed)
        record = PlacementRecord(
            eigenvalues=self._result.manifest["eigenvalues"], placed_in=self._result.identity
        )
        tables = node_table_parts(context, [values], graph.whole.blocks, partial(_table, d))
        parameters = {"result": redact(self._result.path)}
        return Computed(tables, record, parameters, warnings, usage, counts)


def _from_neighbours(method: Method) -> list[str]:
    """Return the quantities that a new node averages over its neighbours."""
    return ["phi", "field", "flow", "divergence"] if method.smooth else ["phi"]


def _stored_quantities(method: Method) -> list[str]:
    return _DEGREES + _from_neighbours(method)


def _known(X: np.ndarray, embedding: EmbeddingTotals, keep_loops: bool) -> KnownNodes:
    """Return the stored values of the largest component's nodes, and zeros for any others."""
    values = by_quantity(X, _stored_quantities(embedding.method), len(embedding.eigenvalues))
    in_largest = values["component"] == 0
    values = {name: np.where(in_largest, x.T, 0).T for name, x in values.items()}
    out_weight = (
        values["out_weight"] + values["self_weight"] if keep_loops else values["out_weight"]
    )
    averaged = {name: values[name] for name in _from_neighbours(embedding.method)}
    return KnownNodes(values["density"], out_weight / embedding.total_degree, averaged)


def _count(keep_loops: bool, split: NodeSplit) -> np.ndarray:
    """Count the largest component's nodes in a part of the result, and sum their degrees."""
    split = replace(split, columns=_DEGREES)
    found = np.zeros(2)
    for X in map(split.numbers, split.cells()):
        values = by_quantity(X, _DEGREES, 0)
        degrees = (values["out_weight"] + values["in_weight"]) / 2
        if keep_loops:
            degrees += values["self_weight"]
        degrees = degrees[values["component"] == 0]
        found += len(degrees), degrees.sum()
    return found


def _regularization_sums(
    embedding: EmbeddingTotals, keep_loops: bool, split: NodeSplit
) -> dict[Any, np.ndarray]:
    parts = (_known(split.numbers(cells), embedding, keep_loops) for cells in split.cells())
    return _add_by_key([known.sums(embedding.n, embedding.method) for known in parts])


def _add_by_key(sums: list[dict[Any, np.ndarray]]) -> dict[Any, np.ndarray]:
    return {key: np.sum([part[key] for part in sums], axis=0) for key in sums[0]}


def _place(
    embedding: EmbeddingTotals, keep_loops: bool, matched: Matched, folder: str, part: LocalPart
) -> tuple[list[int], Usage]:
    """Save the extension for this rank's rows. Counts all new nodes, and those it could place."""
    X = matched.load(part.region, part.rows)
    values = extend(part.A, part.S, _known(X, embedding, keep_loops), embedding)
    new = np.isnan(
        by_quantity(X, _stored_quantities(embedding.method), len(embedding.eigenvalues))["density"]
    )
    part.region.save_values(part.rows, values | {"new": new}, folder)
    placed = new & ~np.isnan(values["density"])
    return part.rows.comm.all_reduce(np.array([new.sum(), placed.sum()])).tolist(), part.usage()


def _table(d: int, ids: pa.Array, values: dict[str, np.ndarray]) -> pa.Table:
    new = values.pop("new") == 1
    del values["component"]  # these are the components of the new edges alone, which would mislead
    return as_table(ids, values, d).filter(from_mask(new))

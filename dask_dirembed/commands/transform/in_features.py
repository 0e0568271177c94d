"""The workflow of `transform` for features: predict new nodes' vectors from their neighbours'."""

from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import redact
from ...graph.ids.matched_values import Matched, match
from ...graph.ids.spellings import warn_of_other_spellings
from ...graph.node_values import largest_part
from ...io.arrow import from_mask
from ...linalg.wide_products import LINE, whole_lines
from ...manifest.common import Counts, Usage
from ...method.features.placement_model import PlacementModel
from ...method.features.walk_matrices import WalkMatrices
from ...pipeline.budget import Footprint
from ...pipeline.context import LocalPart
from ...pipeline.inherited_options import BY_TRANSFORM, inherit_reading, warn_of_the_filter
from ...pipeline.protocol import Computed, Job, Workflow, node_table_parts
from ...pipeline.running_job import RunningJob
from ...results.stored_result import StoredResult
from ...results.vector_column import VECTOR, require_null_vectors, vector_splits, vector_table
from ..features.stored_model import stored_model
from .manifest import FEATURE_PLACEMENT, PlacedIn


class PlaceInFeatures(Workflow):
    """The workflow of `transform` for features."""

    kind = FEATURE_PLACEMENT

    def __init__(self, result: StoredResult[Any], job: Job) -> None:
        self._result = result
        self.options = inherit_reading(job.options, result, BY_TRANSFORM, job.edges)
        self._warnings = warn_of_the_filter(self.options.reading, result.manifest, job.edges)

    def depends_on(self) -> list[Any]:
        return [self.kind.name, self._result.manifest]

    def footprint(self, nodes: int) -> Footprint:
        vector_bytes = 4 * whole_lines(self._result.dimensions)
        return Footprint(
            "Placing",
            row_bytes=4 * vector_bytes,
            halo_bytes=3 * 4 * LINE,
            task_bytes=3 * vector_bytes * largest_part(nodes),
            width=whole_lines(self._result.dimensions),
            saved_bytes=2 * vector_bytes,
        )

    def compute(self, run: RunningJob) -> Computed:
        context = run.build_graph()
        runner, graph, work = context.runner, context.graph, context.work
        runner.progress.stage("place")
        splits = vector_splits(self._result)
        warnings = warn_of_other_spellings(runner, graph.ids, splits, work.new_folder("spellings"))
        warnings += self._warnings
        known = match(runner, graph, splits, work.new_folder("known"))
        values = work.new_folder("values")
        footprint = self.footprint(len(graph.ids))
        (new, placed), usage = context.run_spmd(
            partial(_place, stored_model(self._result.manifest), known, values),
            graph.whole,
            footprint,
        )
        if not new:
            warnings.append("Every node of these edges has a vector, so the result is empty.")
        if placed < new:
            warnings.append(
                f"{new - placed:,} of {new:,} new nodes have a null vector: they have no edge to a "
                "node that has one."
            )
        return Computed(
            node_table_parts(context, [values], graph.whole.blocks, _table),
            PlacedIn(placed_in=self._result.identity),
            {"result": redact(self._result.path), "dimensions": self._result.dimensions},
            warnings,
            usage,
            Counts(nodes=new, nodes_embedded=placed, nodes_left_out=new - placed),
        )


def _place(
    model: PlacementModel, known: Matched, folder: str, part: LocalPart
) -> tuple[list[int], Usage]:
    """Save the vectors of this rank's new nodes. Counts all of those, and those it could place."""
    rows = part.rows
    X = rows.copy(known.load(part.region, rows), whole_lines(known.width), np.float32)
    new = np.isnan(X[:, 0])
    X[new] = 0
    walks = WalkMatrices(part.A, part.region.transposed(part.A, part.S), part.S)
    vectors = X[:, : known.width]
    vectors[new] = model.predict(walks, X, new)
    placed = new & ~np.isnan(vectors[:, 0])
    counts = rows.comm.all_reduce(np.array([new.sum(), placed.sum()])).tolist()
    if counts[1] < counts[0]:
        require_null_vectors()
    part.region.save_values(rows, {VECTOR: vectors, "new": new}, folder)
    return counts, part.usage()


def _table(ids: pa.Array, values: dict[str, np.ndarray]) -> pa.Table:
    return vector_table(ids, values).filter(from_mask(values["new"] == 1))

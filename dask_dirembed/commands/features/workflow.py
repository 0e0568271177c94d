"""The workflow of `features`: one SPMD run on all components."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...errors import redact
from ...graph.ids.matched_values import Matched, from_ids
from ...graph.node_values import largest_part
from ...io.hashing import id_hashes
from ...linalg.wide_products import LINE, whole_lines
from ...manifest.change import GraphSize, warn_of_change
from ...manifest.common import Counts, Usage
from ...method.features.node_features import node_features
from ...method.features.node_noise import NodeNoise
from ...method.features.placement_model import PlacementModel
from ...method.features.walk_matrices import WalkMatrices
from ...pipeline.budget import Footprint
from ...pipeline.context import LocalPart
from ...pipeline.follow import open_previous, option_conflict
from ...pipeline.inherited_options import BY_FOLLOW, inherit_reading
from ...pipeline.protocol import Computed, Job, Workflow, node_table_parts
from ...pipeline.running_job import RunningJob
from ...results.stored_result import StoredResult
from ...results.vector_column import VECTOR, require_null_vectors, vector_table
from ...solvers.snapshots import Snapshots
from .alignment import PreviousFeatures
from .manifest import FEATURES, FeaturesManifest, FeaturesRecord, IterationRecord
from .options import DEFAULT_DIMENSIONS, FeatureOptions
from .stored_model import encoded

# For each node: the two directed blocks with their spare, the degrees, and a few single vectors.
_NARROW_BYTES = 4 * 3 * LINE + 100


class _Found(NamedTuple):
    """What the SPMD run returns to the driver."""

    iteration: IterationRecord
    model: PlacementModel
    linked_nodes: int
    agreement: float  # the mean cosine with any previous vectors
    usage: Usage


class ComputeFeatures(Workflow):
    """The workflow of `features`."""

    kind = FEATURES
    previous_result: StoredResult[FeaturesManifest] | None

    def __init__(self, own_options: FeatureOptions, job: Job) -> None:
        super().__init__(job)
        self._own_options = own_options
        self._dimensions = own_options.dimensions or DEFAULT_DIMENSIONS
        self.previous_result = open_previous(job, job.options.following.follow, FEATURES)
        if previous := self.previous_result:
            self._dimensions = previous.dimensions
            if own_options.dimensions not in (None, previous.dimensions):
                given = own_options.dimensions
                raise option_conflict("dimensions", given, previous.dimensions, previous)
            self.options = inherit_reading(job.options, previous, BY_FOLLOW)
            if "seed" not in job.options.explicit:
                seed = previous.manifest["parameters"]["seed"]
                self.options = replace(
                    self.options, solving=replace(job.options.solving, seed=seed)
                )

    def depends_on(self) -> list[Any]:
        return [self.kind.name, self._own_options.hashed()]

    def footprint(self, nodes: int) -> Footprint:
        vector_bytes = 4 * whole_lines(self._dimensions)
        return Footprint(
            "Computing features for",
            row_bytes=3 * vector_bytes + _NARROW_BYTES,
            halo_bytes=3 * 4 * LINE,  # if memory is short, one cache line of columns at a time
            task_bytes=2 * vector_bytes * largest_part(nodes),  # a part, and its input files
            width=whole_lines(self._dimensions),
            saved_bytes=(3 if self.previous_result else 2) * vector_bytes,
            result_bytes=vector_bytes,
            shrink_advice="lower -d",
        )

    def compute(self, run: RunningJob) -> Computed:
        context = run.build_graph()
        graph, runner = context.graph, context.runner
        graph.require_edges()
        size = GraphSize(
            nodes=len(graph.ids),
            largest=graph.size,
            edges=graph.counts["edges"],
            weight=graph.total_weight(runner, graph.whole),
        )
        previous = None
        if self.previous_result:
            previous = PreviousFeatures.match(context, self.options, self.previous_result, size)

        runner.progress.stage("solve")
        keys = from_ids(runner, graph, 1, _noise_keys, context.work.new_folder("keys"))
        values = context.work.new_folder("values")
        seed = self.options.solving.seed
        compute = partial(_compute, self._dimensions, seed, keys, previous, values)
        footprint = self.footprint(len(graph.ids))
        found = context.run_spmd(compute, graph.whole, footprint)
        context.forget_solver()

        record = FeaturesRecord(
            iteration=found.iteration, size=size, placement_model=encoded(found.model)
        )
        parameters: dict[str, Any] = {"dimensions": self._dimensions, "seed": seed}
        warnings = []
        if isolated := len(graph.ids) - found.linked_nodes:
            warnings.append(
                f"{isolated:,} of {len(graph.ids):,} nodes have a null vector: they have no edge "
                "to another node."
            )
        if previous:
            record["change"] = previous.judge(found.agreement, self.options)
            warnings += warn_of_change(record["change"])
        if self.options.following.follow:
            parameters["follow"] = self.previous_result and redact(self.previous_result.path)
        tables = node_table_parts(context, [values], graph.whole.blocks, vector_table)
        counts = Counts(nodes_embedded=found.linked_nodes, nodes_left_out=isolated)
        return Computed(tables, record, parameters, warnings, found.usage, counts)


def _noise_keys(ids: pa.Array) -> np.ndarray:
    """Return a 53-bit hash of each id, which float64 holds exactly.

    A node's noise depends on its id and not on its number, so it stays when other nodes come or go.
    """
    return (id_hashes(ids) >> np.uint64(11)).astype(float)[:, None]


def _compute(
    dimensions: int,
    seed: int,
    keys: Matched,
    previous: PreviousFeatures | None,
    folder: str,
    part: LocalPart,
) -> _Found:
    """Compute and save the features of this rank's rows."""
    rows, region = part.rows, part.region
    walks = WalkMatrices(part.A, region.transposed(part.A, part.S), part.S)
    if walks.linked_nodes < rows.total:
        require_null_vectors()
    sides = region.graph.ids.side_of(region.nodes(rows)) if region.graph.ids.first_target else 0
    noise = NodeNoise(rows, (2 * keys.load(region, rows)[:, 0].astype(np.int64) + sides), seed)
    found = node_features(walks, noise, dimensions, Snapshots(rows, part.checkpoints))
    vectors = found.block[:, :dimensions]
    agreement = previous.align(part, vectors) if previous else 1.0
    model = PlacementModel.fit(walks, noise, found.block, dimensions)
    vectors[walks.neighbours == 0] = np.nan
    region.save_values(rows, {VECTOR: vectors}, folder)
    smoothing = found.smoothing
    iteration = IterationRecord(
        columns=found.columns, rounds=smoothing.rounds, roughness=smoothing.roughness
    )
    return _Found(iteration, model, walks.linked_nodes, agreement, part.usage())

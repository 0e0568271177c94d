"""The workflow of `communities`: find them by modularity or by k-means, and then describe them."""

from dataclasses import asdict, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...errors import InputError, redact
from ...graph.ids.matched_values import Matched, match
from ...io.nodes.node_table import NodeTable, Sides
from ...linalg.partition import Locality, padded
from ...manifest.change import warn_of_change
from ...manifest.common import Counts, InputRecord, Spectrum, Usage
from ...method.diffusion import Operators
from ...options import Options
from ...options.group import flag_of
from ...pipeline.budget import Footprint
from ...pipeline.context import JobContext, LocalPart
from ...pipeline.follow import open_previous
from ...pipeline.inherited_options import BY_FOLLOW, inherit_reading
from ...pipeline.protocol import Computed, Job, Workflow, left_out, node_table_parts
from ...pipeline.running_job import RunningJob
from ...results.columns import side_names, table_of
from ...results.stored_result import StoredResult
from ...solvers.snapshots import Snapshots
from ...storage.arrays import Arrays, save_arrays
from . import spectral_points as spectral
from .community_statistics import describe
from .kmeans import kmeans
from .manifest import COMMUNITIES, CommunitiesManifest, warn_if_like_random
from .modularity_search import EDGE_BYTES, NODE_BYTES, find_by_modularity
from .options import NAMED_NODE_WEIGHTS, Clustering
from .renumbering import PreviousCommunities, inherit_regularization

# Format 1 was released with these options in the fingerprint even at their defaults, so they must
# stay there for stored results to remain current.
_ALWAYS_HASHED = ("k", "method", "node_weights", "regularization")


class _Found(NamedTuple):
    label: np.ndarray  # for each row, numbered by decreasing size
    record: dict[str, Any]  # the manifest's keys about the method
    warnings: list[str]
    usage: Usage


class FindCommunities(Workflow):
    """The workflow of `communities`."""

    kind = COMMUNITIES
    previous_result: StoredResult[CommunitiesManifest] | None

    def __init__(self, clustering: Clustering, job: Job) -> None:
        super().__init__(job)
        if clustering.method == "wcut" and job.options.solving.solver == "lobpcg":
            raise InputError(
                "WCut's matrix is indefinite, which lobpcg cannot take. Use --solver auto."
            )
        if clustering.k is None and (unused := job.options.solving.hashed().keys() - {"seed"}):
            raise InputError(f"{flag_of(min(unused))} applies only to spectral clustering. Add -k.")
        if job.options.solving.solver == "dask":
            raise InputError("--solver dask is only for embedding. Use --solver auto.")
        self.previous_result = open_previous(job, job.options.following.follow, COMMUNITIES)
        if self.previous_result:
            self.options = inherit_reading(job.options, self.previous_result, BY_FOLLOW)
        weights = clustering.node_weights
        named = weights is None or (isinstance(weights, str) and weights in NAMED_NODE_WEIGHTS)
        self._table = None if named else NodeTable(weights, "--node-weights")
        self.other_inputs = [] if named else [weights]
        self._clustering = (
            replace(clustering, node_weights=self._table.schema.label)
            if self._table
            else clustering
        )
        if self._table and len(self._table.numeric_columns()) > 1:
            raise self._table.resolver.error(
                "--node-weights finds several numeric columns", remedy="Keep only one."
            )

    def depends_on(self) -> list[Any]:
        clustering = {name: getattr(self._clustering, name) for name in _ALWAYS_HASHED}
        return [
            self.kind.name,
            clustering | self._clustering.hashed(),
            self._table and self._table.contents(),
        ]

    def footprint(self, nodes: int) -> Footprint:
        if self._clustering.k is None:
            return Footprint("Splitting", node_bytes=NODE_BYTES, shrink_advice="give -k")
        count = spectral.embedding_vectors(self._clustering.k, nodes)
        return Footprint(
            "Splitting",
            row_bytes=3 * 8 * padded(count),  # the vectors, the points, and k-means' copy
            width=padded(count),
            eigenvectors=count,
            solver=self.options.solving.solver,
            saved_bytes=8
            * (count if self._clustering.method == "embedding" else self._clustering.k),
            shrink_advice="lower -k",
        )

    def compute(self, run: RunningJob) -> Computed:
        context = run.build_graph()
        graph, clustering, previous = context.graph, self._clustering, None
        region = graph.largest if clustering.k else graph.whole
        if followed := self.previous_result:
            clustering = inherit_regularization(clustering, followed.manifest)
            previous = PreviousCommunities.match(context, region, self.options, followed)
        graph.require_edges()
        if clustering.k:
            found = self._by_kmeans(context, clustering, clustering.k, previous, run.source.record)
        else:
            found = self._by_modularity(context, previous)
        label = previous.renumbered(found.label, self.options) if previous else found.label
        folder = context.work.new_folder("labels")
        save_arrays(f"{folder}/all", community=label)
        description = describe(context, region, f"{folder}/all", folder)
        record, warnings = {**found.record, **description}, found.warnings
        if at_random := found.record.get("random_modularity"):
            warnings += warn_if_like_random(description["modularity"], at_random)
        parameters = asdict(self._clustering) | asdict(self.options.solving)
        if self.options.following.follow:
            parameters["follow"] = followed and redact(followed.path)
        if previous:
            record["change"] = previous.change
            warnings += warn_of_change(previous.change)
        counts = Counts(nodes_embedded=len(label), nodes_left_out=len(graph.ids) - len(label))
        tables = node_table_parts(context, [folder], region.blocks, _table)
        return Computed(tables, record, parameters, warnings, found.usage, counts)

    def _by_modularity(self, context: JobContext, previous: PreviousCommunities | None) -> _Found:
        graph, nodes = context.graph, len(context.graph.ids)
        node_bytes = NODE_BYTES + EDGE_BYTES * graph.counts["edges"] / nodes
        context.require(graph.whole, replace(self.footprint(nodes), node_bytes=node_bytes))
        context.runner.progress.stage("cluster")
        seed, folder = self.options.solving.seed, context.work.new_folder("leiden")
        label, at_random = find_by_modularity(context.runner, graph, seed, previous, folder)
        record = {"random_modularity": at_random, "largest_component": graph.size}
        return _Found(label, record, [], Usage())

    def _by_kmeans(
        self,
        context: JobContext,
        clustering: Clustering,
        k: int,
        previous: PreviousCommunities | None,
        source: InputRecord,
    ) -> _Found:
        graph, runner = context.graph, context.runner
        if k >= graph.size:
            raise InputError(
                f"-k {k} is too large: the largest component has {graph.size:,} nodes."
            )
        points = context.work.new_folder("points")
        runner.progress.stage("solve")
        weights = self._match_weights(context, source)
        find = partial(_find_points, self.options, clustering, k, weights, previous, points)
        spectrum, tau, centres, usage = context.run_spmd(
            find, graph.largest, self.footprint(graph.size)
        )
        context.forget_solver()

        runner.progress.stage("cluster")
        loaders = [partial(_load_points, f"{points}/{block}") for block in graph.largest.blocks]
        seed = self.options.solving.seed
        label = kmeans(runner, loaders, graph.size, k, seed, points, centres)
        warnings = left_out(graph, "no community")
        if (count := int(label.max()) + 1) < k:
            warnings.append(f"Only {count} communities could be separated. Lower -k.")
        return _Found(label, {**spectrum, "regularization": tau}, warnings, usage)

    def _match_weights(self, context: JobContext, source: InputRecord) -> Matched | None:
        if (table := self._table) is None:
            return None
        folder = context.work.new_folder("weights")
        sides = Sides.of(source, context.graph.counts)
        splits = table.split(context.runner, table.key, table.numeric_columns(), sides, folder)
        return match(context.runner, context.graph, splits, folder)


def _find_points(
    options: Options,
    clustering: Clustering,
    k: int,
    weights: Matched | None,
    previous: PreviousCommunities | None,
    folder: str,
    part: LocalPart,
) -> tuple[Spectrum, float, np.ndarray | None, Usage]:
    """Compute and save the points to cluster, for this rank's rows.

    Returns the spectrum, the regularization that was used, the centroids of the previous
    communities if there are k of them, and the manifest's record of the workers that were used.
    """
    rows = part.rows
    solving = options.solving

    def solve_with(tau: float) -> spectral.SpectralPoints:
        operators = Operators(part.A, part.S, tau)
        snapshots = Snapshots(rows, part.checkpoints.also_keyed_on(tau))
        if clustering.method == "embedding":
            return spectral.from_embedding(operators, k, solving, snapshots)
        T = (
            _given_weights(weights, part)
            if weights
            else spectral.wcut_weights(operators, clustering.node_weights)
        )
        return spectral.from_wcut(operators, T, k, solving, snapshots)

    # Regularization keeps eigenvectors from localising on dangling nodes, but it would swamp the
    # small spectral gaps of a mesh.
    automatic = clustering.regularization is None and clustering.method == "embedding"
    tau = clustering.regularization or 0.0
    if automatic and rows.locality is Locality.SCATTERED:
        tau = spectral.REGULARIZATION
    points = solve_with(tau)
    if automatic and rows.locality is Locality.SMALL and points.localized:
        points = solve_with(tau := spectral.REGULARIZATION)
    rows.each_block(
        lambda i, s: save_arrays(f"{folder}/{rows.blocks[i]}", X=points.X[s].astype(np.float32))
    )
    centres = previous.centres(part, points.X) if previous else np.empty(0)
    return points.record, tau, centres if len(centres) == k else None, part.usage()


def _given_weights(weights: Matched, part: LocalPart) -> np.ndarray:
    """Load the node weights that the user gave, for this rank's rows."""
    T = weights.load(part.region, part.rows)[:, 0] if weights.paths else np.zeros(part.rows.count)
    if not np.all(T > 0):
        row = np.argmin(T > 0)
        node = part.region.graph.ids.take(part.region.nodes(part.rows)[[row]])[0].as_py()
        raise InputError(f"--node-weights gives node {node!r} no weight above 0. Add one.")
    return T


def _load_points(path: str) -> np.ndarray:
    return Arrays(path)["X"]


def _table(ids: pa.Array, values: dict[str, np.ndarray]) -> pa.Table:
    side = {"side": side_names(values["side"])} if "side" in values else {}
    community = table_of(community=values["community"])["community"].cast(pa.int32())
    return table_of(node=ids, **side).append_column("community", community)

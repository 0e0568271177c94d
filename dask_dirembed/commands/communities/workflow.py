"""The communities: from the stored graph to every node's number, and the flows."""

from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError, redact
from ...graph.ids.join import Matched, match
from ...graph.stored_graph import StoredGraph
from ...io.nodes.node_table import NodeTable, Sides
from ...linalg.partition import Locality, padded
from ...manifest.change import warn_of_change
from ...manifest.common import InputRecord, Spectrum, Usage
from ...method.diffusion import Operators
from ...options import Options
from ...pipeline.budget import Footprint
from ...pipeline.context import JobContext, LocalPart
from ...pipeline.follow import open_earlier, with_its_reading
from ...pipeline.job_edges import Edges
from ...pipeline.protocol import Computed, Job, Workflow, by_nodes, left_out
from ...results.columns import side_names, table_of
from ...results.stored_result import StoredResult
from ...runtime.shared_files import shared_arrays
from ...solvers.snapshots import Snapshots
from ...storage.arrays import Arrays, save_arrays
from . import spectral_points as spectral
from .kmeans import kmeans
from .manifest import COMMUNITIES, CommunitiesManifest, CommunitiesRecord, Flow
from .options import NAMED_NODE_WEIGHTS, Clustering
from .renumbering import EarlierCommunities, with_its_regularization

# Format 1 was released with these hashed even at their defaults.
_ALWAYS_HASHED = ("k", "method", "node_weights", "regularization")


class FindCommunities(Workflow):
    """The workflow of `communities`."""

    kind = COMMUNITIES
    started_from: StoredResult[CommunitiesManifest] | None

    def __init__(self, wanted: Clustering, job: Job) -> None:
        super().__init__(job)
        if wanted.method == "wcut" and job.options.solving.solver == "lobpcg":
            raise InputError(
                "WCut's matrix is indefinite, which lobpcg cannot take. Use --solver auto."
            )
        if job.options.solving.solver == "dask":
            raise InputError("--solver dask is only for embedding. Use --solver auto.")
        self.started_from = open_earlier(job, job.options.following.follow, COMMUNITIES)
        if self.started_from:
            self.options = with_its_reading(job.options, self.started_from)
        weights = wanted.node_weights
        named = weights is None or (isinstance(weights, str) and weights in NAMED_NODE_WEIGHTS)
        self._table = None if named else NodeTable(weights, "--node-weights")
        self._wanted = (
            replace(wanted, node_weights=self._table.schema.label) if self._table else wanted
        )
        if self._table and len(self._table.numeric_columns()) > 1:
            raise self._table.resolver.error(
                "--node-weights finds several numbers", remedy="Keep only one."
            )

    def depends_on(self) -> list[Any]:
        wanted = {name: getattr(self._wanted, name) for name in _ALWAYS_HASHED}
        return [
            self.kind.name,
            wanted | self._wanted.hashed(),
            self._table and self._table.contents(),
        ]

    def footprint(self, nodes: int) -> Footprint:
        count = spectral.embedding_vectors(self._wanted.k, nodes)
        return Footprint(
            "Splitting",
            row_bytes=3 * 8 * padded(count),  # the vectors, the points, and k-means' copy
            width=padded(count),
            eigenvectors=count,
            solver=self.options.solving.solver,
            saved_bytes=8 * (count if self._wanted.method == "embedding" else self._wanted.k),
            shrink_advice="lower -k",
        )

    def compute(self, edges: Edges) -> Computed:
        context = edges.build_graph()
        graph = context.graph
        runner = context.runner
        wanted, earlier = self._wanted, None
        if followed := self.started_from:
            wanted = with_its_regularization(wanted, followed.manifest)
            earlier = EarlierCommunities.match(context, self.options, followed)
        k = wanted.k
        graph.require_edges()
        if k >= graph.size:
            raise InputError(
                f"-k {k} is too large: the largest component has {graph.size:,} nodes."
            )
        points = context.work.new_folder("points")
        labels = context.work.new_folder("labels")
        runner.progress.stage("solve")
        find = partial(
            _find_points,
            self.options,
            wanted,
            self._match_weights(context, edges.source.record),
            earlier,
            points,
        )
        spectrum, tau, centres, usage = context.run_spmd(
            find, graph.largest, self.footprint(graph.size)
        )
        context.forget_solver()

        runner.progress.stage("cluster")
        blocks = graph.largest.blocks
        loaders = [partial(_load_points, f"{points}/{block}") for block in blocks]
        shape = np.diff(graph.largest.bounds).tolist(), len(spectrum["eigenvalues"])
        label = kmeans(runner, loaders, shape, k, self.options.solving.seed, points, centres)
        save_arrays(f"{labels}/all", label=label)
        sizes = np.bincount(label)
        numbers = np.arange(len(sizes), dtype=np.int32)
        if earlier:
            numbers = earlier.numbers(context, self.options, f"{labels}/all", len(sizes))
        flow = np.sum(runner.map(partial(_label_block, graph, labels, numbers), blocks), axis=0)
        record: CommunitiesRecord = {
            "eigenvalues": spectrum["eigenvalues"],
            "residuals": spectrum["residuals"],
            "solver": spectrum["solver"],
            "regularization": tau,
            "sizes": np.bincount(numbers, sizes).astype(int).tolist(),
            "flows": _net_flows(flow),
            "inside": flow.trace() / flow.sum(),
            "weight": flow.sum(),
        }
        warnings = left_out(graph, "no community")
        if len(sizes) < k:
            warnings.append(f"Only {len(sizes)} communities could be told apart. Lower -k.")
        if earlier:
            record["change"] = earlier.change
            warnings += warn_of_change(earlier.change)
        tables = by_nodes(context, [labels], blocks, _table)
        parameters = asdict(self._wanted) | asdict(self.options.solving)
        if self.options.following.follow:
            parameters["follow"] = followed and redact(followed.path)
        return Computed(tables, record, parameters, warnings, usage)

    def _match_weights(self, context: JobContext, source: InputRecord) -> Matched | None:
        if (table := self._table) is None:
            return None
        folder = context.work.new_folder("weights")
        sides = Sides.of(source, context.graph.counts)
        splits = table.split(context.runner, table.key, table.numeric_columns(), sides, folder)
        return match(context.runner, context.graph, splits, folder)


def _find_points(
    options: Options,
    wanted: Clustering,
    weights: Matched | None,
    earlier: EarlierCommunities | None,
    folder: str,
    part: LocalPart,
) -> tuple[Spectrum, float, np.ndarray | None, Usage]:
    """Save the points to cluster. Also returns their regularization, and any k earlier centres."""
    rows = part.rows
    solving = options.solving

    def attempt(tau: float) -> spectral.Points:
        operators = Operators(part.A, part.S, tau)
        snapshots = Snapshots(rows, part.checkpoints.also_keyed_on(tau))
        if wanted.method == "embedding":
            return spectral.from_embedding(operators, wanted.k, solving, snapshots)
        T = (
            _own_weights(weights, part)
            if weights
            else spectral.wcut_weights(operators, wanted.node_weights)
        )
        return spectral.from_wcut(operators, T, wanted.k, solving, snapshots)

    # Regularization frees eigenvectors from dangling nodes, but drowns a mesh's small eigengaps.
    automatic = wanted.regularization is None and wanted.method == "embedding"
    tau = wanted.regularization or 0.0
    if automatic and rows.locality is Locality.SCATTERED:
        tau = spectral.REGULARIZATION
    points = attempt(tau)
    if automatic and rows.locality is Locality.SMALL and points.localized:
        points = attempt(tau := spectral.REGULARIZATION)
    rows.each_block(lambda i, s: save_arrays(f"{folder}/{rows.blocks[i]}", X=points.X[s]))
    centres = earlier.centres(part, points.X) if earlier else np.empty(0)
    return points.record, tau, centres if len(centres) == wanted.k else None, part.usage()


def _own_weights(weights: Matched, part: LocalPart) -> np.ndarray:
    T = weights.load(part.region, part.rows)[:, 0] if weights.paths else np.zeros(part.rows.count)
    if not np.all(T > 0):
        row = np.argmin(T > 0)
        node = part.region.graph.ids.take(part.region.nodes(part.rows)[[row]])[0].as_py()
        raise InputError(f"--node-weights gives node {node!r} no weight above 0. Add one.")
    return T


def _load_points(path: str) -> np.ndarray:
    return Arrays(path)["X"].copy()


def _label_block(graph: StoredGraph, folder: str, numbers: np.ndarray, block: int) -> np.ndarray:
    """Save a block's labels. Returns the weight of its edges from each community to each."""
    label = shared_arrays(f"{folder}/all")["label"]
    first, end = graph.layout.bounds[block : block + 2]
    graph.save_block_values(block, {"community": numbers[label[first:end]]}, folder)
    A = graph.scipy_block("A", block).tocoo()
    k = int(numbers.max()) + 1
    cells = numbers[label[first + A.row]] * k + numbers[label[A.col]]
    return np.bincount(cells, A.data, k * k).reshape(k, k)


def _net_flows(flow: np.ndarray) -> list[Flow]:
    """List each linked pair once, in the direction of its net flow, the largest first."""
    net = flow - flow.T
    pairs = np.argwhere((net > 0) | np.triu((net == 0) & (flow > 0), 1)).tolist()
    flows: list[Flow] = [
        {"from": a, "to": b, "net": net[a, b], "forward": flow[a, b], "back": flow[b, a]}
        for a, b in pairs
    ]
    return sorted(flows, key=lambda entry: -entry["net"])


def _table(ids: pa.Array, values: dict[str, np.ndarray]) -> pa.Table:
    side = {"side": side_names(values["side"])} if "side" in values else {}
    community = table_of(community=values["community"])["community"].cast(pa.int32())
    return table_of(node=ids, **side).append_column("community", community)

"""Communities, from the embedding or by WCut, and the net flow between them."""

from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ..blocks.partition import Locality, RowPartition
from ..errors import InputError
from ..graph.ids.matching import Matched, match
from ..graph.stored import StoredGraph
from ..io.nodes.table import NodeTable
from ..method import communities as method
from ..method.kmeans import kmeans
from ..method.operators import Operators
from ..options import NAMED_NODE_WEIGHTS, Clustering, Options
from ..runtime.comm.communicator import Communicator
from ..solvers.snapshots import Snapshots
from ..storage.arrays import Arrays, save_arrays
from ..store.columns import as_table
from ..store.result import StoredResult
from .context import JobContext, LocalPart
from .workflow import Computed, by_nodes, left_out

# Format 1 was released with these hashed even at their defaults.
_ALWAYS_HASHED = ("k", "method", "node_weights", "regularization")


class FindCommunities:
    """The workflow of `communities`."""

    kind = "communities"
    warm_start: StoredResult | None = None

    def __init__(self, options: Options, wanted: Clustering) -> None:
        if wanted.method == "wcut" and options.solving.solver == "lobpcg":
            raise InputError(
                "WCut's matrix is indefinite, which lobpcg cannot take. Use --solver auto."
            )
        self.options = options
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

    @property
    def parameters(self) -> dict[str, Any]:
        return asdict(self._wanted) | asdict(self.options.solving)

    def depends_on(self) -> list[Any]:
        wanted = {name: getattr(self._wanted, name) for name in _ALWAYS_HASHED}
        return [self.kind, wanted | self._wanted.hashed(), self._table and self._table.contents()]

    def compute(self, context: JobContext) -> Computed:
        graph = context.graph
        runner = context.runner
        k = self._wanted.k
        graph.require_edges()
        if k >= graph.size:
            raise InputError(
                f"-k {k} is too large: the largest component has {graph.size:,} nodes."
            )
        points = context.work.fresh("points")
        labels = context.work.fresh("labels")
        sized = replace(self.options.method, dimensions=method.embedding_vectors(k, graph.size))
        options = replace(self.options, method=sized)
        context.require(graph.largest, options)
        runner.progress.stage("solve")
        find = partial(
            _find_points, self.options, self._wanted, self._match_weights(context), points
        )
        record, usage = context.run_spmd(find, graph.largest, options)
        context.forget_solver()

        runner.progress.stage("cluster")
        blocks = graph.largest.blocks
        loaders = [partial(_load_points, f"{points}/{block}") for block in blocks]
        shape = np.diff(graph.largest.bounds).tolist(), len(record["eigenvalues"])
        label = kmeans(runner, loaders, shape, k, self.options.solving.seed)
        save_arrays(f"{labels}/all", label=label)
        flow = sum(runner.map(partial(_label_block, graph, labels, k), blocks), np.zeros((k, k)))
        sizes = np.bincount(label).tolist()
        record |= {"sizes": sizes, "flows": _net_flows(flow), "inside": flow.trace() / flow.sum()}
        warnings = left_out(graph, "no community")
        if len(sizes) < k:
            warnings.append(f"Only {len(sizes)} communities could be told apart. Lower -k.")
        return Computed(by_nodes(graph, partial(_table, graph, labels)), record, warnings, usage)

    def _match_weights(self, context: JobContext) -> Matched | None:
        if (table := self._table) is None:
            return None
        folder = context.work.fresh("weights")
        splits = table.split(context.runner, table.key, table.numeric_columns(), folder)
        return match(context.runner, context.graph, splits, folder)


def _find_points(
    options: Options, wanted: Clustering, weights: Matched | None, folder: str, part: LocalPart
) -> tuple[dict[str, Any], dict[str, int]]:
    rows = part.rows
    solving = options.solving

    def attempt(tau: float) -> method.Points:
        operators = Operators(part.A, part.S, tau)
        snapshots = Snapshots(rows, part.checkpoints.also_tied_to(tau))
        if wanted.method == "embedding":
            return method.from_embedding(operators, wanted.k, solving, snapshots)
        T = (
            _own_weights(weights, part)
            if weights
            else method.wcut_weights(operators, wanted.node_weights)
        )
        return method.from_wcut(operators, T, wanted.k, solving, snapshots)

    # Regularization frees eigenvectors from dangling nodes, but drowns a mesh's small eigengaps.
    automatic = wanted.regularization is None and wanted.method == "embedding"
    tau = wanted.regularization or 0.0
    if automatic and rows.locality is Locality.SCATTERED:
        tau = method.REGULARIZATION
    points = attempt(tau)
    if automatic and rows.locality is Locality.SMALL and points.localized:
        points = attempt(tau := method.REGULARIZATION)
    rows.each_block(lambda i, s: save_arrays(f"{folder}/{rows.blocks[i]}", X=points.X[s]))
    return points.record | {"regularization": tau}, part.usage()


def _own_weights(weights: Matched, part: LocalPart) -> np.ndarray:
    T = weights.load(part.region, part.rows)[:, 0] if weights.paths else np.zeros(part.rows.count)
    if not np.all(T > 0):
        row = np.argmin(T > 0)
        node = part.region.graph.ids.take(part.region.nodes(part.rows)[[row]])[0].as_py()
        raise InputError(f"--node-weights gives node {node!r} no weight above 0. Add one.")
    return T


def _load_points(path: str) -> np.ndarray:
    return Arrays(path)["X"].copy()


def _label_block(graph: StoredGraph, folder: str, k: int, block: int) -> np.ndarray:
    """Save a block's labels. Returns the weight of its edges from each community to each."""
    label = Arrays(f"{folder}/all")["label"]
    first, end = graph.layout.bounds[block : block + 2]
    region = replace(graph.largest, blocks=range(block, block + 1))
    region.save_values(
        RowPartition(Communicator(), region.bounds), {"community": label[first:end]}, folder
    )
    A = graph.scipy_block("A", block).tocoo()
    return np.bincount(label[first + A.row] * k + label[A.col], A.data, k * k).reshape(k, k)


def _net_flows(flow: np.ndarray) -> list[dict[str, Any]]:
    """List each linked pair once, in the direction of its net flow, the largest first."""
    net = flow - flow.T
    pairs = np.argwhere((net > 0) | np.triu((net == 0) & (flow > 0), 1)).tolist()
    flows = [
        {"from": a, "to": b, "net": net[a, b], "forward": flow[a, b], "back": flow[b, a]}
        for a, b in pairs
    ]
    return sorted(flows, key=lambda entry: -entry["net"])


def _table(graph: StoredGraph, labels: str, first: int, end: int) -> pa.Table:
    ids, values = graph.node_values([labels], graph.largest.blocks, first, end)
    return as_table(ids, {"community": values["community"]}, 0)

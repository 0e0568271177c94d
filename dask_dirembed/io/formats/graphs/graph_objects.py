"""Convert NetworkX and igraph graphs in memory into a table of edges."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import pyarrow as pa

from ....errors import InputError
from ....options import Reading
from ...values import plain
from ..converted import EDGE_COLUMNS, Converted, spool_edges


def is_graph(edges: Any) -> bool:
    """Whether this is a NetworkX or an igraph graph. Neither library is imported."""
    return hasattr(edges, "is_multigraph") or hasattr(edges, "get_edgelist")


@dataclass(frozen=True)
class _IndexedGraph:
    """A graph of either library. Each edge has two indices into `nodes`, and its attributes."""

    nodes: list[Any]
    edges: list[tuple[int, int, Mapping[str, Any]]]

    @classmethod
    def of(cls, graph: Any) -> Self:
        if hasattr(graph, "get_edgelist"):
            names = graph.vs["name"] if "name" in graph.vs.attributes() else []
            named = len({*names} - {None}) == graph.vcount()
            edges = [(*edge.tuple, edge.attributes()) for edge in graph.es]
            return cls(names if named else list(range(graph.vcount())), edges)
        number = {node: k for k, node in enumerate(graph)}
        return cls(list(graph), [(number[a], number[b], x) for a, b, x in graph.edges(data=True)])


def convert_graph(original: Any, reading: Reading, folder: str) -> Converted:
    """Write a graph's edges to `folder`. An undirected edge becomes one in each direction."""
    graph = _IndexedGraph.of(original)
    ids = _node_ids(graph.nodes)
    attribute: Any = reading.weight or "weight"
    rows = [(source, target, data.get(attribute)) for source, target, data in graph.edges]
    if reading.weight is not None and all(weight is None for *_, weight in rows):
        raise InputError(f"No edge of the graph has the attribute {reading.weight!r}. Check it.")
    if not original.is_directed():
        rows += [(target, source, weight) for source, target, weight in rows if source != target]
    ends = [ids.take(pa.array([row[end] for row in rows], pa.int64())) for end in (0, 1)]
    try:
        weights = [1.0 if x is None or reading.unweighted else float(x) for *_, x in rows]
    except (TypeError, ValueError) as error:
        raise InputError(f"An edge's weight is not a number ({error}). Correct it.") from None
    table = pa.table([*ends, pa.array(weights, pa.float64())], EDGE_COLUMNS)
    warnings = [] if reading.weight or reading.unweighted else _unused_attribute_warnings(graph)
    return spool_edges(table, ids, "in memory", "the graph", folder, warnings)


def _unused_attribute_warnings(graph: _IndexedGraph) -> list[str]:
    """Warn if the edges have numeric attributes, but none is called "weight"."""
    attributes = (item for *_, data in graph.edges for item in data.items())
    names = {name for name, value in attributes if isinstance(value, numbers.Real)}
    listed = ", ".join(sorted(map(repr, names)))
    warning = f"Every edge was counted as 1, though some have {listed}. Use one with `weight`."
    return [warning] if names and "weight" not in names else []


def _node_ids(nodes: list[Any]) -> pa.Array:
    """Return the nodes as ids: integers and bytes as they are, and any others as text."""
    if all(isinstance(node, numbers.Integral) and abs(int(node)) < 2**63 for node in nodes):
        return pa.array(list(map(int, nodes)), pa.int64())
    if all(isinstance(node, bytes) for node in nodes):
        return plain(pa.array(nodes))
    names = list(map(str, nodes))
    if len(set(names)) < len(names):
        raise InputError(
            "Some nodes of the graph read alike as text, as 1 and '1' do. Relabel them."
        )
    return pa.array(names, pa.large_string())

"""Order the nodes by component, and within the large ones so that neighbours are close."""

import numpy as np

from ...blocks.halo import look_up
from ...runtime.runner import Runner
from ..pieces import Piece, sample_of_edges
from ..sorting import group_by, places_in, runs, totals
from .aggregates import AggregateGraph, find_aggregates
from .bisection import order_aggregates
from .components import WeakComponents

# A row costs about as much in vector arithmetic as this many links do in products.
ROW_LOAD = 8


def by_id(components: WeakComponents) -> np.ndarray:
    """Return the node of each row, where each component keeps the order of its ids."""
    return group_by(components.load("component"), len(components.sizes))[0]


def by_locality(
    runner: Runner, pieces: list[Piece], components: WeakComponents, parts: list[int], scratch: str
) -> np.ndarray | None:
    """Return the node of each row, or None if the graph has no locality.

    The first components are the large ones, which are to be cut into so many `parts`.
    """
    if (graph := find_aggregates(runner, pieces, components, len(parts), scratch)) is None:
        return None
    node = group_by(_keys(graph, components, parts), graph.count + len(components.sizes))[0]
    if parts[0] == 1:
        return node
    # Ids often follow the graph, as a crawl's do, and better than aggregates can round hubs.
    ends = sample_of_edges(runner, pieces)
    return min(
        (node, by_id(components)),
        key=lambda order: _cut(places_in(order)[ends], parts[0], components.sizes[0]),
    )


def _keys(graph: AggregateGraph, components: WeakComponents, parts: list[int]) -> np.ndarray:
    """Return the place of each node's aggregate. Small components come after all of those."""
    order = order_aggregates(graph, *_loads_and_groups(graph, components, len(parts)), parts)
    key = look_up(np.append(places_in(order), np.uint32(graph.count)), graph.of_nodes())
    component = components.load("component")
    for s in runs(len(key)):
        key[s] += np.where(component[s] < len(parts), 0, component[s]).astype(np.uint32)
    return key


def _loads_and_groups(
    graph: AggregateGraph, components: WeakComponents, large: int
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return each aggregate's load, and the aggregates of each large component."""
    aggregate = graph.of_nodes()
    load = totals(aggregate, graph.count + 1, components.load("degree") + np.uint32(ROW_LOAD))
    home = np.zeros(graph.count + 1, np.uint32)
    if large > 1:
        component = components.load("component")
        for s in runs(len(aggregate)):
            home[aggregate[s]] = component[s]
    members, cuts = group_by(home[:-1], large)
    return load, np.split(members, cuts[1:-1])


def _cut(ends: np.ndarray, parts: int, size: int) -> int:
    """Count the edges, given by their rows, that cross between parts of the largest component."""
    source, target = np.minimum(ends.astype(np.int64) * parts // size, parts)
    return int(np.count_nonzero(source != target))

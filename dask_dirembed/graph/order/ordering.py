"""Order the nodes by component, and within each large component so that neighbours are close.

The graph is first coarsened into *aggregates*, which are small groups of nearby nodes. Those are
ordered by the recursive graph bisection in Simon, "Partitioning of unstructured problems for
parallel processing", Computing Systems in Engineering 2, 1991. We cut by the breadth-first orders
from both ends, not by the level sets from one, and balance the loads for any number of parts.
"""

import numpy as np

from ...jit.compiler import kernel
from ...linalg.halo import look_up
from ..sorting import group_by, inverse_permutation, slices_of, totals
from .aggregates import AggregateGraph, Links
from .components import WeakComponents

# A row's *load* estimates the work on it, and is its degree plus this constant. The vector
# arithmetic for a row costs about as much as this many entries do in sparse products.
ROW_LOAD = 8


def by_id(components: WeakComponents) -> np.ndarray:
    """Return the node of each row, with each component's nodes in the order of their ids."""
    return group_by(components.load("component"), len(components.sizes))[0]


def by_locality(
    graph: AggregateGraph, components: WeakComponents, parts: list[int], ends: np.ndarray
) -> np.ndarray:
    """Return the node of each row.

    `parts` has the number of blocks for each large component. Those components come first. `ends`
    is a sample of the edges.
    """
    node = group_by(_keys(graph, components, parts), graph.count + len(components.sizes))[0]
    if parts[0] == 1:
        return node
    # Ids often follow the graph already, as in a web crawl, and near hubs they may do so better
    # than aggregates can. Keep whichever order cuts fewer of a sample of the edges.
    return min(
        (node, by_id(components)),
        key=lambda order: _count_cut_edges(
            inverse_permutation(order)[ends], parts[0], components.sizes[0]
        ),
    )


def _keys(graph: AggregateGraph, components: WeakComponents, parts: list[int]) -> np.ndarray:
    """Return each node's sort key: the position of its aggregate. Small components come last."""
    order = order_aggregates(graph, *_loads_and_groups(graph, components, len(parts)), parts)
    key = look_up(np.append(inverse_permutation(order), np.uint32(graph.count)), graph.of_nodes())
    component = components.load("component")
    for s in slices_of(len(key)):
        key[s] += np.where(component[s] < len(parts), 0, component[s]).astype(np.uint32)
    return key


def _loads_and_groups(
    graph: AggregateGraph, components: WeakComponents, large: int
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return each aggregate's load, and the aggregates of each large component."""
    aggregate = graph.of_nodes()
    load = totals(aggregate, graph.count + 1, components.load("degree") + np.uint32(ROW_LOAD))
    component_of = np.zeros(graph.count + 1, np.uint32)
    if large > 1:
        component = components.load("component")
        for s in slices_of(len(aggregate)):
            component_of[aggregate[s]] = component[s]
    members, cuts = group_by(component_of[:-1], large)
    return load, np.split(members, cuts[1:-1])


def _count_cut_edges(ends: np.ndarray, parts: int, size: int) -> int:
    """Count the edges, given by their rows, that cross between parts of the largest component."""
    source, target = np.minimum(ends.astype(np.int64) * parts // size, parts)
    return int(np.count_nonzero(source != target))


def order_aggregates(
    graph: AggregateGraph, load: np.ndarray, groups: list[np.ndarray], parts: list[int]
) -> np.ndarray:
    """Order each group of aggregates, so that few links join its `parts` of equal load."""
    # Renumber by one breadth-first search, so that the many later searches hit the cache.
    by_search = np.concatenate(list(map(_Bisection(graph.links(), load).search, groups)))
    numbers = inverse_permutation(by_search)
    bisection = _Bisection(graph.links(numbers), load[by_search])
    orders = (bisection.arrange(numbers[x], k) for x, k in zip(groups, parts, strict=True))
    return look_up(by_search, np.concatenate(list(orders)))


class _Bisection:
    """Recursive bisection of a graph of aggregates."""

    def __init__(self, links: Links, load: np.ndarray) -> None:
        self._links = links
        self._load = load
        self._unvisited = np.zeros(len(load), bool)
        self._position = np.zeros(len(load), np.int32)

    def search(self, aggregates: np.ndarray) -> np.ndarray:
        """Order some aggregates breadth first, from the last of them."""
        return _breadth_first(*self._links, aggregates[::-1].copy(), self._unvisited)

    def arrange(self, aggregates: np.ndarray, parts: int) -> np.ndarray:
        """Order some aggregates, so that they fall into `parts` compact ranges of equal load."""
        if len(aggregates) < 2:
            return aggregates
        # The second search starts where the first ended, at a pseudo-peripheral aggregate.
        aggregates = self.search(self.search(aggregates))
        if parts == 1:
            return aggregates
        aggregates = self._from_end_to_end(aggregates)
        first_parts = parts // 2
        first, second = self._cut(aggregates, first_parts, parts)
        halves = self.arrange(first, first_parts), self.arrange(second, parts - first_parts)
        return np.concatenate(halves)

    def _from_end_to_end(self, from_one_end: np.ndarray) -> np.ndarray:
        """Sort by the difference of positions in searches from both ends, for a straight cut."""
        nearer = np.arange(len(from_one_end), dtype=np.int32)
        self._position[self.search(from_one_end)] = nearer
        nearer -= self._position[from_one_end]
        return from_one_end[np.argsort(nearer)]

    def _cut(self, aggregates: np.ndarray, first_parts: int, parts: int) -> list[np.ndarray]:
        """Cut the aggregates in two, so that the first gets first_parts / parts of the load."""
        loads = self._load[aggregates]
        np.cumsum(loads, out=loads)
        return np.split(aggregates, [np.searchsorted(loads, -(-loads[-1] * first_parts // parts))])


@kernel("i8[:], u4[:], u4[:], b1[:]")
def _breadth_first(
    indptr: np.ndarray, neighbours: np.ndarray, aggregates: np.ndarray, unvisited: np.ndarray
) -> np.ndarray:
    """Order `aggregates` breadth first, restarting at the next unvisited one when needed."""
    for aggregate in aggregates:
        unvisited[aggregate] = True
    order = np.empty_like(aggregates)
    head = 0
    tail = 0
    for aggregate in aggregates:
        if unvisited[aggregate]:
            unvisited[aggregate] = False
            order[tail] = aggregate
            tail += 1
        while head < tail:
            for entry in range(indptr[order[head]], indptr[order[head] + 1]):
                if unvisited[neighbours[entry]]:
                    unvisited[neighbours[entry]] = False
                    order[tail] = neighbours[entry]
                    tail += 1
            head += 1
    return order

"""Put a graph of aggregates in an order that keeps neighbours close, by recursive bisection.

This is the recursive graph bisection in Simon, "Partitioning of unstructured problems for parallel
processing", Computing Systems in Engineering 2, 1991. We cut by the breadth-first orders from both
ends, not by the level sets from one, and balance the loads for any number of parts.
"""

import numpy as np

from ...blocks.halo import look_up
from ...jit.compiler import kernel
from ..sorting import places_in
from .aggregates import AggregateGraph, Links


def order_aggregates(
    graph: AggregateGraph, load: np.ndarray, groups: list[np.ndarray], parts: list[int]
) -> np.ndarray:
    """Order each group of aggregates, so that its `parts` runs of equal load are compact."""
    # Numbered by one sweep, neighbours are close in memory, and the many later ones are quick.
    swept = np.concatenate(list(map(_Bisection(graph.links(), load).sweep, groups)))
    numbers = places_in(swept)
    bisection = _Bisection(graph.links(numbers), load[swept])
    orders = (bisection.arrange(numbers[x], k) for x, k in zip(groups, parts, strict=True))
    return look_up(swept, np.concatenate(list(orders)))


class _Bisection:
    def __init__(self, links: Links, load: np.ndarray) -> None:
        self._links = links
        self._load = load
        self._waiting = np.zeros(len(load), bool)
        self._place = np.zeros(len(load), np.int32)

    def sweep(self, aggregates: np.ndarray) -> np.ndarray:
        """Order some aggregates breadth first, from the last of them."""
        return _breadth_first(*self._links, aggregates[::-1].copy(), self._waiting)

    def arrange(self, aggregates: np.ndarray, parts: int) -> np.ndarray:
        if len(aggregates) < 2:
            return aggregates
        aggregates = self.sweep(self.sweep(aggregates))
        if parts == 1:
            return aggregates
        aggregates = self._from_end_to_end(aggregates)
        first_parts = parts // 2
        first, second = self._cut(aggregates, first_parts, parts)
        halves = self.arrange(first, first_parts), self.arrange(second, parts - first_parts)
        return np.concatenate(halves)

    def _from_end_to_end(self, from_one_end: np.ndarray) -> np.ndarray:
        """Rank by how much nearer one end is than the other, which gives a straight cut."""
        nearer = np.arange(len(from_one_end), dtype=np.int32)
        self._place[self.sweep(from_one_end)] = nearer
        nearer -= self._place[from_one_end]
        return from_one_end[np.argsort(nearer)]

    def _cut(self, aggregates: np.ndarray, first_parts: int, parts: int) -> list[np.ndarray]:
        loads = self._load[aggregates]
        np.cumsum(loads, out=loads)
        return np.split(aggregates, [np.searchsorted(loads, -(-loads[-1] * first_parts // parts))])


@kernel("i8[:], u4[:], u4[:], b1[:]")
def _breadth_first(
    indptr: np.ndarray, neighbours: np.ndarray, aggregates: np.ndarray, waiting: np.ndarray
) -> np.ndarray:
    """Order `aggregates` breadth first, from the next of them whenever the search runs dry."""
    for aggregate in aggregates:
        waiting[aggregate] = True
    order = np.empty_like(aggregates)
    head = 0
    tail = 0
    for aggregate in aggregates:
        if waiting[aggregate]:
            waiting[aggregate] = False
            order[tail] = aggregate
            tail += 1
        while head < tail:
            for entry in range(indptr[order[head]], indptr[order[head] + 1]):
                if waiting[neighbours[entry]]:
                    waiting[neighbours[entry]] = False
                    order[tail] = neighbours[entry]
                    tail += 1
            head += 1
    return order

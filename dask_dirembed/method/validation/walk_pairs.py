"""Pairs whose weight is made of steps, which are held out a whole walk at a time.

The pairs along one walk lean the same way whether or not there is a current. A pair that was held
out alone would be predicted from its own walk's other steps.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from ...linalg.matrix import Matrix
from ...linalg.spill import Fetch
from ...manifest.direction_keys import Unit
from .pairs import CLUSTERS, DRAWS, HeldOut, Pairs, within

# Derived: the walks' marks have 16 bits.
_MARKS = 1 << 16


class Steps(NamedTuple):
    """The steps at a rank's rows. Each is listed at both of its ends."""

    row: np.ndarray
    other: np.ndarray  # the node at the other end
    weight: np.ndarray  # negative for a step that arrives
    walk: np.ndarray  # its mark


class _Shares(NamedTuple):
    """For one block, what each walk adds to each entry of S."""

    entry: Fetch
    walk: Fetch  # numbered at random
    share: Fetch  # of the entry's weight
    net: Fetch  # the same, with arriving steps taken away


@dataclass(frozen=True)
class Walks(Pairs):
    """It is the walks that have draws, so no pair is ever `hidden` whole."""

    shares: list[_Shares] = field(default_factory=list)
    draw_of_walk: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def on(cls, pairs: Pairs, steps: Steps, unit: Unit, seed: int, count: int) -> Self:
        """Deal the walks out evenly among `count` draws, since there may be few of them."""
        S = pairs.S
        marks = np.flatnonzero(S.rows.comm.all_reduce(np.bincount(steps.walk, minlength=_MARKS)))
        number = np.zeros(_MARKS, np.uint16)
        number[np.random.default_rng(seed).permutation(marks)] = walks = np.arange(len(marks))
        draw = walks * (count - 1) // max(1, len(marks)) & ~1 | walks & 1

        def of_block(index: int, s: slice) -> _Shares:
            own = Steps(*(x[within(steps.row, range(s.start, s.stop))] for x in steps))
            entry = _entries(S.blocks[index].arrays()[:2], pairs.nodes, own, s.start)
            both, places = np.unique(entry * _MARKS + number[own.walk], return_inverse=True)
            entry, walk = np.divmod(both, _MARKS)
            weight, net = (np.bincount(places, x, len(both)) for x in (abs(own.weight), own.weight))
            total = np.bincount(entry, weight)[entry]
            keep = S.spill.keep
            whose = keep(entry.astype(np.uint32)), keep(walk.astype(np.uint16))
            return _Shares(*whose, keep(weight / total), keep(net / total))

        shares = S.rows.each_block(of_block)
        return cls(S, pairs.leans, pairs.draws, pairs.nodes, unit, shares=shares, draw_of_walk=draw)

    def drawn(self, draws: range) -> HeldOut:
        def of_block(index: int, s: slice) -> HeldOut:
            indptr, indices, weights = self.S.blocks[index].arrays()
            entry, walk, share, net = (fetch() for fetch in self.shares[index])
            i = s.start + np.searchsorted(indptr, entry, "right") - 1
            draw = self.draw_of_walk[walk]
            found = HeldOut(
                i,
                indices[entry],
                weights[entry] * share,
                net / share,
                self.leans[index]()[entry],
                draw,
                walk % CLUSTERS,
            )
            wanted = within(draw, draws) & (self.nodes[found.i] < self.nodes[found.j])
            return HeldOut(*(x[wanted] for x in found))

        return HeldOut(*map(np.concatenate, zip(*self.S.rows.each_block(of_block), strict=True)))

    def without(self, draws: range) -> Pairs:
        seen = ~within(self.draw_of_walk, draws)

        def leans(index: int, _: slice) -> Fetch:
            share, net = (self._sum(index, name, seen) for name in ("share", "net"))
            lean = np.divide(net, share, np.zeros(len(net)), where=share > 0)
            return self.S.spill.keep(lean.astype(np.float32))

        rest = self._links_without(draws)
        return replace(self, S=rest, leans=self.S.rows.each_block(leans))

    def directed(self, shown: np.ndarray) -> Matrix:
        factors = shown[self.draw_of_walk]

        def values(index: int, weights: np.ndarray) -> np.ndarray:
            # Rounding must not leave a sink with a trace of weight to divide by.
            return np.asarray(weights * np.round(1 + self._sum(index, "net", factors), 12))

        return self._with_values(values)

    def turned(self, random: np.random.Generator) -> np.ndarray:
        """Return a sign for each draw. The even draws' cancel, and so do the odd ones'."""
        signs = np.ones(DRAWS)
        used = np.unique(self.draw_of_walk)
        for half in (used[used % 2 == 0], used[used % 2 == 1]):
            signs[random.permutation(half)[::2]] = -1
        return signs

    def _links_without(self, draws: range) -> Matrix:
        seen = ~within(self.draw_of_walk, draws)
        return self._with_values(lambda k, weights: weights * self._sum(k, "share", seen))

    def _sum(self, index: int, name: str, factors: np.ndarray) -> np.ndarray:
        """Add up `share` or `net` for each entry of a block, with a factor for each walk."""
        shares = self.shares[index]
        entries = self.S.blocks[index].indptr()[-1]
        return np.bincount(
            shares.entry(), getattr(shares, name)() * factors[shares.walk()], entries
        )


def _entries(
    pattern: tuple[np.ndarray, ...], nodes: np.ndarray, steps: Steps, first_row: int
) -> np.ndarray:
    """Return the place of each step's pair among a block's entries."""
    indptr, indices = pattern
    rows = np.repeat(np.arange(len(indptr) - 1), np.diff(indptr))
    keys = rows << 32 | nodes[indices]
    order = np.argsort(keys)
    return order[np.searchsorted(keys, (steps.row - first_row) << 32 | steps.other, sorter=order)]

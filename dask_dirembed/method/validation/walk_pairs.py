"""Pairs whose weights are sums of the steps of walks, for cross-validation by whole walks.

The pairs along one walk lean the same way even if there is no systematic flow. A pair that was held
out alone would be predicted from the other steps of its own walk, which would inflate the score.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from ...linalg.matrix import Matrix
from ...linalg.spill import Fetch
from ...manifest.direction_keys import Unit
from .pairs import CLUSTERS, DRAWS, HeldOut, Pairs, within

# Derived: a walk is identified by a hash of 16 bits.
_WALK_HASHES = 1 << 16


class Steps(NamedTuple):
    """The walks' steps that leave or enter a rank's rows. Each is listed at both of its ends."""

    row: np.ndarray
    other: np.ndarray  # the node at the other end
    weight: np.ndarray  # negative for a step that arrives
    walk: np.ndarray  # the 16-bit hash of its walk


class _Contributions(NamedTuple):
    """For one row block, what each walk contributes to each entry of S that it passes."""

    entry: Fetch
    walk: Fetch  # walks are numbered in a random order
    share: Fetch  # the walk's fraction of the entry's weight
    net: Fetch  # the same, but with arriving steps counted as negative


@dataclass(frozen=True)
class Walks(Pairs):
    """Pairs that are held out by walk: the draws (see `pairs.py`) belong to walks, not to pairs.

    Holding out a walk removes its steps from the weight of every pair that it passes.
    """

    contributions: list[_Contributions] = field(default_factory=list)
    draw_of_walk: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def on(cls, pairs: Pairs, steps: Steps, unit: Unit, seed: int, count: int) -> Self:
        """Combine the pairs with their steps, and give each walk a draw below `count`.

        The walks are dealt out evenly, since independent draws could give unbalanced folds.
        """
        S = pairs.S
        hashes = np.flatnonzero(
            S.rows.comm.all_reduce(np.bincount(steps.walk, minlength=_WALK_HASHES))
        )
        number = np.zeros(_WALK_HASHES, np.uint16)
        number[np.random.default_rng(seed).permutation(hashes)] = walks = np.arange(len(hashes))
        # A draw has its walk's parity, so the even and the odd draws are halves of equal size.
        draw = walks * (count - 1) // max(1, len(hashes)) & ~1 | walks & 1

        def of_block(index: int, s: slice) -> _Contributions:
            own = Steps(*(x[within(steps.row, range(s.start, s.stop))] for x in steps))
            entry = _entries_of_steps(S.blocks[index].arrays()[:2], pairs.nodes, own, s.start)
            keys, inverse = np.unique(entry * _WALK_HASHES + number[own.walk], return_inverse=True)
            entry, walk = np.divmod(keys, _WALK_HASHES)
            weight, net = (
                np.bincount(inverse, x, len(keys)) for x in (abs(own.weight), own.weight)
            )
            total = np.bincount(entry, weight)[entry]
            keep = S.spill.keep
            owners = keep(entry.astype(np.uint32)), keep(walk.astype(np.uint16))
            return _Contributions(*owners, keep(weight / total), keep(net / total))

        contributions = S.rows.each_block(of_block)
        return cls(
            S,
            pairs.leans,
            pairs.draws,
            pairs.nodes,
            unit,
            contributions=contributions,
            draw_of_walk=draw,
        )

    def observations(self, draws: range) -> HeldOut:
        def of_block(index: int, s: slice) -> HeldOut:
            indptr, indices, weights = self.S.blocks[index].arrays()
            entry, walk, share, net = (fetch() for fetch in self.contributions[index])
            i = s.start + np.searchsorted(indptr, entry, "right") - 1
            draw = self.draw_of_walk[walk]
            all_observations = HeldOut(
                i,
                indices[entry],
                weights[entry] * share,
                net / share,
                self.leans[index]()[entry],
                draw,
                walk % CLUSTERS,
            )
            selected = within(draw, draws) & (
                self.nodes[all_observations.i] < self.nodes[all_observations.j]
            )
            return HeldOut(*(x[selected] for x in all_observations))

        return HeldOut(*map(np.concatenate, zip(*self.S.rows.each_block(of_block), strict=True)))

    def without(self, draws: range) -> Pairs:
        training = ~within(self.draw_of_walk, draws)

        def leans(index: int, _: slice) -> Fetch:
            share, net = (self._sum(index, name, training) for name in ("share", "net"))
            lean = np.divide(net, share, np.zeros(len(net)), where=share > 0)
            return self.S.spill.keep(lean.astype(np.float32))

        remaining = self.weights_without(draws)
        return replace(self, S=remaining, leans=self.S.rows.each_block(leans))

    def adjacency_matrix(self, multipliers: np.ndarray) -> Matrix:
        factors = multipliers[self.draw_of_walk]

        def values(index: int, weights: np.ndarray) -> np.ndarray:
            # Rounding must not leave a sink with a trace of weight to divide by.
            return np.asarray(weights * np.round(1 + self._sum(index, "net", factors), 12))

        return self._with_values(values)

    def random_signs(self, random: np.random.Generator) -> np.ndarray:
        """Return a random sign for each draw, balanced among the even draws and among the odd."""
        signs = np.ones(DRAWS)
        used = np.unique(self.draw_of_walk)
        for half in (used[used % 2 == 0], used[used % 2 == 1]):
            signs[random.permutation(half)[::2]] = -1
        return signs

    def weights_without(self, draws: range) -> Matrix:
        training = ~within(self.draw_of_walk, draws)
        return self._with_values(lambda k, weights: weights * self._sum(k, "share", training))

    def _sum(self, index: int, name: str, factors: np.ndarray) -> np.ndarray:
        """Add up `share` or `net` for each entry of a block, with a factor for each walk."""
        contributions = self.contributions[index]
        entries = self.S.blocks[index].indptr()[-1]
        return np.bincount(
            contributions.entry(),
            getattr(contributions, name)() * factors[contributions.walk()],
            entries,
        )


def _entries_of_steps(
    pattern: tuple[np.ndarray, ...], nodes: np.ndarray, steps: Steps, first_row: int
) -> np.ndarray:
    """Return the index of each step's pair among a row block's entries."""
    indptr, indices = pattern
    rows = np.repeat(np.arange(len(indptr) - 1), np.diff(indptr))
    keys = rows << 32 | nodes[indices]
    order = np.argsort(keys)
    return order[np.searchsorted(keys, (steps.row - first_row) << 32 | steps.other, sorter=order)]

"""Decide what is independent in a graph, and how much one pair may count."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...linalg.matrix import Matrix
from .pairs import DRAWS, Pairs
from .walk_pairs import Steps, Walks

# Derived: n pairs can stand at most √n deviations from chance, and a typical ranking half of that.
_FEW_PAIRS = 70
# Guess: with fewer events for each pair, holding those out is no better than holding out the pairs.
_MANY_EVENTS = 4
# Guess: twenty for each fold, which is enough to measure their spread.
_ROUNDS = 100
# Measured on the real graphs of docs/direction.md, whose own shares are 0.12 or more: this costs
# none of them 0.02 of R².
_LEAST_EFFECTIVE_SHARE = 0.25
# Guess: a pair that weighs this many times as much as all but the heaviest 1% is an outlier.
_OUTLYING = 3
_HEAVIEST_SHARE = 0.01
# Derived: the heaviest 1% of so many are a thousand.
_SAMPLED_PAIRS = 100_000


@dataclass(frozen=True)
class Evidence:
    """One rank's part of what a graph shows about direction."""

    A: Matrix
    S: Matrix
    nodes: np.ndarray  # of the rank's rows
    steps: Callable[[], Steps] | None  # if the edges are the steps of walks or tracks
    seed: int

    def pairs(self, count: int = DRAWS) -> Pairs:
        """Give a draw to each walk, or else to each pair, or if those are few, to each event."""
        pairs = Pairs.of(self.A, self.S, self.nodes, self.seed, count)
        if self.steps:
            return Walks.on(pairs, self.steps(), "walks", self.seed, count)
        if self.S.entries < 2 * _FEW_PAIRS and (events := self._events(pairs)):
            return Walks.on(pairs, events, "events", self.seed, count)
        return pairs

    def _events(self, pairs: Pairs) -> Steps | None:
        """If the weights could be large counts, as of games, deal their events out to rounds."""
        rows = self.A.rows
        blocks = [block.arrays() for block in self.A.blocks]
        source = np.repeat(self.nodes, self.A.row_lengths())
        target = pairs.nodes[np.concatenate([indices for _, indices, _ in blocks])]
        own = np.c_[source, target, np.concatenate([values for *_, values in blocks])]
        edges = np.unique(np.concatenate(rows.comm.all_gather(own[source != target])), axis=0)
        counts = edges[:, 2]
        whole = not np.any(counts % 1) and counts.max() < 2**53
        if not (whole and np.ptp(counts) and 2 * counts.sum() >= _MANY_EVENTS * self.S.entries):
            return None
        chances = np.full(_ROUNDS, 1 / _ROUNDS)
        dealt = np.random.default_rng(self.seed).multinomial(counts.astype(np.int64), chances)
        edge, round_ = np.nonzero(dealt)
        ends = edges[edge, :2].astype(np.int64)
        node, other = ends.ravel(), ends[:, ::-1].ravel()
        weight = np.outer(dealt[edge, round_], [1.0, -1.0]).ravel()
        step, row = np.nonzero(node[:, None] == self.nodes)
        return Steps(row, other[step], weight[step], np.repeat(round_, 2)[step])


def tempered(pairs: Pairs) -> tuple[Pairs, float | None]:
    """Cap the weights, so that no few pairs rule a fit or a test. Also returns the cap, if any.

    A weight need not count independent events: one payment can outweigh all others. So the pairs
    must together be worth a good share of as many equal ones, by Kish's (Σw)² / Σw².
    """
    comm = pairs.S.rows.comm
    width = -(-2 * DRAWS * _SAMPLED_PAIRS // pairs.S.entries)
    sample = np.sort(np.concatenate(comm.all_gather(Pairs.drawn(pairs, range(width)).weight)))
    n = len(sample)
    heavy = sample[max(0, n - 2 - int(_HEAVIEST_SHARE * n))]
    w = np.minimum(sample / heavy, _OUTLYING)
    # With each weight in turn as the cap.
    above = np.arange(n)[::-1]
    sums, squares = np.cumsum(w) + above * w, np.cumsum(w * w) + above * w * w
    allowed = np.flatnonzero(sums**2 >= _LEAST_EFFECTIVE_SHARE * n * squares)[-1]
    cap = float(_OUTLYING * heavy if allowed == n - 1 else w[allowed] * heavy)
    heaviest = max(pairs.S.rows.each_block(lambda k, _: pairs.S.blocks[k].values().max()))
    return (pairs.capped(cap), cap) if max(comm.all_gather(heaviest)) > cap else (pairs, None)

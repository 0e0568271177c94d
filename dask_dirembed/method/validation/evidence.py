"""Prepare a graph for the cross-validation of its edges' directions.

`Evidence.pairs` chooses the independent unit that is held out: a pair of nodes, a walk, or one of
the events that a weight counts. `winsorize` caps outlying weights.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...linalg.matrix import Matrix
from .pairs import DRAWS, Pairs
from .walk_pairs import Steps, Walks

# Derived: the number of pairs below which a typical ranking cannot be significant. On n pairs the
# z-score is at most √n, and that of a typical ranking is half as large.
_FEW_PAIRS = 70
# Guess: with fewer events for each pair, holding out events is no better than holding out pairs.
_MIN_EVENTS_PER_PAIR = 4
# Guess: twenty batches of events for each fold, which is enough to estimate their variance.
_EVENT_BATCHES = 100
# Measured on the real graphs of docs/direction.md: the least effective sample size, as a fraction
# of the pairs. Without a cap, those graphs have fractions of 0.12 or more, and the cap lowers the
# R² of each by less than 0.02.
_MIN_EFFECTIVE_FRACTION = 0.25
# Guess: a weight above three times the 99th percentile is an outlier.
_OUTLIER_FACTOR = 3
_TAIL_FRACTION = 0.01
# Derived: the size of the sample of weights, which has a thousand above its 99th percentile.
_SAMPLED_PAIRS = 100_000


@dataclass(frozen=True)
class Evidence:
    """One rank's part of the data from which direction is estimated and validated."""

    A: Matrix
    S: Matrix
    nodes: np.ndarray  # the node number of each of the rank's rows
    steps: Callable[[], Steps] | None  # loads the steps, if the edges come from walks or tracks
    seed: int

    def pairs(self, count: int = DRAWS) -> Pairs:
        """Return the pairs, with a random draw below `count` (see `pairs.py`) for each unit.

        The unit is a walk if there are walks, an event if the weights are counts on few pairs, and
        otherwise a pair.
        """
        pairs = Pairs.of(self.A, self.S, self.nodes, self.seed, count)
        if self.steps:
            return Walks.on(pairs, self.steps(), "walks", self.seed, count)
        if self.S.entries < 2 * _FEW_PAIRS and (events := self._events(pairs)):
            return Walks.on(pairs, events, "events", self.seed, count)
        return pairs

    def _events(self, pairs: Pairs) -> Steps | None:
        """Split the weights into random batches of events, each of which is treated as a walk.

        Returns None unless the weights look like large counts, such as numbers of games won.
        """
        rows = self.A.rows
        blocks = [block.arrays() for block in self.A.blocks]
        source = np.repeat(self.nodes, self.A.row_lengths())
        target = pairs.nodes[np.concatenate([indices for _, indices, _ in blocks])]
        own_edges = np.c_[source, target, np.concatenate([values for *_, values in blocks])]
        edges = np.unique(np.concatenate(rows.comm.all_gather(own_edges[source != target])), axis=0)
        counts = edges[:, 2]
        are_integers = not np.any(counts % 1) and counts.max() < 2**53
        if not (
            are_integers
            and np.ptp(counts)
            and 2 * counts.sum() >= _MIN_EVENTS_PER_PAIR * self.S.entries
        ):
            return None
        probabilities = np.full(_EVENT_BATCHES, 1 / _EVENT_BATCHES)
        batch_counts = np.random.default_rng(self.seed).multinomial(
            counts.astype(np.int64), probabilities
        )
        edge, batch = np.nonzero(batch_counts)
        ends = edges[edge, :2].astype(np.int64)
        node, other = ends.ravel(), ends[:, ::-1].ravel()
        weight = np.outer(batch_counts[edge, batch], [1.0, -1.0]).ravel()
        step, row = np.nonzero(node[:, None] == self.nodes)
        return Steps(row, other[step], weight[step], np.repeat(batch, 2)[step])


def winsorize(pairs: Pairs) -> tuple[Pairs, float | None]:
    """Cap the weights, so that a few pairs cannot dominate. Returns the pairs and any cap.

    A weight need not count independent events: one payment can outweigh all others. The cap removes
    outliers, and is lowered until Kish's effective sample size, (Σw)² / Σw², is at least
    `_MIN_EFFECTIVE_FRACTION` of the number of pairs.
    """
    comm = pairs.S.rows.comm
    # The sample is the pairs with the first `width` draws. It has whole pairs, even for `Walks`.
    width = -(-2 * DRAWS * _SAMPLED_PAIRS // pairs.S.entries)
    sample = np.sort(
        np.concatenate(comm.all_gather(Pairs.observations(pairs, range(width)).weight))
    )
    n = len(sample)
    percentile_99 = sample[max(0, n - 2 - int(_TAIL_FRACTION * n))]
    w = np.minimum(sample / percentile_99, _OUTLIER_FACTOR)
    # What Σw and Σw² would be if each sampled weight in turn were the cap.
    above = np.arange(n)[::-1]
    sums, squares = np.cumsum(w) + above * w, np.cumsum(w * w) + above * w * w
    allowed = np.flatnonzero(sums**2 >= _MIN_EFFECTIVE_FRACTION * n * squares)[-1]
    cap = float(_OUTLIER_FACTOR * percentile_99 if allowed == n - 1 else w[allowed] * percentile_99)
    heaviest = max(pairs.S.rows.each_block(lambda k, _: pairs.S.blocks[k].values().max()))
    return (pairs.capped(cap), cap) if max(comm.all_gather(heaviest)) > cap else (pairs, None)

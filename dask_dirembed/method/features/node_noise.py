"""Random numbers that depend only on a node and the seed, and not on how the rows are divided."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ...io.hashing import scrambled
from ...linalg.partition import RowPartition
from .whitening import chunks

# Derived: the standard deviation of a uniform byte.
_BYTE_DEVIATION = 73.9


class Stream(IntEnum):
    """The uses of the noise, each of which gets independent numbers."""

    START = 0
    FORWARD = 1
    BACKWARD = 2
    LOCAL = 3
    SAMPLE = 4
    AXES = 5


@dataclass(frozen=True)
class NodeNoise:
    """A counter-based generator: it hashes `keys`, an integer for each of a rank's rows."""

    rows: RowPartition
    keys: np.ndarray
    seed: int

    def generator(self, stream: Stream) -> np.random.Generator:
        """Return a generator of numbers that belong to no node, and are the same on every rank."""
        return np.random.default_rng([self.seed, stream])

    def sample(self, weights: np.ndarray, size: int) -> np.ndarray:
        """Draw about `size` rows in proportion to their weights, or all if there are no more.

        Returns new weights, 0 for a row that was not drawn, whose sums estimate those of the old
        ones without bias (Horvitz and Thompson).
        """
        if self.rows.total <= size:
            return weights
        probability = np.minimum(1, size * weights / self.rows.comm.all_reduce(weights.sum()))
        offset = self.generator(Stream.SAMPLE).integers(2**64, dtype=np.uint64)
        uniform = scrambled(scrambled(self.keys.astype(np.uint64)) + offset) / 2.0**64
        return np.divide(weights, probability, np.zeros(len(uniform)), where=uniform < probability)

    def add_to(self, X: np.ndarray, columns: int, length: float, stream: Stream) -> None:
        """Add a random vector of about this length to the first `columns` of each row of X."""
        words = -(-columns // 8)
        offsets = self.generator(stream).integers(2**64, size=words, dtype=np.uint64)
        scale = np.float32(length / _BYTE_DEVIATION / np.sqrt(columns))

        def add(s: slice) -> None:
            for chunk in chunks(s, columns):
                counters = scrambled(self.keys[chunk].astype(np.uint64))[:, None] + offsets
                uniform = scrambled(counters).view(np.int8)[:, :columns]
                X[chunk, :columns] += scale * (uniform + np.float32(0.5))

        self.rows.each(add)

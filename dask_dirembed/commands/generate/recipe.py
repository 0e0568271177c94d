"""What every kind of generated graph is given, and what it gives back."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

BLOCK_NODES = 1 << 17


@dataclass(frozen=True)
class Recipe:
    """The size and the seed of a generated graph.

    A block depends on nothing but this and its number, so any task can make any block.
    """

    nodes: int
    seed: int

    @property
    def blocks(self) -> int:
        return -(-self.nodes // BLOCK_NODES)

    def span(self, block: int) -> np.ndarray:
        """The nodes of a block."""
        return np.arange(self.nodes * block // self.blocks, self.nodes * (block + 1) // self.blocks)

    def random(self, block: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, block])


class Part(NamedTuple):
    """Some edges, and the truth about one block's nodes."""

    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    truth: dict[str, np.ndarray]

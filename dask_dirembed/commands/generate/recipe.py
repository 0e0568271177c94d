"""The argument and the return value of the functions that generate one block of a graph."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# The most nodes in a block. Changing it changes every graph that has more nodes than this.
BLOCK_NODES = 1 << 17


@dataclass(frozen=True)
class Recipe:
    """The size and the seed of a generated graph.

    The nodes are divided into blocks of consecutive indices. A block depends only on the recipe
    and the block's number, so the blocks can be generated in parallel.
    """

    nodes: int
    seed: int

    @property
    def blocks(self) -> int:
        return -(-self.nodes // BLOCK_NODES)

    def block_nodes(self, block: int) -> np.ndarray:
        """Return the indices of a block's nodes."""
        return np.arange(self.nodes * block // self.blocks, self.nodes * (block + 1) // self.blocks)

    def random(self, block: int) -> np.random.Generator:
        """Return a block's own random number generator, in its initial state."""
        return np.random.default_rng([self.seed, block])


class GeneratedBlock(NamedTuple):
    """The edges that one block contributes, and columns of ground truth for its nodes."""

    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    truth: dict[str, np.ndarray]

"""Many small connected components as one block diagonal matrix, so that they share each product."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..runtime.comm.communicator import Communicator
from .matrix import Matrix
from .partition import RowPartition


class ComponentPartition(RowPartition):
    """The rows of whole components, one after another, on a single rank."""

    def __init__(self, sizes: np.ndarray) -> None:
        super().__init__(Communicator(), [0, int(sizes.sum())])
        self.sizes = sizes
        self.starts = np.cumsum(sizes) - sizes
        self.component_size = np.repeat(sizes, sizes)

    def component_sum(self, x: np.ndarray) -> Any:
        return np.repeat(np.add.reduceat(x, self.starts), self.sizes, axis=0)


@dataclass(frozen=True)
class ComponentMatrix(Matrix):
    """A block diagonal matrix, in which each component has a rank-one term of its own.

    `constants` takes the place of `constant`, and gives for each row that of its component.
    """

    constants: Any = 0.0

    def plus_constant(self, constant: Any) -> Self:
        return replace(self, constants=constant)

    def row_sums(self) -> np.ndarray:
        return super().row_sums() + self.constants * self.rows.component_size

    def __matmul__(self, X: np.ndarray) -> np.ndarray:
        product = super().__matmul__(X)
        if np.any(self.constants):
            left = 1 if self.left is None else self.left
            right = 1 if self.right is None else self.right
            # Transposed, the scales broadcast over a vector and over a block alike.
            sums = self.rows.component_sum((right * X.T).T)
            product += (self.constants * left * sums.T).T
        return product

"""The second pass over a result: for each pair of axes, a histogram of nodes, and mean arrows."""

from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pyarrow as pa

from ...manifest.embedding import EmbeddingManifest
from ...results.parts import StoredPart
from ...results.stored_result import StoredResult
from ...runtime.runner import Runner
from .axes import Axis, floats
from .maps import Map

FIELDS = ("field", "flow")

_BEYOND = 1 << 30  # the bin of a node that lies outside the range
_MAX_SHAPE = 8  # the widest aspect ratio of the arrows' grid
_FINER_ON_A_MAP = 1.6  # a map's grid has this many times the cells along each side


@dataclass(frozen=True)
class Grid:
    """The axes of a picture, their ranges, and the sizes of the bins along them."""

    axes: list[Axis]
    ranges: np.ndarray
    pairs: list[tuple[int, int]]
    pixels: int  # along each side of an image
    cells: int  # along each side of the arrows' grid, where that is square
    map: Map | None

    def is_map(self, pair: int) -> bool:
        return self.map is not None and self.pairs[pair] == (0, 1)

    def shape(self, pair: int) -> float:
        """Return a map's width over its height. Any other picture counts as square."""
        return self.map.shape if self.map and self.is_map(pair) else 1.0

    def cells_along(self, pair: int) -> tuple[int, int]:
        """Return how many cells the arrows' grid has across and up. Each is about square."""
        stretch = min(max(self.shape(pair), 1 / _MAX_SHAPE), _MAX_SHAPE) ** 0.5
        side = self.cells * (_FINER_ON_A_MAP if self.is_map(pair) else 1)
        return max(2, round(side * stretch)), max(2, round(side / stretch))

    def values(self, table: pa.Table) -> np.ndarray:
        """Return the nodes' position, field and flow along each axis, as fractions of its range."""
        columns = np.zeros((len(self.axes), 3, len(table)))
        for axis, out, (low, high) in zip(self.axes, columns, self.ranges, strict=True):
            out[0] = axis.values(table) - low
            if axis.suffix:
                out[1:] = [floats(table, f"{name}_{axis.suffix}") for name in FIELDS]
            out /= high - low
        if self.map:
            columns[0, 1:] *= self.map.true_bearing(self.axes[1].values(table))
        return columns


@dataclass(frozen=True)
class Bins:
    """For each pair of axes: the nodes in each pixel, and sums over each cell of the arrows' grid.

    The sums are the number of nodes, and the two components of their positions, field and flow.
    """

    images: np.ndarray
    sums: list[np.ndarray]

    def __add__(self, other: "Bins") -> "Bins":
        return Bins(self.images + other.images, list(map(np.add, self.sums, other.sums)))


def bin_result(runner: Runner, result: StoredResult[EmbeddingManifest], grid: Grid) -> Bins:
    return runner.reduce(partial(_bin_part, grid), result.parts, Bins.__add__)


def _bin_part(grid: Grid, part: StoredPart) -> Bins:
    values = grid.values(part.read())
    inside = (values[:, 0] >= 0) & (values[:, 0] < 1)
    np.nan_to_num(values, copy=False)

    @cache
    def numbering(axis: int, bins: int) -> np.ndarray:
        """Number the bins along an axis. A node outside gets a number beyond every grid."""
        return np.where(inside[axis], values[axis, 0] * bins, _BEYOND).astype(np.intp)

    def totals(i: int, j: int, across: int, up: int, summed: list[Any]) -> np.ndarray:
        """Sum each of `summed` over the 2-D bins of axes i and j. None counts the nodes."""
        bins = np.minimum(numbering(j, up) * across + numbering(i, across), across * up)
        sums = [np.bincount(bins, weights, across * up + 1)[:-1] for weights in summed]
        return np.reshape(sums, (-1, up, across))

    images = []
    sums = []
    for pair, (i, j) in enumerate(grid.pairs):
        images.append(totals(i, j, grid.pixels, grid.pixels, [None])[0])
        summed = [None, *(values[axis, k] for k in range(3) for axis in (i, j))]
        sums.append(totals(i, j, *grid.cells_along(pair), summed))
    return Bins(np.array(images), sums)

"""The data behind a picture of an embedding, small enough for a page however large the result."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pyarrow as pa

from ...io.geography import is_longitude, lon_lat_indices
from ...manifest.embedding import EmbeddingManifest, arrows_are_doubtful, is_ranked
from ...results.columns import QUANTITIES, column_names
from ...results.stored_result import StoredResult
from ...runtime.runner import Runner
from .axes import Axis, axes_of, find_pair, first_pair, menu_axes, pairs_of, view_range
from .binning import FIELDS, Bins, Grid, bin_result
from .colours import Colouring
from .maps import Map, western_edge
from .options import View
from .shown_nodes import ShownNodes
from .statistics import SummaryStatistics, summarise
from .tracking import Tracking, track_attributes

# Totals over all pairs of axes, which bound a page's size: of the histograms' pixels, and of the
# cells of the arrows' grids.
_PIXELS_IN_ALL = 800_000
_CELLS_IN_ALL = 50_000
# With more nodes than this, arrows are averaged over the cells of a grid.
_NODES_WITH_OWN_ARROWS = 250
# As a share of the range. A shorter arrow is rounding error, and must not be magnified.
_SHORTEST_ARROW = 1e-10


@dataclass(frozen=True)
class Scene:
    """Some nodes of an embedding, with histograms of all of them, for a page or a figure."""

    result: StoredResult[EmbeddingManifest]
    view: View
    statistics: SummaryStatistics
    nodes: ShownNodes
    grid: Grid
    bins: Bins
    shown: tuple[int, int]  # the axes to start with
    colourings: list[Colouring]  # the one to start with comes first

    @classmethod
    def of(
        cls, runner: Runner, result: StoredResult[EmbeddingManifest], view: View, for_page: bool
    ) -> Self:
        """Read a result. A page gets every pair of axes and every node, and a figure does not."""
        axes = axes_of(result.manifest)
        pair = find_pair(axes, view.axes) if view.axes else first_pair(axes, result.manifest)
        axes = menu_axes(axes, pair) if for_page else list(pair)
        shown = (axes.index(pair[0]), axes.index(pair[1]))
        statistics = summarise(runner, result, axes, view.mark, with_neighbours=for_page)
        sample = statistics.sample
        columns = _by_importance(result, pair) if for_page else None
        nodes = ShownNodes.of(runner, result, view, sample, columns)
        colourings = nodes.colourings(_colour_columns(result))
        axes = [_with_western_edge(axis, statistics) for axis in axes]

        ranges = [view_range(x.values(sample.table), trim=x.family == "embedding") for x in axes]
        pairs = pairs_of(axes)
        pixels = 1 if sample.complete else min(160, int((_PIXELS_IN_ALL / len(pairs)) ** 0.5))
        cells = min(20, int((_CELLS_IN_ALL / len(pairs)) ** 0.5))
        grid = Grid(axes, np.array(ranges), pairs, pixels, cells, _map(axes, ranges, statistics))
        bins = bin_result(runner, result, grid)
        return cls(result, view, statistics, nodes, grid, bins, shown, colourings)

    @property
    def sample(self) -> pa.Table:
        return self.statistics.sample.table

    @property
    def averaged(self) -> bool:
        """Whether an arrow stands for a cell of the grid, and not for one node."""
        return len(self.sample) > min(_NODES_WITH_OWN_ARROWS, self.grid.cells**2)

    @property
    def doubtful(self) -> bool:
        return arrows_are_doubtful(self.result.manifest)

    @property
    def tracking(self) -> list[Tracking]:
        """What the axes say about each column of --nodes."""
        return track_attributes(self.sample, self.nodes.sampled_attributes, self.result.dimensions)

    def arrows(self, pair: int, name: str) -> np.ndarray:
        """Return rows of x, y, dx and dy, as fractions of the ranges. Lengths are only relative."""
        k = 1 + FIELDS.index(name)
        cell = 1 / self.grid.cells_along(pair)[1]
        if self.averaged:
            count, *sums = self.bins.sums[pair].reshape(7, -1)
            arrows = (
                np.transpose([*sums[:2], *sums[2 * k : 2 * k + 2]])[count > 0]
                / count[count > 0, None]
            )
        else:
            values = self.grid.values(self.sample)[list(self.grid.pairs[pair])]
            arrows = np.r_[values[:, 0], values[:, k]].T
            cell = max(1.5 * cell, 0.35 / (1 + len(self.sample)) ** 0.5)
            arrows = arrows[np.all((arrows[:, :2] >= 0) & (arrows[:, :2] <= 1), axis=1)]
        lengths = np.hypot(arrows[:, 2] * self.grid.shape(pair), arrows[:, 3])
        arrows, lengths = arrows[lengths > _SHORTEST_ARROW], lengths[lengths > _SHORTEST_ARROW]
        if len(arrows):
            # A typical arrow nearly spans a cell, and the longest are capped at 1.3 times that.
            typical = np.quantile(lengths, 0.8)
            arrows[:, 2:] *= 0.85 * cell / np.maximum(typical, lengths / 1.3)[:, None]
        return arrows

    def image(self, pair: int) -> np.ndarray:
        """Return a histogram of the nodes from 0 to 255, on a square-root scale."""
        roots = np.sqrt(self.bins.images[pair])
        full = np.quantile(roots[roots > 0], 0.99) if roots.any() else 1
        return np.ceil(255 * np.minimum(roots / full, 1)).astype(np.uint8)


def _is_within(axis: Axis, statistics: SummaryStatistics, limit: float) -> bool:
    """Whether an axis is a known position whose values all lie within ±limit."""
    return axis.family == "positions" and np.max(np.abs(statistics.extent[axis.column])) <= limit


def _with_western_edge(axis: Axis, statistics: SummaryStatistics) -> Axis:
    """Start a longitude axis in the widest gap between nodes, so that no group is split."""
    if is_longitude(axis.name) and _is_within(axis, statistics, 360):
        return replace(axis, west=western_edge(axis.values(statistics.sample.table)))
    return axis


def _map(
    axes: list[Axis], ranges: list[tuple[float, float]], statistics: SummaryStatistics
) -> Map | None:
    """Return the map, if the first two axes are a longitude and then a latitude, in degrees."""
    is_lon_lat = lon_lat_indices([axis.name for axis in axes[:2]]) == [0, 1]
    in_degrees = axes[0].west is not None and _is_within(axes[1], statistics, 90)
    return Map(np.array(ranges[:2])) if is_lon_lat and in_degrees else None


def _by_importance(result: StoredResult[EmbeddingManifest], pair: tuple[Axis, Axis]) -> list[str]:
    """List the result's columns: those of the first view, single values, and then vectors."""
    stored = result.column_names()[1:]
    single = [name for name in stored if name in QUANTITIES]
    coordinates = column_names(["phi"], result.dimensions)
    return [*pair[0].columns, *pair[1].columns, *single, *coordinates, *stored]


def _colour_columns(result: StoredResult[EmbeddingManifest]) -> list[str]:
    """List the result's columns to colour by, led by the ranking or else by the density."""
    names = ["potential"] * is_ranked(result.manifest) + ["density"]
    names += [x.name for x in QUANTITIES.values() if x.colour]
    # Without a previous result, every change is 0.
    unused = () if "change" in result.manifest else ("potential_change",)
    stored = result.column_names()
    return [name for name in names if name in stored and name not in unused]

"""The data behind a picture of a result, small enough for one page however large the result is."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...io.arrow import from_mask
from ...io.geography import is_longitude, lon_lat_indices
from ...io.nodes.node_table import NodeTable
from ...manifest.embedding import EmbeddingManifest, arrows_are_doubtful, is_ranked
from ...results.columns import QUANTITIES
from ...results.stored_result import StoredResult
from ...runtime.runner import Runner
from ..similar.nearest_points import Nearest, Points, exact_neighbours
from ..similar.stored_points import search_parts
from .attributes import Attributes, look_up, names_of, naming_column
from .axes import Axis, axes_of, find_pair, first_pair, menu_axes, pairs_of, view_range
from .binning import FIELDS, Bins, Grid, bin_result
from .colours import Colouring, own_colouring, table_colouring
from .maps import Map, western_edge
from .options import View
from .statistics import SummaryStatistics, is_named, node_labels, summarise
from .tracking import Tracking, track_attributes

LISTED = 8  # how many nearest neighbours the page lists for a selected node

_RESULT_COLOUR_COLUMNS = [
    "density",
    *(x.name for x in QUANTITIES.values() if x.colour and x.name != "density"),
]
# Totals over all pairs of axes, which bound a page's size: of the histograms' pixels, and of the
# cells of the arrows' grids.
_PIXELS_IN_ALL = 800_000
_CELLS_IN_ALL = 50_000
# With more nodes than this, arrows are averaged over the cells of a grid.
_NODES_WITH_OWN_ARROWS = 250
# As a share of the range. A shorter arrow is rounding error, and must not be magnified.
_SHORTEST_ARROW = 1e-10


def rows_near(
    runner: Runner, result: StoredResult[EmbeddingManifest], nodes: pa.Table
) -> np.ndarray:
    """Return the rows of the result that are nearest to some of its nodes, their own included."""
    # Negative row numbers keep a query from being left out as its own neighbour.
    queries = Points.of(nodes, result.dimensions, first_row=-len(nodes) - 1)
    found = search_parts(runner, result, queries, LISTED + 1)
    return np.unique(found.row[np.isfinite(found.distance)])


def nearest_in_the_sample(sample: pa.Table, d: int) -> Nearest:
    points = Points.of(sample, d)
    found = Nearest.none(len(sample), LISTED)
    found.row[points.row], found.distance[points.row] = exact_neighbours(points, points, LISTED)
    return found


@dataclass(frozen=True)
class Scene:
    """A sample of the nodes, with histograms of all of them, for a page or a figure to draw."""

    result: StoredResult[EmbeddingManifest]
    view: View
    statistics: SummaryStatistics
    ids: list[str]
    names: list[str]
    grid: Grid
    bins: Bins
    shown: tuple[int, int]  # the axes to start with
    colourings: list[Colouring]  # the one to start with comes first
    attributes: Attributes  # the columns of --nodes
    warnings: list[str]  # about the table of nodes

    @classmethod
    def of(
        cls, runner: Runner, result: StoredResult[EmbeddingManifest], view: View, every_pair: bool
    ) -> Self:
        """Read a result. `every_pair` prepares all pairs of axes for a page, and not just one."""
        axes = axes_of(result.manifest)
        pair = find_pair(axes, view.axes) if view.axes else first_pair(axes, result.manifest)
        axes = menu_axes(axes, pair) if every_pair else list(pair)
        named = [name for name in (view.color, view.node_id) if name]
        table = (
            None if view.nodes is None else NodeTable(view.nodes, "--nodes", named, view.node_id)
        )
        shown = (axes.index(pair[0]), axes.index(pair[1]))
        statistics = summarise(runner, result, axes, view.mark)
        if every_pair and view.mark and not statistics.complete:
            marked = statistics.sample.filter(
                from_mask(is_named(statistics.sample, view.mark, result.has_merged_ids))
            )
            near = rows_near(runner, result, marked).tolist()
            statistics = summarise(runner, result, axes, view.mark, near)
        in_table = _colour_column_in_table(view.color, table, statistics)
        attributes, warnings = (
            look_up(runner, table, result, statistics.sample, in_table) if table else ({}, [])
        )
        colourings = _colourings(
            result.manifest, statistics, attributes, view.color, bool(in_table)
        )
        axes = [_with_western_edge(axis, statistics) for axis in axes]

        ranges = [
            view_range(x.values(statistics.sample), trim=x.family == "embedding") for x in axes
        ]
        pairs = pairs_of(axes)
        pixels = 1 if statistics.complete else min(160, int((_PIXELS_IN_ALL / len(pairs)) ** 0.5))
        cells = min(20, int((_CELLS_IN_ALL / len(pairs)) ** 0.5))
        grid = Grid(axes, np.array(ranges), pairs, pixels, cells, _map(axes, ranges, statistics))
        ids = node_labels(statistics.sample)
        names = names_of(statistics.sample, attributes, result.manifest)
        bins = bin_result(runner, result, grid)
        return cls(
            result,
            view,
            statistics,
            ids,
            names,
            grid,
            bins,
            shown,
            colourings,
            attributes,
            warnings,
        )

    @property
    def marked(self) -> list[int]:
        """The rows of the sample that are to be pointed out."""
        marked = is_named(self.statistics.sample, self.view.mark, self.result.has_merged_ids)
        return list(map(int, np.flatnonzero(marked)))

    @property
    def averaged(self) -> bool:
        """Whether an arrow stands for a cell of the grid, and not for one node."""
        return len(self.ids) > min(_NODES_WITH_OWN_ARROWS, self.grid.cells**2)

    @property
    def doubtful(self) -> bool:
        return arrows_are_doubtful(self.result.manifest)

    @property
    def tracking(self) -> list[Tracking]:
        """What the axes say about each column of --nodes."""
        return track_attributes(self.statistics.sample, self.attributes, self.result.dimensions)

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
            values = self.grid.values(self.statistics.sample)[list(self.grid.pairs[pair])]
            arrows = np.r_[values[:, 0], values[:, k]].T
            cell = max(1.5 * cell, 0.35 / (1 + len(self.ids)) ** 0.5)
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
        return replace(axis, west=western_edge(axis.values(statistics.sample)))
    return axis


def _map(
    axes: list[Axis], ranges: list[tuple[float, float]], statistics: SummaryStatistics
) -> Map | None:
    """Return the map, if the first two axes are a longitude and then a latitude, in degrees."""
    is_lon_lat = lon_lat_indices([axis.name for axis in axes[:2]]) == [0, 1]
    in_degrees = axes[0].west is not None and _is_within(axes[1], statistics, 90)
    return Map(np.array(ranges[:2])) if is_lon_lat and in_degrees else None


def _colour_column_in_table(
    color: str | None, table: NodeTable | None, statistics: SummaryStatistics
) -> str | None:
    """Return the table's column for --color, or None if that is the result's own."""
    if table and color and table.resolver.has(color):
        return table.resolver.given(color, "--color")
    columns = statistics.sample.column_names[1:]
    if color and color not in columns:
        from_table = table.schema.names[1:] if table else []
        choices = [x for x in _RESULT_COLOUR_COLUMNS if x in columns] + from_table
        raise InputError(
            f"There is no column {color!r} to colour by. Choose among {', '.join(choices)} and "
            "the result's other columns, or give a table with --nodes."
        )
    return None


def _colourings(
    manifest: EmbeddingManifest,
    statistics: SummaryStatistics,
    attributes: Attributes,
    color: str | None,
    in_table: bool,
) -> list[Colouring]:
    """List the colourings, beginning with the one to show first.

    That is --color if it was given, or else a column of --nodes, the ranking or the density, in
    that order of preference.
    """
    own = ["potential"] * is_ranked(manifest) + _RESULT_COLOUR_COLUMNS
    own = [x for x in own if x in statistics.sample.column_names]
    if "change" not in manifest:
        own = [x for x in own if x != "potential_change"]  # 0 without a previous result
    first = [color] if color and not in_table else []
    from_result = [own_colouring(statistics.sample, name) for name in dict.fromkeys(first + own)]
    # The column of names goes last, since a colour for each name would show nothing.
    naming = None if in_table else naming_column(attributes)
    from_table = [
        table_colouring(name, cells) for name, cells in attributes.items() if name != naming
    ]
    names = [table_colouring(naming, attributes[naming])] if naming else []
    return (from_result + from_table if first else from_table + from_result) + names

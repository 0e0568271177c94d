"""The data behind a picture of a result, small enough for one page however large the result is."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...io.arrow import from_mask
from ...io.geography import is_longitude, lon_lat_indices
from ...io.nodes.node_table import NodeTable
from ...manifest.embedding import EmbeddingManifest, is_ranked
from ...results.columns import QUANTITIES
from ...results.stored_result import StoredResult
from ...runtime.runner import Runner
from ..similar.nearest_points import Nearest, Points, exact_neighbours
from ..similar.stored_points import search_parts
from .attributes import Attributes, look_up, names_of, naming_column
from .axes import Axis, axes_of, find_pair, first_pair, offered, pairs_of, view_range
from .binning import FIELDS, Bins, Grid, bin_result
from .colours import Colouring, own_colouring, table_colouring
from .maps import Map, western_edge
from .options import View
from .statistics import SummaryStatistics, is_named, node_labels, summarise

LISTED = 8  # nearest neighbours, for a chosen node

_OWN_COLOURS = [
    "density",
    *(x.name for x in QUANTITIES.values() if x.colour and x.name != "density"),
]
_PIXELS_IN_ALL = 800_000
_CELLS_IN_ALL = 50_000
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

    @classmethod
    def of(
        cls, runner: Runner, result: StoredResult[EmbeddingManifest], view: View, every_pair: bool
    ) -> Self:
        axes = axes_of(result.manifest)
        pair = find_pair(axes, view.axes) if view.axes else first_pair(axes, result.manifest)
        axes = offered(axes, pair) if every_pair else list(pair)
        named = [name for name in (view.color, view.node_id) if name]
        table = (
            None if view.nodes is None else NodeTable(view.nodes, "--nodes", named, view.node_id)
        )
        shown = (axes.index(pair[0]), axes.index(pair[1]))
        found = summarise(runner, result, axes, view.mark)
        if every_pair and view.mark and not found.complete:
            marked = found.sample.filter(
                from_mask(is_named(found.sample, view.mark, result.has_merged_ids))
            )
            near = rows_near(runner, result, marked).tolist()
            found = summarise(runner, result, axes, view.mark, near)
        in_table = _in_the_table(view.color, table, found)
        attributes = look_up(runner, table, result, found.sample, in_table) if table else {}
        colourings = _colourings(result.manifest, found, attributes, view.color, bool(in_table))
        axes = [_without_a_seam(axis, found) for axis in axes]

        ranges = [view_range(x.values(found.sample), trim=x.family == "embedding") for x in axes]
        pairs = pairs_of(axes)
        pixels = 1 if found.complete else min(160, int((_PIXELS_IN_ALL / len(pairs)) ** 0.5))
        cells = min(20, int((_CELLS_IN_ALL / len(pairs)) ** 0.5))
        grid = Grid(axes, np.array(ranges), pairs, pixels, cells, _map(axes, ranges, found))
        ids = node_labels(found.sample)
        names = names_of(found.sample, attributes, result.manifest)
        bins = bin_result(runner, result, grid)
        return cls(result, view, found, ids, names, grid, bins, shown, colourings)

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
        """Whether the arrows were tested, and do not form a smooth vector field."""
        arrows = self.result.manifest.get("arrows")
        return arrows is not None and arrows["verdict"] in ("noise", "individual")

    def arrows(self, pair: int, name: str) -> np.ndarray:
        """Return rows of x, y, dx and dy, in shares of the ranges. Lengths are only relative."""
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
            typical = np.quantile(lengths, 0.8)
            arrows[:, 2:] *= 0.85 * cell / np.maximum(typical, lengths / 1.3)[:, None]
        return arrows

    def image(self, pair: int) -> np.ndarray:
        """Return a histogram of the nodes from 0 to 255, on a square-root scale."""
        roots = np.sqrt(self.bins.images[pair])
        full = np.quantile(roots[roots > 0], 0.99) if roots.any() else 1
        return np.ceil(255 * np.minimum(roots / full, 1)).astype(np.uint8)


def _is_within(axis: Axis, found: SummaryStatistics, limit: float) -> bool:
    return axis.family == "positions" and np.max(np.abs(found.extent[axis.column])) <= limit


def _without_a_seam(axis: Axis, found: SummaryStatistics) -> Axis:
    """Start a longitude axis in the widest gap between the nodes, so that it cuts none apart."""
    if is_longitude(axis.name) and _is_within(axis, found, 360):
        return replace(axis, west=western_edge(axis.values(found.sample)))
    return axis


def _map(
    axes: list[Axis], ranges: list[tuple[float, float]], found: SummaryStatistics
) -> Map | None:
    """Return the map, if the first two axes are a longitude and then a latitude, in degrees."""
    globe = lon_lat_indices([axis.name for axis in axes[:2]]) == [0, 1]
    in_degrees = axes[0].west is not None and _is_within(axes[1], found, 90)
    return Map(np.array(ranges[:2])) if globe and in_degrees else None


def _in_the_table(
    color: str | None, table: NodeTable | None, found: SummaryStatistics
) -> str | None:
    """Return the table's column for --color, or None if that is the result's own."""
    if table and color and table.resolver.has(color):
        return table.resolver.given(color, "--color")
    columns = found.sample.column_names[1:]
    if color and color not in columns:
        from_table = table.schema.names[1:] if table else []
        choices = [x for x in _OWN_COLOURS if x in columns] + from_table
        raise InputError(
            f"There is no column {color!r} to colour by. Choose among {', '.join(choices)} and "
            "the result's other columns, or give a table with --nodes."
        )
    return None


def _colourings(
    manifest: EmbeddingManifest,
    found: SummaryStatistics,
    attributes: Attributes,
    color: str | None,
    in_table: bool,
) -> list[Colouring]:
    """List the colourings. The first is --color, or a table's, or the ranking, or the density."""
    own = ["potential"] * is_ranked(manifest) + _OWN_COLOURS
    own = [x for x in own if x in found.sample.column_names]
    if "change" not in manifest:
        own = [x for x in own if x != "potential_change"]  # which is then 0
    first = [color] if color and not in_table else []
    from_result = [own_colouring(found.sample, name) for name in dict.fromkeys(first + own)]
    # A colour for each name would show nothing.
    naming = None if in_table else naming_column(attributes)
    from_table = [
        table_colouring(name, cells) for name, cells in attributes.items() if name != naming
    ]
    names = [table_colouring(naming, attributes[naming])] if naming else []
    return (from_result + from_table if first else from_table + from_result) + names

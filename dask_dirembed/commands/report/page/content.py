"""What a page shows, whatever the kind of its result."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, TypedDict

import numpy as np
import pyarrow as pa

from ....errors import InputError
from ....io.edges.grid_cells import centres
from ....io.geography import lon_lat_indices
from ..attributes import track_coordinates
from ..axes import view_range
from ..colours import Colouring
from ..maps import Map, east_of, western_edge
from ..shown_nodes import ShownNodes

# A page labels as many of these as fit, so it needs enough for any zoom.
_MAX_TELLING = 20_000


class NodeLink(TypedDict):
    """A node's name, which can be clicked."""

    node: int  # its row


Text = list[str | float | NodeLink]
"""The parts of a sentence, or of a table's cell. In a string, `backticks` enclose a column."""


class Table(TypedDict):
    header: list[str]
    rows: list[list[Text]]


@dataclass(frozen=True)
class Card:
    """A section beside the picture."""

    id: str
    title: str
    paragraphs: Sequence[Text] = ()
    table: Table | None = None
    note: str = ""


@dataclass(frozen=True)
class PageAxis:
    """An axis of the picture. Only axes of one family are drawn together."""

    name: str
    family: str
    values: np.ndarray  # for all shown nodes, or only for the sample
    range: tuple[float, float]
    extent: tuple[float, float]  # with the outliers
    title: str
    story: Text = field(default_factory=list)

    @classmethod
    def of(cls, name: str, family: str, values: np.ndarray, title: str | None = None) -> Self:
        whole = view_range(values, trim=False)
        return cls(name, family, values, whole, whole, title or name)


@dataclass(frozen=True)
class Family:
    """How to draw and to read the pictures on one family of axes."""

    caption: str
    same_scale: bool = True  # whether the axes have the same unit
    ticks: bool = True
    # Arrows that belong to the layout, each as x and y of its tail and its head, and a width.
    links: Sequence[Sequence[float]] = ()


class Pair(NamedTuple):
    """What was binned from all nodes of an embedding, for one pair of axes."""

    image: np.ndarray | None
    arrows: dict[str, np.ndarray]  # as `Scene.arrows` returns them
    cells: tuple[int, int] | None  # if the arrows are means over a grid


class Neighbours(NamedTuple):
    """The space in which the page finds the nearest neighbours of a chosen node."""

    coordinates: Iterable[np.ndarray]
    bits: int  # their precision
    note: str


@dataclass(frozen=True)
class Content:
    nodes: ShownNodes
    story: list[Text]  # the sentences at the top
    cards: list[Card]
    axes: list[PageAxis]
    shown: tuple[int, int]  # the axes to start with
    families: dict[str, Family]
    colourings: list[Colouring]  # the one to start with comes first
    telling: list[int]  # the rows of the nodes to label, the most telling first
    map: Map | None = None  # if the first two axes are longitude and latitude
    pairs: dict[tuple[int, int], Pair] = field(default_factory=dict)
    doubtful_arrows: bool = False
    derived: dict[str, np.ndarray] = field(default_factory=dict)  # more values for a node's card
    neighbours: Neighbours | None = None
    charts: list[dict[str, Any]] = field(default_factory=list)


MAP_FAMILY = {"positions": Family("Each dot is a cell through which tracks pass.")}


def joined(rows: Sequence[int]) -> Text:
    """List some nodes, as in "a, b and c"."""
    text: Text = []
    for k, row in enumerate(rows):
        text += [" and " if k == len(rows) - 1 else ", "] * (k > 0) + [NodeLink(node=int(row))]
    return text


def most_first(importance: np.ndarray) -> list[int]:
    """Return the rows of the most important nodes."""
    rows = np.argsort(-importance, kind="stable")[:_MAX_TELLING]
    return rows[importance[rows] > 0].tolist()


def map_of_tracks(nodes: ShownNodes) -> tuple[list[PageAxis], Map | None]:
    """Return the axes of a map, if the nodes are the cells of tracks on the globe."""
    names = track_coordinates(nodes.result.manifest)
    if not (lon_lat := lon_lat_indices(names)):
        return [], None
    lon, lat = centres(names, pa.array(nodes.ids, pa.string()))[:, lon_lat].T
    lon = east_of(lon, western_edge(lon))
    axes = [PageAxis.of(names[k], "positions", x) for k, x in zip(lon_lat, (lon, lat), strict=True)]
    return axes, Map(np.array([axis.range for axis in axes]))


def first_view(axes: list[PageAxis], nodes: ShownNodes) -> tuple[int, int]:
    """Return the axes that --axes names, or else the first two."""
    if not (wanted := nodes.view.axes):
        return 0, 1
    names = [axis.name for axis in axes]
    if set(wanted) <= set(names):
        x, y = map(names.index, wanted)
        if x != y and axes[x].family == axes[y].family:
            return x, y
    raise InputError(
        f"--axes takes two axes of one kind, not {','.join(wanted)}. This result's page has: "
        f"{', '.join(names)}."
    )

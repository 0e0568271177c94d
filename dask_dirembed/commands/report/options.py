"""The options of `report` and `Embedding.plot`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from ...errors import InputError
from ...options.group import Group, option

Arrows = Literal["field", "flow", "none"]

MAX_NAMED_NODES = 30


@dataclass(frozen=True)
class View(Group):
    """What a plot shows."""

    section = "Picture"

    nodes: Any = option(
        None,
        "A table of node attributes, such as names or columns to colour by. The ids are in the "
        "column `node`, or else in the first column.",
        metavar="TABLE",
    )
    node_id: str | None = option(None, "The column of --nodes that has the ids.", metavar="COLUMN")
    color: str | None = option(
        None,
        "The column to colour the nodes by, from the result or from --nodes.",
        metavar="COLUMN",
    )
    axes: Any = option(
        None,
        "The axes of the plot: two coordinates by number, as in 1,3, or two known positions by "
        "name, as in lon,lat.",
        metavar="X,Y",
    )
    field: Arrows = option("field", "The vectors to draw as arrows.")
    streamlines: bool = option(False, "In a static figure, draw streamlines instead of arrows.")
    mark: Sequence[str] = option(
        (), "Highlight this node, such as 7 or target:7. Can be repeated.", metavar="ID"
    )
    label: int = option(
        0,
        "In a static figure, name this many nodes: heavy ones, from all parts of the picture.",
        metavar="N",
    )

    def __post_init__(self) -> None:
        self._require_integer("label", 0, most=MAX_NAMED_NODES)
        self._require_one_of("field", Arrows)
        if not isinstance(self.color, str | None):
            raise InputError("`color` names a column. Give your own values as a table, in `nodes`.")
        self._set(
            "mark", [self.mark] if isinstance(self.mark, str) else list(map(str, self.mark or ()))
        )
        if self.axes is not None:
            names = self.axes.split(",") if isinstance(self.axes, str) else self.axes
            self._require("axes", isinstance(names, Sequence) and len(names) == 2, "two, as in 1,3")
            self._set("axes", tuple(str(name).strip() for name in names))

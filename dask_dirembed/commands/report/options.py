"""The options that say what a picture shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from ...errors import InputError
from ...options.group import Group, option

Arrows = Literal["field", "flow", "none"]


@dataclass(frozen=True)
class View(Group):
    """What a picture shows."""

    section = "Picture"

    nodes: Any = option(
        None, "Names, and columns to colour by, with the ids in `node` or first.", metavar="TABLE"
    )
    node_id: str | None = option(None, "The column of --nodes that has the ids.", metavar="COLUMN")
    color: str | None = option(None, "A column of the result, or of --nodes.", metavar="COLUMN")
    axes: Any = option(None, "Two coordinates, as in 1,3, or two known positions.", metavar="X,Y")
    field: Arrows = option("field", "What the arrows show.")
    streamlines: bool = option(False, "Draw a figure's field as streamlines.")
    mark: Sequence[str] = option(
        (), "Point out this node, such as 7 or target:7. Can be repeated.", metavar="ID"
    )

    def __post_init__(self) -> None:
        self._one_of("field", Arrows)
        if not isinstance(self.color, str | None):
            raise InputError("`color` names a column. Give your own values as a table, in `nodes`.")
        self._set(
            "mark", [self.mark] if isinstance(self.mark, str) else list(map(str, self.mark or ()))
        )
        if self.axes is not None:
            names = self.axes.split(",") if isinstance(self.axes, str) else self.axes
            self._require("axes", isinstance(names, Sequence) and len(names) == 2, "two, as in 1,3")
            self._set("axes", tuple(str(name).strip() for name in names))

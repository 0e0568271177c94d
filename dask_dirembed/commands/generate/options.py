"""The options that say which example graph to make."""

from dataclasses import dataclass
from typing import Literal, get_args

from ...options.group import Group, option

Kind = Literal[
    "sphere",
    "dumbbell",
    "octant",
    "octant-normal",
    "careers",
    "manifold",
    "box3",
    "box4",
    "box5",
    "box6",
    "social",
    "roads",
    "rough-roads",
    "web",
    "citations",
    "hubs",
]

_USUAL_NODES = {"dumbbell": 400, "octant": 5000, "octant-normal": 5000, "careers": 213}


@dataclass(frozen=True)
class Generating(Group):
    """Which example graph to make."""

    kind: Kind = option("sphere", f"One of {', '.join(get_args(Kind))}.")
    nodes: int = option(0, "How many nodes. 0 is the paper's number, or else 4,000.")
    seed: int = option(0, "Seeds the graph.")
    text_ids: bool = option(False, "Name the nodes node-0, node-1 and so on.")

    def __post_init__(self) -> None:
        self._one_of("kind", Kind)
        self._set("nodes", self.nodes or _USUAL_NODES.get(self.kind, 4000))
        self._whole("nodes", 20)
        self._whole("seed", 0)

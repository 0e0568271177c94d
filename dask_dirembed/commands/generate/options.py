"""The options of `generate`."""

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

_DEFAULT_NODES = {"dumbbell": 400, "octant": 5000, "octant-normal": 5000, "careers": 213}


@dataclass(frozen=True)
class Generating(Group):
    """Which synthetic graph to generate."""

    kind: Kind = option("sphere", f"The kind of graph: {', '.join(get_args(Kind))}.")
    nodes: int = option(
        0, "The number of nodes. 0 means the published size of the example, or else 4,000."
    )
    seed: int = option(0, "The random seed.")
    text_ids: bool = option(False, "Use the ids node-0, node-1 and so on, instead of integers.")

    def __post_init__(self) -> None:
        self._require_one_of("kind", Kind)
        self._set("nodes", self.nodes or _DEFAULT_NODES.get(self.kind, 4000))
        self._require_integer("nodes", 20)
        self._require_integer("seed", 0)

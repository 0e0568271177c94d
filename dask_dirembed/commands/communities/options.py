"""The options of `communities`."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from ...errors import InputError
from ...options.group import Group, option

CommunityMethod = Literal["embedding", "wcut"]

NAMED_NODE_WEIGHTS = ("regularized", "out-degree")


@dataclass(frozen=True)
class Clustering(Group):
    """How communities are found."""

    section = "Method"

    k: int | None = option(
        None,
        "The number of communities, for spectral clustering of the largest component. By default, "
        "the Leiden algorithm maximises modularity, which chooses the number.",
        section="Options",
    )
    method: CommunityMethod = option(
        "embedding",
        "With -k, embedding clusters the spectral embedding, which ignores the edges' direction. "
        "wcut minimises a weighted cut of the directed graph, to find groups that few edges leave.",
    )
    node_weights: Any = option(
        None,
        "The node weights for wcut: regularized (each degree plus the mean degree; the default), "
        "out-degree, or a table with a weight for each node.",
        metavar="NAME|TABLE",
    )
    regularization: float | None = option(
        None,
        "Add a weak edge between every two nodes, which raises each degree by this fraction of "
        "the mean degree. By default, 0.1 or 0 is chosen to suit the graph.",
    )

    def __post_init__(self) -> None:
        self._require_integer("k", 2, optional=True)
        self._require_one_of("method", CommunityMethod)
        if self.regularization is not None:
            self._require_real("regularization", 0, math.inf, "a number from 0 up")
        if self.node_weights is not None and self.method != "wcut":
            raise InputError("--node-weights applies only to WCut. Add --method wcut.")
        if self.k is None and (self.method == "wcut" or self.regularization is not None):
            flag = "--method wcut" if self.method == "wcut" else "--regularization"
            raise InputError(f"{flag} applies only to spectral clustering. Add -k.")

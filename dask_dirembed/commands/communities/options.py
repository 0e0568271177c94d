"""The options of `communities`."""

import math
from dataclasses import MISSING, dataclass
from typing import Any, Literal

from ...errors import InputError
from ...options.group import Group, option

CommunityMethod = Literal["embedding", "wcut"]

NAMED_NODE_WEIGHTS = ("regularized", "out-degree")


@dataclass(frozen=True)
class Clustering(Group):
    """How communities are found."""

    section = "Method"

    k: int = option(MISSING, "How many communities.", section="Options")
    method: CommunityMethod = option(
        "embedding", "embedding groups well-linked nodes. wcut also weighs direction."
    )
    node_weights: Any = option(
        None, "For wcut: regularized (the default), out-degree, or a table.", metavar="NAME|TABLE"
    )
    regularization: float | None = option(
        None, "Link all nodes weakly. By default, 0.1 where the graph needs it."
    )

    def __post_init__(self) -> None:
        self._whole("k", 2)
        self._one_of("method", CommunityMethod)
        if self.regularization is not None:
            self._real("regularization", 0, math.inf, "a number from 0 up")
        if self.node_weights is not None and self.method != "wcut":
            raise InputError("--node-weights are those of WCut. Add --method wcut.")

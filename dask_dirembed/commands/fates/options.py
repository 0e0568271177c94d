"""The options of `fates`."""

import math
from dataclasses import MISSING, dataclass
from typing import Any

from ...options.group import Group, option


@dataclass(frozen=True)
class Absorbing(Group):
    """The absorbing states and the killing rate. The fingerprint covers the table's contents."""

    targets: Any = option(
        MISSING,
        "The absorbing states, where walks end: a table with the columns node and label. With "
        "--tracks, coordinates may replace the node. For AnnData, a key of obs also works.",
        metavar="TABLE",
        hashed=False,
    )
    lifetime: float | None = option(
        None,
        "The mean lifetime of a walk: before each step, it ends with probability 1/STEPS.",
        metavar="STEPS",
    )

    def __post_init__(self) -> None:
        if self.lifetime is not None:
            self._require_real(
                "lifetime", math.nextafter(1, 2), math.inf, "a number of steps above 1"
            )

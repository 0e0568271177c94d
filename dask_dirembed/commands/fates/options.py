"""The options of `fates`."""

import math
from dataclasses import MISSING, dataclass
from typing import Any

from ...options.group import Group, option


@dataclass(frozen=True)
class Ending(Group):
    """Where and when a walk ends. The fingerprint takes the contents of the targets' table."""

    targets: Any = option(
        MISSING,
        "Where walks end: the columns node and label. With --tracks, a place's coordinates can "
        "stand for its node. For AnnData, also a key of obs.",
        metavar="TABLE",
        hashed=False,
    )
    lifetime: float | None = option(
        None, "Also end a walk before each step, with one chance in so many.", metavar="STEPS"
    )

    def __post_init__(self) -> None:
        if self.lifetime is not None:
            self._real("lifetime", math.nextafter(1, 2), math.inf, "a number of steps above 1")

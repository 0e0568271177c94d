"""The options of `fates`."""

import math
from dataclasses import MISSING, dataclass
from typing import Any, Literal

from ...options.group import Group, option

Ends = Literal["exit", "censored"]


@dataclass(frozen=True)
class Absorbing(Group):
    """Where walks start and end. The fingerprint covers the tables' contents."""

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
    ends: Ends | None = option(
        None,
        "What it means that a walk of the input stops: exit if that is an outcome, or censored if "
        "only the record ends. The default is exit for --walks and --wide-walks. For a matrix of "
        "probabilities, exit makes each row lose what it lacks of 1.",
        metavar="exit|censored",
    )
    starts: Any = option(
        None,
        "Where walkers start, for the visits and the shares: a table of nodes, perhaps with a "
        "weight for each. By default, where the walks start under --ends exit, or else anywhere.",
        metavar="TABLE",
        hashed=False,
    )

    def __post_init__(self) -> None:
        if self.ends is not None:
            self._require_one_of("ends", Ends)
        if self.lifetime is not None:
            self._require_real(
                "lifetime", math.nextafter(1, 2), math.inf, "a number of steps above 1"
            )

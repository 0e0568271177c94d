"""The options of `recommend`."""

from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ...options.group import Group, option
from ...options.queries import MAX_K, sources_option


@dataclass(frozen=True)
class Recommending(Group):
    """Which edges are asked for. The fingerprint takes the contents of the tables."""

    k: int = option(10, f"How many edges to offer each source, up to {MAX_K:,}.")
    sources: Any = sources_option()
    pairs: Any = option(
        None,
        "Score these sources and targets instead, in their order.",
        metavar="PAIRS",
        hashed=False,
    )
    seed: int = option(0, "Seeds the choice of the edges that are hidden, to learn from.")

    def __post_init__(self) -> None:
        self._whole("k", 1, most=MAX_K)
        self._whole("seed", 0)
        if self.sources is not None and self.pairs is not None:
            raise InputError("--pairs names its own sources. Leave out --sources.")

"""The options of the commands that list some targets for each source."""

from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from .group import Group, option

MAX_K = 1000


def _sources() -> Any:
    text = "Only for the ids in this table's column node, or else its first. By default, for all."
    return option(None, text, metavar="TABLE", hashed=False)


@dataclass(frozen=True)
class Recommending(Group):
    """Which edges are asked for. The fingerprint takes the contents of the tables."""

    k: int = option(10, f"How many edges to offer each source, up to {MAX_K:,}.")
    sources: Any = _sources()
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


@dataclass(frozen=True)
class Searching(Group):
    """Whose nearest nodes are asked for. The fingerprint takes the contents of the table."""

    k: int = option(10, f"How many nodes to list for each source, up to {MAX_K:,}.")
    sources: Any = _sources()
    exact: bool = option(False, "Never search approximately, however long it takes.")

    def __post_init__(self) -> None:
        self._whole("k", 1, most=MAX_K)
        self._set("exact", bool(self.exact))

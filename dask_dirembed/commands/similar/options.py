"""The options of `similar`."""

from dataclasses import dataclass
from typing import Any

from ...options.group import Group, option
from ...options.queries import MAX_K, sources_option


@dataclass(frozen=True)
class Searching(Group):
    """Which nearest neighbours to find. The fingerprint covers the contents of `sources`."""

    k: int = option(10, f"The number of neighbours to list for each node, up to {MAX_K:,}.")
    sources: Any = sources_option()
    exact: bool = option(
        False, "Always search exactly, even where an approximate search would be much faster."
    )

    def __post_init__(self) -> None:
        self._require_integer("k", 1, most=MAX_K)
        self._set("exact", bool(self.exact))

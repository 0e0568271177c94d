"""The options of `similar`."""

from dataclasses import dataclass
from typing import Any

from ...options.group import Group, option
from ...options.queries import MAX_K, sources_option


@dataclass(frozen=True)
class Searching(Group):
    """Whose nearest nodes are asked for. The fingerprint takes the contents of the table."""

    k: int = option(10, f"How many nodes to list for each source, up to {MAX_K:,}.")
    sources: Any = sources_option()
    exact: bool = option(False, "Never search approximately, however long it takes.")

    def __post_init__(self) -> None:
        self._whole("k", 1, most=MAX_K)
        self._set("exact", bool(self.exact))

"""The options of `recommend`."""

from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ...options.group import Group, option
from ...options.queries import MAX_K, sources_option


@dataclass(frozen=True)
class Recommending(Group):
    """What to recommend or score. The fingerprint hashes the tables' contents, not their paths."""

    k: int = option(10, f"How many edges to recommend for each source, up to {MAX_K:,}.")
    sources: Any = sources_option()
    pairs: Any = option(
        None,
        "Score the pairs in this table of sources and targets, in its order, instead of "
        "recommending edges.",
        metavar="PAIRS",
        hashed=False,
    )
    among: Any = option(
        None, "Recommend only the targets in this table of nodes.", metavar="TABLE", hashed=False
    )
    exclude: Any = option(
        None,
        "Never recommend the pairs in this table of sources and targets.",
        metavar="PAIRS",
        hashed=False,
    )
    seed: int = option(0, "Seeds the choice of the edges that are held out to train and test on.")

    def __post_init__(self) -> None:
        self._require_integer("k", 1, most=MAX_K)
        self._require_integer("seed", 0)
        if self.sources is not None and self.pairs is not None:
            raise InputError("--pairs already gives the sources. Leave out --sources.")
        if self.pairs is not None and (self.among is not None or self.exclude is not None):
            flag = "--exclude" if self.among is None else "--among"
            raise InputError(f"--pairs scores every pair that it lists. Leave out {flag}.")

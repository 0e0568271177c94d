"""Every choice that a job takes, with its default, its help and its valid range.

Nothing here imports anything heavy, so that `--help` is quick.
"""

from dataclasses import dataclass, field, fields
from typing import Any, Self

from ..errors import InputError
from .generating import Generating, Kind
from .group import Group, was_given
from .method import (
    CHOSEN_BY_AUTO,
    NAMED_NODE_WEIGHTS,
    Clustering,
    CommunityMethod,
    FieldEstimator,
    Method,
    Positioning,
)
from .reading import Components, Reading, ReadingKeywords, SelfLoops
from .running import Compute, SolverName, Solving
from .view import Arrows, View

__all__ = [
    "NAMED_NODE_WEIGHTS",
    "Arrows",
    "Clustering",
    "CommunityMethod",
    "Components",
    "Compute",
    "FieldEstimator",
    "Generating",
    "Group",
    "Kind",
    "Method",
    "Options",
    "Positioning",
    "Reading",
    "ReadingKeywords",
    "SelfLoops",
    "SolverName",
    "Solving",
    "View",
]


@dataclass(frozen=True)
class Options:
    """All options of one job."""

    reading: Reading = field(default_factory=Reading)
    method: Method = field(default_factory=Method)
    positioning: Positioning = field(default_factory=Positioning)
    solving: Solving = field(default_factory=Solving)
    compute: Compute = field(default_factory=Compute)
    left_to_auto: tuple[str, ...] = ()  # the names of the options that --auto is to choose

    @classmethod
    def of(cls, **values: Any) -> Self:
        """Sort flat keywords into their groups, and check them."""
        groups: dict[str, Any] = {x.name: x.type for x in fields(cls)}
        del groups["left_to_auto"]
        known = {name for group in groups.values() for name in group.declarations()}
        if unknown := sorted(values.keys() - known):
            raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
        given = {name: value for name, value in values.items() if was_given(value)}
        if given.get("tracks"):
            if given.get("positions") is not None:
                raise InputError("--tracks gives each cell its position. Leave out --positions.")
            given.setdefault("components", "each")  # such as the storms of each hemisphere
        left = tuple(name for name in CHOSEN_BY_AUTO if given.get("auto") and name not in given)
        return cls(**{name: group.pick(given) for name, group in groups.items()}, left_to_auto=left)

    @property
    def holds_out_walks(self) -> bool:
        return self.reading.counts_steps and (self.method.direction or self.method.metric)

    @property
    def groups(self) -> list[Group]:
        return [x for x in vars(self).values() if isinstance(x, Group)]

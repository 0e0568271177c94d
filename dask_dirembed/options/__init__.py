"""The options that commands share, each declared once with its default, help and valid range.

Nothing here imports anything heavy, so that `--help` is quick.
"""

from dataclasses import dataclass, field, fields
from typing import Any, Self

from ..errors import InputError
from .following import AllowedVerdict, Following
from .group import Group, was_given
from .method_options import CHOSEN_BY_AUTO, FieldEstimator, Method, Positioning
from .reading import Components, Reading, ReadingKeywords, SelfLoops
from .running import Compute, SolverName, Solving

__all__ = [
    "AllowedVerdict",
    "Components",
    "Compute",
    "FieldEstimator",
    "Following",
    "Group",
    "Method",
    "Options",
    "Positioning",
    "Reading",
    "ReadingKeywords",
    "SelfLoops",
    "SolverName",
    "Solving",
]


@dataclass(frozen=True)
class Options:
    """All options of one job."""

    reading: Reading = field(default_factory=Reading)
    method: Method = field(default_factory=Method)
    positioning: Positioning = field(default_factory=Positioning)
    solving: Solving = field(default_factory=Solving)
    following: Following = field(default_factory=Following)
    compute: Compute = field(default_factory=Compute)
    explicit: frozenset[str] = frozenset()  # names set by the user, or by a previous result

    @classmethod
    def of(cls, **values: Any) -> Self:
        """Sort flat keywords into their groups, and check them."""
        groups: dict[str, Any] = {x.name: x.type for x in fields(cls)}
        del groups["explicit"]
        known = {name for group in groups.values() for name in group.declarations()}
        if unknown := sorted(values.keys() - known):
            raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
        given = {name: value for name, value in values.items() if was_given(value)}
        explicit = frozenset(name for name, value in given.items() if value is not None)
        if given.get("follow") is not None and given.get("warm_start") is not None:
            raise InputError("--follow implies a warm start. Leave out --warm-start.")
        if given.get("tracks"):
            if given.get("positions") is not None:
                raise InputError("--tracks gives each cell its position. Leave out --positions.")
            given.setdefault("components", "each")  # tracks often cover separate regions
        return cls(**{name: group.pick(given) for name, group in groups.items()}, explicit=explicit)

    @property
    def left_to_auto(self) -> tuple[str, ...]:
        """The names of the options that --auto is to choose."""
        return tuple(x for x in CHOSEN_BY_AUTO if self.method.auto and x not in self.explicit)

    @property
    def holds_out_walks(self) -> bool:
        """Whether validation holds out whole walks, whose steps are not independent."""
        return self.reading.counts_steps and (self.method.direction or self.method.metric)

    @property
    def groups(self) -> list[Group]:
        return [x for x in vars(self).values() if isinstance(x, Group)]

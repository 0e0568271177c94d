"""The options of a job that continues an earlier result."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, get_args

from .group import Group, option

AllowedVerdict = Literal["none", "local"]


@dataclass(frozen=True)
class Following(Group):
    """Which result to continue. The fingerprint takes its manifest, and not these options."""

    section = "Following"

    follow: str | None = option(
        None,
        "Continue this result, which may be the output, so that the two can be compared.",
        metavar="RESULT",
        hashed=False,
    )
    max_change: float | AllowedVerdict | None = option(
        None,
        "Write nothing, and exit with 5, if the input has changed by a larger share than this, "
        "such as 0.3, or if the verdict is worse than none or local.",
        metavar="SHARE|VERDICT",
        hashed=False,
    )

    def __post_init__(self) -> None:
        self._path("follow")
        self._require("follow", self.follow != "", "a result's path or URL")
        # Without a result to follow, as on a first night, the limit is idle.
        if self.max_change not in (None, *get_args(AllowedVerdict)):
            if isinstance(self.max_change, str):
                with suppress(ValueError):
                    self._set("max_change", float(self.max_change))
            self._real("max_change", 0, 1, "a share from 0 to 1, or none or local")

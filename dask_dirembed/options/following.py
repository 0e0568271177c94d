"""The options for following a previous result: updating it for a graph that has changed."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, get_args

from .group import Group, option

AllowedVerdict = Literal["none", "local"]


@dataclass(frozen=True)
class Following(Group):
    """Which previous result to follow. The fingerprint covers its manifest, not these options."""

    section = "Following"

    follow: str | None = option(
        None,
        "Start from this previous result, keep the new one comparable with it, and report what "
        "changed. It may be the same folder as the output.",
        metavar="RESULT",
        hashed=False,
    )
    max_change: float | AllowedVerdict | None = option(
        None,
        "With --follow, write nothing and exit with status 5 if the graph has changed too much. "
        "Give the largest fraction by which its nodes, edges or weight may change, such as 0.3, "
        "or the worst verdict of the change test to accept: none or local.",
        metavar="SHARE|VERDICT",
        hashed=False,
    )

    def __post_init__(self) -> None:
        self._require_path("follow")
        self._require("follow", self.follow != "", "a result's path or URL")
        # `max_change` is valid here without `follow`, as in a pipeline's first run. It then has no
        # effect.
        if self.max_change not in (None, *get_args(AllowedVerdict)):
            if isinstance(self.max_change, str):
                with suppress(ValueError):
                    self._set("max_change", float(self.max_change))
            self._require_real("max_change", 0, 1, "a share from 0 to 1, or none or local")

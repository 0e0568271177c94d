"""The options of a job that continues an earlier result."""

from dataclasses import dataclass

from .group import Group, option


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

    def __post_init__(self) -> None:
        self._path("follow")

"""The options of `features`."""

from dataclasses import dataclass

from ...options.group import Group, option

DEFAULT_DIMENSIONS = 128
# Whitening takes time in proportion to the square of the dimension, and its dense matrices must fit
# in a message between workers. At this limit, it already costs several times as much as the edges.
MAX_DIMENSIONS = 1024


@dataclass(frozen=True)
class FeatureOptions(Group):
    """The size of the features."""

    dimensions: int | None = option(
        None,
        f"The length of each node's vector, up to {MAX_DIMENSIONS:,}. The default is "
        f"{DEFAULT_DIMENSIONS}, or with --follow that of the previous result.",
        short="-d",
        metavar="N",
    )

    def __post_init__(self) -> None:
        self._require_integer("dimensions", 1, optional=True, most=MAX_DIMENSIONS)

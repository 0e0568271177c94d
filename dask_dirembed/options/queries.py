"""The options of the commands that list some targets for each source."""

from typing import Any

from .group import option

MAX_K = 1000


def sources_option() -> Any:
    text = "Only for the ids in this table's column node, or else its first. By default, for all."
    return option(None, text, metavar="TABLE", hashed=False)

"""The options that `recommend` and `similar` share: both list k nodes for each query node."""

from typing import Any

from .group import option

MAX_K = 1000


def sources_option() -> Any:
    text = (
        "A table of the nodes to query, with their ids in the column `node`, or else in the first "
        "column. By default, all nodes are queried."
    )
    return option(None, text, metavar="TABLE", hashed=False)

"""Name the few nodes that a manifest lists."""

from collections.abc import Sequence

import numpy as np

from ..graph.ids.node_ids import NodeIds
from ..io.arrow import labels
from ..io.edges.cells import places
from ..manifest.common import SIDES, NamedNode


def named(ids: NodeIds, nodes: np.ndarray) -> list[NamedNode]:
    listed = [NamedNode(node=node) for node in labels(ids.take(nodes))]
    if ids.first_target:
        for entry, side in zip(listed, ids.side_of(nodes), strict=True):
            entry["side"] = SIDES[side]
    return listed


def add_places(coordinates: list[str], listed: Sequence[NamedNode]) -> None:
    """Say where each node lies, if the nodes are the cells of tracks with these coordinates."""
    if coordinates and listed:
        where = places(coordinates, [entry["node"] for entry in listed])
        for entry, place in zip(listed, where, strict=True):
            entry["place"] = place

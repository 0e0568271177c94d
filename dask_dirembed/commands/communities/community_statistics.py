"""Describe communities: their sizes, leading members, modularity, and the flows between them."""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...graph.stored_graph import Region, StoredGraph
from ...manifest.common import NamedNode
from ...pipeline.context import JobContext
from ...pipeline.protocol import add_places, named
from ...runtime.shared_files import shared_arrays
from ...storage.arrays import Arrays
from .leiden import modularity_of_flows
from .manifest import Description, Flow

_LEADING_MEMBERS = 5
# Only this many of the largest communities have their members listed, to keep the manifest small.
_MAX_DESCRIBED = 1000


class _Members(NamedTuple):
    community: np.ndarray
    weight: np.ndarray  # of a node's edges to and from the other members
    node: np.ndarray

    def leading(self) -> "_Members":
        """Keep the heaviest few of each community, sorted by community and then by weight."""
        order = np.lexsort((self.node, -self.weight, self.community))
        community = self.community[order]
        place = np.arange(len(order)) - np.searchsorted(community, community)
        return _Members(*(x[order[place < _LEADING_MEMBERS]] for x in self))


def describe(context: JobContext, region: Region, path: str, folder: str) -> Description:
    """Describe the communities, and save them in `folder` as the result's column.

    The file `path` has the `community` of each of the region's rows.
    """
    sizes = np.bincount(Arrays(path)["community"])
    tally = partial(_tally_block, context.graph, path, len(sizes), folder)
    flows, members = zip(*context.runner.map(tally, region.blocks), strict=True)
    flow = sum(flows[1:], flows[0])
    candidates = _Members(*map(np.concatenate, zip(*members, strict=True)))
    return {
        "sizes": sizes.tolist(),
        "leading": _listed(context, candidates.leading(), sizes),
        "flows": _net_flows(flow),
        "inside": float(flow.trace() / flow.sum()),
        "modularity": modularity_of_flows(flow),
        "weight": float(flow.sum()),
    }


def _tally_block(
    graph: StoredGraph, path: str, k: int, folder: str, block: int
) -> tuple[sp.csr_array, _Members]:
    """Save a block's communities. Returns the weight from each to each, and its leading members."""
    community = shared_arrays(path)["community"]
    first, end = graph.layout.bounds[block : block + 2]
    own = community[first:end]
    graph.save_block_values(block, {"community": own}, folder)
    A = graph.scipy_block("A", block).tocoo()
    flow = sp.csr_array((A.data, (own[A.row], community[A.col])), (k, k))
    S = graph.scipy_block("S", block).tocoo()
    is_inside = (own[S.row] == community[S.col]) & (first + S.row != S.col)
    weight = np.bincount(S.row, S.data * is_inside, len(own))
    return flow, _Members(own, weight, Arrays(graph.layout.path).part("node", first, end)).leading()


def _listed(context: JobContext, members: _Members, sizes: np.ndarray) -> list[list[NamedNode]]:
    is_listed = np.isin(members.community, np.argsort(-sizes, kind="stable")[:_MAX_DESCRIBED])
    entries = named(context.graph.ids, members.node[is_listed])
    add_places(context.coordinates, entries)
    listed: list[list[NamedNode]] = [[] for _ in sizes]
    for community, entry in zip(members.community[is_listed], entries, strict=True):
        listed[community].append(entry)
    return listed


def _net_flows(flow: sp.csr_array) -> list[Flow]:
    """List each linked pair of communities once, in the direction of net flow, largest first."""
    entries = flow.tocoo()
    pairs = zip(entries.row.tolist(), entries.col.tolist(), strict=True)
    weight = dict(zip(pairs, entries.data.tolist(), strict=True))
    flows: list[Flow] = [
        {"from": a, "to": b, "net": forward - back, "forward": forward, "back": back}
        for (a, b), forward in sorted(weight.items())
        if forward > (back := weight.get((b, a), 0.0)) or (forward == back > 0 and a < b)
    ]
    return sorted(flows, key=lambda entry: -entry["net"])

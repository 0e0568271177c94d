"""The page of `communities`: a disc of dots for each, with arrows for the net flows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ....results.stored_result import StoredResult
from ....runtime.runner import Runner
from ...communities.manifest import (
    CommunitiesManifest,
    Flow,
    largest_first,
    leading_members,
    separation_in_words,
)
from ..colours import Colouring, shortened
from ..node_sample import Sampler
from ..options import View
from ..shown_nodes import ShownNodes
from .content import (
    MAP_FAMILY,
    Card,
    Content,
    Family,
    PageAxis,
    Table,
    Text,
    first_view,
    joined,
    map_of_tracks,
)
from .discs import centres_of_discs, spiral

_MAX_DISCS = 64  # any smaller communities share one more
_MAX_ARROWS = 20
_FLOWS_LISTED = 10
_NAMED = 3  # of a community's leading members

Leaders = dict[int, list[int]]
"""For each community that has its own disc, the rows of its leading members."""


def communities_content(
    runner: Runner, result: StoredResult[CommunitiesManifest], view: View
) -> Content:
    manifest = result.manifest
    listed = {k: leading_members(manifest, k) for k in largest_first(manifest)[:_MAX_DISCS]}
    sampler = Sampler("community", view.mark, [x for members in listed.values() for x in members])
    sample = sampler.draw(runner, result, with_neighbours=False)
    nodes = ShownNodes.of(runner, result, view, sample, ["community"])
    leaders = {k: list(map(nodes.row_of, members)) for k, members in listed.items()}
    flows = [x for x in manifest["flows"] if x["from"] in leaders and x["to"] in leaders]
    directed = [flow for flow in flows if flow["net"] > 0]
    X, links = _layout(
        nodes,
        manifest["sizes"],
        leaders,
        flows,
        directed[: min(_MAX_ARROWS, 3 * len(leaders) // 2)],
    )
    caption = "Each disc is a community, with its leading members in the middle."
    caption += f" Arrows show the {len(links)} largest net flows." * (len(links) > 1)
    caption += " The smallest communities share a disc." * (
        len(largest_first(manifest)) > _MAX_DISCS
    )
    axes, world = map_of_tracks(nodes)
    axes += [PageAxis.of(f"layout_{k + 1}", "layout", X[:, k]) for k in range(2)]
    colourings = nodes.colourings(["community"])
    if not view.color:
        colourings.sort(key=lambda colouring: colouring.name != "community")
    return Content(
        nodes,
        story=list(_story(manifest, leaders, directed)),
        cards=list(_cards(manifest, leaders, directed)),
        axes=axes,
        shown=first_view(axes, nodes),
        families=MAP_FAMILY | {"layout": Family(caption, ticks=False, links=links)},
        colourings=[_with_leaders(x, nodes, leaders) for x in colourings],
        telling=[rows[0] for rows in leaders.values() if rows],
        map=world,
    )


def _layout(
    nodes: ShownNodes, sizes: list[int], leaders: Leaders, flows: list[Flow], drawn: list[Flow]
) -> tuple[np.ndarray, list[list[float]]]:
    """Return each node's position, and an arrow for each flow that is `drawn`."""
    disc_of = np.full(len(sizes), len(leaders))
    disc_of[list(leaders)] = range(len(leaders))
    radii = np.sqrt(np.trim_zeros(np.bincount(disc_of, sizes), "b"))
    weights = np.zeros((len(radii), len(radii)))
    for flow in flows:
        weights[disc_of[flow["from"]], disc_of[flow["to"]]] = flow["forward"] + flow["back"]
    centres = centres_of_discs(radii, weights + weights.T)

    community = nodes.floats("community")
    first = [row for rows in leaders.values() for row in rows]
    others = np.setdiff1d(np.flatnonzero(~np.isnan(community)), first)
    rows = np.r_[first, np.random.default_rng(0).permutation(others)].astype(np.intp)
    disc = disc_of[community[rows].astype(np.intp)]
    X = np.full((len(nodes), 2), np.nan)
    for k in np.unique(disc):
        X[rows[disc == k]] = centres[k] + radii[k] * spiral(int(np.sum(disc == k)))

    links = []
    for flow in drawn:
        a, b = disc_of[[flow["from"], flow["to"]]]
        along = (centres[b] - centres[a]) / np.linalg.norm(centres[b] - centres[a])
        ends = np.r_[centres[a] + 0.6 * radii[a] * along, centres[b] - radii[b] * along]
        links.append([*ends.tolist(), (flow["net"] / drawn[0]["net"]) ** 0.5])
    return X, links


def _with_leaders(colouring: Colouring, nodes: ShownNodes, leaders: Leaders) -> Colouring:
    """Name the communities in the legend by a leading member."""
    if colouring.name != "community":
        return colouring
    names = {str(k): shortened(f"{k}: {nodes.names[x[0]]}", 28) for k, x in leaders.items() if x}
    return replace(colouring, categories=[names.get(x, x) for x in colouring.categories])


def _in_words(community: int, leaders: Leaders, count: int) -> Text:
    members = joined(leaders[community][:count])
    return [f"{community} (", *members, ")"] if members else [str(community)]


def _story(manifest: CommunitiesManifest, leaders: Leaders, flows: list[Flow]) -> Iterator[Text]:
    for flow in flows[:1]:
        source, target = (_in_words(k, leaders, _NAMED) for k in (flow["from"], flow["to"]))
        yield ["The largest net flow runs from community ", *source, " to ", *target, "."]
    largest = next(iter(leaders))
    size = f", with {manifest['sizes'][largest]:,} nodes."
    yield ["The largest community is ", *_in_words(largest, leaders, _NAMED), size]
    yield [f"{separation_in_words(manifest)}."]


def _cards(manifest: CommunitiesManifest, leaders: Leaders, flows: list[Flow]) -> Iterator[Card]:
    flow_rows: list[list[Text]] = [
        [
            [*_in_words(x["from"], leaders, 1), " → ", *_in_words(x["to"], leaders, 1)],
            [x["net"]],
            [x["back"]],
        ]
        for x in flows[:_FLOWS_LISTED]
    ]
    yield Card(
        "flows",
        "Largest net flows",
        table=Table(header=["from → to", "net", "back"], rows=flow_rows),
        note="The net flow is the weight of the edges in one direction, minus that of those back.",
    )
    member_rows: list[list[Text]] = [
        [[f"{k}: ", *joined(rows)], [manifest["sizes"][k]]] for k, rows in leaders.items()
    ]
    yield Card(
        "members",
        "Communities and their leading members",
        table=Table(header=["community", "nodes"], rows=member_rows),
        note="Leading members have the most weight of edges inside their community.",
    )

"""The page of `fates`: where walks go, and where they are lost."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ....results.stored_result import StoredResult
from ....runtime.runner import Runner
from ...fates.manifest import NO_FATE, FatesManifest, by_share, walks_in_words
from ..colours import NO_VALUE, Colouring
from ..node_sample import Sampler
from ..options import View
from ..shown_nodes import ShownNodes
from .content import (
    MAP_FAMILY,
    Card,
    Content,
    Family,
    NodeLink,
    PageAxis,
    Table,
    Text,
    first_view,
    joined,
    map_of_tracks,
    most_first,
)

_MAX_LABELS = 24  # that the menus and the table offer
_NAMED_IN_THE_STORY = 3
_MOST_VISITED = 8
_FAMILY = Family(
    "Each dot is a node, placed by what happens to the walks from it.", same_scale=False
)


def fates_content(runner: Runner, result: StoredResult[FatesManifest], view: View) -> Content:
    manifest = result.manifest
    losses = manifest.get("losses", [])
    sample = Sampler("steps", view.mark, losses).draw(runner, result, with_neighbours=False)
    labels = [x["label"] for x in by_share(manifest)[0]]
    fates = [f"fate_{label}" for label in (*labels[:_MAX_LABELS], NO_FATE)]
    columns = ["likeliest", "certainty", "steps", "visits", *fates]
    nodes = ShownNodes.of(runner, result, view, sample, [*columns, *result.column_names()[1:]])
    axes, world = map_of_tracks(nodes)
    axes += _axes(nodes, fates)
    telling = most_first(nodes.floats("visits"))
    return Content(
        nodes,
        story=list(_story(nodes, manifest)),
        cards=list(_cards(nodes, manifest, telling[:_MOST_VISITED])),
        axes=axes,
        shown=first_view(axes, nodes),
        families=MAP_FAMILY | {"fates": _FAMILY},
        colourings=list(map(_with_grey_for_no_fate, nodes.colourings(columns))),
        telling=telling,
        map=world,
    )


def _with_grey_for_no_fate(colouring: Colouring) -> Colouring:
    if colouring.name != "likeliest":
        return colouring
    pairs = zip(colouring.categories, colouring.palette, strict=True)
    return replace(
        colouring,
        palette=[NO_VALUE if name == NO_FATE else x for name, x in pairs],
        note="The colour is that of the likeliest target, even where most walks reach none. Colour "
        "by certainty to see its probability.",
    )


def _axes(nodes: ShownNodes, fates: list[str]) -> Iterator[PageAxis]:
    steps, title = nodes.floats("steps"), "expected steps until the walk ends"
    if steps.max() > 100 * (1 + np.median(steps)):
        steps, title = np.log10(1 + steps), f"log10 (1 + {title})"
    yield PageAxis.of("steps", "fates", steps, title)
    for name in fates:
        end = "no target" if name == f"fate_{NO_FATE}" else name.removeprefix("fate_")
        yield PageAxis.of(name, "fates", nodes.floats(name), f"probability of ending at {end}")


def _story(nodes: ShownNodes, manifest: FatesManifest) -> Iterator[Text]:
    largest, none = by_share(manifest)
    shares = ", ".join(f"{x['share']:.1%} at {x['label']}" for x in largest[:_NAMED_IN_THE_STORY])
    if rest := largest[_NAMED_IN_THE_STORY:]:
        shares += f", and {sum(x['share'] for x in rest):.1%} at other targets"
    yield [f"Walks end: {shares}. They take ", manifest["mean_steps"], " steps on average."]
    if losses := manifest.get("losses", [])[:_NAMED_IN_THE_STORY]:
        places = joined(list(map(nodes.row_of, losses)))
        yield [f"{none['share']:.1%} reach no target, and are lost above all at ", *places, "."]
    yield [f"Walks {walks_in_words(manifest)}."]


def _cards(nodes: ShownNodes, manifest: FatesManifest, most_visited: list[int]) -> Iterator[Card]:
    largest, none = by_share(manifest)
    ends: list[list[Text]] = [
        [[x["label"]], [x["targets"]], [f"{x['share']:.1%}"]] for x in largest[:_MAX_LABELS]
    ]
    if rest := largest[_MAX_LABELS:]:
        targets, share = sum(x["targets"] for x in rest), sum(x["share"] for x in rest)
        ends.append([[f"{len(rest):,} other labels"], [targets], [f"{share:.1%}"]])
    ends.append([["no target"], [], [f"{none['share']:.1%}"]])
    yield Card(
        "ends", "Where walks end", table=Table(header=["label", "targets", "walks"], rows=ends)
    )
    losses: list[list[Text]] = [
        [[NodeLink(node=nodes.row_of(x))], [f"{x['value']:.2%}"]]
        for x in manifest.get("losses", [])
    ]
    yield Card(
        "losses",
        "Where walks are lost",
        table=Table(header=["node", "walks"], rows=losses),
        note="The share of all walks that end at this node, which is no target.",
    )
    visits = nodes.floats("visits")
    visited: list[list[Text]] = [[[NodeLink(node=row)], [visits[row]]] for row in most_visited]
    yield Card(
        "visits",
        "Where walks pass",
        table=Table(header=["node", "visits"], rows=visited),
        note="The expected number of visits by one walk.",
    )

"""The page of an embedding."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ....manifest.change import Mover, change_in_words, input_change_in_words, warn_of_change
from ....manifest.direction_keys import direction_in_words, fit_in_words, losers_rank_highest
from ....manifest.embedding import (
    EmbeddingManifest,
    arrows_in_context,
    axes_are_noise,
    axes_in_words,
    dimension_in_words,
    ends_of_the_ranking,
    is_ranked,
    movers_of,
    warn_of_arrows,
    warn_of_axes,
)
from ....results.columns import column_names
from ....results.stored_result import StoredResult
from ....runtime.runner import Runner
from ..axes import Axis, with_margin
from ..binning import FIELDS
from ..options import View
from ..scene import Scene
from ..shown_nodes import ShownNodes
from ..statistics import most_unbalanced
from ..tracking import Tracking, tracking_in_words
from .content import (
    Card,
    Content,
    Family,
    Neighbours,
    NodeLink,
    PageAxis,
    Pair,
    Table,
    Text,
    joined,
    most_first,
)
from .packing import SIGNIFICANT_BITS

_NAMED_IN_THE_STORY = 3
_NAMED_AT_AN_END = 2
_MIN_R2_IN_A_TITLE = 0.2
_FAMILIES = {
    "positions": Family("Each dot is a node, at its known position."),
    "embedding": Family("Each dot is a node, and nodes that are well linked lie close."),
    "ranking": Family(
        "Each dot is a node, placed by its potential and by the logarithm of its edges' weight. "
        "Edges tend to run from low potential to high.",
        same_scale=False,
    ),
}


def embedding_content(
    runner: Runner, result: StoredResult[EmbeddingManifest], view: View
) -> Content:
    scene = Scene.of(runner, result, view, for_page=True)
    nodes, manifest, grid, tracking = scene.nodes, result.manifest, scene.grid, scene.tracking
    weight = nodes.floats("out_weight") + nodes.floats("in_weight")
    d = result.dimensions
    return Content(
        nodes,
        story=list(_story(scene)),
        cards=list(_cards(scene, tracking)),
        axes=[_page_axis(scene, k, weight, tracking) for k in range(len(grid.axes))],
        shown=scene.shown,
        families=_FAMILIES,
        colourings=scene.colourings,
        telling=most_first(weight),
        map=grid.map,
        pairs={pair: _pair(scene, k) for k, pair in enumerate(grid.pairs)},
        doubtful_arrows=scene.doubtful,
        derived={"rank by potential": _ranks(nodes)} if "direction" in manifest else {},
        neighbours=Neighbours(
            map(nodes.floats, column_names(["phi"], d)),
            SIGNIFICANT_BITS,
            f"By distance in all {d} coordinates, within its component.",
        ),
        charts=_charts(manifest, d),
    )


def _story(scene: Scene) -> Iterator[Text]:
    """Say what flows from where to where, and then the verdict on direction."""
    manifest, nodes = scene.result.manifest, scene.nodes
    direction = manifest.get("direction")
    is_meaningless = scene.result.is_bipartite or (
        direction and (direction["kind"] == "neither" or direction.get("artefact"))
    )
    ends = ends_of_the_ranking(manifest)
    lowest, highest = (
        joined([nodes.row_of(x) for x in ends[end][:_NAMED_IN_THE_STORY]])
        for end in ("lowest", "highest")
    )
    sources, sinks = (
        joined(x.tolist()) for x in most_unbalanced(scene.sample, _NAMED_IN_THE_STORY)
    )
    if lowest and highest and not is_meaningless:
        yield ["Edges tend to run away from ", *lowest, ", and toward ", *highest, "."]
    elif sources and sinks and not is_meaningless:
        yield ["The net flow is largest out of ", *sources, ", and into ", *sinks, "."]
    if movers := [nodes.row_of(x) for x in movers_of(manifest)[:_NAMED_IN_THE_STORY]]:
        yield ["Since the previous result, the most has changed at ", *joined(movers), "."]
    if direction:
        yield [f"Direction here is {direction_in_words(direction)}."]


def _page_axis(scene: Scene, k: int, weight: np.ndarray, tracking: list[Tracking]) -> PageAxis:
    axis, (low, high) = scene.grid.axes[k], scene.grid.ranges[k].tolist()
    values = axis.values(scene.nodes.holding(*axis.columns))
    extent = with_margin(*np.nan_to_num(scene.statistics.extent[axis.column]).tolist())
    tracked = [x for x in tracking if axis.name in x.coordinates and x.r2 >= _MIN_R2_IN_A_TITLE]
    tracked.sort(key=lambda x: -x.r2)
    story = _axis_story(scene, axis, np.clip(values, low, high), weight, tracked)
    title = f"{axis.name}, which tracks {tracked[0].attribute}" if tracked else axis.name
    extent = extent if axis.west is None else (low, high)
    return PageAxis(axis.name, axis.family, values, (low, high), extent, title, story)


def _axis_story(
    scene: Scene, axis: Axis, x: np.ndarray, weight: np.ndarray, tracked: list[Tracking]
) -> Text:
    """Say what a coordinate tracks, and name heavy nodes near each of its ends."""
    manifest = scene.result.manifest
    if axis.family != "embedding" or not axis.suffix:
        return []
    if axes_are_noise(manifest):
        return [f"`{axis.name}` is noise: another sample of the data would not give it again."]
    if int(axis.suffix) in manifest.get("localized", []):
        return [
            f"`{axis.name}` sets only a few nodes apart, and says little about the rest. The page "
            "of `features` gives a better map of such a graph."
        ]
    rows = np.flatnonzero(np.isfinite(x) & (scene.nodes.floats("component")[: len(x)] == 0))
    if not len(rows):
        return []
    offset = x[rows] - np.median(x[rows])
    order = rows[np.argsort(np.sqrt(weight[rows]) * offset * np.abs(offset), kind="stable")]
    count = max(1, min(_NAMED_AT_AN_END, len(order) // 4))
    low, high = joined(order[:count].tolist()), joined(order[::-1][:count].tolist())
    meaning = "".join(
        f" It {'tracks' if len(found.coordinates) == 1 else 'helps to track'} "
        f"`{found.attribute}` (R² {found.r2:.2f})."
        for found in tracked[:1]
    )
    return [f"`{axis.name}` runs from ", *low, " to ", *high, f".{meaning}"]


def _pair(scene: Scene, k: int) -> Pair:
    return Pair(
        None if scene.statistics.sample.complete else scene.image(k),
        {name: scene.arrows(k, name) for name in FIELDS},
        scene.grid.cells_along(k) if scene.averaged else None,
    )


def _ranks(nodes: ShownNodes) -> np.ndarray:
    """Rank the potentials within each component, from 1 for the highest."""
    if not nodes.covers_all:
        return np.empty(0)
    component, potential = nodes.floats("component"), nodes.floats("potential")
    order = np.lexsort((-potential, component))
    ranks = np.empty(len(order))
    ranks[order] = 1 + np.arange(len(order)) - np.searchsorted(component[order], component[order])
    return np.where(np.isnan(potential), np.nan, ranks)


def _cards(scene: Scene, tracking: list[Tracking]) -> Iterator[Card]:
    manifest, nodes = scene.result.manifest, scene.nodes
    yield Card("trust", "How far to trust it", [[text] for text in _checks_in_words(manifest)])
    yield Card(
        "meaning",
        "What the axes mean",
        [[text] for text in tracking_in_words(tracking)],
        note="Each R² is the share of the variance that is explained on held-out nodes.",
    )
    if "change" in manifest:
        yield _movers_card(nodes, manifest)
    if is_ranked(manifest):
        yield from _ranking_cards(nodes, manifest)
    divergence = nodes.floats("divergence")
    for name, rows, balance in (
        ("sources", scene.statistics.sources, "more"),
        ("sinks", scene.statistics.sinks, "less"),
    ):
        yield Card(
            name,
            f"Strongest {name}",
            [] if rows else [["None: every node is in balance."]],
            _table(nodes, rows, "divergence", [f"{x:.2g}" for x in divergence[rows]]),
            f"Nodes that send {balance} than they receive, ranked by divergence times weight.",
        )


def _checks_in_words(manifest: EmbeddingManifest) -> Iterator[str]:
    """Yield the checks that passed. Those that failed are among the warnings."""
    if "stability" in manifest and not warn_of_axes(manifest):
        yield f"The axes are {axes_in_words(manifest)}."
    if "arrows" in manifest and not warn_of_arrows(manifest):
        yield f"The arrows are {arrows_in_context(manifest)}."
    if "fit" in manifest:
        yield f"Model fit: {fit_in_words(manifest['fit'])}."
        yield f"Geometry: {dimension_in_words(manifest)}."
    elif "arrows" not in manifest:
        yield (
            "How far the arrows can be trusted was not measured. Embed with --direction or --auto "
            "to learn that, and whether direction here is a ranking or a circulation."
        )


def _table(nodes: ShownNodes, rows: list[int], name: str, cells: Sequence[str]) -> Table:
    """List some nodes, each with one value and its two weights."""
    weights = zip(*(nodes.floats(x)[rows] for x in ("out_weight", "in_weight")), strict=True)
    return Table(
        header=["node", name, "out", "in"],
        rows=[
            [[NodeLink(node=row)], [cell], [leaving], [arriving]]
            for row, cell, (leaving, arriving) in zip(rows, cells, weights, strict=True)
        ],
    )


def _ranking_cards(nodes: ShownNodes, manifest: EmbeddingManifest) -> Iterator[Card]:
    meanings = {"highest": "edges arrive", "lowest": "edges leave"}
    if losers_rank_highest(manifest["input"]["columns"]):
        meanings = {"highest": "the losers", "lowest": "the winners"}
    for end, listed in ends_of_the_ranking(manifest).items():
        cells = [
            f"{x['potential']:.3g}" + (f" ± {x['error']:.2g}" if "error" in x else "")
            for x in listed
        ]
        yield Card(
            end,
            f"{end.title()} in the ranking: {meanings[end]}",
            table=_table(nodes, list(map(nodes.row_of, listed)), "potential", cells),
            note="Each ± is a standard error. Nodes are chosen by a confidence bound on their "
            "potential, so those with few edges are left out." * any("error" in x for x in listed),
        )


def _movers_card(nodes: ShownNodes, manifest: EmbeddingManifest) -> Card:
    change, movers = manifest["change"], movers_of(manifest)
    by_potential = any("potential_change" in mover for mover in movers)

    def cells(mover: Mover) -> Iterator[Text]:
        yield [NodeLink(node=nodes.row_of(mover))]
        if by_potential:
            yield [f"{mover['potential_change']:.1f}"]
        for before, now in (mover["out_weight"], mover["in_weight"]):
            yield [before, " → ", now]

    rows = [list(cells(mover)) for mover in movers]
    note = "The change of the outgoing and the incoming weight. The most significant come first."
    if by_potential:
        note = "The change of potential, in standard errors. Colour by potential_change to see all."
    verdict = [] if warn_of_change(change) else [f"The change is {change_in_words(change)}."]
    return Card(
        "change",
        "What has changed",
        [[text] for text in (*verdict, f"{input_change_in_words(change)}.")],
        Table(header=["node", *["change"] * by_potential, "out", "in"], rows=rows),
        note if rows else "No node has changed.",
    )


def _charts(manifest: EmbeddingManifest, d: int) -> list[dict[str, Any]]:
    eigenvalues = manifest.get("dimensions", manifest)["eigenvalues"]
    return [
        {"kind": "spectrum", "eigenvalues": eigenvalues, "used": d},
        {"kind": "convergence", "history": manifest["solver"]["history"]},
    ]

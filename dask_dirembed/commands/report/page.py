"""The interactive report: one HTML file with its data and its scripts inside."""

import base64
import json
from collections.abc import Iterator
from html import escape
from importlib.resources import files
from posixpath import basename
from string import Template
from typing import Any

import numpy as np
from plotly.offline import get_plotlyjs

from ...io.geography import longitude_label
from ...manifest.change import change_in_words, input_change_in_words
from ...manifest.common import node_label
from ...manifest.direction_keys import (
    direction_in_words,
    fit_in_words,
    losers_rank_highest,
)
from ...manifest.embedding import (
    EmbeddingManifest,
    arrows_in_context,
    axes_in_words,
    dimension_in_words,
    ends_of_the_ranking,
    movers_of,
    warn_of_arrows,
    warn_of_axes,
)
from ...manifest.kinds import details, headline
from ...results import html_summary
from ..similar.nearest_points import SAME_POINT
from .axes import floats, with_margin
from .binning import FIELDS
from .colours import NO_VALUE, Colouring, shortened
from .maps import Map
from .scene import LISTED, Scene, nearest_in_the_sample
from .tracking import tracking_in_words

_NOT_MEASURED = (
    "How far the arrows can be trusted was not measured. Embed with --direction or --auto to learn "
    "that, and whether direction here is a ranking or a circulation."
)
_BY_POTENTIAL = (
    "The change of potential, in standard errors. Colour by potential_change to see all."
)
_BY_WEIGHT = "The change of the outgoing and the incoming weight. The most significant come first."


def page_bytes(scene: Scene) -> bytes:
    manifest = scene.result.manifest
    answer, *further = _direction_paragraphs(manifest)
    losers_highest = losers_rank_highest(manifest["input"]["columns"])
    assets = files(__package__)
    page = Template((assets / "page.html").read_text("utf-8")).substitute(
        title=escape(basename(scene.result.path)),
        headline=escape(headline(manifest)),
        answer=html_summary.prose(answer),
        story=html_summary.paragraphs(further),
        meaning=html_summary.paragraphs(tracking_in_words(scene.tracking)),
        change=html_summary.paragraphs(_change_paragraphs(manifest)),
        moved_by=_BY_POTENTIAL if _moved_in_potential(manifest) else _BY_WEIGHT,
        highest="the losers" if losers_highest else "edges arrive",
        lowest="the winners" if losers_highest else "edges leave",
        warnings=html_summary.items(
            x for x in manifest["warnings"] if x not in warn_of_arrows(manifest)
        ),
        facts=html_summary.table(details(manifest)),
        style=(assets / "page.css").read_text("utf-8"),
        plotly=get_plotlyjs(),
        script=(assets / "page.js").read_text("utf-8"),
        # With no < in it, nothing in the data can end its script element.
        data=json.dumps(_data(scene), allow_nan=False).replace("<", "\\u003c"),
    )
    return page.encode()


def _direction_paragraphs(manifest: EmbeddingManifest) -> Iterator[str]:
    """Yield what is known about the edges' direction, in plain words."""
    if "direction" in manifest:
        yield f"Direction here is {direction_in_words(manifest['direction'])}."
    if "stability" in manifest and not warn_of_axes(manifest):
        yield f"The axes are {axes_in_words(manifest)}."
    if "arrows" in manifest:
        yield from warn_of_arrows(manifest) or [f"The arrows are {arrows_in_context(manifest)}."]
    if "fit" in manifest:
        yield f"Model fit: {fit_in_words(manifest['fit'])}."
        yield f"Geometry: {dimension_in_words(manifest)}."
    elif "arrows" not in manifest:
        yield _NOT_MEASURED


def _change_paragraphs(manifest: EmbeddingManifest) -> Iterator[str]:
    if change := manifest.get("change"):
        yield f"The change is {change_in_words(change)}."
        yield f"{input_change_in_words(change)}."


def _moved_in_potential(manifest: EmbeddingManifest) -> bool:
    """Whether the nodes that changed most were chosen by potential, and not by weight."""
    return any("potential_change" in mover for mover in movers_of(manifest))


def _base64(values: Any, dtype: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, dtype).data).decode()


def _data(scene: Scene) -> dict[str, Any]:
    """Return everything that `page.js` draws, ready for JSON."""
    manifest = scene.result.manifest
    statistics = scene.statistics
    grid = scene.grid
    axes = []
    for axis, (low, high) in zip(grid.axes, grid.ranges.tolist(), strict=True):
        extent = with_margin(*np.nan_to_num(statistics.extent[axis.column]).tolist())
        # Send values as fractions of the range, so that float32 can still tell apart those that
        # differ only in their last digits.
        shares = (axis.values(statistics.sample) - low) / (high - low)
        ranges = {"range": [low, high], "extent": extent if axis.west is None else [low, high]}
        axes.append(
            {"name": axis.name, "family": axis.family, "shares": _base64(shares, "<f4")} | ranges
        )
    return {
        "ids": [name[:1000] for name in scene.ids],
        "names": None if scene.names == scene.ids else [name[:1000] for name in scene.names],
        "embedded": manifest["counts"]["nodes_embedded"],
        "complete": statistics.complete,
        "averaged": scene.averaged,
        "axes": axes,
        "pairs": {f"{i},{j}": _pair_data(scene, k) for k, (i, j) in enumerate(grid.pairs)},
        "map": grid.map and _map(grid.map),
        "doubtful": scene.doubtful,
        "spikes": [f"phi_{k}" for k in manifest.get("localized", [])],
        "highest": _ranking_rows(scene, "highest"),
        "lowest": _ranking_rows(scene, "lowest"),
        "movers": _movers(scene) if "change" in manifest else None,
        "nearest": _nearest(scene),
        "pixels": grid.pixels,
        "colourings": list(map(_colouring, scene.colourings)),
        "noValue": NO_VALUE,
        "start": {
            "axes": scene.shown,
            "field": scene.view.field,
            "marked": [scene.ids[row] for row in scene.marked],
        },
        "sources": _table_rows(scene, statistics.sources, "divergence"),
        "sinks": _table_rows(scene, statistics.sinks, "divergence"),
        "eigenvalues": manifest.get("dimensions", manifest)["eigenvalues"],
        "used": scene.result.dimensions,
        "history": manifest["solver"]["history"],
        "stages": manifest["stage_seconds"],
    }


def _nearest(scene: Scene) -> dict[str, Any]:
    found = nearest_in_the_sample(scene.statistics.sample, scene.result.dimensions)
    return {
        "listed": LISTED,
        "rows": _base64(found.row, "<i4"),
        "distances": _base64(found.distance, "<f4"),
        "samePoint": SAME_POINT,
    }


def _pair_data(scene: Scene, k: int) -> dict[str, str]:
    """Return the k-th pair of axes' histogram, and its arrows as 16-bit fixed-point numbers."""
    arrows = {name: _base64(np.rint(scene.arrows(k, name) * 30_000), "<i2") for name in FIELDS}
    return arrows | {"image": _base64(scene.image(k), "u1")}


def _colouring(colouring: Colouring) -> dict[str, Any]:
    names = {"name": shortened(colouring.name), "title": shortened(colouring.title, 40)}
    return (
        vars(colouring) | names | {"values": _base64(np.clip(colouring.values, -1e38, 1e38), "<f4")}
    )


def _map(shown: Map) -> dict[str, Any]:
    meridians = shown.meridians().tolist()
    return {
        "aspect": shown.aspect,
        "shape": shown.shape,
        "coast": _base64(shown.coastlines().T, "<f4"),
        "meridians": {"tickvals": meridians, "ticktext": list(map(longitude_label, meridians))},
    }


def _ranking_rows(scene: Scene, end: str) -> list[list[float]]:
    """Return the table for one end of the ranking, with standard errors if there are any."""
    listed = ends_of_the_ranking(scene.result.manifest)[end]
    rows = [scene.ids.index(node_label(x)) for x in listed]
    if not rows:
        return []
    found = _table_rows(scene, rows, "potential")
    return [
        [*x, entry["error"]] if "error" in entry else x
        for x, entry in zip(found, listed, strict=True)
    ]


def _movers(scene: Scene) -> list[list[Any]]:
    """Return the table of the nodes that changed most since the previous result."""
    return [
        [scene.ids.index(node_label(x)), x.get("potential_change"), x["out_weight"], x["in_weight"]]
        for x in movers_of(scene.result.manifest)
    ]


def _table_rows(scene: Scene, rows: list[int], by: str) -> list[list[float]]:
    """For some rows of the sample, list the row, its value of `by`, and its two weights."""
    columns = [floats(scene.statistics.sample, x) for x in (by, "out_weight", "in_weight")]
    return [[row, *(column[row] for column in columns)] for row in rows]

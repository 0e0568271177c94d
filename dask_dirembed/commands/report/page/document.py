"""Write a page as one HTML file, with its data and its scripts inside."""

import json
from collections.abc import Callable, Iterator
from dataclasses import asdict
from html import escape
from importlib.resources import files
from posixpath import basename
from string import Template
from typing import Any

import pyarrow as pa
from plotly.offline import get_plotlyjs

from ....manifest.embedding import EMBEDDING
from ....manifest.kinds import details, headline, kind_name
from ....results.columns import QUANTITIES
from ....results.stored_result import StoredResult
from ....results.vector_column import VECTOR
from ....runtime.runner import Runner
from ...communities.manifest import COMMUNITIES
from ...fates.manifest import FATES
from ...features.manifest import FEATURES
from ...similar.nearest_points import SAME_POINT, groups_of
from ..colours import NO_VALUE, Colouring, shortened
from ..node_sample import NEIGHBOURS_LISTED
from ..options import View
from .communities_page import communities_content
from .content import Content, Pair
from .embedding_page import embedding_content
from .fates_page import fates_content
from .features_page import features_content
from .packing import Packed, Packer

_CONTENTS: dict[str, Callable[[Runner, Any, View], Content]] = {
    EMBEDDING.name: embedding_content,
    FEATURES.name: features_content,
    COMMUNITIES.name: communities_content,
    FATES.name: fates_content,
}
# They share one scope, and each uses only those before it.
_SCRIPTS = (
    "data text view arrows labels picture legend saving selection navigation search cards main"
)
_LONGEST_NAME = 1000
_ARROW_BITS = 10


def page_of(runner: Runner, result: StoredResult[Any], view: View) -> tuple[bytes, list[str]]:
    """Return the page of a result, and any warnings about the table of nodes."""
    content = _CONTENTS[kind_name(result.manifest)](runner, result, view)
    packer = Packer()
    data = json.dumps(_data(content, packer), allow_nan=False)
    assets = files(__package__) / "assets"
    page = Template((assets / "page.html").read_text("utf-8")).substitute(
        title=escape(basename(result.path)),
        headline=escape(headline(result.manifest)),
        style=(assets / "page.css").read_text("utf-8"),
        plotly=get_plotlyjs(),
        data=data.replace("<", "\\u003c"),  # so that nothing in it can end its element
        blocks="\n".join(f'<script type="text/plain">{block}</script>' for block in packer.blocks),
        script="\n".join((assets / f"{name}.js").read_text("utf-8") for name in _SCRIPTS.split()),
    )
    return page.encode(errors="replace"), content.nodes.warnings


def _data(content: Content, packer: Packer) -> dict[str, Any]:
    """Return everything that the scripts draw, ready for JSON."""
    nodes = content.nodes
    manifest = nodes.result.manifest
    coast = content.map and packer.numbers(content.map.coastlines().T)
    return {
        "total": manifest["counts"]["nodes"],
        "ids": packer.texts([name[:_LONGEST_NAME] for name in nodes.ids]),
        "names": packer.texts([name[:_LONGEST_NAME] for name in nodes.names]),
        "values": [{"name": shortened(name), "values": x} for name, x in _values(content, packer)],
        "marked": nodes.marked,
        "telling": content.telling,
        "axes": [vars(axis) | {"values": packer.numbers(axis.values)} for axis in content.axes],
        "families": {name: asdict(family) for name, family in content.families.items()},
        "map": content.map and {"aspect": content.map.aspect, "coast": coast},
        "pairs": {f"{i},{j}": _pair(pair, packer) for (i, j), pair in content.pairs.items()},
        "doubtfulArrows": content.doubtful_arrows,
        "colourings": [_colouring(colouring, packer) for colouring in content.colourings],
        "noValue": NO_VALUE,
        "neighbours": _neighbours(content, packer),
        "start": {"axes": content.shown, "arrows": nodes.view.field},
        "story": content.story,
        "warnings": manifest["warnings"],
        "cards": list(map(asdict, content.cards)),
        "facts": list(details(manifest)),
        "charts": [*content.charts, {"kind": "stages", "seconds": manifest["stage_seconds"]}],
    }


def _values(content: Content, packer: Packer) -> Iterator[tuple[str, Packed]]:
    """Yield the columns of a node's card: attributes, single values, and then vectors."""
    nodes = content.nodes
    for name, cells in nodes.attributes.items():
        if name != nodes.naming_column:
            yield name, packer.texts([x if x is None else _as_given(x) for x in cells])
    yield from ((name, packer.numbers(values)) for name, values in content.derived.items())
    columns = [
        column for column in nodes.sample.table.schema if column.name not in ("node", VECTOR)
    ]
    for column in sorted(columns, key=lambda column: column.name not in QUANTITIES):
        if pa.types.is_string(column.type):
            yield column.name, packer.texts(nodes.holding(column.name)[column.name].to_pylist())
        else:
            yield column.name, packer.numbers(nodes.floats(column.name))


def _as_given(cell: Any) -> str:
    """Return a user's value as text, since it may be a year or a code that must not be rounded."""
    return f"{cell:.12g}" if isinstance(cell, float) else str(cell)[:_LONGEST_NAME]


def _pair(pair: Pair, packer: Packer) -> dict[str, Any]:
    return {
        "image": None if pair.image is None else packer.numbers(pair.image),
        "arrows": {name: packer.numbers(x, _ARROW_BITS) for name, x in pair.arrows.items()},
        "cells": pair.cells,
    }


def _colouring(colouring: Colouring, packer: Packer) -> dict[str, Any]:
    names = {"name": shortened(colouring.name), "title": shortened(colouring.title, 40)}
    return vars(colouring) | names | {"values": packer.numbers(colouring.values)}


def _neighbours(content: Content, packer: Packer) -> dict[str, Any] | None:
    if not (space := content.neighbours):
        return None
    return {
        "coordinates": [packer.numbers(x, space.bits) for x in space.coordinates],
        "groups": packer.numbers(groups_of(content.nodes.table)),
        "listed": NEIGHBOURS_LISTED,
        "samePoint": SAME_POINT,
        "note": space.note,
    }

"""The keys and the sentences of a result of `similar`."""

from typing import TypedDict

from ...manifest.common import Facts, Manifest
from ...manifest.kinds import Kind
from ...wording import counted

_MANY = 0.1


class SearchRecord(TypedDict):
    exact: bool
    recall: float
    sampled: int


class Crowding(TypedDict):
    nearest: int
    all: int


class NeighboursRecord(TypedDict):
    search: SearchRecord
    same_point: Crowding


class NeighboursManifest(Manifest, NeighboursRecord):
    pass


def neighbours_headline(manifest: NeighboursManifest) -> str:
    sources = counted(manifest["counts"]["sources"], "node")
    return f"Found the {manifest['parameters']['k']:,} nearest to {sources}"


def neighbours_answers(manifest: NeighboursManifest) -> Facts:
    search = manifest["search"]
    rough = "approximate: it finds {recall:.1%} of the true nearest, on a sample of {sampled} nodes"
    yield "search", "exact" if search["exact"] else rough.format_map(search)
    if shared := manifest["same_point"]["nearest"]:
        yield (
            "same point",
            f"for {counted(shared, 'source')}, the nearest node lies at the same point",
        )


def warn_of_crowding(found: Crowding, sources: int) -> list[str]:
    if found["nearest"] < _MANY * max(sources, 1):
        return []
    return [
        f"{found['nearest']:,} of {sources:,} sources lie at the same point as their nearest node, "
        f"and {found['all']:,} as all that are listed. The order of such nodes means nothing: the "
        "coordinates cannot tell them apart. More dimensions may, and `recommend` uses the edges "
        "themselves."
    ]


NEIGHBOURS = Kind(
    "neighbours",
    NeighboursManifest,
    "nearest nodes",
    "Neighbours",
    neighbours_headline,
    neighbours_answers,
)

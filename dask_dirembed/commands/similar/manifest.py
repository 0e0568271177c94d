"""The manifest keys, the summary and the warnings of a result of `similar`."""

from typing import TypedDict

from ...manifest.common import Facts, Manifest
from ...manifest.kinds import Kind
from ...wording import counted

# Warn if at least this share of the query nodes coincide with their nearest neighbour.
_WARNING_SHARE = 0.1


class SearchRecord(TypedDict):
    exact: bool
    recall: float
    sampled: int


class CoincidentCounts(TypedDict):
    """How many query nodes lie at the same point as their `nearest` neighbour, and as `all` k."""

    nearest: int
    all: int


class NeighboursRecord(TypedDict):
    search: SearchRecord
    same_point: CoincidentCounts


class NeighboursManifest(Manifest, NeighboursRecord):
    pass


def neighbours_headline(manifest: NeighboursManifest) -> str:
    sources = counted(manifest["counts"]["sources"], "node")
    return f"Found the {manifest['parameters']['k']:,} nearest to {sources}"


def neighbours_answers(manifest: NeighboursManifest) -> Facts:
    search = manifest["search"]
    approximate = "approximate, with a recall of {recall:.1%} on a sample of {sampled} nodes"
    yield "search", "exact" if search["exact"] else approximate.format_map(search)
    if shared := manifest["same_point"]["nearest"]:
        yield (
            "same point",
            f"for {counted(shared, 'source')}, the nearest node lies at the same point",
        )


def warn_of_crowding(crowding: CoincidentCounts, sources: int, are_features: bool) -> list[str]:
    if crowding["nearest"] < _WARNING_SHARE * max(sources, 1):
        return []
    remedy = "a higher -d" if are_features else "`features` in place of `embed`"
    return [
        f"{crowding['nearest']:,} of {sources:,} sources lie at the same point as their nearest "
        f"node, and {crowding['all']:,} at the same point as all their neighbours. The "
        f"coordinates cannot tell such nodes apart, so their order means nothing. Try {remedy}, "
        "or `recommend`, which uses the edges themselves."
    ]


NEIGHBOURS = Kind(
    "neighbours",
    NeighboursManifest,
    "nearest nodes",
    neighbours_headline,
    neighbours_answers,
)

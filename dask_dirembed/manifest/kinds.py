"""The table of the kinds of result, with the keys and the sentences of the smaller ones."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, NotRequired, TypedDict, TypeVar

from ..wording import first_few
from .change import ChangeRecord, change_facts
from .common import Facts, Manifest, Spectrum, input_facts
from .direction import DirectionRecord, direction_in_words
from .embedding import EmbeddingManifest, embedding_answers, embedding_details
from .fates import FatesManifest, fates_answers, fates_details, fates_headline
from .links import RecommendationsManifest, recommendations_answers, recommendations_headline
from .neighbours import NeighboursManifest, neighbours_answers, neighbours_headline

Typed = TypeVar("Typed", bound=Manifest)

_FLOWS_SHOWN = 5

KINDS: dict[str, "Kind[Any]"] = {}


@dataclass(frozen=True)
class Kind(Generic[Typed]):
    """A kind of result. Making one enters it in `KINDS`."""

    name: str  # in the manifest
    manifest: type[Typed]
    contents: str  # as in "the folder holds ..."
    opened_by: str  # in Python
    headline: Callable[[Typed], str]
    answers: Callable[[Typed], Facts] = lambda _: iter(())  # which lead a summary
    details: Callable[[Typed], Facts] = lambda _: iter(())  # which end it

    def __post_init__(self) -> None:
        KINDS[self.name] = self


Flow = TypedDict("Flow", {"from": int, "to": int, "net": float, "forward": float, "back": float})


class CommunitiesRecord(Spectrum):
    regularization: float
    sizes: list[int]
    flows: list[Flow]
    inside: float
    weight: NotRequired[float]
    change: NotRequired[ChangeRecord]


class CommunitiesManifest(Manifest, CommunitiesRecord):
    pass


class PlacementRecord(TypedDict):
    eigenvalues: list[float]


class PlacementManifest(Manifest, PlacementRecord):
    pass


class PredictionsRecord(TypedDict):
    direction: DirectionRecord


class PredictionsManifest(Manifest, PredictionsRecord):
    pass


def _nodes(manifest: Manifest) -> str:
    return "{nodes_embedded:,} of {nodes:,}".format_map(manifest["counts"])


def _community_facts(manifest: CommunitiesManifest) -> Facts:
    yield from change_facts(manifest.get("change"))
    yield "sizes", first_few([f"{size:,}" for size in manifest["sizes"]])
    yield "edges", f"{manifest['inside']:.0%} of the weight stays within a community"
    for k, flow in enumerate(manifest["flows"][:_FLOWS_SHOWN]):
        amounts = f"{flow['net']:,.6g} ({flow['forward']:,.6g} less {flow['back']:,.6g} back)"
        yield "" if k else "net flow", f"{flow['from']} -> {flow['to']}: {amounts}"


def _prediction_facts(manifest: PredictionsManifest) -> Facts:
    yield "direction", direction_in_words(manifest["direction"])


EMBEDDING = Kind(
    "embedding",
    EmbeddingManifest,
    "an embedding",
    "load",
    lambda x: f"Embedded {_nodes(x)} nodes in {len(x['eigenvalues'])} dimensions",
    embedding_answers,
    embedding_details,
)
COMMUNITIES = Kind(
    "communities",
    CommunitiesManifest,
    "communities",
    "Communities",
    lambda x: f"Split {_nodes(x)} nodes into {sum(map(bool, x['sizes']))} communities",
    _community_facts,
)
FATES = Kind("fates", FatesManifest, "fates", "Fates", fates_headline, fates_answers, fates_details)
PLACEMENT = Kind(
    "placement", PlacementManifest, "new nodes", "load", lambda x: f"Placed {_nodes(x)} new nodes"
)
PREDICTIONS = Kind(
    "predictions",
    PredictionsManifest,
    "predicted leans",
    "Predictions",
    lambda x: "Predicted the lean of {pairs_predicted:,} of {pairs:,} pairs".format_map(
        x["counts"]
    ),
    _prediction_facts,
)
RECOMMENDATIONS = Kind(
    "recommendations",
    RecommendationsManifest,
    "missing edges",
    "Recommendations",
    recommendations_headline,
    recommendations_answers,
)
NEIGHBOURS = Kind(
    "neighbours",
    NeighboursManifest,
    "nearest nodes",
    "Neighbours",
    neighbours_headline,
    neighbours_answers,
)


def kind_name(manifest: Manifest) -> str:
    return manifest.get("kind", EMBEDDING.name)


def headline(manifest: Manifest) -> str:
    return KINDS[kind_name(manifest)].headline(manifest)


def answers(manifest: Manifest) -> Facts:
    return KINDS[kind_name(manifest)].answers(manifest)


def details(manifest: Manifest) -> Facts:
    yield from input_facts(manifest["input"], manifest["counts"])
    if cell := manifest["parameters"].get("cell"):
        yield "cells", f"{cell} wide"
    yield from KINDS[kind_name(manifest)].details(manifest)

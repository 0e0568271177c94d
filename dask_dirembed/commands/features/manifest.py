"""The manifest keys and the summary of a result of `features`."""

from typing import NotRequired, TypedDict

from ...manifest.change import ChangeRecord, GraphSize, change_facts
from ...manifest.common import Facts, Manifest, dimensions_of
from ...manifest.kinds import Kind, embedded_count
from ...wording import counted


class IterationRecord(TypedDict):
    columns: int
    rounds: int
    roughness: float


class PlacementModelRecord(TypedDict):
    coefficients: str  # a matrix of little-endian float16, by rows, in Base64
    mean_weight: float


class FeaturesRecord(TypedDict):
    iteration: IterationRecord
    size: GraphSize
    change: NotRequired[ChangeRecord]
    placement_model: PlacementModelRecord


class FeaturesManifest(Manifest, FeaturesRecord):
    pass


def _headline(manifest: FeaturesManifest) -> str:
    features = counted(dimensions_of(manifest), "feature")
    return f"Computed {features} for {embedded_count(manifest)} nodes"


def _details(manifest: FeaturesManifest) -> Facts:
    yield (
        "iteration",
        "{rounds} rounds with {columns} columns".format_map(manifest["iteration"]),
    )


FEATURES = Kind(
    "features",
    FeaturesManifest,
    "features",
    _headline,
    lambda manifest: change_facts(manifest.get("change")),
    _details,
)

"""The manifest keys and the summary of a result of `transform`."""

from typing import NotRequired, TypedDict

from ...manifest.common import Manifest
from ...manifest.kinds import Kind, embedded_count


class PlacedIn(TypedDict):
    """The fingerprint of the manifest of the result in which the nodes were placed."""

    placed_in: NotRequired[str]


class PlacementRecord(PlacedIn):
    eigenvalues: list[float]


class PlacementManifest(Manifest, PlacementRecord):
    pass


class FeaturePlacementManifest(Manifest, PlacedIn):
    pass


def _headline(manifest: Manifest) -> str:
    return f"Placed {embedded_count(manifest)} new nodes"


PLACEMENT = Kind(
    "placement",
    PlacementManifest,
    "new nodes",
    _headline,
)
FEATURE_PLACEMENT = Kind("feature_placement", FeaturePlacementManifest, "new nodes", _headline)

"""The manifest keys and the summary of a result of `transform`."""

from typing import TypedDict

from ...manifest.common import Manifest
from ...manifest.kinds import Kind, embedded_count


class PlacementRecord(TypedDict):
    eigenvalues: list[float]


class PlacementManifest(Manifest, PlacementRecord):
    pass


PLACEMENT = Kind(
    "placement",
    PlacementManifest,
    "new nodes",
    lambda x: f"Placed {embedded_count(x)} new nodes",
)

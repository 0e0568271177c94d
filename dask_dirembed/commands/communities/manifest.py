"""The manifest keys and the summary of a result of `communities`."""

from typing import NotRequired, TypedDict

from ...manifest.change import ChangeRecord, change_facts
from ...manifest.common import Facts, Manifest, Spectrum
from ...manifest.kinds import Kind, embedded_count
from ...wording import first_few

_FLOWS_SHOWN = 5


Flow = TypedDict("Flow", {"from": int, "to": int, "net": float, "forward": float, "back": float})


class CommunitiesRecord(Spectrum):
    regularization: float
    sizes: list[int]
    flows: list[Flow]
    inside: float  # the share of the edge weight that stays within a community
    weight: NotRequired[float]  # the total edge weight
    change: NotRequired[ChangeRecord]


class CommunitiesManifest(Manifest, CommunitiesRecord):
    pass


def _community_facts(manifest: CommunitiesManifest) -> Facts:
    yield from change_facts(manifest.get("change"))
    yield "sizes", first_few([f"{size:,}" for size in manifest["sizes"]])
    yield "edges", f"{manifest['inside']:.0%} of the weight stays within a community"
    for k, flow in enumerate(manifest["flows"][:_FLOWS_SHOWN]):
        amounts = f"{flow['net']:,.6g} ({flow['forward']:,.6g} minus {flow['back']:,.6g} back)"
        yield "" if k else "net flow", f"{flow['from']} -> {flow['to']}: {amounts}"


COMMUNITIES = Kind(
    "communities",
    CommunitiesManifest,
    "communities",
    lambda x: f"Split {embedded_count(x)} nodes into {sum(map(bool, x['sizes']))} communities",
    _community_facts,
)

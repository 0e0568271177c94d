"""The manifest keys and the summary of a result of `communities`."""

from typing import NotRequired, TypedDict

from ...manifest.change import ChangeRecord, change_facts
from ...manifest.common import Facts, Manifest, NamedNode, Spectrum, node_in_words
from ...manifest.kinds import Kind, embedded_count
from ...wording import counted

_COMMUNITIES_SHOWN = 8
_MEMBERS_SHOWN = 3
_FLOWS_SHOWN = 5


Flow = TypedDict("Flow", {"from": int, "to": int, "net": float, "forward": float, "back": float})


class Description(TypedDict):
    """The keys that describe the communities. Older results lack those that are `NotRequired`."""

    sizes: list[int]
    leading: NotRequired[list[list[NamedNode]]]  # each community's best connected members
    flows: list[Flow]
    inside: float  # the share of the edge weight that stays within a community
    modularity: NotRequired[float]
    weight: NotRequired[float]  # the total edge weight


class CommunitiesRecord(Description, Spectrum):
    regularization: float
    change: NotRequired[ChangeRecord]


class CommunitiesManifest(Manifest, CommunitiesRecord):
    pass


def leading_members(record: Description, community: int) -> list[NamedNode]:
    return record["leading"][community] if "leading" in record else []


def largest_first(record: Description) -> list[int]:
    """Return the numbers of the communities that have members, by decreasing size."""
    sizes = record["sizes"]
    return sorted((k for k, size in enumerate(sizes) if size), key=lambda k: -sizes[k])


def separation_in_words(record: Description) -> str:
    text = f"{record['inside']:.0%} of the weight stays within a community"
    if "modularity" in record:
        text += f", and the modularity is {record['modularity']:.3f}"
    return text


def _community_facts(manifest: CommunitiesManifest) -> Facts:
    def members(community: int) -> list[str]:
        return list(map(node_in_words, leading_members(manifest, community)[:_MEMBERS_SHOWN]))

    def with_a_member(community: int) -> str:
        return "".join([str(community), *(f" (with {x})" for x in members(community)[:1])])

    yield from change_facts(manifest.get("change"))
    communities = largest_first(manifest)
    for k in communities[:_COMMUNITIES_SHOWN]:
        led_by = f", led by {', '.join(members(k))}" if members(k) else ""
        yield f"community {k}", counted(manifest["sizes"][k], "node") + led_by
    if rest := communities[_COMMUNITIES_SHOWN:]:
        yield f"{len(rest):,} more", counted(sum(manifest["sizes"][k] for k in rest), "node")
    yield "edges", separation_in_words(manifest)
    for k, flow in enumerate(manifest["flows"][:_FLOWS_SHOWN]):
        ends = f"{with_a_member(flow['from'])} -> {with_a_member(flow['to'])}"
        amounts = f"{flow['net']:,.6g} ({flow['forward']:,.6g} minus {flow['back']:,.6g} back)"
        yield "" if k else "net flow", f"{ends}: {amounts}"


COMMUNITIES = Kind(
    "communities",
    CommunitiesManifest,
    "communities",
    lambda x: f"Split {embedded_count(x)} nodes into {sum(map(bool, x['sizes']))} communities",
    _community_facts,
)

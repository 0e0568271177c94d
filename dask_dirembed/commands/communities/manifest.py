"""The manifest keys and the summary of a result of `communities`."""

from typing import NotRequired, TypedDict

from ...manifest.change import ChangeRecord, change_facts
from ...manifest.common import Facts, Manifest, NamedNode, SolverRecord, node_in_words
from ...manifest.kinds import Kind, embedded_count
from ...wording import counted

_COMMUNITIES_SHOWN = 8
_MEMBERS_SHOWN = 3
_FLOWS_SHOWN = 5
# Modularity counts as real if it exceeds that of random graphs by this many standard deviations,
# and by this much in any case.
_DEVIATIONS, _MIN_MARGIN = 3, 0.02


Flow = TypedDict("Flow", {"from": int, "to": int, "net": float, "forward": float, "back": float})


class Description(TypedDict):
    """The keys that describe the communities. Older results lack those that are `NotRequired`."""

    sizes: list[int]
    leading: NotRequired[list[list[NamedNode]]]  # each community's best connected members
    flows: list[Flow]
    inside: float  # the share of the edge weight that stays within a community
    modularity: NotRequired[float]
    weight: NotRequired[float]  # the total edge weight


class RandomModularity(TypedDict):
    """The modularity that the same search finds in random graphs with the same degrees."""

    mean: float
    deviation: float  # 0 for a large graph, for which only one is drawn


class CommunitiesRecord(Description, total=False):
    change: ChangeRecord
    # With -k:
    eigenvalues: list[float]
    residuals: list[float]
    solver: SolverRecord
    regularization: float
    # Without:
    random_modularity: RandomModularity
    largest_component: int


class CommunitiesManifest(Manifest, CommunitiesRecord):
    pass


def communities_in_words(record: Description) -> str:
    count = sum(map(bool, record["sizes"]))
    return "1 community" if count == 1 else f"{count:,} communities"


def leading_members(record: Description, community: int) -> list[NamedNode]:
    return record["leading"][community] if "leading" in record else []


def largest_first(record: Description) -> list[int]:
    """Return the numbers of the communities that have members, by decreasing size."""
    sizes = record["sizes"]
    return sorted((k for k, size in enumerate(sizes) if size), key=lambda k: -sizes[k])


def warn_if_like_random(modularity: float, at_random: RandomModularity) -> list[str]:
    margin = max(_MIN_MARGIN, _DEVIATIONS * at_random["deviation"])
    if modularity > at_random["mean"] + margin:
        return []
    return [
        "The graph shows no more community structure than a random one with the same degrees: "
        f"its modularity is {modularity:.3f}, against {at_random['mean']:.3f}. Do not interpret "
        "these communities, since another --seed may well give others."
    ]


def separation_in_words(record: CommunitiesRecord) -> str:
    text = f"{record['inside']:.0%} of the weight stays within a community"
    if "modularity" in record:
        text += f", and the modularity is {record['modularity']:.3f}"
    if "random_modularity" in record:
        text += f", against {record['random_modularity']['mean']:.3f} in a random graph"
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
    lambda x: f"Split {embedded_count(x)} nodes into {communities_in_words(x)}",
    _community_facts,
)

"""The manifest's key `change`, the comparison with the previous result, and the text about it."""

from datetime import datetime
from typing import Literal, NamedTuple, NotRequired, TypedDict

from ..wording import counted
from .common import Facts, NamedNode, node_in_words

ChangeVerdict = Literal["none", "local", "broad"]

# The number of the most changed nodes that the summary names.
_MOVERS_SHOWN = 5


class GraphSize(TypedDict):
    """The size of a graph."""

    nodes: int
    largest: int  # the nodes in the largest component
    edges: int
    weight: float


class Mover(NamedNode):
    """One of the nodes that changed most."""

    potential_change: NotRequired[float]  # in standard errors
    out_weight: list[float]  # before and now
    in_weight: list[float]


class ChangeRecord(TypedDict):
    """What has changed since the previous result. `docs/result.md` describes each key."""

    fingerprint: str
    since: str
    verdict: ChangeVerdict
    reasons: list[str]
    share: float
    nodes_came: int
    nodes_went: int
    before: GraphSize
    now: GraphSize
    nodes_changed: NotRequired[int]
    movers: NotRequired[list[Mover]]
    kept: NotRequired[float]
    agreement: NotRequired[float]


class Finding(NamedTuple):
    """A change that one of the tests in `method/change_detection.py` has detected."""

    test: Literal[
        "input", "rewired", "reversed", "nodes", "churn", "direction", "communities", "features"
    ]
    verdict: ChangeVerdict  # the one that this finding alone justifies
    share: float  # of the input, the nodes or the weight that is affected; for "direction", R²
    previous_share: float = 0  # for "direction", the previous R²
    node_count: int = 0  # for "nodes", how many changed
    node: NamedNode | None = None  # for "nodes", the one that changed most


def finding_in_words(finding: Finding, change: ChangeRecord) -> str:
    """Return an entry for the `reasons` of a change."""
    share = f"{finding.share:.0%}"
    match finding.test:
        case "input":
            return (
                f"the input has changed by {share} ({input_change_in_words(change)}; the largest "
                f"component went from {change['before']['largest']:,} to "
                f"{change['now']['largest']:,} nodes)"
            )
        case "rewired":
            return (
                f"in components with {share} of the nodes, many edges link nodes that lay far "
                "apart in the previous embedding"
            )
        case "reversed":
            return f"in components with {share} of the nodes, the field has reversed"
        case "nodes":
            assert finding.node
            return (
                f"{counted(finding.node_count, 'node')} with {finding.share:.1%} of the weight "
                f"changed beyond noise, most of all {node_in_words(finding.node)}"
            )
        case "churn":
            return f"nodes with {share} of the weight were added or removed"
        case "direction":
            return (
                f"the model of direction explains {share} of the asymmetry, where it explained "
                f"{finding.previous_share:.0%}"
            )
        case "communities":
            return f"{share} of the nodes changed their community"
        case "features":
            return "the features differ from the previous ones by more than a rotation"


def change_in_words(change: ChangeRecord) -> str:
    since = f"since {datetime.fromisoformat(change['since']):%Y-%m-%d %H:%M} UTC"
    if change["verdict"] == "none":
        return f"none beyond noise, {since}"
    return f"{change['verdict']}, {since}: {'; '.join(change['reasons'])}"


def input_change_in_words(change: ChangeRecord) -> str:
    before, now = change["before"], change["now"]
    edges, weight = now["edges"] / before["edges"] - 1, now["weight"] / before["weight"] - 1
    nodes = f"{counted(change['nodes_came'], 'node')} added and {change['nodes_went']:,} removed"
    return f"{nodes}; edges {edges:+z.1%}, weight {weight:+z.1%}"


def warn_of_change(change: ChangeRecord) -> list[str]:
    if change["verdict"] != "broad":
        return []
    return [
        f"The change is {change_in_words(change)}. Check the input, and whatever was built on the "
        "previous result."
    ]


def change_facts(change: ChangeRecord | None) -> Facts:
    """Yield the summary's lines about a change."""
    if change is None:
        return
    yield "change", change_in_words(change)
    yield "", input_change_in_words(change)
    if "kept" in change:
        yield "", f"{change['kept']:.0%} of the nodes in both results keep their community"
    if "agreement" in change:
        yield (
            "",
            f"new and previous vectors have a mean cosine of {change['agreement']:.2f}",
        )
    if change["verdict"] != "none" and (movers := change.get("movers")):
        yield "largest movers", ", ".join(map(_mover_in_words, movers[:_MOVERS_SHOWN]))


def _mover_in_words(mover: Mover) -> str:
    if "potential_change" in mover:
        return f"{node_in_words(mover)} ({mover['potential_change']:+.1f} standard errors)"
    weights = "out {:.3g} to {:.3g}, in {:.3g} to {:.3g}"
    return f"{node_in_words(mover)} ({weights.format(*mover['out_weight'], *mover['in_weight'])})"

"""What has changed since a followed result, as a record and in words."""

from datetime import datetime
from typing import Literal, NotRequired, TypedDict

from ..wording import counted
from .common import Facts, NamedNode, node_in_words

ChangeVerdict = Literal["none", "local", "broad"]

_MOVERS_SHOWN = 5


class Size(TypedDict):
    nodes: int
    largest: int
    edges: int
    weight: float


class Mover(NamedNode):
    potential_change: NotRequired[float]
    out_weight: list[float]
    in_weight: list[float]


class ChangeRecord(TypedDict):
    fingerprint: str
    since: str
    verdict: ChangeVerdict
    reasons: list[str]
    share: float
    nodes_came: int
    nodes_went: int
    before: Size
    now: Size
    nodes_changed: NotRequired[int]
    movers: NotRequired[list[Mover]]
    kept: NotRequired[float]


def change_in_words(change: ChangeRecord) -> str:
    since = f"since {datetime.fromisoformat(change['since']):%Y-%m-%d %H:%M} UTC"
    if change["verdict"] == "none":
        return f"none beyond noise, {since}"
    return f"{change['verdict']}, {since}: {'; '.join(change['reasons'])}"


def input_change_in_words(change: ChangeRecord) -> str:
    before, now = change["before"], change["now"]
    edges, weight = now["edges"] / before["edges"] - 1, now["weight"] / before["weight"] - 1
    nodes = f"{counted(change['nodes_came'], 'node')} came and {change['nodes_went']:,} went"
    return f"{nodes}; edges {edges:+z.1%}, weight {weight:+z.1%}"


def warn_of_change(change: ChangeRecord) -> list[str]:
    if change["verdict"] != "broad":
        return []
    return [
        f"The change is {change_in_words(change)}. Check the input, and whatever was built on the "
        "earlier result."
    ]


def change_facts(change: ChangeRecord | None) -> Facts:
    if change is None:
        return
    yield "change", change_in_words(change)
    yield "", input_change_in_words(change)
    if "kept" in change:
        yield "", f"{change['kept']:.0%} of the nodes that stayed keep their community"
    if change["verdict"] != "none" and (movers := change.get("movers")):
        yield "largest movers", ", ".join(map(_mover_in_words, movers[:_MOVERS_SHOWN]))


def _mover_in_words(mover: Mover) -> str:
    if "potential_change" in mover:
        return f"{node_in_words(mover)} ({mover['potential_change']:+.1f} standard errors)"
    weights = "out {:.3g} to {:.3g}, in {:.3g} to {:.3g}"
    return f"{node_in_words(mover)} ({weights.format(*mover['out_weight'], *mover['in_weight'])})"
